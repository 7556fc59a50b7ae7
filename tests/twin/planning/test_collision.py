"""The planner's own distances, against MuJoCo's on the twin's model."""

from collections import defaultdict

import mujoco
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Pose
from shelftwin.twin.model.compiled import compile_model, part_name
from shelftwin.twin.planning.collision import Clearance, box_proximity
from shelftwin.twin.scene.cell import Arms, Handle, Item, Obstacle, Scene


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """One of each kind of solid: a camera, stems, a turned cuboid, a hull and an item."""
    points = np.random.default_rng(1).normal(size=(14, 3))
    points *= 0.15 / np.linalg.norm(points, axis=1, keepdims=True)
    hull, file = ConvexHull(points), tmp_path_factory.mktemp("cell") / "rock.obj"
    faces = [face if np.linalg.det(points[face]) > 0 else face[::-1] for face in hull.simplices]
    lines = [f"v {x} {y} {z}" for x, y, z in points] + [
        f"f {a + 1} {b + 1} {c + 1}" for a, b, c in faces
    ]
    file.write_text("\n".join(lines))
    return Scene(
        arms=Arms((0, 0.1, 0.4), (0, -0.2, 0), left_rpy_deg=(-70, 10, 0), wrist="vision"),
        handle=Handle(reach=0.1, offset=0.03, angle_deg=30),
        obstacles=(
            Obstacle((0.3, 0.02, 0.4), (0.3, 0.5, 0.5), name="screen", rpy_deg=(20, 30, 40)),
            Obstacle(position=(-0.4, 0.0, 0.5), name="rock", file=str(file)),
        ),
        items=(Item("tea", "2,0.3"),),
    )


def test_the_nearest_part_and_its_distance_are_mujoco_s(cell):
    model, clearance, box = compile_model(cell), Clearance(cell, 0.05), cell.place(1)
    data, rng, seen = mujoco.MjData(model), np.random.default_rng(0), defaultdict(int)
    names = {g: model.geom(g).name for g in np.flatnonzero(model.geom_group == 3)}
    moving = [g for g, name in names.items() if "/" in name and "base" not in name]
    pairs = [(a, b) for a in moving for b in names if names[a][:5] != names[b][:5]]
    for joints in rng.uniform(-1.5, 1.5, (250, 2, 7)):
        data.qpos[:21] = [*joints.ravel(), *box.position, *box.quat_wxyz]
        mujoco.mj_kinematics(model, data)
        theirs = [
            mujoco.mj_geomDistance(model, data, a, b, clearance.range, None) for a, b in pairs
        ]
        distance, first, second = clearance.nearest(joints, box)
        if first and first[:5] == second[:5]:  # an arm touches itself
            continue
        if min(theirs) < 0:
            assert distance < 0
        else:
            assert distance == pytest.approx(min(theirs), abs=5e-5)
        if 0 < distance < clearance.range:
            near = [pair for pair, d in zip(pairs, theirs, strict=True) if d < distance + 1e-4]
            assert {first, second} in [{part_name(names[g]) for g in pair} for pair in near]
            seen[second] += 1
    assert {"rock", "screen", "floor"} <= set(seen)


def test_an_arm_that_touches_itself_is_seen_as_mujoco_sees_it():
    scene = Scene(arms=Arms((0, 2, 1.5), (0, -2, 1.5), wrist="vision"), shelf=None)
    model, clearance, box = compile_model(scene), Clearance(scene, 0.0), Pose([3.0, 0, 1])
    data, touching = mujoco.MjData(model), 0
    for joints in np.random.default_rng(0).uniform(
        1.6, [5, 2.24, 8, 2.57, 8, 2.09, 8], (400, 2, 7)
    ):
        data.qpos[:] = [*joints.ravel(), *box.position, *box.quat_wxyz]
        mujoco.mj_fwdPosition(model, data)
        assert (clearance.nearest(joints, box)[0] < 0) == (data.ncon > 0)
        touching += data.ncon > 0
    assert 20 < touching < 380


def test_two_boxes_corner_to_corner_are_as_far_apart_as_their_corners():
    # The box's top corner is at (0.46, 0.1, 1.06), and the block's nearest is 6 mm on, each way.
    scene = Scene(obstacles=(Obstacle((0.1, 0.1, 0.1), (0.516, 0.156, 1.116)),))
    pairs, names = box_proximity(scene, np.array([[0.4, 0, 1.0]]), np.eye(3)[None], 0.02)
    assert [names[geom] for geom in pairs.geoms[0]] == ["box", "obstacle 1"]
    assert pairs.distances == pytest.approx([0.006 * np.sqrt(3)])
    assert pairs.normals[0] == pytest.approx(np.ones(3) / np.sqrt(3))


def test_a_box_that_hangs_over_its_board_meets_it_at_the_corners_of_their_overlap():
    tilted = Rotation.from_rotvec([[0.01, 0, 0]]).as_matrix()
    pairs, _ = box_proximity(Scene(), np.array([[0.64, 0, 0.18]]), tilted, 0.005)
    corners = {(round(x, 2), round(y, 2)) for x, y, _ in pairs.points}
    assert corners == {(0.62, -0.1), (0.62, 0.1), (0.7, -0.1), (0.7, 0.1)}
    assert pairs.distances == pytest.approx(0.01 * pairs.points[:, 1], abs=2e-5)

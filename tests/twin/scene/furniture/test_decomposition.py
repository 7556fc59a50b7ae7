import mujoco
import numpy as np
import pytest
import trimesh

from shelftwin.core.poses import Pose
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.scene.cell import Arms, Obstacle, Scene
from shelftwin.twin.scene.furniture import decomposition
from tests.furniture import LEVELS, block, bookcase, cell_with, soup


def holed():
    """Not watertight, and with its faces turned either way."""
    rng, triangles = np.random.default_rng(0), bookcase().subdivide().subdivide().triangles.copy()
    flipped = rng.random(len(triangles)) < 0.5
    triangles[flipped] = triangles[flipped, ::-1]
    return soup(triangles[rng.random(len(triangles)) > 0.03])


def sheets():
    """The boards' tops and the sides' inner faces alone, with no thickness."""
    mesh = bookcase()
    inner = np.isclose(np.abs(mesh.triangles_center[:, 1]), 0.45) & (mesh.area_faces > 0.05)
    return soup(mesh.triangles[inner | (mesh.face_normals[:, 2] > 0.5) & (mesh.area_faces > 0.1)])


def rod(length, axis, centre):
    return trimesh.creation.cylinder(
        0.002, segment=np.add(centre, np.outer([-0.5, 0.5], axis) * length), sections=8
    )


def wire_rack():
    ys = np.arange(-0.4375, 0.44, 0.025)
    wires = [rod(0.3, (1, 0, 0), (0, y, z - 0.002)) for y in ys for z in LEVELS[:2]]
    posts = [block((0.3, 0.02, 0.62), (0, y, 0.31)) for y in (-0.46, 0.46)]
    return trimesh.util.concatenate(wires + posts)


def drop(scene, pose, seconds=0.3):
    """Where the box is after it was let go 3 mm over `pose`, in plain MuJoCo."""
    data = mujoco.MjData(model := compile_model(scene))
    data.qpos[14:21] = [*(pose.position + np.array([0, 0, 0.003])), *pose.quat_wxyz]
    for _ in range(round(1000 * seconds)):
        data.qpos[:14] = data.qvel[:14] = 0
        mujoco.mj_step(model, data)
    return data.qpos[14:17]


@pytest.mark.parametrize("make", [bookcase, holed, sheets, wire_rack])
def test_a_hollow_mesh_stays_hollow_and_carries_the_box(tmp_path, make):
    scene = cell_with(tmp_path, mesh := make())
    room = np.array([0.28, 0.88, 0.221])  # the lower compartment, less 10 mm, or 1 mm at its floor
    centre, axes = np.array([[0.77, 0, 0.2315]]), np.eye(3)[None]
    assert max(piece.depths(room, centre, axes)[0] for piece in scene.fixtures()) <= 0
    points = trimesh.sample.sample_surface(mesh, 2000, seed=0)[0] + [0.77, 0, 0]
    outside = [(points @ f.planes[:, :3].T + f.planes[:, 3]).max(axis=1) for f in scene.fixtures()]
    assert np.min(outside, axis=0).max() < 0.0011
    assert scene.place("unit:1").position == pytest.approx([0.72, 0, 0.18], abs=0.01)
    assert drop(scene, Pose(np.array([0.72, 0, 0.18]))) == pytest.approx([0.72, 0, 0.18], abs=0.001)


def test_a_round_table_is_its_three_solids_and_carries_the_box(tmp_path):
    parts = [(0.35, 0.02, 0.29), (0.04, 0.28, 0.14), (0.2, 0.02, 0.01)]
    solids = [
        trimesh.creation.cylinder(radius, height, sections=96).apply_translation((0, 0, z))
        for radius, height, z in parts
    ]
    scene = cell_with(tmp_path, trimesh.util.concatenate(solids), position=(0.9, 0, 0))
    assert len(scene.fixtures()) == 3
    radii = [np.hypot(*(f.corners[:, :2] - [0.9, 0]).T).max() for f in scene.fixtures()]
    assert sorted(radii) == pytest.approx([0.04, 0.2, 0.35], abs=0.002)
    assert drop(scene, scene.place("unit:2")) == pytest.approx([0.65, 0, 0.36], abs=0.002)


def test_a_closed_room_with_an_inner_wall_is_not_filled(tmp_path):
    inner = block((0.4, 0.4, 0.4), (0, 0, 0.25))
    inner.invert()
    scene = cell_with(tmp_path, block((0.5, 0.5, 0.5), (0, 0, 0.25)) + inner)
    assert scene.overlap(Pose(np.array([0.77, 0, 0.25]))) is None


def test_a_mesh_is_cut_up_once_wherever_it_stands(tmp_path, monkeypatch, pieces_folder):
    first = cell_with(tmp_path, bookcase())
    with monkeypatch.context() as patch:
        patch.setattr(decomposition, "decompose", None)
        moved = cell_with(tmp_path, bookcase(), position=(1, 0.2, 0), rpy_deg=(0, 0, 20))
    assert len(moved.fixtures()) == len(first.fixtures()) == 6
    for damage in ("[[", "[]", "[[1]]"):
        next(pieces_folder.iterdir()).write_text(damage)
        assert cell_with(tmp_path, bookcase()) == first
    assert cell_with(tmp_path, bookcase(divided=True)) != first


def test_the_real_cupboard_is_open_and_has_its_two_boards(shared):
    cupboard = Obstacle(file=shared / "cells/cupboard.stl", position=(0.15, 0.3, -1.2))
    scene = Scene(Arms(), None, obstacles=[cupboard])
    heights = [surface.height + 1.2 for surface in scene.surfaces()[:-1]]
    assert sorted(heights) == pytest.approx([1.371, 1.705, 2.046], abs=0.001)
    pose = scene.place("cupboard:1")
    assert scene.overlap(pose) is None
    assert drop(scene, pose) == pytest.approx(pose.position, abs=0.001)

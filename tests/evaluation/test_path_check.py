from dataclasses import replace

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.evaluation.path_check import depths, first_hit, judge
from shelftwin.twin.scene.cell import Obstacle, Scene

SCENE = Scene()


def through(*poses):
    rows = np.array([[*pose.position, *pose.quat_wxyz] for pose in poses])
    return PoseTrajectory(np.arange(len(poses), dtype=float), rows[:, :3], rows[:, 3:])


def at(x, y, z, yaw_deg=0.0):
    return Pose.of([x, y, z], Rotation.from_euler("z", yaw_deg, degrees=True))


@pytest.mark.parametrize(("sunk", "part"), [(0.0019, None), (0.0021, "board 1")])
def test_the_box_may_sink_two_millimetres(sunk, part):
    hit = first_hit(through(at(0.72, 0.2, 0.18 - sunk), at(0.72, -0.2, 0.18 - sunk)), SCENE)
    assert (hit and hit.part) == part


def test_a_board_between_two_clear_rows_is_hit_when_the_box_reaches_it():
    hit = first_hit(through(SCENE.place(1), SCENE.place(2)), SCENE)
    # The box's top starts 60 mm under board 2, and rises by 200 mm in a second.
    assert (hit.part, hit.time) == ("board 2", pytest.approx(0.062 / 0.2, abs=0.001))


@pytest.mark.parametrize(("x", "hits"), [(0.504, False), (0.507, True)])
def test_a_turn_between_two_clear_rows_sweeps_the_boxs_corner(x, hits):
    # The corner is 116.6 mm from the centre, and the board's edge is at x = 0.62.
    path = through(at(x, 0, 0.31), at(x, 0, 0.31, 110))
    assert depths(path, SCENE).max() < 0.002
    assert (first_hit(path, SCENE) is not None) == hits


def test_the_floor_and_obstacles_count():
    walled = replace(SCENE, obstacles=(Obstacle((0.1, 0.002, 0.1), (0.4, 0.0, 0.3)),))
    assert first_hit(through(at(0.4, 0.5, 0.3), at(0.4, -0.5, 0.3)), walled).part == "obstacle 1"
    assert first_hit(through(at(0.4, 0, 0.3), at(0.4, 0, 0.05)), SCENE).part == "the floor"


def test_a_wild_path_that_skims_the_floor_for_kilometres_is_judged_like_any_other():
    assert first_hit(through(at(0.4, 0, 0.06), at(-1e7, 0, 0.06)), SCENE) is None


def test_depths_match_mujocos_for_random_poses():
    scene = replace(SCENE, obstacles=(Obstacle((0.1, 0.3, 0.2), (0.3, 0.0, 0.5)),))
    model = mujoco.MjModel.from_xml_string(
        '<mujoco><worldbody><geom type="box" size=".05 .15 .1" pos=".3 0 .5"/>'
        '<body><freejoint/><geom type="box" size=".06 .1 .06"/></body></worldbody></mujoco>'
    )
    data, rng = mujoco.MjData(model), np.random.default_rng(0)
    position = rng.uniform(-0.2, 0.2, (300, 3)) + np.array([0.3, 0.0, 0.5])
    path, expected = (
        PoseTrajectory.of(np.arange(300.0), position, Rotation.random(300, rng=rng)),
        [],
    )
    for data.qpos[:3], data.qpos[3:] in zip(path.position, path.quat_wxyz, strict=True):
        mujoco.mj_kinematics(model, data)
        expected.append(max(-mujoco.mj_geomDistance(model, data, 0, 1, 1.0, None), 0))
    assert 50 < np.count_nonzero(expected) < 250
    np.testing.assert_allclose(np.maximum(depths(path, scene)[:, -2], 0), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("last", "reason"),
    [
        (at(0.72, 0.109, 0.18, 4.9), ""),
        (at(0.72, 0.111, 0.18), "the box misses the goal by 11.0 mm and 0.0°"),
        (at(0.72, 0.1, 0.18, 5.1), "the box misses the goal by 0.0 mm and 5.1°"),
    ],
)
def test_a_path_must_end_within_10_mm_and_5_degrees(last, reason):
    start, goal = SCENE.place(1), SCENE.place(1, 0.1)
    assert judge(through(start, last), SCENE, start, goal) == (reason, None)

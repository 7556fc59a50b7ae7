import csv

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.errors import InputError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.export.joints import write_joint_bag, write_joint_csv
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

TIME = np.linspace(0.0, 2.0, 401)
SIZES = np.arange(1, 15) / 10
NAMES = [f"{arm}_joint_{k}" for arm in ("left", "right") for k in "1234567"]


@pytest.fixture
def plan():
    """Joint k goes from 0 to 2k/10 rad along half a cosine."""
    joints = np.outer(1 - np.cos(np.pi * TIME / 2), SIZES).reshape(-1, 2, 7)
    zeros = np.zeros((len(TIME), 4))
    box = PoseTrajectory(TIME, zeros[:, :3], zeros + np.eye(4)[0], np.full(len(TIME), "transport"))
    motion = JointTrajectory(box, zeros[:, :2], 10 * TIME, zeros[:, 0], joints)
    return Plan(Scene(), box.pose(0), box.pose(-1), "given", motion)


def test_the_csv_has_kinovas_joint_names_left_arm_first(plan, tmp_path):
    write_joint_csv(plan, tmp_path / "joints.csv")
    rows = list(csv.DictReader((tmp_path / "joints.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t", *NAMES, "squeeze", "phase"]
    assert [float(rows[200][name]) for name in ("t", *NAMES, "squeeze")] == pytest.approx(
        [1, *SIZES, 10]
    )


def test_the_bag_holds_one_trajectory_that_ends_at_rest(plan, tmp_path):
    write_joint_bag(plan, tmp_path / "bag")
    with AnyReader([tmp_path / "bag"]) as bag:
        ((link, _, raw),) = bag.messages()
        message = bag.deserialize(raw, "trajectory_msgs/msg/JointTrajectory")
    middle, early = message.points[200], message.points[100]
    assert (link.msgtype, message.joint_names) == ("trajectory_msgs/msg/JointTrajectory", NAMES)
    assert (early.time_from_start.sec, early.time_from_start.nanosec) == (0, 500_000_000)
    np.testing.assert_allclose(middle.positions, SIZES)
    np.testing.assert_allclose(middle.velocities, SIZES * np.pi / 2, rtol=1e-4)
    np.testing.assert_allclose(early.accelerations, SIZES * np.pi**2 / 4 / np.sqrt(2), rtol=1e-4)
    assert not message.points[-1].velocities.any()
    with pytest.raises(InputError, match="never overwritten"):
        write_joint_bag(plan, tmp_path / "bag")
    assert [path.name for path in tmp_path.iterdir()] == ["bag"]

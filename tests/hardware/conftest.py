from dataclasses import replace

import numpy as np
import pytest

from benchmarks.emulated import emulator_for
from benchmarks.stops import rehearsed, short_plan
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import PoseTrajectory


@pytest.fixture(scope="session")
def plan():
    """A short move with every phase, which begins near its approach."""
    return short_plan()


@pytest.fixture(scope="session")
def carry(plan):
    """The same move from beside the box, with a quick grasp and release."""
    motion, box = plan.motion, plan.motion.box
    leading_in = np.isin(motion.phase, ("transit", "approach")) & (motion.standoff[:, 1] > 0.005)
    skipped = np.isin(motion.phase, ("grasp", "release")) & (np.arange(len(box)) % 2 > 0)
    rows = np.flatnonzero(~leading_in & ~skipped)
    poses = (each[rows] for each in (box.position, box.quat_wxyz, box.phase))
    hands = (each[rows] for each in (motion.standoff, motion.squeeze, motion.load, motion.joints))
    path = PoseTrajectory(box.time[: len(rows)], *poses)
    return replace(plan, motion=JointTrajectory(path, *hands))


@pytest.fixture
def one_rehearsal(plan, monkeypatch):
    """For tests of what comes after it."""
    monkeypatch.setattr("shelftwin.hardware.robot.rehearse", lambda *_: rehearsed(plan))


@pytest.fixture(autouse=True, scope="session")
def own_state(tmp_path_factory):
    """Notes of stopped moves stay out of the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def quick_doctor_and_a_password(monkeypatch):
    monkeypatch.setenv("SHELFTWIN_PASSWORD", "secret")
    monkeypatch.setattr("shelftwin.commands.doctor._CYCLES", 50)


@pytest.fixture(autouse=True)
def terminal(monkeypatch, tmp_path_factory):
    """Stands in for the terminal, so that no alarm rings at whoever runs the tests."""
    path = tmp_path_factory.mktemp("terminal") / "tty"
    monkeypatch.setattr("shelftwin.hardware.realtime.alarm._TERMINAL", path)
    return path


@pytest.fixture
def emulator(plan):
    with emulator_for(plan, joints=plan.motion.joints[0]) as emulator:
        yield emulator

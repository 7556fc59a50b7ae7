"""A stop with the box in mid-air, and getting it down again."""

import os
import signal

import numpy as np
import pytest

from benchmarks.emulated import arm_collisions, arms_of, emulator_for
from benchmarks.stops import middle
from shelftwin.hardware import sensors
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.interrupted import InterruptedMove
from shelftwin.hardware.robot import Deployment
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Scene
from tests.hardware.lab import settle

pytestmark = pytest.mark.xdist_group("hardware-recovery")


def stopped(emulator, plan, folder, **settings):
    """Run `plan`, with Ctrl-C once the box is well on its way."""
    arms, when = arms_of(emulator, plan.scene, **settings), middle(plan, "transport") - 0.5
    pressed = []

    def press_once(progress):
        if progress > when and not pressed:
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    record = arms.carry_out(Deployment(arms.survey(), plan), folder, press_once)
    settle(emulator)
    assert emulator.cell.twin.forces[2] == 0  # nothing but the handles bears it
    return arms, record


def assert_let_go_at(emulator, pose):
    settle(emulator)
    assert emulator.cell.twin.box_pose().error_to(pose)[0] < 0.005
    assert not emulator.cell.twin.forces[:2].any()
    assert arm_collisions(emulator) == []


def test_arms_that_were_jogged_off_the_path_are_not_recovered(plan):
    joints = plan.motion.joints[np.argmax(plan.motion.phase == "transport")]
    with pytest.raises(Refusal, match="not on the path"):
        InterruptedMove(plan).resumed(joints + 0.2 * np.eye(7)[0], held=True, finish=False)


@pytest.mark.parametrize(("phase", "ends"), [("approach", "start"), ("retreat", "goal")])
def test_with_no_box_held_the_handles_only_draw_back(plan, phase, ends):
    motion = plan.motion
    row = int(np.median(np.flatnonzero(motion.phase == phase)))
    way = InterruptedMove(plan).resumed(motion.joints[row], held=False, finish=False).plan
    assert set(way.motion.phase) == {"retreat"}
    assert way.goal is getattr(plan, ends)


def test_after_the_emergency_stop_the_box_falls_and_nobody_is_told_that_it_is_held(plan, tmp_path):
    trouble = FaultInjection(faults=(Fault("emergency", middle(plan, "transport"), "both"),))
    with emulator_for(plan, joints=plan.motion.joints[0], trouble=trouble) as emulator:
        arms = arms_of(emulator, plan.scene)
        record = arms.carry_out(Deployment(arms.survey(), plan), tmp_path)
        settle(emulator)
    assert "expect the arm to sink" in record.stop.reason
    assert "STILL HOLD" not in record.stop.reason
    assert emulator.cell.twin.forces[2] > 0


def test_sensor_offsets_are_never_taken_for_a_box(plan):
    random, scene = np.random.default_rng(0), Scene()
    for joints in plan.motion.joints[::50]:
        for offsets in random.uniform(-1, 1, (20, 2, 7)) * ([2.0] * 4 + [1.0] * 3):
            assert sensors.grip(scene.arm_pair(), joints, offsets) is None

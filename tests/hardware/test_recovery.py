"""A stop with the box in mid-air, and getting it down again."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.emulated import arm_collisions, arms_of, emulator_for
from benchmarks.stops import moment
from shelftwin.cli import main
from shelftwin.controllers.safety import SafetyStop
from shelftwin.hardware import sensors
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.interrupted import InterruptedMove
from shelftwin.hardware.realtime import log
from shelftwin.hardware.realtime.job import Ended
from shelftwin.hardware.robot import Deployment, Kortex
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Scene
from tests.hardware.lab import addresses, settle

pytestmark = pytest.mark.xdist_group("hardware-recovery")


@pytest.fixture
def beside_the_box(carry):
    with emulator_for(carry, joints=carry.motion.joints[0]) as emulator:
        yield emulator


def stopped(emulator, plan, folder, share, **settings):
    """Run `plan`, with Ctrl-C after that `share` of the carry."""
    arms, motion = arms_of(emulator, plan.scene, **settings), plan.motion
    when = np.quantile(motion.time[motion.phase == "transport"], share)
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


def test_ctrl_c_brakes_and_tells_of_the_box_which_doctor_knows_and_one_command_puts_back(
    carry, beside_the_box, tmp_path, capsys
):
    emulator = beside_the_box
    arms, record = stopped(emulator, carry, tmp_path, 0.3)
    assert "Ctrl-C. THE ARMS STILL HOLD THE BOX" in record.stop.reason
    speeds = np.abs(record.trace.qvel[:, :14]).max(axis=1)
    assert speeds[-20:].mean() < 0.03 < speeds[-800:].max() / 3

    assert main(["doctor", *addresses(emulator)]) == 1
    said = capsys.readouterr().out
    assert "the arms hold a box" in said and "offset" not in said
    with pytest.raises(Refusal, match="shelftwin recover"):
        arms_of(emulator, carry.scene).run(carry)

    assert main(["recover", *addresses(emulator), "--yes", "-o", str(tmp_path / "back")]) == 0
    assert_let_go_at(emulator, carry.start)
    assert "The box is at 2,0.04" in capsys.readouterr().out
    with pytest.raises(Refusal, match="no note of a stopped move"):
        arms.put_back()


def test_the_move_can_be_finished_by_current_after_a_crash_with_offsets_that_the_scene_lacks(
    carry, tmp_path
):
    offsets = [(1.8, -1.8, 1.8, 1.8, -0.9, 0.9, 0.9)] * 2
    cell = replace(carry.scene, arms=replace(carry.scene.arms, torque_offset=offsets))
    with emulator_for(carry, cell, joints=carry.motion.joints[0]) as emulator:
        arms, _ = stopped(emulator, carry, tmp_path, 0.6, drive="current")
        InterruptedMove(InterruptedMove.load(arms._note).plan).save(arms._note)  # as in a crash
        trial = arms.finish()
        assert trial.reason == ""
        assert trial.felt.mass_kg == pytest.approx(carry.scene.box.mass, abs=0.05)
        assert_let_go_at(emulator, carry.goal)


@pytest.mark.parametrize(("phase", "told"), [("approach", False), ("grasp", True)])
def test_a_stop_with_the_handles_on_the_box_names_the_command(plan, tmp_path, phase, told):
    job = Kortex(plan.scene, "127.0.0.1", "127.0.0.2").job(plan, tmp_path)  # it never connects
    row = int(np.median(np.flatnonzero(plan.motion.phase == phase)))
    log.create(job.log, 1)
    log.Writer(job.log).add(0, 0, plan.motion.joints[row], 0, 0, 0, 0, plan.motion.time[row], False)
    record = job.record(Ended(SafetyStop("stopped", 0.0)), {})
    assert ("shelftwin recover" in record.stop.reason) == told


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


def test_a_box_that_left_the_grip_near_its_goal_is_not_said_to_be_there(plan, tmp_path, capsys):
    motion = plan.motion
    row = np.flatnonzero(motion.phase == "transport")[-20]
    joints = motion.joints[np.argmax(motion.phase == "retreat")]
    with emulator_for(plan, joints=joints, world=ModelError(missing_box=True)) as emulator:
        note = arms_of(emulator, plan.scene)._note
        InterruptedMove(plan, progress=float(motion.time[row])).save(note)
        assert main(["recover", *addresses(emulator), "--yes", "-o", str(tmp_path)]) == 1
    assert "held no box and only drew back" in capsys.readouterr().out


def test_after_the_emergency_stop_the_box_falls_and_nobody_is_told_that_it_is_held(carry, tmp_path):
    trouble = FaultInjection(faults=(Fault("emergency", moment(carry, "transport"), "both"),))
    with emulator_for(carry, joints=carry.motion.joints[0], trouble=trouble) as emulator:
        arms = arms_of(emulator, carry.scene)
        record = arms.carry_out(Deployment(arms.survey(), carry), tmp_path)
        settle(emulator)
    assert "expect the arm to sink" in record.stop.reason
    assert "STILL HOLD" not in record.stop.reason
    assert emulator.cell.twin.forces[2] > 0


def test_sensor_offsets_are_never_taken_for_a_box(plan):
    random, scene = np.random.default_rng(0), Scene()
    for joints in plan.motion.joints[::50]:
        for offsets in random.uniform(-1, 1, (20, 2, 7)) * ([2.0] * 4 + [1.0] * 3):
            assert sensors.grip(scene.arm_pair(), joints, offsets) is None

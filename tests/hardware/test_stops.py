"""Each fault in one phase; `benchmarks/stops.py` tries each in every phase, in real time."""

import numpy as np
import pytest

from benchmarks.emulated import arm_collisions, arms_of
from benchmarks.stops import freeze, moment, strike
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.kortex import client, modes
from shelftwin.hardware.kortex.units import TORQUE_CONSTANT
from shelftwin.hardware.realtime import log
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.twin.execution.trace import Trace
from tests.hardware.lab import run_here

pytestmark = pytest.mark.xdist_group("hardware-stops")


@pytest.mark.parametrize(
    ("kind", "phase", "side", "said"),
    [
        ("truncated", "transit", "left", "the left arm (127.0.0.1) sent a malformed reply"),
        ("garbage", "transit", "right", "the right arm (127.0.0.2) sent a malformed reply"),
        ("nan", "approach", "left", "not a number"),
        ("hangup", "transit", "right", "closed the connection"),
        ("silence", "approach", "left", "stale feedback: the left arm"),
        ("joint", "approach", "right", "the right arm (127.0.0.2) turned down"),
    ],
)
def test_trouble_with_one_arm_stops_both(plan, tmp_path, kind, phase, side, said):
    when = moment(plan, phase)
    stop, emulator = run_here(
        plan, tmp_path, FaultInjection(faults=(Fault(kind, when, side),)), wait=0.05
    )
    cell = emulator.cell
    assert said in stop.reason
    assert 0 <= cell.held_since - cell.began - when < 2  # sooner than any call times out
    assert arm_collisions(emulator) == []
    assert np.abs(cell.joints.velocity).max() < 0.01
    assert cell.twin.box_pose().position[2] > plan.start.position[2] - 0.001


@pytest.mark.parametrize(
    ("kind", "phase", "said"),
    [("push", "transit", "left"), ("dead", "transit", "joint 4"), ("stuck", "approach", "joint 4")],
)
def test_a_safety_limit_stops_both_arms(plan, tmp_path, kind, phase, said):
    fault = Fault(kind, moment(plan, phase))
    stop, emulator = run_here(plan, tmp_path, FaultInjection(faults=(fault,)))
    assert said in stop.reason
    assert emulator.cell.held_since > emulator.cell.began
    assert arm_collisions(emulator) == []


def test_a_joint_that_senses_more_than_its_limit_stops_both_arms(plan, tmp_path):
    def load_the_wrist(cell):
        if cell.elapsed > 0.3:  # as if wedged: 15 N·m in the gear of a joint that hardly moves
            cell.joints.failed[0, 5] = 14.9 + 0.02 * np.sin(1e3 * cell.elapsed)

    stop, _ = run_here(plan, tmp_path, FaultInjection(), drive="current", watch=load_the_wrist)
    assert "left joint 6 sensed 14.9 N·m, over its torque limit of 9.0" in stop.reason
    assert stop.time < 0.3


def test_keep_alives_never_pile_up_in_front_of_a_stop(plan, emulator, monkeypatch):
    monkeypatch.setattr(client, "_KEEP_ALIVE", 0.0)
    with client.connected(arms_of(emulator, plan.scene)._logins) as arms:
        for _ in range(400):  # 10 s of a base's time, where a call is given up after 3
            arms[0].tcp.keep_alive()
        doubts = []
        assert modes.hold(arms, doubts.append) == doubts == []


def test_the_arms_do_not_sag_when_torque_control_begins(plan, tmp_path):
    run_here(plan, tmp_path, FaultInjection(delay=0.002, faults=(Fault("joint", 0.3),)))
    rows = log.finish(tmp_path / "log.npy")
    assert np.abs(rows["command"][0]).max() > 5  # gravity, from the first cycle
    assert np.degrees(np.abs(rows["position"] - plan.motion.joints[0])).max() < 0.2  # the wind-up


def test_by_current_no_command_passes_the_limits_and_each_arrives_as_it_was_logged(plan, tmp_path):
    trouble = FaultInjection(faults=(Fault("dead", 0.3, joint=2),))
    arrived = []
    run_here(
        plan,
        tmp_path,
        trouble,
        drive="current",
        watch=lambda cell: arrived.append(cell.joints.goal_current * TORQUE_CONSTANT),
    )
    logged = log.finish(tmp_path / "log.npy")["command"]
    assert (np.abs(arrived) <= np.array([39] * 4 + [9] * 3) + 1e-4).all()
    assert np.abs(logged[:-1, None] - np.array(arrived)).max(axis=3).min(axis=1).max() < 1e-4


@pytest.mark.parametrize(
    ("phase", "thaw", "later"),
    [("transport", True, "Position mode is confirmed"), ("grasp", False, "is NOT confirmed")],
)
def test_when_both_arms_fall_silent_the_alarm_comes_before_any_timeout(
    carry, tmp_path, terminal, phase, thaw, later
):
    seconds, said = freeze(carry, phase, tmp_path, Timing.lockstep(0.05), thaw)
    _, first, *_, last = said.splitlines()
    assert said.startswith("\a")
    assert first.startswith("PRESS THE EMERGENCY STOP") and "fell silent" in first
    assert later in last and later in terminal.read_text()  # though the standard error is a file
    assert seconds < 2  # a call times out after 3 s; the benchmark has the time on a quiet computer


@pytest.mark.parametrize(
    ("kind", "phase", "said"),
    [
        ("joint", "transit", "is in fault (joint 4 motor temperature"),
        ("exception", "transit", "the control loop failed with IndexError"),
        ("ctrl-c", "transit", "stopped by Ctrl-C"),
        ("sigterm", "transit", "stopped by SIGTERM"),
        ("loop-sigterm", "transit", "stopped by SIGTERM"),
        ("loop-killed", "transit", "the control loop's process died"),
        ("loop-frozen", "transit", "stopped answering"),
        ("supervisor-killed", "transit", "the supervising process died"),
    ],
)
def test_trouble_with_either_process_stops_both_arms_and_the_log_survives(
    plan, tmp_path, kind, phase, said
):
    ending = strike(plan, kind, phase, tmp_path, timing=Timing.lockstep(0.1))
    assert said in ending.reason
    assert ending.collisions == []
    assert ending.box_fell < 0.005
    assert ending.rows_logged > 1000 * moment(plan, phase) - 300
    if kind == "supervisor-killed":
        assert len(Trace.load(tmp_path / "trace.npz")) == ending.rows_logged

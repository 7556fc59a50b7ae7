"""Each fault in one phase; `benchmarks/stops.py` tries each in every phase, in real time."""

import socket
import time

import numpy as np
import pytest

from benchmarks.emulated import arm_collisions, arms_of, emulator_for
from benchmarks.stops import strike
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.kortex import client
from shelftwin.hardware.kortex.cyclic import CyclicCodec
from shelftwin.hardware.realtime import log, loop
from shelftwin.hardware.realtime.backend import KortexBackend, Timing
from shelftwin.twin.execution.trace import Trace

pytestmark = pytest.mark.xdist_group("hardware-stops")


class NobodyWatches(socket.socket):
    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)

    def attend(self, time, ready):
        pass


def run_here(plan, folder, trouble, wait=0.25):
    """The loop without a process of its own, which would take longer to start than to run."""
    with emulator_for(plan, joints=plan.motion.joints[0], trouble=trouble) as emulator:
        job = arms_of(emulator, plan.scene).job(plan, folder)
        log.create(job.log, 20_000)
        with client.connected(job.logins) as arms, NobodyWatches() as nobody:
            cycle = CyclicCodec(job.drive, plan.motion.joints[0], np.zeros((2, 7)))
            backend = KortexBackend(arms, cycle, Timing.lockstep(wait), log.Writer(job.log), nobody)
            backend.look()
            stop = loop.control(job, backend)
            assert backend.leave(job.controller.hold) == []
        while not emulator.settled:
            time.sleep(0.01)
    return stop, emulator


def middle(plan, phase):
    return float(np.median(plan.motion.time[plan.motion.phase == phase]))


@pytest.mark.parametrize(
    ("kind", "phase", "side", "said"),
    [
        ("truncated", "transit", "left", "the left arm (127.0.0.1) sent a malformed reply"),
        ("garbage", "transit", "right", "the right arm (127.0.0.2) sent a malformed reply"),
        ("nan", "approach", "left", "not a number"),
        ("hangup", "grasp", "right", "closed the connection"),
        ("silence", "transport", "left", "stale feedback: the left arm"),
        ("emergency", "approach", "right", "the right arm (127.0.0.2) turned down"),
    ],
)
def test_trouble_with_one_arm_stops_both(plan, tmp_path, kind, phase, side, said):
    when = middle(plan, phase)
    stop, emulator = run_here(
        plan, tmp_path, FaultInjection(faults=(Fault(kind, when, side),)), wait=0.05
    )
    cell = emulator.cell
    assert said in stop.reason
    assert 0 <= cell.held_since - cell.began - when < 0.05
    assert arm_collisions(emulator) == []
    assert np.abs(cell.joints.velocity).max() < 0.01
    assert cell.twin.box_pose().position[2] > plan.start.position[2] - 0.001


@pytest.mark.parametrize(("kind", "said"), [("push", "from its target"), ("slip", "grip")])
def test_a_safety_limit_stops_both_arms(plan, tmp_path, kind, said):
    stop, emulator = run_here(plan, tmp_path, FaultInjection(faults=(Fault(kind, 0.1),)))
    assert said in stop.reason
    assert emulator.cell.held_since - emulator.cell.began - stop.time < 0.05
    assert arm_collisions(emulator) == []


def test_the_arms_do_not_sag_when_torque_control_begins(plan, tmp_path):
    run_here(plan, tmp_path, FaultInjection(delay=0.002, faults=(Fault("emergency", 0.15),)))
    rows = log.finish(tmp_path / "log.npy")
    assert np.abs(rows["command"][0]).max() > 5  # gravity, from the first cycle
    assert np.degrees(np.abs(rows["position"] - plan.motion.joints[0])).max() < 0.01


@pytest.mark.parametrize(
    ("kind", "phase", "said"),
    [
        ("joint", "transit", "is in fault (joint 4 motor temperature"),
        ("exception", "transit", "the control loop failed with IndexError"),
        ("ctrl-c", "transit", "stopped by Ctrl-C"),
        ("sigterm", "transit", "stopped by SIGTERM"),
        ("loop-sigterm", "transit", "stopped by SIGTERM"),
        ("loop-killed", "grasp", "the control loop's process died"),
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
    assert ending.rows_logged > 1000 * middle(plan, phase) - 20
    if kind == "supervisor-killed":
        assert len(Trace.load(tmp_path / "trace.npz")) == ending.rows_logged

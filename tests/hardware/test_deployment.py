"""Whole runs through the sockets, and the refusals that come before any."""

import io
import json
import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.emulated import arm_collisions, arms_of, deploy, emulator_for
from shelftwin.cli import main
from shelftwin.controllers.backend import Reading
from shelftwin.core.errors import InputError
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.kortex import client
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.kortex.schema import Call, ServoingMode
from shelftwin.hardware.robot import Kortex
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.planning.plan import Refusal

pytestmark = pytest.mark.xdist_group("hardware-deployment")
BUSY = ["--patience-ms", "5000"]
TASK = ["--start", "2,0.04", "--goal", "2,-0.04", "--speed", "2"]


@pytest.fixture
def emulator(plan, monkeypatch):
    monkeypatch.setenv("SHELFTWIN_PASSWORD", "secret")
    with emulator_for(plan, joints=plan.motion.joints[0]) as emulator:
        yield emulator


def addresses(emulator):
    ports = ["--tcp-port", str(emulator.tcp_port), "--udp-port", str(emulator.udp_port)]
    return ["--left", emulator.hosts[0], "--right", emulator.hosts[1], *ports, *BUSY]


def run(emulator, folder, *flags):
    status = main(
        ["run", *TASK, "--backend", "kortex", *addresses(emulator), "-o", str(folder), *flags]
    )
    return status, json.loads((folder / "report.json").read_text())["trials"][0]


def with_arms(scene, **values):
    return replace(scene, arms=replace(scene.arms, **values))


def test_a_run_lands_where_the_twins_does_and_says_what_was_inferred(
    plan, emulator, tmp_path, capsys
):
    status, trial = run(emulator, tmp_path, "--yes", "--pace", "1")
    assert (status, trial["status"]) == (0, "success")
    in_twin = execute(plan, Twin(plan.scene)).trace.box_pose(-1)
    assert emulator.cell.twin.box_pose().error_to(in_twin)[0] < 0.001
    assert arm_collisions(emulator) == []
    assert emulator.cell.held_since is not None
    assert trial["hardware"]["position_mode_confirmed"]
    assert trial["evidence"]["joint_limits"] == "measured"
    assert trial["evidence"]["placement"] == "inferred"
    assert Trace.load(tmp_path / "1" / "trace.npz").torque.any()
    written = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"secret" not in written + "".join(capsys.readouterr()).encode()


def test_both_backends_give_identical_torques_for_the_same_readings(plan):
    lifted = plan.motion.time[np.argmax(plan.motion.phase == "transport")] + 0.5
    trouble, arrived = FaultInjection(faults=(Fault("garbage", lifted),)), set()
    emulator = emulator_for(plan, joints=plan.motion.joints[0], trouble=trouble)
    for cycle in range(round(1000 * lifted) + 10):
        emulator.cell.at(cycle / 1000 + 0.0005, lambda: arrived.add(goal_torque.tobytes()))
    goal_torque = emulator.cell.joints.goal_torque
    trial = deploy(plan, emulator)
    readings = zip(trial.trace.time, trial.trace.qpos, trial.trace.qvel, strict=True)

    class SameReadings(Twin):
        def read(self):
            time, position, velocity = next(readings, (np.inf, np.zeros(14), np.zeros(14)))
            return Reading(time, position[:14].reshape(2, 7), velocity[:14].reshape(2, 7))

    in_twin = SameReadings(plan.scene).run(trial.plan).trace.ctrl
    assert len(in_twin) > 2000
    np.testing.assert_array_equal(in_twin, trial.trace.ctrl)
    # The last is cut short by the return to position mode.
    assert {row.astype(np.float32).astype(float).tobytes() for row in in_twin[:-1]} <= arrived


def test_ctrl_c_ends_a_script_only_after_the_arms_hold_and_the_trace_is_saved(
    plan, emulator, tmp_path
):
    emulator.cell.at(0.1, lambda: os.kill(os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            execute(plan, arms_of(emulator, plan.scene, folder=tmp_path))
    finally:
        signal.signal(signal.SIGINT, before)
    assert emulator.cell.held_since > emulator.cell.began
    assert len(Trace.load(next(tmp_path.glob("*/trace.npz")))) > 90


def test_a_dry_run_rehearses_at_half_speed_and_moves_nothing(emulator, tmp_path, capsys):
    status, trial = run(emulator, tmp_path, "--dry-run")
    assert (status, emulator.cell.began) == (0, None)
    assert trial["evidence"]["placement"] == "simulated"
    assert "50% of the plan's speed" in capsys.readouterr().out


@pytest.mark.parametrize("typed", ["n\n", ""])
def test_nothing_moves_without_a_yes(emulator, tmp_path, monkeypatch, typed):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    status, trial = run(emulator, tmp_path, "--pace", "1")
    assert (status, trial["status"], emulator.cell.began) == (1, "refused", None)
    assert "confirmed" in trial["reason"]


def test_a_failed_rehearsal_is_a_refusal(plan, emulator):
    timid = replace(plan.scene, safety=replace(plan.scene.safety, speed_share=0.02))
    with pytest.raises(Refusal, match=r"the rehearsal in the twin failed.*speed"):
        arms_of(emulator, timid).run(replace(plan, scene=timid))
    assert emulator.cell.began is None


def test_arms_that_moved_after_the_rehearsal_are_not_driven_and_bar_the_next_run(
    plan, emulator, tmp_path
):
    arms = arms_of(emulator, plan.scene)
    deployment = arms.prepare(plan)
    emulator.cell.joints.goal[0, 6] += 0.05
    arms.survey(200)  # lets the lock-step clock run
    assert "has moved since" in arms.carry_out(deployment, tmp_path).stop.reason
    assert emulator.cell.began is None
    with pytest.raises(Refusal, match="the last run was stopped"):
        arms.prepare(plan)


def test_a_torque_offset_is_found_before_moving_and_reported(plan, capsys, monkeypatch):
    monkeypatch.setenv("SHELFTWIN_PASSWORD", "secret")
    cell = with_arms(plan.scene, torque_offset=((0,) * 7, (0, 0, 0, 2.5, 0, 0, 0)))
    with emulator_for(plan, cell) as emulator:
        with pytest.raises(Refusal, match=r"right arm, torque offsets.*joint 4 by \+2.50 N·m"):
            arms_of(emulator, plan.scene).run(plan)
        assert main(["doctor", *addresses(emulator)]) == 1
        assert "[0.0, 0.0, 0.0, 2.5, 0.0, 0.0, 0.0]]" in capsys.readouterr().out
        assert arms_of(emulator, cell).survey().at_level("problem") == []
        assert emulator.cell.began is None


@pytest.mark.parametrize(
    ("request_", "said"),
    [
        (client.Request(Call.APPLY_EMERGENCY_STOP), "in fault (base emergency stop)"),
        (client.servoing_mode(ServoingMode.LOW_LEVEL), "or one crashed"),
    ],
)
def test_doctor_names_an_unfit_arm_and_recovers_it(emulator, capsys, monkeypatch, request_, said):
    monkeypatch.setattr("shelftwin.commands.doctor._CYCLES", 20)
    login = client.Login(
        "left", emulator.hosts[0], "secret", "admin", emulator.tcp_port, emulator.udp_port
    )
    with client.connected([login]) as arms:
        client.demand(arms, lambda _: [request_])
    assert main(["doctor", *addresses(emulator)]) == 1
    assert said in capsys.readouterr().out
    assert main(["doctor", *addresses(emulator), "--recover"]) == 0
    assert "Ready to run" in capsys.readouterr().out


def test_a_run_first_undoes_what_a_crashed_one_left(plan, emulator):
    robot = arms_of(emulator, plan.scene)
    with client.connected(robot._logins) as arms:
        client.demand(arms, lambda _: [client.servoing_mode(ServoingMode.LOW_LEVEL)])
    with pytest.raises(Refusal, match="one crashed"):
        robot.prepare(plan, undo_crash=False)
    assert robot.prepare(plan).rehearsal.status == "success"


def test_one_arm_named_twice_is_an_input_error(plan, emulator):
    ports = {"tcp_port": emulator.tcp_port, "udp_port": emulator.udp_port}
    with pytest.raises(InputError, match="lead to one arm"):
        Kortex(plan.scene, "127.0.0.1", "127.0.0.1", **ports).survey()


def test_a_wrong_password_is_named_and_never_shown(plan, emulator):
    with pytest.raises(ArmError, match="wrong password; check SHELFTWIN_PASSWORD") as caught:
        arms_of(emulator, plan.scene, password="hunter2").survey()
    assert "hunter2" not in f"{caught.value} {client.Login('left', 'arm', 'hunter2')!r}"


def test_an_arm_that_is_switched_off_is_a_clear_error(plan):
    with emulator_for(plan) as emulator:
        pass
    with pytest.raises(ArmError, match=r"cannot reach the left arm \(127.0.0.1\) on TCP"):
        arms_of(emulator, plan.scene).survey()


def test_an_arm_that_cannot_be_told_to_hold_is_in_doubt_and_the_other_holds(plan, emulator):
    with emulator_for(plan) as other:
        logins = [arms_of(each, plan.scene)._logins[k] for k, each in enumerate((other, emulator))]
        with client.connected(logins) as arms:
            client.demand(arms, lambda _: [client.servoing_mode(ServoingMode.LOW_LEVEL)])
            other.stop()
            while other._thread.is_alive():
                time.sleep(0.01)
            (doubt,) = client.hold(arms)
    assert "the left arm" in doubt
    assert emulator.cell.held_since is not None


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--backend", "kortex"], "there is no default"),
        (["--backend", "kortex", "--left", "", "--right", ""], "needs a host name"),
        (["--left", "127.0.0.1"], "add --backend kortex"),
    ],
)
def test_there_is_no_default_address(tmp_path, capsys, flags, said):
    assert main(["run", *TASK, "-o", str(tmp_path), *flags]) == 2
    assert said in capsys.readouterr().err


def test_with_no_password_and_no_terminal_the_error_names_the_variable(plan, monkeypatch):
    monkeypatch.delenv("SHELFTWIN_PASSWORD", raising=False)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with pytest.raises(InputError, match="SHELFTWIN_PASSWORD"):
        Kortex(plan.scene, left="127.0.0.1", right="127.0.0.2")

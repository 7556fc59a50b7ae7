"""Whole runs through the sockets, and the refusals that come before any."""

import io
import os
import re
import signal
import time
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.emulated import arm_collisions, arms_of, emulator_for
from benchmarks.stops import rehearsed
from shelftwin.cli import main
from shelftwin.controllers.settings import Gains
from shelftwin.core.errors import InputError
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.kortex import client, modes
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.kortex.schema import ActuatorFault, ServoingMode
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.rehearsal import rehearse
from shelftwin.hardware.robot import Kortex
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.planning.plan import Refusal
from tests.hardware.lab import TASK, addresses, run

pytestmark = pytest.mark.xdist_group("hardware-deployment")


def with_arms(scene, **values):
    return replace(scene, arms=replace(scene.arms, **values))


def test_a_run_lands_where_the_twins_does_and_says_what_was_inferred(
    plan, emulator, tmp_path, capsys
):
    status, trial = run(emulator, tmp_path, "--yes", "--pace", "1")
    assert (status, trial["status"]) == (0, "success")
    in_twin = rehearsed(plan).trace.box_pose(-1)
    assert emulator.cell.twin.box_pose().error_to(in_twin)[0] < 0.002
    assert arm_collisions(emulator) == []
    assert emulator.cell.held_since is not None
    assert trial["hardware"]["position_mode_confirmed"]
    assert trial["evidence"]["joint_limits"] == "measured"
    assert trial["evidence"]["placement"] != "simulated"
    assert Trace.load(tmp_path / "1" / "trace.npz").torque.any()
    written = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"secret" not in written + "".join(capsys.readouterr()).encode()


@pytest.mark.usefixtures("one_rehearsal")
def test_ctrl_c_ends_a_script_only_after_the_arms_hold_and_the_trace_is_saved(
    plan, emulator, tmp_path
):
    emulator.cell.at(0.3, lambda: os.kill(os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            execute(plan, arms_of(emulator, plan.scene, folder=tmp_path))
    finally:
        signal.signal(signal.SIGINT, before)
    assert emulator.cell.held_since > emulator.cell.began
    assert len(Trace.load(next(tmp_path.glob("*/trace.npz")))) > 90


@pytest.mark.usefixtures("one_rehearsal")
def test_a_dry_run_rehearses_at_half_speed_and_moves_nothing(emulator, tmp_path, capsys):
    status, trial = run(emulator, tmp_path, "--dry-run")
    assert (status, emulator.cell.began) == (0, None)
    assert trial["evidence"]["placement"] == "simulated"
    assert "50% of the plan's speed" in capsys.readouterr().out


@pytest.mark.parametrize("typed", ["n\n", ""])
@pytest.mark.usefixtures("one_rehearsal")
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


def test_the_rehearsal_is_on_gen3_joints_though_the_scene_has_ideal_ones(plan):
    trace = rehearsed(plan).trace
    wind_up = trace.extras["motor_position"][:, :14] - trace.qpos[:, :14]
    assert plan.scene.arms.joints == "ideal"
    assert np.abs(wind_up).max() > 10 / 16_000  # the shoulder's load, on the stiffest gear


def test_the_rehearsal_has_the_links_delay_and_fails_on_a_slow_one(carry):
    with pytest.raises(Refusal, match="the rehearsal in the twin failed"):
        rehearse(carry, "torque", round_trip=0.015)


@pytest.mark.parametrize(("round_trip", "lead"), [(0.0002, 1), (0.0021, 3), (np.inf, 3)])
def test_the_loop_runs_no_farther_ahead_of_its_replies_than_the_link_needs(round_trip, lead):
    assert Timing().over_link(round_trip).lead == lead


@pytest.mark.usefixtures("one_rehearsal")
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
        with pytest.raises(Refusal, match=r"right arm, torque offsets.*joint 4 by \+2.[45]. N·m"):
            arms_of(emulator, plan.scene).run(plan)
        assert main(["doctor", *addresses(emulator)]) == 1
        said = capsys.readouterr().out
        offsets = tomllib.loads(re.search("torque_offset = .*", said)[0])["torque_offset"]
        np.testing.assert_allclose(offsets, cell.arms.torque_offset, atol=0.1)
        assert re.search("zero them.*upright in the candle pose", said)
        assert arms_of(emulator, cell).survey().at_level("problem") == []
        assert emulator.cell.began is None


def test_a_load_on_one_arm_is_not_offered_as_an_offset(emulator, capsys):
    emulator.cell.twin.data.body("right/spherical_wrist_2_link").xfrc_applied[2] = -30.0
    assert main(["doctor", *addresses(emulator)]) == 1
    said = capsys.readouterr().out
    assert re.search("what it holds or leans on.*candle pose", said)
    assert "torque_offset" not in said


def test_gains_that_would_shake_are_refused_with_ones_that_would_do(
    plan, emulator, tmp_path, capsys
):
    released = replace(plan.scene, controller=Gains(2000, 160, 60, 7, 120, 10))
    with pytest.raises(Refusal, match="damping"):
        arms_of(emulator, released).run(replace(plan, scene=released))
    released.save(tmp_path / "old.toml")
    assert main(["doctor", *addresses(emulator), "--scene", str(tmp_path / "old.toml")]) == 1
    assert "set damping = " in capsys.readouterr().out
    assert emulator.cell.began is None


def test_doctor_names_a_fault_and_recovers_from_it(emulator, capsys):
    emulator.cell.bases[0].fault_joint(2, ActuatorFault.HALL_SEQUENCE)
    assert main(["doctor", *addresses(emulator)]) == 1
    assert "in fault (joint 3 hall sequence" in capsys.readouterr().out
    assert main(["doctor", *addresses(emulator), "--recover"]) == 0
    assert "Ready to run" in capsys.readouterr().out


@pytest.mark.parametrize(("kind", "joint"), [("dead", 1), ("dead", 7), ("stuck", 2)])
def test_a_failed_sensor_is_found_before_the_move_and_is_no_offset(plan, capsys, kind, joint):
    trouble = FaultInjection(faults=(Fault(kind, 0, "right", joint),))
    with emulator_for(plan, trouble=trouble) as emulator:
        with pytest.raises(
            Refusal, match=f"right arm, torque sensor: that of joint {joint} is stuck"
        ):
            arms_of(emulator, plan.scene).run(plan)
        assert main(["doctor", *addresses(emulator)]) == 1
    assert "torque_offset" not in capsys.readouterr().out
    assert emulator.cell.began is None


def test_the_arms_go_through_postures_and_tell_where_their_links_truly_are(plan):
    scene = with_arms(plan.scene, gear_stiffness=(5000,) * 7)
    goal = plan.motion.joints[0] + np.radians([0, -5, 0, 0, 10, 0, 0])
    with emulator_for(plan, scene, joints=plan.motion.joints[0]) as emulator:
        links = arms_of(emulator, scene).move_to(goal, plan.start)
    np.testing.assert_allclose(links, goal, atol=0.02)
    np.testing.assert_allclose(links, emulator.cell.twin.state().joints, atol=2e-4)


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
            for arm in arms:
                modes.set_servoing(arm, ServoingMode.LOW_LEVEL)
            other.stop()
            while other._thread.is_alive():
                time.sleep(0.01)
            (doubt,) = modes.hold(arms)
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

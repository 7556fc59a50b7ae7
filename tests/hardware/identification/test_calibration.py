from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import HIDDEN_KEYS, hidden_scene
from benchmarks.emulated import arm_collisions, deploy, emulator_for
from shelftwin.cli import main
from shelftwin.core.errors import InputError
from shelftwin.gmm.skill import Skill
from shelftwin.hardware.emulator.faults import FaultInjection
from shelftwin.hardware.identification.calibration import calibrate
from shelftwin.hardware.identification.measurement import Measurement, residuals
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Scene

pytestmark = pytest.mark.xdist_group("hardware-calibration")
SCENE, HIDDEN = Scene(), hidden_scene(0)


@pytest.fixture(scope="module")
def fitted():
    """A run by torque, with every joint exercised first."""
    plan = plan_in_scene(Skill.bundled(), SCENE, SCENE.place(3, 0.1), SCENE.place(3, -0.1, -10))
    return deploy(plan, emulator_for(plan, HIDDEN), exercise=True)


@pytest.fixture(scope="module")
def held_out(plan):
    """Another task, by current, with 0.2% of the datagrams lost each way."""
    trouble = FaultInjection(loss=0.002)
    emulator = emulator_for(plan, HIDDEN, joints=plan.motion.joints[0], trouble=trouble)
    return deploy(plan, emulator, drive="current", timing=Timing.lockstep(0.04)), emulator


def rows_of(trace, rows):
    names = ("time", "qpos", "qvel", "ctrl", "torque")
    return replace(trace, **{name: getattr(trace, name)[rows] for name in names})


def test_a_task_succeeds_by_current_through_unknown_friction_delay_and_loss(plan, held_out):
    trial, emulator = held_out
    assert trial.status == "success"
    assert trial.record.details["hardware"]["oldest_feedback_cycles"] > 1
    assert emulator.cell.twin.box_pose().error_to(plan.goal)[0] < 0.005
    assert arm_collisions(emulator) == []


@pytest.mark.parametrize("key", HIDDEN_KEYS)
def test_hidden_parameters_are_found_within_a_tenth(fitted, key):
    estimate = calibrate([fitted.trace]).estimates[key]
    assert estimate.known.all()
    np.testing.assert_allclose(estimate.value, getattr(HIDDEN.arms, key), rtol=0.1)


def test_the_written_scene_closes_the_gap_on_a_run_that_was_not_fitted_to(
    fitted, held_out, tmp_path, capsys
):
    fitted.save(tmp_path / "one")
    held_out[0].save(tmp_path / "two")
    flags = ["--check", str(tmp_path / "two/trace.npz"), "-o", str(tmp_path / "cell.toml")]
    assert main(["calibrate", str(tmp_path / "one"), *flags]) == 0
    assert "(held out): motors" in capsys.readouterr().out
    run = Measurement.of(held_out[0].trace, SCENE)
    scenes = SCENE, Scene.load(tmp_path / "cell.toml"), HIDDEN
    before, after, least = (np.array(residuals(run, scene)) for scene in scenes)
    assert (least < before / 2).all()  # the replay is on rigid joints, so the truth leaves a gap
    assert (after - least < 0.1 * (before - least)).all()


def test_what_a_still_arm_cannot_show_is_kept_as_it_was(fitted):
    estimates = calibrate([rows_of(fitted.trace, np.full(1500, 100))]).estimates
    for key in HIDDEN_KEYS:
        assert not estimates[key].known.any()
        np.testing.assert_array_equal(estimates[key].value, getattr(SCENE.arms, key))


def test_traces_that_cannot_be_fitted_to_are_input_errors(fitted, held_out, tmp_path):
    trace = fitted.trace
    Trace(trace.time, trace.qpos, trace.qvel, trace.ctrl).save(tmp_path / "twin.npz")
    for traces, said in [
        ([], "at least one"),
        ([tmp_path / "twin.npz"], "twin.npz: it holds no sensed torques"),
        ([rows_of(trace, slice(50))], "only 50 cycles"),
        ([replace(trace, ctrl=trace.ctrl * np.nan)], "not numbers"),
        ([trace, held_out[0].trace], "the drive that you will use"),
    ]:
        with pytest.raises(InputError, match=said):
            calibrate(traces)

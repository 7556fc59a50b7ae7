"""Finding the right base. Most touches here are placed by MuJoCo's distances, with no run."""

from dataclasses import replace

import mujoco
import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.emulated import arm_collisions
from benchmarks.touch import error, in_twin, misplaced
from shelftwin.cli import main
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.controller import Controller
from shelftwin.core.errors import InputError
from shelftwin.hardware.emulator.server import Emulator
from shelftwin.hardware.free_motion import STEP, no_box
from shelftwin.hardware.identification.base_pose import fit_base
from shelftwin.hardware.identification.dynamics import link_torques
from shelftwin.hardware.identification.touch_plan import touch_plan
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Scene
from tests.hardware.lab import addresses

pytestmark = pytest.mark.xdist_group("hardware-touch")
SCENE, HOME = Scene(), np.array([gen3.HOME] * 2)


@pytest.fixture(scope="module")
def presses():
    """The joints of each press, from its beginning to its turn."""
    plan, times = touch_plan(SCENE, HOME, 20, pace=1.0)
    return [plan.motion.joints[first:last] for first, last in np.rint(times / STEP).astype(int)]


def touches(presses, true, seed):
    """The encoders' angles and the torques at which the plates meet in the `true` cell."""
    model, stiffness = compile_model(true), np.array(Gen3Joints.draw(seed).stiffness)
    data, plates = mujoco.MjData(model), [model.geom(f"{n}/handle").id for n in gen3.ARM_NAMES]

    def state(rows, at):
        angles = rows[int(at)] + at % 1 * (rows[int(at) + 1] - rows[int(at)])
        pairs = zip(true.arm_models(), angles, strict=True)
        return angles, np.array(
            [link_torques(a, q[None], *np.zeros((2, 1, 7)))[0] for a, q in pairs]
        )

    def gap(at, rows):
        angles, torques = state(rows, at)
        data.qpos[:14] = (angles - torques / stiffness).ravel()
        mujoco.mj_kinematics(model, data)
        return mujoco.mj_geomDistance(model, data, *plates, 0.2, None)

    found = []
    for rows in presses:
        if inside := [at for at in range(0, len(rows) - 1, 10) if gap(at, rows) < 0]:
            found.append(state(rows, brentq(gap, 0, inside[0], args=(rows,), xtol=0.01)))
    return np.swapaxes(found, 0, 1)


@pytest.mark.parametrize("seed", range(2))
def test_from_20_mm_and_2_degrees_off_it_comes_within_a_tenth_of_that(presses, seed):
    true = misplaced(SCENE, seed)
    angles, torques = touches(presses, true, seed)
    angles[3] = presses[3][0]  # as if something else had been met first
    fit = fit_base(SCENE.arm_pair(), angles, torques)
    mm, degrees = error(fit.pose, true.arms.bases[1])
    assert (fit.open, mm < 2, degrees < 0.2) == ((), True, True)
    assert fit.outliers >= 1


def test_a_direction_that_the_touches_leave_open_is_named(presses):
    """One posture, however often it is touched, fixes one direction."""
    angles, torques = touches(presses[:1], SCENE, 0)
    fit = fit_base(SCENE.arm_pair(), np.repeat(angles, 20, axis=0), np.repeat(torques, 20, axis=0))
    assert sum(each.startswith("a turn about") for each in fit.open) == 3
    assert sum(each.startswith("a shift along") for each in fit.open) >= 2


def test_touches_that_no_base_explains_are_an_error(presses):
    angles, torques = touches(presses, SCENE, 0)
    angles += np.random.default_rng(0).normal(0, 0.02, angles.shape)
    with pytest.raises(InputError, match="scatter"):
        fit_base(SCENE.arm_pair(), angles, torques)


def test_the_command_touches_gently_and_too_few_touches_leave_the_base_as_it_was(tmp_path, capsys):
    true = replace(SCENE, arms=replace(SCENE.arms, right=(0.01, -0.19, 0.005)))
    how = {"lockstep": True, "urgent": False, "tcp_port": 0, "udp_port": 0}
    with Emulator(true, no_box(true), password="secret", **how) as emulator:
        flags = ["--count", "1", "--pace", "1", "--yes", "-o", str(tmp_path)]
        assert main(["touch", *addresses(emulator), *flags]) == 0
    assert {frozenset(parts) for parts in arm_collisions(emulator)} == {
        frozenset(["left handle", "right handle"])
    }
    assert max(c.peak_force for c in emulator.cell.twin.contacts() if "box" not in c.parts) < 25
    assert main(["calibrate", str(tmp_path), "-o", str(tmp_path / "cell.toml")]) == 0
    said = capsys.readouterr().out
    assert "1 of 1 touches" in said and "leave open a shift along" in said
    assert Scene.load(tmp_path / "cell.toml").arms.right == SCENE.arms.right


def test_a_touch_that_rings_is_no_collision_but_the_stop_is_as_keen_between_presses(monkeypatch):
    allowed, expect = [], Controller.expect_contact
    monkeypatch.setattr(
        Controller, "expect_contact", lambda self, n: (allowed.append(n), expect(self, n))
    )
    world = ModelError(joints=Gen3Joints.draw(1225), missing_box=True)
    keen = replace(SCENE, safety=replace(SCENE.safety, contact_force=5.0))
    record, _ = in_twin(keen, misplaced(SCENE, 1225), world, "current", 2)
    assert record.stop is None
    assert allowed == [12, 0] * 2

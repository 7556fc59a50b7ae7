from dataclasses import replace

import numpy as np
import pytest

from shelftwin.controllers import reference, stability
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.controllers.loop import drive
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.twin.execution.control import check_gains, new_controller
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import RANGES, Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Refusal
from tests.handmade import SCENE

ARM = SCENE.arm_pair()[0]
RELEASED = Gains(2000, 160, 60, 7, 120, 10)
OPEN = replace(SCENE, shelf=None, safety=Limits(overload_time=60))


def test_the_default_gains_have_the_margins_that_the_manual_states():
    margins = stability.margins(ARM, Gains())
    assert margins.mode.damping_ratio > 0.012
    assert margins.gain > 2.4
    assert margins.delay >= 0.006


def test_they_are_stable_between_the_corners_too():
    random = np.random.default_rng(0)
    for _ in range(60):
        angles = random.uniform(-1, 1, 7) * np.minimum(gen3.UPPER, np.pi)
        joint = (random.uniform(*RANGES[name]) for name in ("stiffness", "rotor"))
        case = stability.Case(angles, *joint, random.random() < 0.5, int(random.integers(2, 6)))
        assert stability.least_damped_in(ARM, Gains(), case).damping_ratio > 0


def held_still(gains, joints, angles, drive_name="torque"):
    """The twin after a second of holding `angles`, its stop, and where the handle should be."""
    scene = replace(OPEN, controller=gains)
    twin, controller = (
        Twin(scene, ModelError(joints=joints), drive_name),
        new_controller(scene, drive=drive_name),
    )
    twin.reset([angles, angles], scene.place(1, 2.0))
    targets = reference.Target.new(2, joints=[angles, angles])
    for target in targets:
        reference.place_at_joints(target, controller.arms)
    controller.track(targets, 0.0, 1.0)
    return twin, drive(controller, twin), targets.position[0, 0]


@pytest.mark.parametrize(("damping", "shakes"), [(40, False), (70, False), (160, True)])
def test_the_analysis_foretells_whether_the_twin_shakes(damping, shakes):
    gains, far = Gains(damping=damping), stability.POSTURES[1]
    stiff, light = RANGES["stiffness"][1], RANGES["rotor"][0]
    joints = Gen3Joints(stiff, [0.0] * 7, rotor=light, reading_age=0.003, velocity_noise=0.0)
    twin, stop, _ = held_still(gains, joints, far)
    case = stability.Case(far, stiff, light, pressing=False, delay=5)
    assert (stability.least_damped_in(ARM, gains, case).damping_ratio < 0) == shakes
    assert (
        stop is not None or np.diff(twin.trace().ctrl[-300:], axis=0).std(axis=0).max() > 0.5
    ) == shakes


@pytest.mark.parametrize("drive_name", ["torque", "current"])
@pytest.mark.parametrize("stiffness", RANGES["stiffness"])
def test_the_wind_up_is_corrected_to_within_half_of_its_range(stiffness, drive_name):
    far = stability.POSTURES[1]
    twin, _, wanted = held_still(Gains(), Gen3Joints(stiffness), far, drive_name)
    error = handle_pose(ARM.model, twin.data.qpos[:7])[0] - wanted
    assert np.linalg.norm(error) < 0.003  # uncorrected, the soft gears sag by 6 mm


def test_gains_that_would_shake_are_refused_with_ones_that_would_do():
    check_gains(SCENE)
    wanted = (
        r"shake a real Gen3 at \d+ Hz.*damping = 40, rotational_damping = 3, posture_damping = 6"
    )
    with pytest.raises(Refusal, match=wanted):
        check_gains(replace(SCENE, controller=RELEASED))
    check_gains(replace(SCENE, controller=Gains(2000, 40, 60, 3, 120, 6)))


def test_a_spring_too_stiff_for_any_usual_damping_is_refused_too():
    with pytest.raises(Refusal, match="set stiffness = 2000"):
        check_gains(replace(SCENE, controller=Gains(stiffness=20_000)))

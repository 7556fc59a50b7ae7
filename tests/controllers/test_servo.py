import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.controllers import reference
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.controllers.servo import CartesianServo
from shelftwin.twin.execution.control import new_controller
from tests.handmade import SCENE, sideways

PERIOD = 0.02
START = np.array([0.72, -0.05, 0.18])
CONTROLLER = new_controller(SCENE)


def steering():
    joints = sideways().motion.joints[0]
    return CartesianServo(
        CONTROLLER.arms,
        CONTROLLER.grasp,
        CONTROLLER.box,
        0.8,
        PERIOD,
        START,
        np.eye(3),
        0.015,
        joints,
    )


def wish(position=START, rotvec=(0, 0, 0), squeeze=20.0):
    return np.array([*position, *rotvec, squeeze], dtype=float)


def test_a_turn_ends_where_scipy_puts_its_rotation_vector():
    steered, rotvec = steering(), (0.1, -0.15, 0.2)
    for _ in range(100):
        steered.advance(wish(rotvec=rotvec))
    assert steered.axes == pytest.approx(Rotation.from_rotvec(rotvec).as_matrix(), abs=1e-9)


def test_a_smooth_wish_is_followed_with_no_lag():
    steered = steering()
    for step in range(100):
        position = START + np.array([0, 0.05, 0.03]) * (1 - np.cos(np.pi * step / 100))
        steered.advance(wish(position))
        assert steered.position == pytest.approx(position, abs=1e-9)


def test_a_jump_is_reached_without_overshoot():
    steered, heights = steering(), []
    for _ in range(75):
        steered.advance(wish(START + np.array([0, 0, 0.1])))
        heights.append(steered.position[2])
    assert max(heights) == heights[-1] == pytest.approx(0.28, abs=1e-6)


def test_the_handles_close_before_they_squeeze_and_stop_before_they_open():
    steered, states = steering(), []
    for squeeze in [20.0] * 40 + [0.0] * 40:
        steered.advance(wish(squeeze=squeeze))
        states.append((steered.opening, steered.squeeze))
    assert (states[39], states[-1]) == ((0, 20), (1, 0))
    assert all(gap == 0 or squeeze == 0 for gap, squeeze in states)


def test_wild_wishes_give_targets_that_the_joints_can_follow():
    steered, random = steering(), np.random.default_rng(0)
    for _ in range(12):
        position, rotvec = START + random.uniform(-1, 1, 3), random.uniform(-1.5, 1.5, 3)
        for _ in range(40):
            last, new = steered.advance(wish(position, rotvec, random.uniform(0, 30)))
            joints = new[:, reference.JOINTS]
            assert (np.abs(joints - last[:, reference.JOINTS]) < PERIOD * gen3.SPEED).all()
            assert (np.abs(joints) < gen3.UPPER).all()
            for arm, target in zip(CONTROLLER.arms, new, strict=True):
                reached = handle_pose(arm, target[reference.JOINTS])[0]
                assert reached == pytest.approx(target[reference.POSITION, :3], abs=0.001)
    assert np.linalg.norm(steered.position - START) > 0.05

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.controllers.servo import CartesianServo
from shelftwin.twin.execution.control import new_controller
from tests.handmade import SCENE, sideways

PERIOD = 0.02
START = np.array([0.72, -0.05, 0.18])
CONTROLLER = new_controller(SCENE)


def servo():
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


def command(position=START, rotvec=(0, 0, 0), squeeze=20.0):
    return np.array([*position, *rotvec, squeeze], dtype=float)


def test_a_turn_ends_where_scipy_puts_its_rotation_vector():
    steered, rotvec = servo(), (0.1, -0.15, 0.2)
    for _ in range(100):
        steered.advance(command(rotvec=rotvec))
    assert steered.rotation == pytest.approx(Rotation.from_rotvec(rotvec).as_matrix(), abs=1e-9)


def test_a_smooth_command_is_followed_with_no_lag():
    steered = servo()
    for step in range(100):
        position = START + np.array([0, 0.05, 0.03]) * (1 - np.cos(np.pi * step / 100))
        steered.advance(command(position))
        assert steered.position == pytest.approx(position, abs=1e-9)


def test_a_jump_is_reached_without_overshoot():
    steered, heights = servo(), []
    for _ in range(75):
        steered.advance(command(START + np.array([0, 0, 0.1])))
        heights.append(steered.position[2])
    assert max(heights) == heights[-1] == pytest.approx(0.28, abs=1e-6)


def test_the_handles_close_before_they_squeeze_and_stop_before_they_open():
    steered, states = servo(), []
    for squeeze in [20.0] * 40 + [0.0] * 40:
        steered.advance(command(squeeze=squeeze))
        states.append((steered.opening, steered.squeeze))
    assert (states[39], states[-1]) == ((0, 20), (1, 0))
    assert all(gap == 0 or squeeze == 0 for gap, squeeze in states)


def test_wild_commands_give_targets_that_the_joints_can_follow():
    steered, random = servo(), np.random.default_rng(0)
    for _ in range(12):
        position, rotvec = START + random.uniform(-1, 1, 3), random.uniform(-1.5, 1.5, 3)
        for _ in range(40):
            last, new = steered.advance(command(position, rotvec, random.uniform(0, 30)))
            joints = new.joints
            assert (np.abs(joints - last.joints) < PERIOD * gen3.SPEED).all()
            assert (np.abs(joints) < gen3.UPPER).all()
            for side, arm in enumerate(CONTROLLER.arms):
                reached = handle_pose(arm, joints[side])[0]
                assert reached == pytest.approx(new.position[side], abs=0.001)
    assert np.linalg.norm(steered.position - START) > 0.05

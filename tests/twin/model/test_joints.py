"""The twin's Gen3 joints, against answers in closed form."""

import copy
import pickle
from dataclasses import asdict, replace

import mujoco
import numpy as np
import pytest

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import forward_kinematics, handle_jacobian, inverse_dynamics
from shelftwin.core.errors import InputError
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import CURRENT, SERVO, Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from tests.handmade import SCENE, sideways

QUIET = Gen3Joints(velocity_noise=0, torque_noise=0)
PROMPT = replace(QUIET, reading_age=0, command_lag=0, drive="current")
CANDLE = np.zeros((2, 7))
BENT = np.array([gen3.HOME, gen3.HOME])


def twin_with(joints, posture=BENT, **errors):
    twin = Twin(SCENE, ModelError(joints=joints, **errors))
    twin.reset(posture, sideways().start)
    return twin


def dynamics(angles, accelerations=(0.0,) * 7, gravity=9.81, side=0):
    """The links' torques by the controller's own Newton-Euler, and the handle's Jacobian."""
    arm = SCENE.arm_pair()[side].model._replace(armature=np.zeros(7))
    axes, origins = np.empty((8, 3, 3)), np.empty((8, 3))
    torque, jacobian = np.empty(7), np.empty((6, 7))
    forward_kinematics(arm, np.array(angles), axes, origins)
    inverse_dynamics(arm, axes, origins, np.zeros(7), np.array(accelerations), gravity, torque)
    handle_jacobian(axes, origins, jacobian)
    return torque, jacobian


def hold(twin, steps, torque):
    for _ in range(steps):
        twin.write(torque)


def on_joint(joint, torque):
    command = np.zeros((2, 7))
    command[0, joint] = torque
    return command


def test_the_gears_start_wound_up_by_gravity_unseen_by_the_encoders_and_stay_so():
    twin = twin_with(QUIET, sideways().motion.joints[0])
    encoders, links = twin.read().position.copy(), twin.state().joints
    gravity = np.array([dynamics(links[side], side=side)[0] for side in range(2)])
    assert (encoders == sideways().motion.joints[0]).all()
    assert encoders - links == pytest.approx(gravity / ([4000] * 4 + [3500] * 3), abs=1e-9)
    assert twin.read().torque == pytest.approx(gravity, abs=1e-5)
    hold(twin, 500, gravity)
    assert twin.state().joints == pytest.approx(links, abs=1e-7)


def test_on_locked_motors_the_links_ring_at_the_frequency_of_their_inertia_and_the_gears():
    twin = twin_with(replace(PROMPT, friction=[39] * 7))
    links = twin.state().joints[0]
    mass = np.array([dynamics(links, row, gravity=0.0)[0] for row in np.eye(7)])
    squares, shapes = np.linalg.eig(np.linalg.solve(mass, np.diag(gen3.GEAR_STIFFNESS)))
    slowest = squares.argmin()
    twin.data.qpos[:7] += 0.001 * shapes[:, slowest]
    hold(twin, 1000, twin.read().torque.copy())
    swing = (twin.trace().qpos[:, :7] - links) @ shapes[:, slowest]
    rises = np.flatnonzero(np.diff(np.sign(swing)) > 0)
    frequency = 2 * np.pi / (0.001 * np.diff(rises).mean())
    assert frequency == pytest.approx(np.sqrt(squares[slowest]), rel=0.02)
    # No damping but the gear's own 0.2 ms: the integrator adds none.
    decay = np.log(swing[rises[-2] : rises[-1]].max() / swing[rises[0] : rises[1]].max())
    expected = -0.0002 * frequency**2 / 2 * 0.001 * (rises[-2] - rises[0])
    assert decay == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("drive", "share"), [("current", 1.0), ("torque", 0.2)])
@pytest.mark.parametrize(("joint", "breakaway"), [(0, 4.0), (6, 1.8)])
def test_a_joint_sticks_until_its_breakaway_torque(drive, share, joint, breakaway):
    for factor, moves in ((0.98, False), (1.02, True)):
        twin = twin_with(replace(PROMPT, drive=drive), CANDLE)
        gravity = twin.read().torque.copy()
        hold(twin, 300, gravity + on_joint(joint, factor * share * breakaway))
        turned = twin.read().position[0, joint]
        assert turned > 0.003 if moves else abs(turned) < 1e-6


@pytest.mark.parametrize(("drive", "share"), [("current", 1.0), ("torque", 0.2)])
def test_a_turning_joint_meets_dry_and_viscous_friction_and_its_rotors_inertia(drive, share):
    twin = twin_with(replace(PROMPT, drive=drive), CANDLE)
    twin.data.qvel[6] = twin.joints.velocity[0, 6] = 0.2
    hold(twin, 200, twin.read().torque + on_joint(6, 3.0 * share))
    final, rate = (3.0 - 1.25) / 1.1, share * 1.1 / 0.18
    expected = final + (0.2 - final) * np.exp(-0.2 * rate)
    assert twin.read().velocity[0, 6] == pytest.approx(expected, rel=0.01)


def test_commands_arrive_late_and_readings_are_old_but_a_servo_acts_at_once():
    twin = twin_with(replace(QUIET, reading_age=0.003, command_lag=0.002))
    twin.joints.mode[1] = SERVO
    gravity, given, true, read = twin.read().torque.copy(), [], [], []
    for _ in range(10):
        twin.write(gravity + 5.0)
        given.append((twin.joints.motor - gravity)[:, 0])
        true.append(np.array([twin.joints.position, twin.joints.velocity, twin.joints.torque]))
        read.append(np.array([twin.read().position, twin.read().velocity, twin.read().torque]))
    assert pytest.approx(np.array([[0, 0] + [5] * 8, [5] * 10])) == np.array(given).T
    assert (np.array(read[3:]) == true[:-3]).all() and (read[-1] != true[-1]).any()


def test_sensors_have_their_noise_and_offset_which_only_the_torque_drive_passes_on():
    joints = Gen3Joints(torque_offset=[0.3] * 7, friction=[39] * 7, drive="torque")
    twin = twin_with(joints)
    twin.joints.mode[1] = CURRENT
    gravity, read = twin.joints.torque.copy(), []
    for _ in range(300):
        twin.write(gravity)
        read.append([twin.read().velocity.copy(), twin.read().torque - gravity])
    assert np.std(read, axis=(0, 2, 3)) == pytest.approx([0.002, 0.02], rel=0.05)
    assert np.mean(read, axis=(0, 2, 3)) == pytest.approx([0.0, 0.3], abs=0.002)
    assert twin.joints.motor - gravity == pytest.approx(np.array([[-0.3] * 7, [0.0] * 7]))


def test_motors_give_far_more_than_their_rating_but_no_more_than_their_current_allows():
    twin = twin_with(PROMPT)
    twin.write(np.array([[60.0] * 4 + [20.0] * 3, [-500.0] * 7]))
    assert twin.data.actuator_force.tolist() == [60] * 4 + [20] * 3 + [-110] * 4 + [-45.6] * 3


@pytest.mark.parametrize("stiffness", [(4000, 3500), (16_000, 7000)])
def test_with_the_power_cut_the_arms_sink_and_come_to_rest(stiffness):
    joints = replace(PROMPT, stiffness=gen3.by_size(*stiffness), rotor=gen3.by_size(0.3, 0.14))
    twin = twin_with(joints, sideways().motion.joints[0])
    height = twin.data.body("left/forearm_link").xpos[2]
    hold(twin, 2500, np.zeros((2, 7)))
    assert twin.data.body("left/forearm_link").xpos[2] < height - 0.01
    assert np.abs(twin.trace().qvel[-100:, :14]).max() < 0.05
    assert not twin.data.warning.number.any()


def shake(damping, turn_damping, joints):
    """The r.m.s. speed of the motors, 1 s after a plain Cartesian spring and damper is put on."""
    start = sideways().motion.joints[0]
    twin = twin_with(joints, start, missing_box=True)
    gravity, jacobian = twin.joints.torque.copy(), dynamics(start[0])[1]
    spring = jacobian.T @ np.diag([2000.0] * 3 + [60.0] * 3) @ jacobian
    damper = jacobian.T @ np.diag([damping] * 3 + [turn_damping] * 3) @ jacobian
    twin.joints.velocity[0] = 0.1
    for _ in range(1000):
        reading, torque = twin.read(), gravity.copy()
        torque[0] += spring @ (start[0] - reading.position[0]) - damper @ reading.velocity[0]
        twin.write(torque.clip(-gen3.TORQUE, gen3.TORQUE))
    return np.std(twin.trace().extras["motor_velocity"][-200:, :7])


def test_damping_that_would_suit_rigid_joints_shakes_the_rotors_when_it_comes_late():
    late = Gen3Joints(reading_age=0.003, command_lag=0.002)
    assert shake(160, 7, late) > 0.05
    assert shake(60, 3, late) < 0.002
    assert shake(160, 7, replace(late, reading_age=0, command_lag=0)) < 0.002


def test_draws_fill_the_published_ranges_and_half_are_in_each_drive():
    draws = [asdict(Gen3Joints.draw(seed)) for seed in range(100)]
    for name, least, most in (
        ("stiffness", (4000, 3500), (16_000, 7000)),
        ("friction", (2.4, 1.0), (3.9, 1.625)),
        ("viscous_friction", (1.92, 0.88), (3.12, 1.43)),
        ("rotor", (0.3, 0.14), (0.56, 0.22)),
    ):
        values = np.array([draw[name] for draw in draws])
        shares = (values - gen3.by_size(*least)) / (gen3.by_size(*most) - gen3.by_size(*least))
        assert 0 <= shares.min() <= shares.min(axis=(0, 1)).max() < 0.05
        assert 0.95 < shares.max(axis=(0, 1)).min() <= shares.max() <= 1
    assert {draw["reading_age"] for draw in draws} == {0.001, 0.002, 0.003}
    assert {draw["command_lag"] for draw in draws} == {0.001, 0.002}
    assert sum(draw["drive"] == "current" for draw in draws) == 50


def test_the_trace_keeps_its_columns_and_the_saved_model_is_the_whole_plant():
    twin = twin_with(QUIET)
    hold(twin, 50, twin.read().torque + 0.3)
    trace, model = twin.trace(), mujoco.MjModel.from_xml_string(twin.xml)
    assert (trace.qpos.shape, trace.qvel.shape, model.nu, model.neq) == ((50, 21), (50, 20), 14, 0)
    wound = (trace.extras["motor_position"] - trace.qpos[:, :14]) * model.tendon_stiffness
    assert trace.torque[2:] == pytest.approx(wound[:-2], abs=1e-3)
    assert trace.extras["motor_torque"][2:] == pytest.approx(trace.ctrl[:-2])
    assert trace.box_pose(0).position == pytest.approx(sideways().start.position)


@pytest.mark.parametrize("seed", [2, 3])
def test_plain_mujoco_replays_a_trace_from_any_row(seed):
    twin = Twin(SCENE, ModelError.draw(SCENE, seed, cell=True))
    gravity = twin.read().torque.copy()
    for step in range(300):  # the motors stick, break away and turn back
        twin.write(gravity + 2.5 * gen3.GEAR_FRICTION * np.sin(step / 30))
    trace, model = twin.trace(), mujoco.MjModel.from_xml_string(twin.xml)
    qpos = np.hstack([trace.qpos, trace.extras["motor_position"]])
    qvel = np.hstack([trace.qvel, trace.extras["motor_velocity"]])
    for first in (0, 77, 200):
        data = mujoco.MjData(model)
        data.qpos, data.qvel = qpos[first], qvel[first]
        for row in range(first, 299):
            data.ctrl = trace.extras["motor_torque"][row]
            model.dof_frictionloss[-14:] = trace.extras["motor_friction"][row]
            mujoco.mj_step(model, data)
        assert data.qpos == pytest.approx(qpos[-1], abs=1e-7)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda twin: pickle.loads(pickle.dumps(twin))])
@pytest.mark.parametrize("joints", [None, Gen3Joints.draw(1)])
def test_a_copy_of_a_twin_goes_on_bit_for_bit(clone, joints):
    twin = twin_with(joints, sideways().motion.joints[0], position_noise=1e-4, delay=0.001)
    hold(twin, 150, np.zeros((2, 7)))
    other = clone(twin)
    for each in (other, twin):
        for _ in range(150):
            each.write(-each.read().velocity - each.read().position)
    assert (other.trace().qpos == twin.trace().qpos).all()
    assert other.contacts() == twin.contacts() and len(twin.contacts()) > 1


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({"stiffness": [4000] * 6}, "joints.stiffness"),
        ({"command_lag": 2}, "joints.command_lag"),
        ({"drive": "position"}, '"torque" or "current"'),
        ({"rotor": [0.005] * 7}, "left joint 1 is too light"),
    ],
)
def test_impossible_joints_are_named(figures, message):
    with pytest.raises(InputError, match=message):
        Gen3Joints(**figures)

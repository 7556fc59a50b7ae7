import pickle
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from shelftwin.controllers import reference, safety
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.sensing import Senses
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.core.errors import InputError
from shelftwin.twin.execution.control import controller_for, new_controller
from tests.handmade import SCENE, in_the_air, joints_for, sideways

TORQUE = np.array([39, 39, 39, 39, 9, 9, 9])  # Kinova's figures
CARRYING = 2.0  # s into `sideways`


def holding(gap=0.0, shift=(0, 0, 0)):
    """A reading in mid-carry, with each handle `gap` outside the box's side."""
    position = sideways().motion.box.position[100] + shift
    joints = joints_for(SCENE, position[None], np.eye(3)[None], np.array([gap]))[0]
    return Reading(CARRYING, joints)


def tracking(motion, scene=SCENE, rigid=True, drive="torque"):
    """A controller that feels for nothing, so that only the safety layer answers."""
    controller = new_controller(scene, drive=drive, rigid=rigid)
    targets = reference.tabulate(motion, controller.arms, controller.grasp, controller.box)
    controller.track(targets, 0.0, motion.box.duration)
    return controller


def stop_for(reading, scene=SCENE):
    with pytest.raises(SafetyStop) as caught:
        tracking(sideways().motion, scene).step(reading)
    return caught.value


def standing_at(joints, scene=SCENE):
    return tracking(in_the_air([joints, joints]), scene)


def feed(controller, joints, change, cycles=1000):
    """Arms that stand at `joints` and sense the last command, with noise and a `change`."""
    random, command = np.random.default_rng(0), standing_at(joints).step(Reading(0.0, joints))
    for cycle in range(cycles):
        sensed = change(command + random.normal(0, 0.02, (2, 7)), cycle)
        command = controller.step(Reading(cycle / 1000, joints, torque=sensed))
        yield command.copy()


@pytest.mark.parametrize("gap", [-0.003, 0.0, 0.003])
def test_a_box_a_little_off_its_width_is_no_fault(gap):
    assert np.isfinite(tracking(sideways().motion).step(holding(gap))).all()


def test_handles_that_close_past_the_box_have_lost_it():
    assert stop_for(holding(-0.008)).reason == (
        "the grip on the box was lost: the handles closed 16 mm past its sides"
    )


@pytest.mark.parametrize(
    ("time", "squeeze", "gap"), [(0.78, 24.0, -0.008), (CARRYING, 1.0, -0.0008)]
)
def test_handles_with_no_load_or_within_two_millimetres_have_lost_nothing(time, squeeze, gap):
    motion = sideways(squeeze=squeeze).motion
    position = motion.box.position[[round(time / 0.02)]]
    joints = joints_for(SCENE, position, np.eye(3)[None], np.array([gap]))[0]
    assert np.isfinite(tracking(motion).step(Reading(time, joints))).all()


def test_something_too_wide_is_not_crushed():
    # 24 N of squeeze, and 2000 N/m over 10.5 mm.
    assert "squeezed with 45 N, over the cap of 35 N" in stop_for(holding(0.0105)).reason


@pytest.mark.parametrize(
    ("closing", "felt", "fault"),
    [(0.014, 11, safety.LOST_GRIP), (0.014, 13, 0), (0, 43, 0), (0, 45, safety.CRUSHING)],
)
def test_what_is_felt_between_the_handles_counts_beside_the_springs(closing, felt, fault):
    guard, inward = safety.new_guard(SCENE.arm_pair(), Limits(), 35, 2000), [[0, -1, 0], [0, 1, 0]]
    target = reference.Target.new(rotation=[np.eye(3)] * 2, squeeze_n=24.0, load=1.0)
    errors = np.pad(-closing / 2 * np.array(inward), [(0, 0), (0, 3)])
    senses = Senses.new(force=felt * np.array(inward))
    assert safety.check_handles(guard[0], target[0], errors, senses[0]) == fault


def test_no_more_squeeze_than_the_cap_is_asked_for():
    controller = new_controller(SCENE)
    targets = reference.tabulate(
        sideways(squeeze=90.0).motion, controller.arms, controller.grasp, controller.box
    )
    assert targets.force[100, 1, 1] == pytest.approx(35, abs=1e-3)


def test_a_blocked_handle_stops_both_arms():
    stop = stop_for(holding(shift=(-0.032, 0, 0)))
    assert str(stop).startswith("at 2.00 s, the left handle was 32 mm from its target")


def test_a_twisted_handle_stops_both_arms():
    reading = holding()
    reading.position[1, 6] += np.radians(11)
    assert "the right handle was turned 11°" in stop_for(reading).reason


@pytest.mark.parametrize(("share", "speed", "limit"), [(1.0, -1.23, "1.22"), (0.5, 0.62, "0.611")])
def test_a_speeding_joint_stops_both_arms(share, speed, limit):
    reading = holding()
    reading.velocity[1, 4] = speed
    stop = stop_for(reading, replace(SCENE, safety=Limits(speed_share=share)))
    assert stop.reason == f"right joint 5 passed its speed limit of {limit} rad/s"


def test_a_joint_may_leave_the_end_of_its_range_but_not_go_on():
    joints = holding().position
    joints[0, 5] = -2.087
    velocity = np.zeros((2, 7))
    velocity[0, 5] = 0.1
    standing_at(joints).step(Reading(0.0, joints, velocity))
    with pytest.raises(SafetyStop, match=r"left joint 6 reached -119.6°, .* range of ±119.7°"):
        standing_at(joints).step(Reading(0.0, joints, -velocity))


def test_a_joint_past_the_end_of_its_range_stops_both_arms_even_at_rest():
    joints = holding().position
    joints[1, 1] = np.radians(129)
    with pytest.raises(SafetyStop, match=r"right joint 2 reached 129.0°"):
        standing_at(joints).step(Reading(0.0, joints))


def test_a_spring_too_strong_for_one_joint_is_weakened_as_a_whole():
    joints, pushes = holding().position, []
    for force in (0.0, 1.0, 100.0):  # at 100 N the wrist would need about 25 N·m
        controller = new_controller(SCENE)
        targets = reference.tabulate(
            in_the_air([joints, joints]), controller.arms, controller.grasp, controller.box
        )
        targets.force[..., 2] = force
        controller.track(targets, 0.0, 1.0)
        pushes.append(controller.step(Reading(0.0, joints))[0])
    gravity, light, heavy = pushes
    assert np.abs(heavy / TORQUE).max() == pytest.approx(1)
    scale = np.linalg.norm(heavy - gravity) / np.linalg.norm(light - gravity)
    assert 20 < scale < 50
    assert heavy - gravity == pytest.approx(scale * (light - gravity))


def test_a_joint_may_be_clipped_for_a_moment_but_not_for_long():
    joints = holding().position  # joint 2 needs about 17 N·m to hold the arm out
    controller = standing_at(joints, replace(SCENE, safety=Limits(torque_share=0.25)))
    with pytest.raises(SafetyStop, match=r"joint 2 needed .* torque limit of 9.8") as caught:
        for command in feed(controller, joints, lambda sensed, _: sensed):
            assert (np.abs(command) <= TORQUE / 4).all()
    assert caught.value.time == pytest.approx(0.25, abs=0.002)


@pytest.mark.parametrize("sign", [1, -1])
def test_clipping_that_comes_and_goes_is_no_overload(sign):
    joints, controller = holding().position, new_controller(SCENE, rigid=True)
    targets = reference.tabulate(
        in_the_air([joints] * 11), controller.arms, controller.grasp, controller.box
    )
    targets.force[1::2, :, 2] = sign * 200
    controller.track(targets, 0.0, 0.5)
    shares = np.abs(list(feed(controller, joints, lambda sensed, _: sensed, 500))) / TORQUE
    assert shares.max() <= 1
    assert (shares.max(axis=(1, 2)) > 0.98).sum() > 260


@pytest.mark.parametrize("sign", [1, -1])
def test_what_is_added_for_friction_passes_the_limits_too(sign):
    joints, scene = holding().position, replace(SCENE, safety=Limits(torque_share=0.6))
    turning = joints + np.array([0, 0, 0, 0, 0, 0, sign / 2])
    rough = replace(scene, arms=replace(scene.arms, gear_friction=[8.0] * 7))
    controller = tracking(in_the_air([joints, turning]), rough, rigid=False, drive="current")
    reading = Reading(0.0, joints, turning - joints)
    assert controller.step(reading)[:, 6] == pytest.approx(sign * 0.6 * 9)


@pytest.mark.parametrize(("sensed", "stops"), [(14.9, True), (-9.6, True), (8.9, False)])
def test_a_joint_that_senses_more_than_its_limit_stops_both_arms(sensed, stops):
    def strain(torque, cycle):
        torque[1, 5] = sensed + 1e-3 * (cycle % 2)
        return torque

    joints = holding().position
    with (
        pytest.raises(SafetyStop, match=f"right joint 6 sensed {abs(sensed)} N·m")
        if stops
        else nullcontext()
    ):
        list(feed(standing_at(joints), joints, strain, cycles=35))


def test_a_sensors_known_offset_does_not_count_against_its_limit():
    joints, offset = holding().position, [[0, 0, 0, 0, 0, 0, 10.0]] * 2
    controller = standing_at(joints, replace(SCENE, arms=replace(SCENE.arms, torque_offset=offset)))
    assert len(list(feed(controller, joints, lambda sensed, _: sensed + offset, 50))) == 50


@pytest.mark.parametrize(
    ("error", "noise", "words", "within"),
    [(3.5, 0, "stuck", 0.04), (12, 1e-3, "implausible", 0.15)],
)
def test_a_sensor_that_cannot_be_right_stops_both_arms(error, noise, words, within):
    joints = holding().position
    weight = standing_at(joints).step(Reading(0.0, joints))[0, 3]

    def spoil(torque, cycle):
        torque[0, 3] = weight + error + noise * (cycle % 2)
        return torque

    with pytest.raises(SafetyStop, match=f"sensor of left joint 4 is {words}") as caught:
        list(feed(standing_at(joints), joints, spoil, 300))
    assert caught.value.time < within


@pytest.mark.parametrize("follows", [True, False])
def test_a_torque_that_stands_while_the_arm_should_move_is_stuck(follows):
    joints, speed = holding().position, np.array([0, -0.4, 0, 0, 0, 0, 0])
    controller = tracking(in_the_air([joints, joints + speed]))
    weight = standing_at(joints).step(Reading(0.0, joints))
    with pytest.raises(SafetyStop, match="is stuck"):
        for time in np.arange(150) / 400:
            moved = joints + follows * time * speed
            controller.step(Reading(time, moved, np.tile(follows * speed, (2, 1)), weight))


def test_a_tap_over_the_limit_is_no_stop():
    def taps(torque, cycle):
        torque[1, 5] += 12.0 * (cycle % 50 in range(5, 10))
        return torque

    joints = holding().position
    assert len(list(feed(standing_at(joints), joints, taps, cycles=500))) == 500


@pytest.mark.parametrize(
    ("elapsed", "jump"), [(0.001, 1.0), (0.003, 3.0), (-1.0, 0.0), (0.9, 10.0)]
)
@pytest.mark.parametrize("speed", [0.5, -0.5])
def test_torque_changes_no_faster_than_its_rate(elapsed, jump, speed):
    joints = holding().position
    controller = standing_at(joints)
    before = controller.step(Reading(0.0, joints)).copy()
    after = controller.step(Reading(elapsed, joints, np.full((2, 7), speed)))
    assert np.abs(after - before).max() == pytest.approx(jump)


@given(st.floats(), arrays(float, (3, 2, 7), elements=st.floats()))
def test_whatever_is_read_the_torques_are_within_limits_or_the_arms_stop(time, sensed):
    controller, reading = controller_for(sideways()), Reading(time, *sensed)
    try:
        torque = controller.step(reading)
        assert np.isfinite(sensed).all()
    except SafetyStop:
        torque = controller.hold(reading)
    assert (np.abs(torque) <= TORQUE).all()


@pytest.mark.parametrize("name", ["position", "velocity", "torque"])
def test_with_no_reading_the_command_eases_to_the_arms_weight(name):
    joints, bad = holding().position, holding()
    getattr(bad, name)[1, 2] = np.inf
    controller = standing_at(joints)
    weight = standing_at(joints).step(Reading(0.0, joints))
    commands = [controller.step(Reading(0.0, joints, np.full((2, 7), 0.5))).copy()]
    with pytest.raises(SafetyStop, match="right joint 3 gave a reading that is not a number"):
        controller.step(bad)
    commands += [controller.hold(bad).copy() for _ in range(40)]
    assert np.abs(commands[1] - commands[0]).max() == pytest.approx(2)  # the stop's cycle, and one
    assert commands[-1] == pytest.approx(weight)


def test_a_stop_is_final_and_survives_pickling():
    controller, bad = tracking(sideways().motion), holding()
    bad.position[0, 2] = np.nan
    for reading in (bad, holding()):
        with pytest.raises(SafetyStop, match="left joint 3 gave a reading that is not") as caught:
            controller.step(reading)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_clock_that_is_not_a_number_is_a_stop_and_not_the_end_of_the_motion():
    class Broken:
        write = None

        def read(self):
            return Reading(np.nan, holding().position)

    assert "not a number" in drive(controller_for(sideways()), Broken()).reason


@pytest.mark.parametrize("value", [0, -1, np.nan, "stiff", True, 1e9])
def test_a_bad_gain_is_named(value):
    with pytest.raises(InputError, match=r"controller\.stiffness must be"):
        Gains(stiffness=value)

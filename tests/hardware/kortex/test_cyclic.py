import numpy as np
import pytest

from benchmarks.cycle import replies
from shelftwin.controllers.backend import Reading
from shelftwin.hardware.kortex import frames, schema
from shelftwin.hardware.kortex.cyclic import CyclicCodec, Drive
from shelftwin.hardware.kortex.frames import ArmError, Malformed
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.simulation import Twin

ZERO = np.zeros((2, 7))


def fed(cycle, **joint):
    for side in range(2):
        cycle.take(side, schema.Feedback(actuators=[joint] * 7).SerializeToString())
    cycle.convert()
    return cycle


def first_joints(cycle, torque):
    return schema.Command.FromString(cycle.commands(np.full((2, 7), torque))[0]).actuators


def test_feedback_becomes_radians_and_delivered_torque():
    cycle = fed(CyclicCodec(Drive.TORQUE, ZERO, ZERO), position=270, velocity=-90, torque=3)
    assert cycle.position == pytest.approx(-np.pi / 2)
    assert cycle.velocity == pytest.approx(-np.pi / 2)
    assert cycle.sensed == pytest.approx(-3)


def test_endless_joints_run_on_through_a_turn_and_the_others_stay_within_half_of_one():
    cycle = CyclicCodec(Drive.TORQUE, ZERO, ZERO)
    for degrees in (100, 200, 300, 40):
        fed(cycle, position=degrees)
    assert np.degrees(cycle.position[0]) == pytest.approx([400, 40, 400, 40, 400, 40, 400])


def test_a_command_names_the_measured_angle_from_0_to_under_360():
    cycle = fed(CyclicCodec(Drive.TORQUE, ZERO, ZERO), position=350)
    assert [joint.position for joint in first_joints(cycle, 0.0)] == [350] * 7
    cycle.position[:] = -1e-12
    assert 359.99 < first_joints(cycle, 0.0)[0].position < 360


def test_a_known_sensor_offset_is_added_to_a_torque_and_not_to_a_current():
    by_torque, by_current = (
        first_joints(CyclicCodec(drive, ZERO, ZERO + 0.5), 22.0) for drive in Drive
    )
    assert (by_torque[0].torque_joint, by_torque[0].current_motor) == (22.5, 0)
    assert (by_current[0].torque_joint, by_current[0].current_motor) == (0, 2.0)
    assert by_current[6].current_motor == pytest.approx(22 / 7.6)


def test_currents_are_clipped():
    joints = first_joints(CyclicCodec(Drive.CURRENT, ZERO, ZERO), -500.0)
    assert [joint.current_motor for joint in joints] == [-10] * 4 + [-6] * 3


def test_the_frame_id_wraps_and_is_copied_to_each_joint():
    cycle = CyclicCodec(Drive.TORQUE, ZERO, ZERO)
    cycle._frame_id = 65534
    commands = [schema.Command.FromString(cycle.commands(ZERO)[1]) for _ in range(3)]
    assert [command.frame_id for command in commands] == [65535, 0, 1]
    assert {(joint.command_id, joint.flags) for joint in commands[0].actuators} == {(65535, 1)}


@pytest.mark.parametrize(
    ("base", "joint", "said"),
    [
        ({}, {"fault_bank_a": 1 << 17}, "joint 7 motor temperature"),
        ({}, {"fault_bank_b": 1}, "joint 7 code 32"),
        ({"fault_bank_a": 1 << 23}, {}, "base emergency stop"),
        ({"arm_state": 4}, {}, "does not say"),
    ],
)
def test_any_fault_is_named(base, joint, said):
    feedback = schema.Feedback(base=base, actuators=[{}] * 6 + [joint])
    with pytest.raises(ArmError, match=said):
        CyclicCodec(Drive.TORQUE, ZERO, ZERO).take(0, feedback.SerializeToString())


def test_feedback_on_six_joints_is_malformed():
    with pytest.raises(Malformed, match="6 joints"):
        CyclicCodec(Drive.TORQUE, ZERO, ZERO).take(
            0, schema.Feedback(actuators=[{}] * 6).SerializeToString()
        )


def test_the_twins_readings_give_the_twins_torques_after_a_trip_over_the_wire(plan):
    trace, controller = Twin(plan.scene).run(plan).trace, controller_for(plan)
    cycle, torques = CyclicCodec(Drive.TORQUE, plan.motion.joints[0], ZERO), []
    for time, pair in zip(trace.time, replies(trace), strict=True):
        for side, datagram in enumerate(pair):
            cycle.take(side, frames.decode(datagram).payload)
        cycle.convert()
        commands = cycle.commands(controller.step(Reading(time, cycle.position, cycle.velocity)))
        joints = [joint for each in commands for joint in schema.Command.FromString(each).actuators]
        torques.append([joint.torque_joint for joint in joints])
    # The wire's 32-bit angles are good to 0.3 µrad, on springs of about 1000 N·m/rad.
    np.testing.assert_allclose(torques, trace.ctrl, atol=1e-3, rtol=0)


def test_while_one_arm_is_silent_the_other_is_told_the_angles_of_the_same_moment():
    cycle = CyclicCodec(Drive.TORQUE, ZERO, ZERO)
    for age in range(5):
        right = fed(cycle, position=10 + age).commands(ZERO, ages=(age, 0))[1]
        assert schema.Command.FromString(right).actuators[0].position == 10

import numpy as np
import pytest

from shelftwin.hardware.kortex import schema
from shelftwin.hardware.kortex.cyclic import CyclicCodec, Drive
from shelftwin.hardware.kortex.frames import ArmError, Malformed

ZERO = np.zeros((2, 7))


def fed(cycle, **joint):
    for side in range(2):
        cycle.take(side, schema.Feedback(actuators=[joint] * 7).SerializeToString())
    cycle.convert()
    return cycle


def first_joints(cycle, torque):
    return schema.Command.FromString(cycle.commands(np.full((2, 7), torque))[0]).actuators


def test_feedback_becomes_radians_and_delivered_torque():
    cycle = fed(CyclicCodec(Drive.TORQUE, ZERO), position=270, velocity=-90, torque=3)
    assert cycle.position == pytest.approx(-np.pi / 2)
    assert cycle.velocity == pytest.approx(-np.pi / 2)
    assert cycle.sensed == pytest.approx(-3)


def test_endless_joints_run_on_through_a_turn_and_the_others_stay_within_half_of_one():
    cycle = CyclicCodec(Drive.TORQUE, ZERO)
    for degrees in (100, 200, 300, 40):
        fed(cycle, position=degrees)
    assert np.degrees(cycle.position[0]) == pytest.approx([400, 40, 400, 40, 400, 40, 400])


def test_a_command_names_the_measured_angle_from_0_to_under_360():
    cycle = fed(CyclicCodec(Drive.TORQUE, ZERO), position=350)
    assert [joint.position for joint in first_joints(cycle, 0.0)] == [350] * 7
    cycle.position[:] = -1e-12
    assert 359.99 < first_joints(cycle, 0.0)[0].position < 360


def test_a_torque_goes_out_as_it_is_or_as_its_current():
    by_torque, by_current = (first_joints(CyclicCodec(drive, ZERO), 22.0) for drive in Drive)
    assert (by_torque[0].torque_joint, by_torque[0].current_motor) == (22, 0)
    assert (by_current[0].torque_joint, by_current[0].current_motor) == (0, 2.0)
    assert by_current[6].current_motor == pytest.approx(22 / 7.6)


def test_a_joint_in_position_mode_is_not_sent_after_its_own_drift():
    cycle = fed(CyclicCodec(Drive.TORQUE, ZERO), position=10)
    cycle.pin()
    cycle.pinned[0, :3] = False
    angles = [joint.position for joint in first_joints(fed(cycle, position=11), 0.0)]
    assert angles == [11, 11, 11, 10, 10, 10, 10]


def test_every_bit_of_kinovas_safety_enums_has_a_name():
    joint, base = {"fault_bank_a": 2**29 - 1}, {"fault_bank_a": 2**31 - 1}
    names = schema.alarms(schema.Feedback(base=base, actuators=[joint]))
    assert len(set(names)) == 60
    assert not any("code" in name.split() for name in names)
    assert (names[9], names[29 + 25]) == ("joint 1 hall sequence", "base inrush current limiter")


def test_currents_are_clipped():
    joints = first_joints(CyclicCodec(Drive.CURRENT, ZERO), -500.0)
    assert [joint.current_motor for joint in joints] == [-10] * 4 + [-6] * 3


def test_the_frame_id_wraps_and_is_copied_to_each_joint():
    cycle = CyclicCodec(Drive.TORQUE, ZERO)
    cycle.frame_id = 65534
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
        CyclicCodec(Drive.TORQUE, ZERO).take(0, feedback.SerializeToString())


def test_feedback_on_six_joints_is_malformed():
    with pytest.raises(Malformed, match="6 joints"):
        CyclicCodec(Drive.TORQUE, ZERO).take(
            0, schema.Feedback(actuators=[{}] * 6).SerializeToString()
        )


def test_while_one_arm_is_silent_the_other_is_told_the_angles_of_the_same_moment():
    cycle = CyclicCodec(Drive.TORQUE, ZERO)
    for age in range(5):
        right = fed(cycle, position=10 + age).commands(ZERO, ages=(age, 0))[1]
        assert schema.Command.FromString(right).actuators[0].position == 10

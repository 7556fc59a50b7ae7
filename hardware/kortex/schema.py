"""The few Kortex messages, calls and codes that we use, written from their field numbers.

The message classes are built when this module loads, so no generated code ties us to one release
of protobuf. Enums travel as plain integers, which is the same on the wire.
"""

from __future__ import annotations

from enum import Enum, IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

TCP_PORT, UDP_PORT = 10000, 10001
JOINTS = 7
SERVO_ENABLE = 1  # ActuatorCommand.flags
EMULATED_SERIALS = ("EMULATED-LEFT", "EMULATED-RIGHT")  # what our own emulator's arms answer

_BANKS = ("fault_bank_a", "fault_bank_b", "warning_bank_a", "warning_bank_b")
_FIELDS = {
    "Header": {
        1: "fixed32 frame_info",
        2: "fixed32 message_info",
        3: "fixed32 service_info",
        4: "fixed32 payload_info",
    },
    "Frame": {1: "Header header", 2: "bytes payload"},
    "Error": {1: "uint32 code", 2: "uint32 sub_code", 3: "string text"},
    "Number": {1: "uint32 value"},  # a mode, a state or a count
    "SerialNumber": {1: "string value"},
    "CreateSessionInfo": {
        1: "string username",
        2: "uint32 session_inactivity_timeout",
        3: "string password",
        4: "uint32 connection_inactivity_timeout",
    },
    "DeviceHandle": {1: "uint32 device_type", 2: "uint32 device_identifier", 3: "uint32 order"},
    "DeviceHandles": {1: "repeated DeviceHandle devices"},
    "ActuatorCommand": {
        1: "fixed32 command_id",
        2: "fixed32 flags",
        3: "float position",
        4: "float velocity",
        5: "float torque_joint",
        6: "float current_motor",
    },
    "Command": {1: "fixed32 frame_id", 2: "repeated ActuatorCommand actuators"},
    "BaseFeedback": {
        2: "uint32 arm_state",
        **{number: f"fixed32 {bank}" for number, bank in enumerate(_BANKS, start=31)},
    },
    "ActuatorFeedback": {
        1: "fixed32 command_id",
        2: "fixed32 status_flags",
        4: "float position",
        5: "float velocity",
        6: "float torque",
        7: "float current_motor",
        9: "float temperature_motor",
        **{number: f"fixed32 {bank}" for number, bank in enumerate(_BANKS, start=11)},
    },
    "Feedback": {
        1: "fixed32 frame_id",
        2: "BaseFeedback base",
        3: "repeated ActuatorFeedback actuators",
    },
}


def _message_classes() -> dict[str, Any]:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="kortex.proto", syntax="proto3")
    for name, fields in _FIELDS.items():
        message = file.message_type.add(name=name)
        for number, declaration in fields.items():
            *repeated, kind, field_name = declaration.split()
            field = message.field.add(name=field_name, number=number)
            field.label = kinds.LABEL_REPEATED if repeated else kinds.LABEL_OPTIONAL
            if kind in _FIELDS:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    return message_factory.GetMessages([file], pool=descriptor_pool.DescriptorPool())


_CLASSES = _message_classes()
Frame = _CLASSES["Frame"]
Error = _CLASSES["Error"]
Number = _CLASSES["Number"]
SerialNumber = _CLASSES["SerialNumber"]
CreateSessionInfo = _CLASSES["CreateSessionInfo"]
DeviceHandles = _CLASSES["DeviceHandles"]
Command = _CLASSES["Command"]
Feedback = _CLASSES["Feedback"]


class Call(IntEnum):
    """A service in the upper 16 bits, and one of its functions in the lower."""

    CREATE_SESSION = 1 << 16 | 1
    CLOSE_SESSION = 1 << 16 | 2
    KEEP_ALIVE = 1 << 16 | 3
    STOP = 2 << 16 | 112
    APPLY_EMERGENCY_STOP = 2 << 16 | 145
    CLEAR_FAULTS = 2 << 16 | 146
    SET_SERVOING_MODE = 2 << 16 | 152
    GET_SERVOING_MODE = 2 << 16 | 153
    GET_ACTUATOR_COUNT = 2 << 16 | 171
    GET_ARM_STATE = 2 << 16 | 175
    REFRESH = 3 << 16 | 1
    REFRESH_FEEDBACK = 3 << 16 | 3
    GET_SERIAL_NUMBER = 9 << 16 | 8
    GET_CONTROL_MODE = 10 << 16 | 6
    SET_CONTROL_MODE = 10 << 16 | 7
    READ_ALL_DEVICES = 23 << 16 | 1


class ServoingMode(IntEnum):
    SINGLE_LEVEL = 2
    LOW_LEVEL = 3
    BYPASS = 4


class ControlMode(IntEnum):
    POSITION = 1
    VELOCITY = 2
    TORQUE = 3
    CURRENT = 4
    TORQUE_HIGH_VELOCITY = 6


class ArmState(IntEnum):
    BASE_INITIALISING = 1
    IDLE = 2
    INITIALISING = 3
    IN_FAULT = 4
    MAINTENANCE = 5
    SERVOING_LOW_LEVEL = 6
    SERVOING_READY = 7
    PLAYING_A_SEQUENCE = 8
    MANUALLY_CONTROLLED = 9


class DeviceType(IntEnum):
    BASE = 1
    VISION = 2
    BIG_ACTUATOR = 3
    SMALL_ACTUATOR = 4
    INTERCONNECT = 5
    GRIPPER = 6


class ErrorCode(IntEnum):
    SERVER_PROTOCOL = 1
    CLIENT_PROTOCOL = 2
    DEVICE = 3
    INTERNAL = 4


class SubCode(IntEnum):
    METHOD_FAILED = 1
    INVALID_PARAMETER = 3
    UNSUPPORTED_SERVICE = 4
    UNSUPPORTED_METHOD = 5
    INVALID_SESSION = 12
    UNDECODABLE_PAYLOAD = 13
    WRONG_PASSWORD = 15
    UNKNOWN_USER = 16
    NOT_READY = 21
    IN_FAULT = 22
    EMERGENCY_STOP = 25
    INVALID_DEVICE = 52
    INVALID_USER_SESSION_ACCESS = 54
    WRONG_SERVOING_MODE = 75
    SESSION_NOT_IN_CONTROL = 130


class ActuatorFault(IntEnum):
    """Bit numbers in an actuator's bank A: Kinova's `ActuatorConfig.SafetyIdentifierBankA`."""

    FOLLOWING_ERROR = 0
    SPEED = 1
    JOINT_LIMIT_HIGH = 2
    JOINT_LIMIT_LOW = 3
    STRAIN_GAUGE_MISMATCH = 4
    TORQUE = 5
    UNRELIABLE_ABSOLUTE_POSITION = 6
    MAGNETIC_POSITION = 7
    HALL_POSITION = 8
    HALL_SEQUENCE = 9
    ENCODER_HALL_MISMATCH = 10
    ENCODER_INDEX_MISMATCH = 11
    ENCODER_MAGNETIC_MISMATCH = 12
    MOTOR_CURRENT = 13
    MOTOR_CURRENT_MISMATCH = 14
    VOLTAGE_HIGH = 15
    VOLTAGE_LOW = 16
    MOTOR_TEMPERATURE = 17
    CORE_TEMPERATURE = 18
    MEMORY_CORRUPTED = 19
    MOTOR_DRIVER = 20
    EMERGENCY_LINE = 21
    COMMUNICATION_TICK_LOST = 22
    WATCHDOG = 23
    UNRELIABLE_CAPACITIVE_SENSOR = 24
    UNEXPECTED_GEAR_RATIO = 25
    HALL_MAGNETIC_MISMATCH = 26
    BRAKE_DRIVE = 27
    BRAKE_RELEASE_MOTION_OUT_OF_RANGE = 28


class ActuatorStatus(IntEnum):
    """Bit numbers in an actuator's status flags."""

    BRAKING = 10
    SERVOING = 11
    MAJOR_FAULT = 12
    MINOR_FAULT = 13


class BaseFault(IntEnum):
    """Bit numbers in the base's bank A: Kinova's `Base.SafetyIdentifier`."""

    FIRMWARE_UPDATE_FAILURE = 0
    EXTERNAL_COMMUNICATION_ERROR = 1
    AMBIENT_TEMPERATURE = 2
    CORE_TEMPERATURE = 3
    JOINT_FAULT = 4
    CYCLIC_JITTER = 5
    EVENT_LOG_FULL = 6
    NO_KINEMATICS_SUPPORT = 7
    BRAKE_REMOVAL_FAILURE = 8
    NETWORK_ERROR = 9
    UNABLE_TO_REACH_POSE = 10
    JOINT_DETECTION_ERROR = 11
    NETWORK_INITIALISATION_ERROR = 12
    CURRENT = 13
    VOLTAGE_HIGH = 14
    VOLTAGE_LOW = 15
    TOOL_LINEAR_SPEED = 16
    TOOL_ANGULAR_SPEED = 17
    TOOL_LINEAR_ACCELERATION = 18
    TOOL_ANGULAR_ACCELERATION = 19
    TOOL_FORCE = 20
    TOOL_MOMENT = 21
    TOOL_PAYLOAD = 22
    EMERGENCY_STOP = 23
    EMERGENCY_LINE = 24
    INRUSH_CURRENT_LIMITER = 25
    MEMORY_CORRUPTED = 26
    INCOMPATIBLE_FIRMWARE = 27
    SELF_TEST_FAILURE = 28
    DISCRETE_INPUT_STUCK = 29
    ILLEGAL_POSITION = 30


def in_words(kind: type[Enum], value: int) -> str:
    """A code's name for a message; firmware may send codes that we do not know."""
    names = {member.value: member.name for member in kind}
    return names.get(value, f"code {value}").lower().replace("_", " ")


def alarms(feedback: Any, level: str = "fault") -> list[str]:
    """Each set bit of a Feedback's "fault" or "warning" banks, as in "joint 4 speed"."""
    parts = [(f"joint {k + 1}", ActuatorFault, joint) for k, joint in enumerate(feedback.actuators)]
    found = []
    for name, kind, part in [*parts, ("base", BaseFault, feedback.base)]:
        word = getattr(part, f"{level}_bank_a") | getattr(part, f"{level}_bank_b") << 32
        found += [f"{name} {in_words(kind, bit)}" for bit in range(64) if word >> bit & 1]
    return found

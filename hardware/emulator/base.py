"""One emulated arm's base: its sessions, its modes, its faults, and its answer to each call."""

from __future__ import annotations

import hmac
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, TypeVar

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.hardware.emulator.actuators import Actuators
from shelftwin.hardware.kortex import frames, schema, units
from shelftwin.hardware.kortex.frames import Frame, Malformed
from shelftwin.hardware.kortex.schema import (
    JOINTS,
    ActuatorFault,
    ActuatorStatus,
    ArmState,
    BaseFault,
    Call,
    ControlMode,
    DeviceType,
    ErrorCode,
    ServoingMode,
    SubCode,
    in_words,
)

USERNAME = "admin"
CYCLIC = (Call.REFRESH, Call.REFRESH_FEEDBACK)
_ON_UDP = (Call.CREATE_SESSION, Call.CLOSE_SESSION, Call.KEEP_ALIVE, *CYCLIC)
_CALLS, _SERVICES = set(Call), {call >> 16 for call in Call}
_MOST_SESSIONS = 1000
_MOTOR_TEMPERATURE = 35.0  # °C, assumed

_Mode = TypeVar("_Mode", bound=IntEnum)


class _Rejection(Exception):
    def __init__(self, sub_code: SubCode, code: ErrorCode = ErrorCode.DEVICE) -> None:
        self.sub_code, self.code = sub_code, code


@dataclass
class _Session:
    peer: object
    timeout: float
    last_heard: float

    @property
    def expired(self) -> bool:
        return 0 < self.timeout < time.monotonic() - self.last_heard


class EmulatedBase:
    """The base of arm `side` (0 is the left).

    `sense` gives the position, velocity, sensed torque and motor torque that feedback reports,
    as (4, 7); `note` is told of each change worth knowing. Both are first given the side.

    Attributes:
        serial: Its serial number.
        dark: Whether it has lost its power, and answers nothing.
    """

    def __init__(
        self,
        side: int,
        joints: Actuators,
        password: str,
        sense: Callable[[int], Array],
        note: Callable[[int, str], None],
    ) -> None:
        self._side, self._joints, self._password = side, joints, password.encode()
        self._sense, self._note = partial(sense, side), partial(note, side)
        self._sessions: dict[int, _Session] = {}
        self._session_ids = itertools.cycle(range(1, 65536))
        self._servoing = ServoingMode.SINGLE_LEVEL
        self._commanded = self._ignoring = False  # both since low-level servoing began
        self.serial, self.dark = schema.EMULATED_SERIALS[side], False
        self._feedback = schema.Feedback(
            actuators=[{"temperature_motor": _MOTOR_TEMPERATURE}] * JOINTS
        )
        self._actuators = list(self._feedback.actuators)
        self._clear_faults()

    @property
    def in_fault(self) -> bool:
        return bool(self._feedback.base.fault_bank_a)

    @property
    def holding(self) -> bool:
        """Whether the base is in charge and every joint is in position mode."""
        in_position = (self._joints.mode[self._side] == ControlMode.POSITION).all()
        return bool(in_position) and self._servoing == ServoingMode.SINGLE_LEVEL

    def answer(self, request: Frame, peer: object, udp: bool) -> Frame:
        """The reply to a request from `peer`: a TCP connection or a UDP address."""
        reply = Frame(frames.RESPONSE, *request[1:4], device=request.device)
        try:
            self._check_route(request.call, udp)
            if request.call == Call.CREATE_SESSION:
                return reply._replace(session_id=self._log_in(request.payload, peer))
            session = self._sessions.get(request.session_id)
            if session is None or session.peer != peer or session.expired:
                raise _Rejection(SubCode.INVALID_SESSION, ErrorCode.SERVER_PROTOCOL)
            session.last_heard = time.monotonic()
            return reply._replace(payload=self._serve(request) or b"")
        except Malformed:
            code, sub_code = ErrorCode.SERVER_PROTOCOL, SubCode.UNDECODABLE_PAYLOAD
        except _Rejection as rejection:
            code, sub_code = rejection.code, rejection.sub_code
        error = schema.Error(code=code, sub_code=sub_code, text=in_words(SubCode, sub_code))
        return reply._replace(payload=error.SerializeToString(), error=code, sub_code=sub_code)

    def fault_joint(self, joint: int, fault: ActuatorFault) -> None:
        actuator = self._actuators[joint]
        actuator.fault_bank_a |= 1 << fault
        actuator.status_flags |= 1 << ActuatorStatus.MAJOR_FAULT
        self.fault(BaseFault.JOINT_FAULT)

    def fault(self, fault: BaseFault) -> None:
        """The arm drops out of low-level servoing. It holds its position, if it has the power."""
        self._feedback.base.fault_bank_a |= 1 << fault
        self._servoing = ServoingMode.SINGLE_LEVEL
        self._joints.hold(self._side)
        if fault == BaseFault.EMERGENCY_STOP:
            self._joints.powered[self._side] = False
        self._note(f"in fault ({', '.join(schema.alarms(self._feedback))})")

    @staticmethod
    def _check_route(call: int, udp: bool) -> None:
        known = call in _CALLS
        if not known or (call not in _ON_UDP if udp else call == Call.REFRESH):
            in_service = not known and call >> 16 in _SERVICES
            missing = SubCode.UNSUPPORTED_METHOD if in_service else SubCode.UNSUPPORTED_SERVICE
            raise _Rejection(missing, ErrorCode.SERVER_PROTOCOL)

    def _log_in(self, payload: bytes, peer: object) -> int:
        login = frames.parse(schema.CreateSessionInfo, payload)
        if login.username != USERNAME:
            raise _Rejection(SubCode.UNKNOWN_USER)
        if not hmac.compare_digest(login.password.encode(), self._password):
            raise _Rejection(SubCode.WRONG_PASSWORD)
        if len(self._sessions) >= _MOST_SESSIONS:
            del self._sessions[min(self._sessions, key=lambda k: self._sessions[k].last_heard)]
        session_id = next(k for k in self._session_ids if k not in self._sessions)
        timeout = login.session_inactivity_timeout / 1000
        self._sessions[session_id] = _Session(peer, timeout, time.monotonic())
        return session_id

    def _serve(self, request: Frame) -> bytes | None:
        match request.call:
            case Call.REFRESH:
                self._obey(request.payload)
                return self._report()
            case Call.REFRESH_FEEDBACK:
                return self._report()
            case Call.CLOSE_SESSION:
                del self._sessions[request.session_id]
            case Call.APPLY_EMERGENCY_STOP:
                self.fault(BaseFault.EMERGENCY_STOP)
            case Call.CLEAR_FAULTS:
                self._clear_faults()
                self._joints.power_up(self._side)
            case Call.GET_SERIAL_NUMBER:
                return schema.SerialNumber(value=self.serial).SerializeToString()
            case Call.SET_SERVOING_MODE:
                self._set_servoing(_mode(ServoingMode, request.payload))
            case Call.GET_SERVOING_MODE:
                return frames.number(self._servoing)
            case Call.SET_CONTROL_MODE:
                self._set_control(_joint(request.device), _mode(ControlMode, request.payload))
            case Call.GET_CONTROL_MODE:
                return frames.number(int(self._joints.mode[self._side, _joint(request.device)]))
            case Call.GET_ACTUATOR_COUNT:
                return frames.number(JOINTS)
            case Call.GET_ARM_STATE:
                return frames.number(self._state())
            case Call.READ_ALL_DEVICES:
                return _devices()
        return None  # KeepAlive; and Stop, which no client should count on at the low level

    def _state(self) -> ArmState:
        if self.in_fault:
            return ArmState.IN_FAULT
        low_level = self._servoing == ServoingMode.LOW_LEVEL
        return ArmState.SERVOING_LOW_LEVEL if low_level else ArmState.SERVOING_READY

    def _clear_faults(self) -> None:
        self._feedback.base.fault_bank_a = 0
        for actuator in self._actuators:
            actuator.fault_bank_a, actuator.status_flags = 0, 1 << ActuatorStatus.SERVOING

    def _require_no_fault(self) -> None:
        if self._feedback.base.fault_bank_a >> BaseFault.EMERGENCY_STOP & 1:
            raise _Rejection(SubCode.EMERGENCY_STOP)
        if self.in_fault:
            raise _Rejection(SubCode.IN_FAULT)

    def _require_low_level(self) -> None:
        if self._servoing != ServoingMode.LOW_LEVEL:
            raise _Rejection(SubCode.WRONG_SERVOING_MODE)

    def _set_servoing(self, mode: ServoingMode) -> None:
        if mode == ServoingMode.BYPASS:
            raise _Rejection(SubCode.INVALID_PARAMETER)
        if mode == self._servoing:
            return
        self._require_no_fault()
        if mode == ServoingMode.LOW_LEVEL:
            joints, side = self._joints, self._side
            self._commanded = self._ignoring = False
            joints.goal_speed[side] = joints.goal_torque[side] = joints.goal_current[side] = 0.0
        # The joints keep their own modes: a client that forgets them leaves them pushing.
        self._servoing = mode
        self._note(f"{in_words(ServoingMode, mode)} servoing")

    def _set_control(self, joint: int, mode: ControlMode) -> None:
        if mode != ControlMode.POSITION:
            self._require_no_fault()
            self._require_low_level()
        modes = self._joints.mode[self._side]
        changed, modes[joint] = modes[joint] != mode, mode
        if changed and (modes == mode).all():
            self._note(f"every joint in {in_words(ControlMode, mode)} mode")

    def _obey(self, payload: bytes) -> None:
        command = frames.parse(schema.Command, payload)
        self._require_low_level()
        orders = list(command.actuators)
        rows = [(a.position, a.velocity, a.torque_joint, a.current_motor) for a in orders]
        if len(rows) != JOINTS or not math.isfinite(sum(map(sum, rows))):
            raise _Rejection(SubCode.INVALID_PARAMETER)
        if not (flaw := self._flaw(command.frame_id, orders)):
            joints, side, values = self._joints, self._side, np.array(rows).T
            joints.goal[side] = units.angles_from_wire(values[0], near=joints.position[side])
            joints.goal_speed[side] = units.speeds_from_wire(values[1])
            joints.goal_torque[side], joints.goal_current[side] = values[2:]
            for actuator, order in zip(self._actuators, orders, strict=True):
                actuator.command_id = order.command_id
            self._commanded = True
        elif not self._ignoring:
            self._note(f"the joints ignore a command {flaw}")
        self._feedback.frame_id, self._ignoring = command.frame_id, bool(flaw)

    def _flaw(self, frame_id: int, orders: list[Any]) -> str | None:
        """Why the joints pass over a command. They do so without a word to the client."""
        if not all(order.flags & schema.SERVO_ENABLE for order in orders):
            return "that lacks the flag for servoing"
        pairs = zip(orders, self._actuators, strict=True)
        steps = [(order.command_id - last.command_id) & 0xFFFF for order, last in pairs]
        repeated = frame_id == self._feedback.frame_id
        if self._commanded and (repeated or min(steps) == 0 or max(steps) >= 0x8000):
            return "whose frame id or command ids have not advanced"
        return None

    def _report(self) -> bytes:
        position, velocity, sensed, motor = self._sense()
        columns = (
            units.angles_to_wire(position),
            units.speeds_to_wire(velocity),
            units.flip_sensed(sensed),
            units.currents_from_torques(motor),
        )
        for joint, row in zip(self._actuators, np.array(columns).T.tolist(), strict=True):
            joint.position, joint.velocity, joint.torque, joint.current_motor = row
        self._feedback.base.arm_state = self._state()
        return self._feedback.SerializeToString()


def _mode(kind: type[_Mode], payload: bytes) -> _Mode:
    try:
        return kind(frames.parse(schema.Number, payload).value)
    except ValueError:
        raise _Rejection(SubCode.INVALID_PARAMETER) from None


def _joint(device: int) -> int:
    if not 1 <= device <= JOINTS:
        raise _Rejection(SubCode.INVALID_DEVICE)
    return device - 1


def _devices() -> bytes:
    kinds = [DeviceType.BASE, *[DeviceType.BIG_ACTUATOR] * 4, *[DeviceType.SMALL_ACTUATOR] * 3]
    kinds.append(DeviceType.INTERCONNECT)
    unsorted = (3, 0, 7, 1, 8, 5, 2, 6, 4)  # as on a real arm
    devices = [{"device_type": kinds[k], "device_identifier": k, "order": k} for k in unsorted]
    return schema.DeviceHandles(devices=devices).SerializeToString()

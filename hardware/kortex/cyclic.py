"""The messages of one cycle, to and from arrays in our units. No socket is touched here."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import frames, schema, units
from shelftwin.hardware.kortex.frames import ArmError, Malformed
from shelftwin.hardware.kortex.schema import JOINTS, ArmState, ControlMode
from shelftwin.hardware.realtime.friction import FrictionObserver

CYCLE = 0.001  # s, published
_REMEMBERED = 64  # cycles; longer than it takes to give up on an arm and stop both


class Drive(Enum):
    """What the joints are sent: the torque itself, or a current that also beats their friction."""

    TORQUE = "torque"
    CURRENT = "current"

    @property
    def mode(self) -> ControlMode:
        return ControlMode[self.name]


def joint_rows(feedback: Any) -> list[tuple[float, float, float]]:
    """Each joint's position, velocity and torque in a Feedback, still in Kinova's units."""
    rows = [(joint.position, joint.velocity, joint.torque) for joint in feedback.actuators]
    if len(rows) != JOINTS:
        raise Malformed(f"feedback on {len(rows)} joints in place of {JOINTS}")
    if not math.isfinite(sum(map(sum, rows))):
        raise Malformed("feedback with a value that is not a number")
    return rows


class CyclicCodec:
    """Both arms' newest feedback, and the commands that answer it. Arrays are (2, 7).

    `offsets` are what the torque sensors are known to read too high, in N·m.

    Attributes:
        position: rad. An endless joint starts on the turn nearest `near`, and runs on from there.
        velocity: rad/s.
        sensed: N·m, in the sign of a command, with the sensors' offsets still in it.
        sent: N·m. The last command; in the current drive, the motor torque that it stands for.
    """

    def __init__(self, drive: Drive, near: Array, offsets: Array) -> None:
        self.drive, self._offsets = drive, offsets
        self._wire = np.zeros((2, JOINTS, 3))
        self.position = np.array(near, dtype=float)
        self.velocity, self.sensed, self.sent = np.zeros((3, 2, JOINTS))
        self._observer: FrictionObserver | None = None
        self._frame_id = 0
        self._recent: deque[Array] = deque(maxlen=_REMEMBERED)
        enabled = [{"flags": schema.SERVO_ENABLE}] * JOINTS
        self._commands = [schema.Command(actuators=enabled) for _ in range(2)]
        self._orders = [joint for command in self._commands for joint in command.actuators]

    def take(self, side: int, payload: bytes) -> None:
        """Take in one arm's feedback. Raises `ArmError` if it is malformed or shows a fault."""
        feedback = frames.parse(schema.Feedback, payload)
        self._wire[side] = joint_rows(feedback)
        base = feedback.base
        faulty = base.fault_bank_a or base.fault_bank_b or base.arm_state == ArmState.IN_FAULT
        if faulty or any(joint.fault_bank_a or joint.fault_bank_b for joint in feedback.actuators):
            raise ArmError(", ".join(schema.alarms(feedback)) or "it does not say which")

    def convert(self) -> None:
        """Bring `position`, `velocity` and `sensed` up to what has been taken in."""
        wire = self._wire
        self.position = units.angles_from_wire(wire[..., 0], near=self.position)
        self.velocity = units.speeds_from_wire(wire[..., 1])
        self.sensed = units.flip_sensed(wire[..., 2])

    @property
    def delivered(self) -> Array:
        """N·m that the joints deliver now, as far as is known."""
        return self.sensed - self._offsets

    def start_observer(self) -> None:
        """Begin to make up for friction, if the drive does. Every joint must be in its mode."""
        if self.drive is Drive.CURRENT:
            self._observer = FrictionObserver(self.position, self.delivered, CYCLE)

    def commands(self, torque: Array, ages: Sequence[int] = (0, 0)) -> list[bytes]:
        """Each arm's Command for `torque`, given how many cycles old its feedback is."""
        if self.drive is Drive.TORQUE:
            # The joint servoes its sensor's reading, offset and all.
            field, efforts = "torque_joint", torque + self._offsets
            self.sent = efforts
        else:
            field, efforts = "current_motor", self._currents(torque)
            self.sent = units.torques_from_currents(efforts)
        self._frame_id = frame_id = (self._frame_id + 1) & 0xFFFF
        angles = units.angles_to_wire(self._matching_angles(ages)).ravel().tolist()
        for order, angle, effort in zip(
            self._orders, angles, efforts.ravel().tolist(), strict=True
        ):
            order.command_id, order.position = frame_id, angle
            setattr(order, field, effort)
        for command in self._commands:
            command.frame_id = frame_id
        return [command.SerializeToString() for command in self._commands]

    def _matching_angles(self, ages: Sequence[int]) -> Array:
        """The newest angles that both arms had at one moment.

        A command must name the measured angles, or the arm faults; and in position mode a joint
        goes to them. If one arm falls silent, the two handles must then still fit the box.
        """
        self._recent.appendleft(self.position)
        if ages[0] == ages[1]:
            return self.position
        back = (min(max(ages) - age, len(self._recent) - 1) for age in ages)
        return np.array([self._recent[cycles][side] for side, cycles in enumerate(back)])

    def _currents(self, torque: Array) -> Array:
        if self._observer is None:
            return units.currents_from_torques(torque)
        return self._observer.currents(torque, self.position, self.velocity, self.delivered)

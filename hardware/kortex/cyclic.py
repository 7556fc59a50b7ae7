"""The messages of one cycle, to and from arrays in our units. No socket is touched here."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import frames, schema, units
from shelftwin.hardware.kortex.frames import ArmError, Malformed
from shelftwin.hardware.kortex.schema import JOINTS, ArmState, ControlMode

CYCLE = 0.001  # s, published
_REMEMBERED = 512  # cycles; longer than it takes to give up on an arm and stop both


class Drive(StrEnum):
    """What the joints are sent: the torque that their sensors should read, or a motor current."""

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

    Attributes:
        position: rad. An endless joint starts on the turn nearest `near`, and runs on from there.
        velocity: rad/s.
        sensed: N·m, in the sign of a command, with the sensors' offsets still in it.
        pinned: The joints in position mode. They go to the angle that they are sent, so theirs
            stays as it is, where the others are sent what they measure.
        frame_id: That of the last command.
    """

    def __init__(self, drive: Drive, near: Array) -> None:
        self.drive = drive
        self._wire = np.zeros((2, JOINTS, 3))
        self.position = np.array(near, dtype=float)
        self.velocity, self.sensed = np.zeros((2, 2, JOINTS))
        self.pinned, self.frame_id = np.zeros((2, JOINTS), bool), 0
        self._angles = self.position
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

    def pin(self) -> None:
        """Have every joint stay where it is now."""
        self._angles, self.pinned[:] = self.position, True

    def commands(self, torque: Array, ages: Sequence[int] = (0, 0)) -> list[bytes]:
        """Each arm's Command for just `torque`, given how many cycles old its feedback is."""
        if self.drive is Drive.TORQUE:
            field, efforts = "torque_joint", torque
        else:
            field, efforts = "current_motor", units.currents_from_torques(torque)
        self.frame_id = frame_id = (self.frame_id + 1) & 0xFFFF
        self._angles = np.where(self.pinned, self._angles, self._matching_angles(ages))
        angles = units.angles_to_wire(self._angles).ravel().tolist()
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

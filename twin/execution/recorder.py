"""Writing down each step of the twin, for its trace."""

from __future__ import annotations

import mujoco
import numpy as np

from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.twin.execution.actuators import Actuators
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.state import StateLayout

_FIRST_ROWS = 1024


class Recorder:
    """One row for each step, unless it is off. `forces` is the contact monitor's array."""

    def __init__(
        self, layout: StateLayout, data: mujoco.MjData, joints: Actuators, forces: Array, on: bool
    ) -> None:
        self._layout, self._data, self._joints, self._forces = layout, data, joints, forces
        self._on = on
        self._rows = np.empty((0, sum(map(len, self._sources))))

    def make_room(self, count: int) -> bool:
        """Make room for `count` rows, and say if it grew."""
        if grows := self._on and count > len(self._rows):
            rows = np.zeros((max(count, 2 * len(self._rows), _FIRST_ROWS), self._rows.shape[1]))
            rows[: len(self._rows)] = self._rows
            self._rows = rows
        return grows

    def arguments(self) -> tuple[Array, ...]:
        """The last arguments of `log`."""
        return self._rows, *self._sources

    def trace(self, steps: int, timestep: float) -> Trace:
        rows = self._rows[:steps]
        ends = np.cumsum([len(source) for source in self._sources])[:-1]
        qpos, qvel, sensed, command, motor, friction, force = np.hsplit(rows, ends)
        time, nq, nv = (
            np.arange(len(rows), dtype=float) * timestep,
            self._layout.nq,
            self._layout.nv,
        )
        if not self._joints.flexible:
            return Trace(time, qpos, qvel, command, force)
        extras = {"motor_position": qpos[:, nq:], "motor_velocity": qvel[:, nv:]}
        extras |= {"motor_torque": motor, "motor_friction": friction}
        return Trace(time, qpos[:, :nq], qvel[:, :nv], command, force, sensed, extras)

    @property
    def _sources(self) -> tuple[Array, ...]:
        """Three arrays of the state before a step, then four of what was applied in it."""
        data, joints = self._data, self._joints
        kept = slice(None if joints.flexible else 0)  # with ideal joints, the command says it all
        before = data.qpos, data.qvel, joints.sensed[2].ravel()[kept]
        motors = data.ctrl[kept], joints.friction.ravel()[kept]
        return *before, joints.command.ravel(), *motors, self._forces


@kernel
def log(
    step: int,
    rows: Array,
    qpos: Array,
    qvel: Array,
    sensed: Array,
    command: Array,
    motor: Array,
    friction: Array,
    forces: Array,
) -> None:
    """Finish the row before `step`, and begin its own."""
    if len(rows) == 0:
        return
    now, before = rows[step], rows[max(step - 1, 0)]
    column = _copy(qpos, now, 0)
    column = _copy(qvel, now, column)
    column = _copy(sensed, now, column)
    column = _copy(command, before, column)
    column = _copy(motor, before, column)
    column = _copy(friction, before, column)
    _copy(forces, before, column)


@kernel
def _copy(values: Array, row: Array, start: int) -> int:
    """Return the column after the last that was written."""
    for index in range(len(values)):
        row[start + index] = values[index]
    return start + len(values)

"""Writing down each step of the twin, for its trace."""

from __future__ import annotations

from functools import cached_property, partial

import mujoco
import numpy as np

from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array
from shelftwin.twin.execution.actuators import Actuators
from shelftwin.twin.execution.bound import Bound
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.state import StateLayout

_FIRST_ROWS = 1024


class Recorder(Bound):
    """One row for each step, unless it is off. `forces` is the contact monitor's array."""

    def __init__(
        self, layout: StateLayout, data: mujoco.MjData, joints: Actuators, forces: Array, on: bool
    ) -> None:
        self._layout, self._data, self._joints, self._forces = layout, data, joints, forces
        self._on, self._count = on, 0
        self._rows = np.empty((0, sum(map(len, self._sources))))
        self.log(0)

    def log(self, step: int) -> None:
        """Finish the row before `step`, and begin its own."""
        if self._on:
            if step == len(self._rows):
                self.reserve(max(2 * step, _FIRST_ROWS))
            self._log(step)
            self._count = step

    def reserve(self, count: int) -> None:
        rows = np.empty((max(count, len(self._rows)), self._rows.shape[1]))
        rows[: len(self._rows)] = self._rows
        self._rows = rows
        vars(self).pop("_log", None)

    def trace(self, timestep: float) -> Trace:
        ends = np.cumsum([len(source) for source in self._sources])[:-1]
        qpos, qvel, sensed, command, motor, force = np.hsplit(self._rows[: self._count], ends)
        time, nq, nv = np.arange(self._count) * timestep, self._layout.nq, self._layout.nv
        if not self._joints.flexible:
            return Trace(time, qpos, qvel, command, force)
        motors = {"position": qpos[:, nq:], "velocity": qvel[:, nv:], "torque": motor}
        extras = {f"motor_{name}": values for name, values in motors.items()}
        return Trace(time, qpos[:, :nq], qvel[:, :nv], command, force, sensed, extras)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_rows": self._rows[: self._count + 1]}

    @cached_property
    def _sources(self) -> tuple[Array, ...]:
        """Three arrays of the state before a step, then three of what was applied in it."""
        data, joints = self._data, self._joints
        kept = slice(None if joints.flexible else 0)  # with ideal joints, the command says it all
        before = data.qpos, data.qvel, joints.sensed[2].ravel()[kept]
        return *before, joints.command.ravel(), data.ctrl[kept], self._forces

    @cached_property
    def _log(self) -> partial[None]:
        return bind(_log, self._rows, *self._sources, then=(0,))


@kernel
def _log(
    rows: Array,
    qpos: Array,
    qvel: Array,
    sensed: Array,
    command: Array,
    motor: Array,
    forces: Array,
    step: int,
) -> None:
    now, before = rows[step], rows[max(step - 1, 0)]
    column = _copy(qpos, now, 0)
    column = _copy(qvel, now, column)
    column = _copy(sensed, now, column)
    column = _copy(command, before, column)
    column = _copy(motor, before, column)
    _copy(forces, before, column)


@kernel
def _copy(values: Array, row: Array, start: int) -> int:
    """Return the column after the last that was written."""
    for index in range(len(values)):
        row[start + index] = values[index]
    return start + len(values)

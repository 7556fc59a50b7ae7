"""A pose, and poses over time. Metres, seconds, and scalar-first unit quaternions."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError

Array = NDArray[np.float64]

PHASES = ("grasp", "transport", "release")


def frozen_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A read-only float copy of `values`, which must be finite and of the given shape."""
    array = np.array(values, dtype=float, order="C")
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers only")
    array.flags.writeable = False
    return array


def _unit_quats(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    quats = frozen_array("quat_wxyz", values, shape)
    norms = np.linalg.norm(quats, axis=-1, keepdims=True)
    if (norms < 1e-6).any():
        raise InputError("a quaternion is zero; 1,0,0,0 is the one for no rotation")
    return frozen_array("quat_wxyz", quats / norms, shape)


@dataclass(frozen=True, eq=False)
class Pose:
    """Where the box's centre is, (3,), and how it is turned, (4,)."""

    position: Array
    quat_wxyz: Array = field(default_factory=lambda: np.array([1.0, 0.0, 0.0, 0.0]))

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", frozen_array("position", self.position, (3,)))
        object.__setattr__(self, "quat_wxyz", _unit_quats(self.quat_wxyz, (4,)))

    @classmethod
    def of(cls, position: ArrayLike, rotation: Rotation) -> Pose:
        return cls(np.asarray(position), rotation.as_quat(scalar_first=True))

    @property
    def rotation(self) -> Rotation:
        return Rotation.from_quat(self.quat_wxyz.copy(), scalar_first=True)

    def error_to(self, other: Pose) -> tuple[float, float]:
        """The distance (m) and the angle (rad) to `other`."""
        angle = (other.rotation * self.rotation.inv()).magnitude()
        return float(np.linalg.norm(other.position - self.position)), float(angle)


@dataclass(frozen=True, eq=False)
class PoseTrajectory:
    """N poses at rising times: a demonstration or a box path.

    `time` is (N,), `position` (N, 3) and `quat_wxyz` (N, 4), with each quaternion's sign chosen
    to continue the one before. `phase`, where it is known, names each row's phase.
    """

    time: Array
    position: Array
    quat_wxyz: Array
    phase: NDArray[np.str_] | None = None

    def __post_init__(self) -> None:
        count = np.size(self.time)
        if count < 2:
            raise InputError(f"a track needs at least two poses, not {count}")
        time = frozen_array("time", self.time, (count,))
        if (np.diff(time) <= 0).any():
            row = int(np.argmax(np.diff(time) <= 0)) + 1
            raise InputError(f"time must rise from row to row, but row {row} is at {time[row]:g} s")
        quats = _unit_quats(self.quat_wxyz, (count, 4))
        flips = np.einsum("ij,ij->i", quats[1:], quats[:-1]) < 0
        signs = np.concatenate([[1.0], np.cumprod(np.where(flips, -1.0, 1.0))])
        object.__setattr__(self, "time", time)
        object.__setattr__(self, "position", frozen_array("position", self.position, (count, 3)))
        object.__setattr__(
            self, "quat_wxyz", frozen_array("quat_wxyz", quats * signs[:, None], (count, 4))
        )
        if self.phase is not None:
            phase = np.array(self.phase, dtype=str)
            if phase.shape != (count,):
                raise InputError(f"phase must name each of the {count} rows")
            object.__setattr__(self, "phase", phase)

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        position: ArrayLike,
        rotation: Rotation,
        phase: NDArray[np.str_] | None = None,
    ) -> PoseTrajectory:
        quats = rotation.as_quat(scalar_first=True)
        return cls(np.asarray(time), np.asarray(position), quats, phase)

    def __len__(self) -> int:
        return len(self.time)

    def pose(self, row: int) -> Pose:
        return Pose(self.position[row], self.quat_wxyz[row])

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @property
    def rotation(self) -> Rotation:
        return Rotation.from_quat(self.quat_wxyz.copy(), scalar_first=True)

    def at(self, time: ArrayLike) -> PoseTrajectory:
        """The track at other rising times: straight between rows, and held beyond its ends."""
        time = np.asarray(time, dtype=float)
        rows = np.column_stack([self.position, self.quat_wxyz])
        values = np.column_stack([np.interp(time, self.time, column) for column in rows.T])
        before = np.clip(np.searchsorted(self.time, time, side="right") - 1, 0, len(self) - 1)
        phase = None if self.phase is None else self.phase[before]
        return PoseTrajectory(time, values[:, :3], values[:, 3:], phase)

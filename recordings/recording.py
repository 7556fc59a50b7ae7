"""What a take holds, in metres and seconds and in the file's own axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array

Lines = NDArray[np.int64] | None
Mask = NDArray[np.bool_]


def whole(vectors: np.ndarray) -> Mask:
    """Which of the vectors along the last axis have all their numbers."""
    return np.asarray(np.isfinite(vectors).all(axis=-1))


@dataclass(frozen=True, eq=False)
class Body:
    """A rigid body as it was recorded, so `time` may repeat and rows may be missing.

    `time` is (N,), `position` (N, 3) and `quat_wxyz` (N, 4), with NaN where the body was not seen.
    `lines` numbers each row in a text file.
    """

    time: Array
    position: Array
    quat_wxyz: Array
    lines: Lines = None

    @property
    def seen(self) -> Mask:
        return whole(self.position) & whole(self.quat_wxyz)

    def part(self, rows: Mask | slice) -> Body:
        lines = None if self.lines is None else self.lines[rows]
        return Body(self.time[rows], self.position[rows], self.quat_wxyz[rows], lines)

    def reframed(self, origin: Array, axes: Rotation) -> Body:
        """The same motion, of a frame with this origin (3,) and these axes in the body's own."""
        position, quats, seen = self.position.copy(), self.quat_wxyz.copy(), self.seen
        rotation = Rotation.from_quat(quats[seen], scalar_first=True)
        position[seen] += rotation.apply(origin)
        quats[seen] = (rotation * axes).as_quat(scalar_first=True)
        return Body(self.time, position, quats, self.lines)


@dataclass(frozen=True, eq=False)
class Markers:
    """M named points at N times. `points` is (N, M, 3), with NaN where a marker was hidden."""

    names: tuple[str, ...]
    time: Array
    points: NDArray[np.floating]
    lines: Lines = None

    @property
    def seen(self) -> Mask:
        return whole(self.points)


@dataclass(frozen=True, eq=False)
class Recording:
    """The bodies and markers in one file, or in one of its several takes.

    Attributes:
        units: How the file writes each quantity, and how we know, for people to read.
        up: The axis that points up, by the file's word or its format's custom; None if unknown.
        in_lab_frame: Whether a motion-capture calibration set the axes, and not a robot's cell.
        notes: What was assumed, or found amiss, in reading it.
        idle: The options that were given but had no say in it, and why not.
    """

    path: FilePath
    format: str
    bodies: dict[str, Body]
    markers: Markers | None
    units: dict[str, str]
    up: str | None
    in_lab_frame: bool
    notes: tuple[str, ...]
    idle: dict[str, str]

    @property
    def units_in_words(self) -> str:
        return ", ".join(f"{quantity}: {unit}" for quantity, unit in self.units.items())

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError.at(self.path, problem, line)

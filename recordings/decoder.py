"""A file's numbers in SI, by the user's word, else the file's, else a question."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import UNIT_TOLERANCE
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array
from shelftwin.recordings.conventions import (
    QUATERNION_ORDERS,
    RATES,
    SCALES,
    Conventions,
    is_euler_order,
    unit_named,
)
from shelftwin.recordings.recording import Body, Lines, Markers, Recording

_FARTHEST = 1e7  # m: beyond any map's coordinates, and small enough to square
_WHY_IDLE = {
    "time_unit": "its rows are timed by a rate, which --rate sets",
    "angle_unit": "no angles are read from it",
    "rotation": "it holds no quaternions and no angles to be read",
    "columns": "it is no plain table or array with that many columns",
    "frame": "it holds no TF tree",
}


@dataclass
class Decoder:
    """A file on its way to a `Recording`: turns its numbers into SI, and keeps note of how.

    `used` names the fields of `given` that have had their say.
    """

    path: FilePath
    given: Conventions
    bodies: dict[str, Body] = field(default_factory=dict)
    markers: Markers | None = None
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    takes: list[tuple[dict[str, Body], Markers | None]] = field(default_factory=list)

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError.at(self.path, problem, line)

    def scale(self, quantity: str, stated: str | None, line: int | None = None) -> float:
        """The factor to SI for a length, time or angle, which the file gives in `stated`."""
        scales = SCALES[quantity]
        unit = self.given.unit(quantity) or unit_named(stated or "")
        if unit not in scales:
            found = f"is {stated[:20]!r}" if stated else "is not stated"
            flag = f"--{quantity}-unit {'|'.join(scales)}"
            raise self.error(f"the unit of {quantity} {found}; give {flag}", line)
        self._record(quantity, unit, unit_named(stated or ""), f"{quantity}_unit")
        return scales[unit]

    def _record(self, quantity: str, taken: str, stated: str | None, option: str) -> None:
        """Keep how a quantity was read, and what the file said if that differs."""
        self.used.add(option)
        if getattr(self.given, option):
            taken += " (given)" if stated in (None, taken) else f" (given; the file says {stated})"
        self.units[quantity] = taken

    def assume(self, quantity: str, unit: str, reason: str) -> str:
        """Settle on a unit that the file does not state, and say so."""
        if not self.given.unit(quantity):
            flag = f"--{quantity}-unit"
            self.notes.append(f"assumed {quantity} is in {unit}, {reason}; see {flag}")
        return unit

    def clock(self, frames: Array, rate: float | None, line: int | None = None) -> Array:
        """Seconds from frame numbers."""
        stated, rate = f"frames at {rate:g} Hz" if rate else None, self.given.rate or rate
        if rate is None or not RATES[0] <= rate <= RATES[1]:
            raise self.error("there is no time, and no believable frame rate; give --rate HZ", line)
        self._record("time", f"frames at {rate:g} Hz", stated, "rate")
        return frames / rate

    def quats(
        self, values: Array, stated: str | None, unit: str | None = None, line: int | None = None
    ) -> Array:
        """(N, 4) Scalar-first quaternions, NaN where `values` hold no rotation.

        `stated` is the file's form, which the user's overrules: the order of a quaternion's
        columns; "rotvec"; an order of Euler angles, whose columns are x, y, z whatever it is; or
        "matrix", for nine columns that run along the rows.
        """
        width, form = values.shape[1], self.given.rotation or stated
        if stated == "matrix":
            form = self.units["rotation"] = stated
        elif form is None:
            problem = "the quaternion's order is not stated; give --rotation wxyz or xyzw"
            raise self.error(problem, line)
        elif width != (4 if "w" in form else 3):
            fits = " or ".join(QUATERNION_ORDERS) if width == 4 else "rotvec, or an order like XYZ"
            problem = f"a rotation has {width} numbers here, so it is not {form}"
            raise self.error(f"{problem}; --rotation may be {fits}", line)
        else:
            self._record("rotation", _in_words(form), stated and _in_words(stated), "rotation")
        if width == 4:
            return values[:, [form.index(part) for part in "wxyz"]]
        quats, rows = np.full((len(values), 4), np.nan), abs(values).max(axis=1) < 1e9
        if form == "matrix":
            rows[rows] = abs(np.linalg.det(values[rows].reshape(-1, 3, 3)) - 1) < 0.1
            rotation = Rotation.from_matrix(values[rows].reshape(-1, 3, 3))
        elif form == "rotvec":
            rotation = Rotation.from_rotvec(values[rows] * self.scale("angle", unit, line))
        else:
            angles = values[rows][:, ["xyz".index(axis) for axis in form.lower()]]
            rotation = Rotation.from_euler(form, angles * self.scale("angle", unit, line))
        quats[rows] = rotation.as_quat(scalar_first=True)
        return quats

    def add_body(self, name: str, body: Body) -> None:
        while name in self.bodies:
            name += "'"
        self.bodies[name] = self._checked(body)

    def sound_bodies(self, bodies: dict[str, Body]) -> dict[str, Body]:
        """Those with no fault: in a bag, one node's bad poses must not spoil the others'."""
        sound = {}
        for name, body in bodies.items():
            try:
                sound[name] = self._checked(body)
            except InputError as error:
                self.notes.append(f"left out {name}{str(error).removeprefix(str(self.path))}")
        return sound

    def add_markers(self, markers: Markers, *, zero_is_hidden: bool = False) -> None:
        if markers.names:
            lacking = np.isnan(markers.points).all(axis=0)
            for marker in np.flatnonzero(lacking.any(axis=1) & ~lacking.all(axis=1))[:1]:
                column = f"{'xyz'[lacking[marker].argmax()]} of {markers.names[marker]}"
                raise self.error(
                    f"the {column} has no values; a column is missing, so export again"
                )
            if zero_is_hidden:
                markers.points[~markers.points.any(axis=2)] = np.nan
            self._check(markers.time, markers.points, markers.lines)
            self.markers = markers

    def expect_rows(self, promised: float | None, found: int) -> None:
        """Headers outlive the rows that people cut from a file, so this is no error."""
        if promised is not None and promised > found:
            self.notes.append(f"the header promises {promised:.0f} frames, but there are {found}")

    def row_error(self, problem: str, row: int, lines: Lines) -> InputError:
        if lines is None:
            return self.error(f"in sample {row + 1}, {problem}")
        return self.error(problem, lines[row])

    def _checked(self, body: Body) -> Body:
        """With unit quaternions. A zero one is how trackers write that they lost the body."""
        lengths = np.hypot.reduce(body.quat_wxyz, axis=1)
        for row in np.flatnonzero((abs(lengths - 1) > UNIT_TOLERANCE) & (lengths > 0))[:1]:
            problem = f"a quaternion has length {lengths[row]:.3g}, not 1"
            fix = "check --columns" if self.given.columns else "check the columns"
            raise self.row_error(f"{problem}; {fix}", row, body.lines)
        self._check(body.time, body.position, body.lines)
        quats = body.quat_wxyz / np.where(lengths > 0, lengths, np.nan)[:, None]
        return Body(body.time, body.position, quats, body.lines)

    def _check(self, time: Array, points: np.ndarray, lines: Lines) -> None:
        for row in np.flatnonzero(~(abs(time) < 1e20))[:1]:
            raise self.row_error("the time is missing; mend or remove the row", row, lines)
        for row in np.nonzero((points > _FARTHEST) | (points < -_FARTHEST))[0][:1]:
            raise self.row_error("a position is absurdly far away; mend the row", row, lines)

    def end_take(self) -> None:
        """Close one of the file's takes; what is added next belongs to another."""
        if self.bodies or self.markers is not None:
            self.takes.append((self.bodies, self.markers))
        self.bodies, self.markers = {}, None

    def finish(self, kind: str, up: str | None, *, in_lab_frame: bool = False) -> list[Recording]:
        """A recording for each take."""
        self.end_take()
        if not self.takes:
            problem = f"this {kind} holds no poses and no markers; export those"
            raise self.error("; ".join([problem, *self.notes[:3]]))
        if self.given.rate and "rate" not in self.used:
            self._count_rows()
        if self.given.time_unit == "s":  # as a rate in Hz says too
            self.used.add("time_unit")
        idle = {
            option: why
            for option, why in _WHY_IDLE.items()
            if getattr(self.given, option) and option not in self.used
        }
        notes = tuple(dict.fromkeys(self.notes))
        return [
            Recording(self.path, kind, bodies, markers, self.units, up, in_lab_frame, notes, idle)
            for bodies, markers in self.takes
        ]

    def _count_rows(self) -> None:
        """Time each body's rows by the given rate, in place of their stamps."""
        self.used.discard("time_unit")
        self.notes.append("timed the rows by --rate, and not by the file's own clock")
        for bodies, _ in self.takes:
            for name, body in bodies.items():
                time = self.clock(np.arange(len(body.time), dtype=float), None)
                bodies[name] = replace(body, time=time)


def _in_words(form: str) -> str:
    return f"Euler {form}" if is_euler_order(form) else form

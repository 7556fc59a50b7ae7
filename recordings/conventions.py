"""Units and ways to write a rotation: taken from the user, else the file, else asked for."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import UNIT_TOLERANCE
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array
from shelftwin.recordings.recording import Body, Lines, Markers, Recording

SCALES = {
    "length": {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "angle": {"rad": 1.0, "deg": np.pi / 180},
}
_SPELLINGS = {
    "m": "met(er|re)s?",
    "dm": "decimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "in": "inch(es)?",
    "ft": "f(oo|ee)t",
    "s": "sec(ond)?s?",
    "ms": "msecs?|millis(ec(ond)?s?)?",
    "us": "[µμ]s|usecs?|micros(ec(ond)?s?)?",
    "ns": "nsecs?|nanos(ec(ond)?s?)?",
    "rad": "radians?",
    "deg": "°|degrees?",
}
QUATERNION_ORDERS = ("wxyz", "xyzw")
_EULER_ORDER = re.compile(r"(?!.*(.).*\1)([xyz]{3}|[XYZ]{3})")
_RATES = (0.1, 1e6)  # Hz
_FARTHEST = 1e7  # m: beyond any map's coordinates, and small enough to square


def unit_named(word: str) -> str | None:
    """The short name of a unit in `SCALES`, however it is spelt."""
    word = word.strip().lower()
    return next((u for u, long in _SPELLINGS.items() if re.fullmatch(f"{u}|{long}", word)), None)


def is_euler_order(form: str) -> bool:
    return _EULER_ORDER.fullmatch(form) is not None


@dataclass(frozen=True)
class Conventions:
    """What the user knows of a file. Each value that is given overrules the file.

    Attributes:
        rotation: "wxyz" or "xyzw" for a quaternion, "rotvec", or the order of Euler angles as
            SciPy spells it: "XYZ" about the moving axes, "xyz" about the fixed ones.
        rate: Rows a second, for a file with no clock.
        columns: Names for the columns of a table or array that has none.
        frame: The TF frame to give poses in, in place of the root of the tree.
    """

    length_unit: str | None = None
    time_unit: str | None = None
    angle_unit: str | None = None
    rotation: str | None = None
    rate: float | None = None
    columns: tuple[str, ...] = ()
    frame: str | None = None

    def __post_init__(self) -> None:
        for quantity, scales in SCALES.items():
            if (unit := self.unit(quantity)) not in (None, *scales):
                raise InputError(f"the {quantity} unit is one of {', '.join(scales)}, not {unit!r}")
        form = self.rotation or "rotvec"
        if form not in (*QUATERNION_ORDERS, "rotvec") and not is_euler_order(form):
            raise InputError(f"a rotation is wxyz, xyzw, rotvec or an order like XYZ, not {form!r}")
        if self.rate is not None and not _RATES[0] <= self.rate <= _RATES[1]:
            raise InputError(f"the rate must be between 0.1 and 1,000,000 Hz, not {self.rate}")

    def unit(self, quantity: str) -> str | None:
        unit: str | None = getattr(self, f"{quantity}_unit")
        return unit


@dataclass
class Decoder:
    """A file on its way to a `Recording`: turns its numbers into SI, and keeps note of how."""

    path: FilePath
    given: Conventions
    bodies: dict[str, Body] = field(default_factory=dict)
    markers: Markers | None = None
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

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
        self.units[quantity] = unit + (" (given)" if self.given.unit(quantity) else "")
        return scales[unit]

    def assume(self, quantity: str, unit: str, reason: str) -> str:
        """Settle on a unit that the file does not state, and say so."""
        if not self.given.unit(quantity):
            flag = f"--{quantity}-unit"
            self.notes.append(f"assumed {quantity} is in {unit}, {reason}; see {flag}")
        return unit

    def clock(self, frames: Array, rate: float | None, line: int | None = None) -> Array:
        """Seconds from frame numbers."""
        rate = self.given.rate or rate
        if rate is None or not _RATES[0] <= rate <= _RATES[1]:
            raise self.error("there is no time, and no believable frame rate; give --rate HZ", line)
        self.units["time"] = f"frames at {rate:g} Hz"
        return frames / rate

    def quats(self, values: Array, form: str, unit: str | None, line: int | None = None) -> Array:
        """(N, 4) Scalar-first quaternions, NaN where `values` hold no rotation.

        `form` is as in `Conventions.rotation`, with Euler angles in the columns x, y, z whatever
        their order; or "matrix", for nine columns that run along the rows.
        """
        count = 4 if form in QUATERNION_ORDERS else 9 if form == "matrix" else 3
        if values.shape[1] != count:
            raise self.error(f"a rotation has {values.shape[1]} numbers here, so not {form}", line)
        self.units["rotation"] = f"Euler {form}" if is_euler_order(form) else form
        if form in QUATERNION_ORDERS:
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
            problem = f"a quaternion has length {lengths[row]:.3g}, not 1; check the columns"
            raise self.row_error(problem, row, body.lines)
        self._check(body.time, body.position, body.lines)
        quats = body.quat_wxyz / np.where(lengths > 0, lengths, np.nan)[:, None]
        return Body(body.time, body.position, quats, body.lines)

    def _check(self, time: Array, points: np.ndarray, lines: Lines) -> None:
        for row in np.flatnonzero(~(abs(time) < 1e20))[:1]:
            raise self.row_error("the time is missing; mend or remove the row", row, lines)
        for row in np.nonzero((points > _FARTHEST) | (points < -_FARTHEST))[0][:1]:
            raise self.row_error("a position is absurdly far away; mend the row", row, lines)

    def finish(self, kind: str, up: str | None, *, in_lab_frame: bool = False) -> Recording:
        if not self.bodies and self.markers is None:
            problem = f"this {kind} holds no poses and no markers; export those"
            raise self.error("; ".join([problem, *self.notes[:3]]))
        notes = tuple(dict.fromkeys(self.notes))
        return Recording(
            self.path, kind, self.bodies, self.markers, self.units, up, in_lab_frame, notes
        )

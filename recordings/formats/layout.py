"""From named columns to bodies and markers, for tables and arrays that no vendor defines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.io.pose_csv import order_doubt
from shelftwin.core.poses import Array
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid
from shelftwin.recordings.formats.names import Meaning, meaning_of
from shelftwin.recordings.recording import Body, Markers

_ROTATION_KINDS = ("quaternion", "matrix", "rotvec", "rotation", "rpy", "euler")  # the best first
_ROOM = 10.0  # m, assumed: a table with no unit that goes farther is not in metres
_HAND_SPEED = 5.0  # m/s, assumed


@dataclass(frozen=True)
class Group:
    """The columns of one position or rotation, and the `axes` that they are named for.

    A quaternion's stand in the file's order, a matrix's by rows, and the rest as x, y, z. Columns
    that are only numbered have no `axes`.
    """

    kind: str
    owner: str
    columns: tuple[int, ...]
    unit: str | None
    axes: str | None


@dataclass(frozen=True)
class ColumnMap:
    """Where the clock, the bodies and the markers stand among some named columns."""

    meanings: tuple[Meaning, ...]
    clock: tuple[int, ...]
    bodies: tuple[tuple[Group, Group], ...]
    markers: tuple[Group, ...]
    label: int | None
    take: int | None
    repeated: tuple[int, ...]

    @classmethod
    def of(cls, names: Sequence[str]) -> ColumnMap:
        layout = cls._of(tuple(map(meaning_of, names)))
        if layout.bodies:
            return layout
        return cls._of(tuple(meaning_of(name, of_marker=True) for name in names)) or layout

    @classmethod
    def _of(cls, meanings: tuple[Meaning, ...]) -> ColumnMap:
        groups = _groups(meanings)
        points = [g for g in groups if g.kind in ("position", "point") and len(g.columns) == 3]
        bodies = _pairs(points, [group for group in groups if group.kind in _ROTATION_KINDS])
        markers = tuple(points) if not bodies and len(points) >= 3 else ()
        label, take = (next(iter(_columns_of(meanings, kind)), None) for kind in ("label", "take"))
        repeated = tuple(k for k, m in enumerate(meanings) if m.axis and m in meanings[:k])
        return cls(meanings, _clock(meanings), bodies, markers, label, take, repeated)

    def __bool__(self) -> bool:
        return bool(self.bodies or self.markers)

    def without_times(self) -> ColumnMap:
        """The map for a rate that is given, which counts frames, or else rows."""
        return replace(self, clock=tuple(_columns_of(self.meanings, "frame")[:1]))

    def with_next_clock(self) -> ColumnMap:
        """The map for a clock that was never set, if there is another."""
        others = [Meaning("") if k in self.clock else m for k, m in enumerate(self.meanings)]
        return replace(self, clock=_clock(others) or self.clock)

    @property
    def columns(self) -> list[int]:
        groups = [*self.markers, *(group for body in self.bodies for group in body)]
        return [*self.clock, *(column for group in groups for column in group.columns)]

    def lack(self) -> str:
        """What keeps these columns from being a pose."""
        kinds = {group.kind for group in _groups(self.meanings)}
        if not kinds & {"position", "point"}:
            return "no position (x, y, z)"
        return "no rotation (qw, qx, qy, qz; rotvec_x, ...; or roll, pitch, yaw) to go with it"


def _columns_of(meanings: Sequence[Meaning], kind: str) -> list[int]:
    return [column for column, meaning in enumerate(meanings) if meaning.kind == kind]


def _groups(meanings: Sequence[Meaning]) -> list[Group]:
    found: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for column, meaning in enumerate(meanings):
        if meaning.axis:
            found[meaning.kind, meaning.owner].setdefault(meaning.axis, column)
    groups = []
    for (kind, owner), axes in found.items():
        if kind == "matrix":
            groups += _matrix_groups(owner, axes)
            continue
        if axes.keys() == set("0xyz"):
            axes = {axis.replace("0", "w"): column for axis, column in axes.items()}
        counted = "".join(sorted(axes)) in ("012", "123", "0123", "1234")
        if counted or axes.keys() in (set("xyz"), set("wxyz")):
            order = "".join(axes if len(axes) == 4 and not counted else sorted(axes))
            columns = tuple(axes[axis] for axis in order)
            if len(columns) == 4 or kind != "quaternion":
                best = "quaternion" if len(columns) == 4 else kind
                unit = meanings[columns[-1]].unit
                groups.append(Group(best, owner, columns, unit, None if counted else order))
    return groups


def _matrix_groups(owner: str, entries: dict[str, int]) -> list[Group]:
    """The rotation among a matrix's entries, counted from 0 or 1, and its fourth column."""
    rows, last = ("012", "3") if "00" in entries else ("123", "4")
    wanted = {"matrix": [i + j for i in rows for j in rows], "position": [i + last for i in rows]}
    return [
        Group(kind, owner, tuple(entries[name] for name in names), None, "xyz")
        for kind, names in wanted.items()
        if entries.keys() >= set(names)
    ]


def _pairs(points: list[Group], turns: list[Group]) -> tuple[tuple[Group, Group], ...]:
    """Each position with its owner's best rotation; or the one position with the one rotation."""
    turns = sorted(turns, key=lambda turn: _ROTATION_KINDS.index(turn.kind))
    pairs: dict[str, tuple[Group, Group]] = {}
    for point in sorted(points, key=lambda point: point.kind != "position"):
        for turn in turns:
            if turn.owner == point.owner:
                pairs.setdefault(point.owner, (point, turn))
    plain = [point for point in points if point.kind == "position" or len(points) == 1]
    if not pairs and len(plain) == 1 and len({turn.owner for turn in turns}) == 1:
        return ((plain[0], turns[0]),)
    return tuple(pairs.values())


def _clock(meanings: Sequence[Meaning]) -> tuple[int, ...]:
    """The column of time or frames; or two, for whole seconds and the nanoseconds past them."""
    times = _columns_of(meanings, "time")
    # A message's own stamp is truer than the time at which it was logged.
    times.sort(key=lambda k: ("header" not in meanings[k].owner, len(meanings[k].owner.split())))
    for first in times[:1]:
        parts = {meanings[k].unit: k for k in times if meanings[k].owner == meanings[first].owner}
        return (parts["s"], parts["ns"]) if parts.keys() == {"s", "ns"} else (first,)
    return tuple(_columns_of(meanings, "frame")[:1])


@dataclass(frozen=True, eq=False)
class PoseTable:
    """A layout with its numbers.

    Attributes:
        line: The header's line, for messages.
        in_si: Whether the format itself says metres and seconds.
        labels: (N,) Each row's body, where the bodies take turns down the table.
    """

    layout: ColumnMap
    grid: Grid
    line: int | None = None
    in_si: bool = False
    labels: NDArray[np.str_] | None = None

    def read_into(self, decoder: Decoder) -> None:
        time = self._time(decoder)
        for point, turn in self.layout.bodies:
            position = self._metres(decoder, [point], time)[:, 0]
            body = Body(time, position, self._quats(decoder, turn), self.grid.lines)
            if self.labels is None:
                decoder.add_body(point.owner or "box", body)
                continue
            for label in dict.fromkeys(self.labels.tolist()):
                own = body.part(self.labels == label)
                if not self.layout.clock:
                    own = replace(own, time=time[: len(own.time)])
                decoder.add_body(label or point.owner or "box", own)
        if self.layout.markers:
            names = tuple(group.owner for group in self.layout.markers)
            points = self._metres(decoder, self.layout.markers, time)
            decoder.add_markers(Markers(names, time, points, self.grid.lines), zero_is_hidden=True)
        decoder.end_take()

    def _time(self, decoder: Decoder) -> Array:
        clock = self.layout.clock
        if not clock:
            return decoder.clock(np.arange(len(self.grid.values), dtype=float), None, self.line)
        meaning, time = self.layout.meanings[clock[0]], self.grid[clock[0]]
        if meaning.kind == "frame":
            return decoder.clock(time, None, self.line)
        if len(clock) == 2 and not (time % 1 > 0).any() and self.grid[clock[1]].max() < 1e9:
            time += 1e-9 * self.grid[clock[1]]
        unit = meaning.unit or self._time_unit(decoder, time[np.isfinite(time)])
        return time * decoder.scale("time", unit, self.line)

    def _time_unit(self, decoder: Decoder, time: Array) -> str | None:
        """The unit of a clock that names none, or None if it could be more than one."""
        steps = np.diff(time)
        if not (steps > 0).any():
            return "s"
        step = np.median(steps[steps > 0])
        for unit, ticks in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
            if 1e9 < time[0] / ticks < 4e9 and 1e-5 < step / ticks < 1:
                return decoder.assume("time", unit, "since it then counts from 1970")
        if self.in_si and (step < 0.2 or step * len(time) < 100):
            return "s"
        return decoder.assume("time", "s", "since none is stated") if step < 0.2 else None

    def _metres(self, decoder: Decoder, groups: Sequence[Group], time: Array) -> Array:
        """(N, len(groups), 3)"""
        points = np.stack([self.grid[group.columns] for group in groups], axis=1)
        for own, group in zip(points.swapaxes(0, 1), groups, strict=True):
            units = {self.layout.meanings[column].unit for column in group.columns} - {None}
            if len(units) > 1:
                raise decoder.error("x, y and z have different units; give them one", self.line)
            unit = units.pop() if units else self._length_unit(decoder, own, time)
            own *= decoder.scale("length", unit, self.line)
        return points

    def _length_unit(self, decoder: Decoder, points: Array, time: Array) -> str | None:
        """Metres if those fit a room, or, where the format says metres, a believable speed."""
        seen = np.isfinite(points).all(axis=1)
        points, time = points[seen].clip(-1e9, 1e9), time[seen]
        near = len(points) < 2 or np.percentile(abs(points).max(axis=1), 90) < _ROOM
        if not self.in_si:
            return decoder.assume("length", "m", "since none is stated") if near else None
        return "m" if near or np.ptp(points, axis=0).max() < _HAND_SPEED * np.ptp(time) else None

    def _quats(self, decoder: Decoder, turn: Group) -> Array:
        values, given = self.grid[turn.columns], decoder.given.rotation
        if turn.kind == "matrix":
            return decoder.quats(values, "matrix")
        if turn.kind == "quaternion":
            if not given and turn.axes and (doubt := order_doubt(values, turn.axes)):
                fix = f"if so give --rotation {'xyzw' if turn.axes == 'wxyz' else 'wxyz'}"
                decoder.notes.append(f"warning: {doubt}; {fix}, and else --rotation {turn.axes}")
            return decoder.quats(values, turn.axes, None, self.line)
        largest, unit = np.nan_to_num(abs(values)).max(), turn.unit
        if largest == 0:  # no rotation, in any form and unit
            return decoder.quats(values, None if given else "rotvec", unit or "rad", self.line)
        if unit is None and largest > 2 * np.pi + 0.01:
            unit = decoder.assume("angle", "deg", "since some pass 2π")
        stated = None if given else self._rotation_form(decoder, turn, unit)
        if unit is None and (given or stated) == "rotvec":
            unit = decoder.assume("angle", "rad", "as is usual for a rotation vector")
        return decoder.quats(values, stated, unit, self.line)

    def _rotation_form(self, decoder: Decoder, turn: Group, unit: str | None) -> str:
        if turn.kind == "rotvec":
            return "rotvec"
        if turn.kind == "rpy":
            form, words = "xyz", "roll, pitch and yaw turn about the fixed x, y and z, as in ROS"
        elif turn.kind == "rotation" and (decoder.given.angle_unit or unit) != "deg":
            form, words = "rotvec", "the rotation is a rotation vector"
        else:
            problem = "the angles' convention is not stated; give --rotation rotvec, or an Euler"
            raise decoder.error(f"{problem} order: XYZ (moving axes), xyz (fixed), ...", self.line)
        decoder.notes.append(f"assumed {words}; see --rotation")
        return form

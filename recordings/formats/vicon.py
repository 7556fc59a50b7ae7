"""Vicon Nexus's and Tracker's CSV export.

The file is a run of sections. Each has a title, a rate, a row of names, a row of components and
a row of units. "Trajectories" holds markers; "Objects" (Tracker) and "Segments" (Nexus) hold
rigid bodies, with a quaternion or, by default, a helical angle, which is a rotation vector.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from shelftwin.core.io.text import Row, Sheet, name_key
from shelftwin.core.poses import Array
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid, Triples, find_row, setting
from shelftwin.recordings.recording import Body, Recording

_WANTED = ("trajectories", "objects", "segments")
_OTHERS = ("devices", "joints", "model outputs", "events", "gait cycle parameters")
_POSE = {"tx", "ty", "tz", "rx", "ry", "rz"}
_TITLE = re.compile(rf'["\s]*({"|".join(_WANTED + _OTHERS)})["\s,;|]*$', re.I)
_LABEL = re.compile(r"(?:(global|local) angle\s*(?:\((.*?)\))?\s*)?(.*)", re.I | re.S)


@dataclass(frozen=True)
class _Block:
    rate: Row
    names: Row
    components: Row
    units: Row
    before: int | None

    def things(self) -> dict[str, dict[str, int]]:
        """Each name's columns, by component. A name stands above its first column only."""
        things: dict[str, dict[str, int]] = defaultdict(dict)
        name = ""
        for column in range(2, len(self.components.cells)):
            name = self.names.cell(column) or name
            things[name].setdefault(name_key(self.components.cell(column)), column)
        return things

    def read(self, decoder: Decoder, sheet: Sheet, columns: list[int]) -> tuple[Grid, Array]:
        grid = Grid.read(sheet, [0, *columns], self.units.line, self.before)
        return grid, decoder.clock(grid[0], setting(self.rate.cell(0)), self.rate.line)

    def scale(self, decoder: Decoder, column: int) -> float:
        return decoder.scale("length", self.units.cell(column), self.units.line)


def recognises(sheet: Sheet) -> bool:
    starts = pairwise(row.filled for row in sheet.head)
    return find_row(sheet.head, "frame", "sub_frame") is not None or any(
        len(title) == len(rate) == 1 and _TITLE.match(title[0]) and setting(rate[0])
        for title, rate in starts
    )


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    titles = [(n, found[1].lower()) for n, line in sheet.lines() if (found := _TITLE.match(line))]
    if not any(title in _WANTED for _, title in titles):
        problem = "there is no Trajectories, Objects or Segments section; export one from Vicon"
        raise sheet.error(problem, sheet.head[0].line)
    for (line, title), (before, _) in zip(titles, [*titles[1:], (None, "")], strict=True):
        if title not in _WANTED:
            continue
        rows = [sheet.row(*pair) for pair in islice(sheet.lines(line, before), 10)]
        at = next((k for k, row in enumerate(rows) if find_row([row], "frame")), None)
        if at is not None and len(rows[at].filled) <= 2:
            continue  # a section with nothing in it
        if at is None or not 2 <= at < len(rows) - 1:
            raise sheet.error(f"the header of the {title} is incomplete; export it again", line)
        section = _Block(rows[0], rows[at - 1], rows[at], rows[at + 1], before)
        (_read_markers if title == "trajectories" else _read_bodies)(decoder, sheet, section)
    return decoder.finish("Vicon CSV", "z", in_lab_frame=True)


def _read_markers(decoder: Decoder, sheet: Sheet, section: _Block) -> None:
    things = section.things().items()
    for name, own in things:
        if 0 < len(own.keys() & set("xyz")) < 3:
            problem = f"{name!r} lacks one of X, Y and Z; a column is missing, so export again"
            raise sheet.error(problem, section.components.line)
    triples: Triples = [
        (name, [own[axis] for axis in "xyz"]) for name, own in things if own.keys() >= set("xyz")
    ]
    if triples:
        grid, time = section.read(decoder, sheet, [k for _, columns in triples for k in columns])
        markers = grid.markers(triples, time, section.scale(decoder, triples[0][1][0]))
        decoder.add_markers(markers, zero_is_hidden=True)


def _read_bodies(decoder: Decoder, sheet: Sheet, section: _Block) -> None:
    bodies = []
    for label, own in section.things().items():
        parts = _LABEL.fullmatch(label)
        assert parts is not None
        if (parts[1] or "").lower() != "local" and own.keys() >= _POSE:
            position = [own[f"t{axis}"] for axis in "xyz"]
            turn = [own[f"r{axis}"] for axis in "xyzw" if f"r{axis}" in own]
            bodies.append((parts[3], (parts[2] or "").lower(), position, turn))
    grid, time = section.read(decoder, sheet, [k for body in bodies for k in body[2] + body[3]])
    for name, style, position, turn in bodies:
        form = "xyzw" if len(turn) == 4 else _angle_form(decoder, style)
        quats = decoder.quats(grid[turn], form, section.units.cell(turn[0]), section.units.line)
        points = grid[position] * section.scale(decoder, position[0])
        points[~(points.any(axis=1) | grid[turn].any(axis=1))] = np.nan
        subject, _, segment = name.partition(":")
        name = subject if segment == subject else name
        decoder.add_body(name, Body(time, points, quats, grid.lines))


def _angle_form(decoder: Decoder, style: str) -> str | None:
    if "euler" in style or "xyz" in style:
        return "XYZ"
    if "helical" not in style:
        if decoder.given.rotation:
            return None
        decoder.notes.append(
            "assumed RX, RY, RZ is a helical angle, which Vicon exports by default; "
            "for an export of Euler angles give --rotation XYZ"
        )
    return "rotvec"

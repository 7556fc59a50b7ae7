"""Tables whose header says what they hold: pose files, TUM, EuRoC, and anyone's own."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.io.columns import read_columns
from shelftwin.core.io.pose_csv import COLUMNS
from shelftwin.core.io.text import Row, Sheet, name_key
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid
from shelftwin.recordings.formats.headers import TUM, find_header
from shelftwin.recordings.formats.layout import ColumnMap, PoseTable
from shelftwin.recordings.recording import Recording

_DATE = re.compile(r"(?:(\d{4}[-/]\d\d[-/]\d\d)[T /_-])?(\d\d:\d\d:\d\d.*)")


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    header, after = find_header(decoder, sheet)
    layout, keys = ColumnMap.of(header.cells), [name_key(cell) for cell in header.cells]
    if not layout:
        problem = f"the columns name {layout.lack()}; correct --columns"
        raise sheet.error(problem, header.line)
    kind = "table"
    if set(COLUMNS) <= set(keys):
        kind = "pose file"
    elif keys == TUM:
        kind = "TUM"
    elif any(key.startswith("p_rs_r_x") for key in keys):
        kind = "EuRoC"
        if not layout.meanings[0].unit:
            layout = ColumnMap.of([f"{header.cells[0]} [ns]", *header.cells[1:]])
    read_table(decoder, sheet, layout, header, after, in_si=kind != "table")
    return decoder.finish(kind, "z")


def read_table(
    decoder: Decoder, sheet: Sheet, layout: ColumnMap, header: Row, after: int, *, in_si: bool
) -> None:
    """Add the bodies or markers in the rows below line `after`, take by take."""
    for column in layout.repeated[:1]:
        problem = f"two columns are called {header.cells[column]!r}; rename or remove one"
        raise sheet.error(problem, header.line)
    if not any(row.cell(k).strip("0.") for row in sheet.rows(after, 2) for k in layout.clock):
        layout = layout.with_next_clock()  # many nodes leave a message's stamp at zero
    if decoder.given.rate and layout.clock != layout.without_times().clock:
        decoder.notes.append("timed the rows by --rate, and not by the file's own clock")
        layout = layout.without_times()
    used = {*layout.columns, layout.label, layout.take}
    unused = [name[:30] for k, name in enumerate(header.cells) if name and k not in used]
    if layout.markers and len(unused) > 1:  # a marker that is left out shifts the centre
        listed = ", ".join(unused[:9]) + ", ..." * (len(unused) > 9)
        decoder.notes.append(f"assumed these columns hold no marker: {listed}")
    grid = _grid(sheet, layout, header, after)
    labels, takes = (_texts(sheet, grid, column) for column in (layout.label, layout.take))
    if labels is not None and not _names_bodies(labels, grid, layout):
        labels = None
    if takes is None or (layout.clock and not _restarts(grid, layout)):
        PoseTable(layout, grid, header.line, in_si, labels).read_into(decoder)
        return
    for take in dict.fromkeys(takes.tolist()):
        rows = takes == take
        own = None if labels is None else labels[rows]
        PoseTable(layout, grid.part(rows), header.line, in_si, own).read_into(decoder)


def _grid(sheet: Sheet, layout: ColumnMap, header: Row, after: int) -> Grid:
    first = next(sheet.rows(after), header)
    dated = [column for column in layout.clock if _DATE.fullmatch(first.cell(column))]
    names = {column: header.cells[column] for column in layout.columns if column not in dated}
    width = max(len(header.cells), len(first.cells) if after < header.line else 0)
    lines, values = read_columns(sheet, names, after, width=width)
    for name, column in zip(names.values(), values.T, strict=True):
        if len(layout.bodies) == 1 and np.isnan(column).all():
            raise sheet.error(f"the column {name} has no values; export it again", header.line)
    for at in dated:
        values = np.column_stack(
            [values, [_seconds(sheet, row, at) for row in _rows(sheet, lines)]]
        )
    return Grid(lines, values, {column: k for k, column in enumerate([*names, *dated])})


def _rows(sheet: Sheet, lines: NDArray[np.int64]) -> Iterator[Row]:
    wanted = set(lines.tolist())
    return (sheet.row(number, line) for number, line in sheet.lines() if number in wanted)


def _texts(sheet: Sheet, grid: Grid, column: int | None) -> NDArray[np.str_] | None:
    if column is None or grid.lines is None:
        return None
    return np.array([row.cell(column).strip("\"'") for row in _rows(sheet, grid.lines)])


def _restarts(grid: Grid, layout: ColumnMap) -> bool:
    return bool(layout.clock and (np.diff(grid[layout.clock[0]]) < 0).any())


def _names_bodies(labels: NDArray[np.str_], grid: Grid, layout: ColumnMap) -> bool:
    """Whether the labels name bodies that take turns or share a clock, and are not remarks."""
    count = len(set(labels.tolist()))
    takes_turns = (labels[1:] != labels[:-1]).sum() > len(labels) / 10
    return count == 1 or (count <= len(labels) / 2 and bool(_restarts(grid, layout) or takes_turns))


def _seconds(sheet: Sheet, row: Row, column: int) -> float:
    cell = row.cell(column)
    day, time = dated.groups("1970-01-01") if (dated := _DATE.fullmatch(cell)) else ("", "")
    try:
        moment = datetime.fromisoformat(f"{day.replace('/', '-')} {time}")
    except ValueError:
        problem = f"the time is {cell[:40]!r}; write it like 2025-01-31 14:05:59.25"
        raise sheet.error(problem, row.line) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

"""Tables whose header says what they hold: pose files, TUM, EuRoC, and anyone's own."""

from __future__ import annotations

import re
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.io.columns import read_columns
from shelftwin.core.io.pose_csv import COLUMNS
from shelftwin.core.io.text import Row, Sheet, is_number, name_key
from shelftwin.recordings.conventions import Decoder, unit_named
from shelftwin.recordings.formats.grid import Grid
from shelftwin.recordings.formats.layout import ColumnMap, PoseTable
from shelftwin.recordings.recording import Recording

_TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d.*")


def read(decoder: Decoder, sheet: Sheet) -> Recording:
    header, after = _header(decoder, sheet)
    layout, keys = ColumnMap.of(header.cells), [name_key(cell) for cell in header.cells]
    if not layout:
        problem = f"the columns name {layout.lack()}; rename them, or give --columns"
        raise sheet.error(problem, header.line)
    for column in layout.repeated[:1]:
        problem = f"two columns are called {header.cells[column]!r}; rename or remove one"
        raise sheet.error(problem, header.line)
    kind = "table"
    if set(COLUMNS) <= set(keys):
        kind = "pose file"
    elif keys == _TUM:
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
    """Add the bodies or markers in the rows below line `after`."""
    first = next(sheet.rows(after), header)
    dated = [column for column in layout.clock if _DATE.fullmatch(first.cell(column))]
    names = {column: header.cells[column] for column in layout.columns if column not in dated}
    width = max(len(header.cells), len(first.cells) if after < header.line else 0)
    lines, values = read_columns(sheet, names, after, width=width)
    for name, column in zip(names.values(), values.T, strict=True):
        if len(layout.bodies) == 1 and np.isnan(column).all():
            raise sheet.error(f"the column {name} has no values; export it again", header.line)
    labels = None
    if dated or layout.label is not None:
        wanted = set(lines.tolist())
        rows = [row for row in sheet.rows(after) if row.line in wanted]
        if layout.label is not None:
            labels = np.array([row.cell(layout.label) for row in rows])
        for column in dated:
            values = np.column_stack([values, [_seconds(sheet, row, column) for row in rows]])
    grid = Grid(lines, values, {column: k for k, column in enumerate([*names, *dated])})
    if labels is not None and not _names_bodies(labels, grid, layout):
        labels = None
    PoseTable(layout, grid, header.line, in_si, labels).read_into(decoder)


def _names_bodies(labels: NDArray[np.str_], grid: Grid, layout: ColumnMap) -> bool:
    """Whether the labels name bodies that take turns or share a clock, and are not remarks."""
    count = len(set(labels.tolist()))
    restarts = bool(layout.clock) and (np.diff(grid[layout.clock[0]]) < 0).any()
    takes_turns = (labels[1:] != labels[:-1]).sum() > len(labels) / 10
    return count == 1 or (count <= len(labels) / 2 and bool(restarts or takes_turns))


def _header(decoder: Decoder, sheet: Sheet) -> tuple[Row, int]:
    """The columns' names with their units, and the last line above the numbers."""
    data = next((row for row in sheet.head if _is_data(row)), None)
    above = [row for row in sheet.head if data is None or row.line < data.line]
    if data and decoder.given.columns:
        return Row(data.line, list(decoder.given.columns)), data.line - 1
    rows = [Row(row.line, _names(sheet, row)) for row in above]
    layouts = [ColumnMap.of(row.cells) for row in rows]
    named = [sum(bool(meaning.axis) for meaning in layout.meanings) for layout in layouts]
    if not any(layouts) and data and sheet.separator is None and len(data.cells) == len(_TUM):
        decoder.notes.append("assumed the columns are TUM's, t x y z qx qy qz qw; see --columns")
        return Row(data.line, _TUM), data.line - 1
    if max(named, default=0) < 3:
        problem = "this is not a recording: no header names a time, a position and a rotation"
        if data:
            problem = "no header names the columns; give --columns, like t,x,y,z,qx,qy,qz,qw"
        raise sheet.error(problem, (data or sheet.head[0]).line)
    at = max(range(len(rows)), key=lambda k: (bool(layouts[k]), named[k]))
    header = rows[at]
    for below in rows[at + 1 : at + 2]:
        units = [below.cell(k).strip("[]()") for k in range(len(header.cells))]
        if data and not any(map(is_number, below.cells)):
            pairs = zip(header.cells, units, strict=True)
            names = [f"{name} [{unit}]" if unit_named(unit) else name for name, unit in pairs]
            return Row(header.line, names), below.line
    return header, header.line


def _is_data(row: Row) -> bool:
    return not row.cell(0).startswith("#") and sum(map(is_number, row.cells)) >= 4


def _names(sheet: Sheet, row: Row) -> list[str]:
    """A row's cells as names. In a remark, people part them as they like: "# t [s], x [m]"."""
    if sheet.separator and len(row.cells) > 1:
        return row.cells
    return re.findall(r"[^\s,;#%\[(]+(?:\s*[\[(][^\])]*[\])])?", " ".join(row.cells))


def _seconds(sheet: Sheet, row: Row, column: int) -> float:
    cell = row.cell(column)
    try:
        moment = datetime.fromisoformat(cell if "-" in cell[:5] else f"1970-01-01 {cell}")
    except ValueError:
        problem = f"the time is {cell[:40]!r}; write it like 2025-01-31 14:05:59.25"
        raise sheet.error(problem, row.line) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

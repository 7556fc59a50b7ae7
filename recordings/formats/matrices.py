"""Poses as 3×4 or 4×4 matrices, which are known by their numbers, whatever they are called.

A matrix may fill one row of a table, as in KITTI's files, or stand on three or four lines, as in
the logs of Redwood and Open3D.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from shelftwin.core.io.text import Row, Sheet, is_number
from shelftwin.core.poses import Array
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid
from shelftwin.recordings.formats.layout import ColumnMap, PoseTable
from shelftwin.recordings.recording import Recording

_BY_ROWS = [f"m{row}{column}" for row in range(4) for column in range(4)]
_BY_COLUMNS = [f"m{row}{column}" for column in range(4) for row in range(4)]
_LOST = re.compile(r"^[+-]?(inf|nan)$", re.I)
_LAST_ROW = (0.0, 0.0, 0.0, 1.0)


def are_rotations(blocks: Array) -> bool:
    """Whether most of some (N, 3, 3) blocks, lost frames aside, are rotation matrices."""
    blocks = blocks[(abs(blocks) < 1e9).all(axis=(1, 2)) & blocks.any(axis=(1, 2))]
    orthonormal = (abs(blocks @ blocks.mT - np.eye(3)) < 0.03).all(axis=(1, 2))
    return bool(len(blocks) and np.mean(orthonormal & (np.linalg.det(blocks) > 0)) > 0.5)


def matrix_names(values: Array) -> dict[int, str]:
    """Names for the columns of `values` (N, C) that hold a transform; empty if none do."""
    for first in range(min(values.shape[1] - 11, 100)):
        entries = values[:, first : first + 16]
        if are_rotations(entries[:, :12].reshape(-1, 3, 4)[:, :, :3]):
            seen = entries[np.isfinite(entries[:, :12]).all(axis=1) & entries[:, :12].any(axis=1)]
            # By columns, as Eigen and Franka store it, every fourth entry is of the last row.
            ends_columns = entries.shape[1] == 16 and (seen[:, 3::4] == _LAST_ROW).all()
            by_columns = ends_columns and seen[:, 12:15].any()
            return dict(enumerate(_BY_COLUMNS if by_columns else _BY_ROWS[:12], first))
    return {}


def clock_beside(values: Array, matrix: Collection[int]) -> dict[int, str]:
    """Names for the one or two columns of `values` before a `matrix`, or a rising one after it."""
    first, last = min(matrix), values.shape[1] - 1
    columns = list(range(first)) if first <= 2 else []
    if not first and last in (12, 16) and (np.diff(values[:, last]) > 0).all():
        columns = [last]
    names = {column: _clock_name(values[:, column]) for column in columns}
    return names if len(set(names.values())) == len(names) else {}


def _clock_name(values: Array) -> str:
    return "frame" if (np.diff(values) == 1).all() else "t"


def recognises(sheet: Sheet) -> bool:
    """Whether matrices stand one below the other."""
    rows = [row for row in _numbered(sheet.head) if len(row.cells) == 4 and "nan" not in row.cells][
        :3
    ]
    return len(rows) == 3 and are_rotations(np.array([_values(sheet, rows)])[:, :, :3])


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    """A line of one number before each matrix is its time; other short lines only count them."""
    numbered = list(_numbered(sheet.rows()))
    rows = [row for row in numbered if len(row.filled) == 4]
    values = _values(sheet, rows)
    first = values[np.isfinite(values).all(axis=1) & values.any(axis=1)][:4]
    by_columns = len(first) == 4 and (first[:, 3] == _LAST_ROW).all() and first[3, :3].any()
    height = 4 if by_columns or (first[-1] == _LAST_ROW).all() else 3
    whole = len(rows) - len(rows) % height
    blocks = values[:whole].reshape(-1, height, 4)
    blocks = blocks.mT if by_columns else blocks
    lines = np.array([row.line for row in rows[:whole:height]])
    for block, line in zip(blocks, lines, strict=True):
        if np.nan_to_num(block[:3]).any() and not are_rotations(block[None, :3, :3]):
            raise sheet.error("no rigid transform begins here; is a line missing above?", line)
    if whole < len(rows):
        raise sheet.error("the last matrix is cut short; remove it", rows[whole].line)
    names, values = _BY_ROWS[:12], blocks[:, :3].reshape(-1, 12)
    if len(stamps := [row for row in numbered if len(row.filled) == 1]) == len(blocks):
        time = _values(sheet, stamps)
        names, values = [*names, _clock_name(time[:, 0])], np.hstack([values, time])
    layout = ColumnMap.of(names)
    grid = Grid(lines, values, {column: column for column in range(len(names))})
    PoseTable(layout.without_times() if decoder.given.rate else layout, grid).read_into(decoder)
    return decoder.finish("list of matrices", "z")


def _numbered(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows of numbers alone, less the brackets that NumPy prints. A lost pose's are "nan"."""
    for row in rows:
        cells = [_LOST.sub("nan", bare) for cell in row.cells if (bare := cell.strip("[],; "))]
        if cells and all(is_number(cell) or cell == "nan" for cell in cells):
            yield Row(row.line, cells)


def _values(sheet: Sheet, rows: list[Row]) -> Array:
    return np.array([[sheet.number(r, k, "a cell") for k in range(len(r.cells))] for r in rows])

"""Qualisys Track Manager's TSV export, 3D or 6D, in millimetres.

Lines of a keyword and its values come first. The row that names the columns is optional, and so
are the frame and time columns. A body's rotation is taken from its matrix, which is written by
columns, because the Euler angles beside it follow a setting that the file does not record.
"""

from __future__ import annotations

import re

import numpy as np

from shelftwin.core.io.text import Row, Sheet, is_number, name_key
from shelftwin.core.poses import Array
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid, Triples, find_row, setting
from shelftwin.recordings.recording import Body, Recording

_BODY_WIDTH = 16  # position, three angles, residual, matrix
_MATRIX_BY_ROWS = (7, 10, 13, 8, 11, 14, 9, 12, 15)
_KEYWORD = re.compile(r"EVENT|FREQUENCY|\w+_\w+", re.I)
_MARKER_TYPE = re.compile(r"measured|gap.?filled|virtual|edited|mixed|missing|unknown|-+", re.I)


def recognises(sheet: Sheet) -> bool:
    return any(find_row(sheet.head, key) for key in ("no_of_frames", "no_of_cameras"))


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    header, first = _header(sheet)
    settings = {name_key(row.cell(0)): row for row in header}
    names = settings.get("body_names") or settings.get("marker_names")
    kind = settings.get("data_included")
    if names is None or not names.filled[1:] or (kind and kind.cell(1).upper() not in ("3D", "6D")):
        problem = "this export names no markers and no bodies; export 3D or 6D data with its header"
        raise sheet.error(problem, (kind or header[-1]).line)
    is_body, labels = "body_names" in settings, names.filled[1:]
    lead, starts = _layout(sheet, header[-1], first, len(labels), _BODY_WIDTH if is_body else 3)
    offsets = (0, 1, 2, *_MATRIX_BY_ROWS) if is_body else (0, 1, 2)
    columns = [*range(lead), *(start + offset for start in starts for offset in offsets)]
    grid = Grid.read(sheet, columns, first.line - 1)
    time = _time(decoder, grid, lead, settings.get("frequency"))
    scale = decoder.scale("length", "mm")
    triples: Triples = [(name, range(k, k + 3)) for name, k in zip(labels, starts, strict=True)]
    if is_body:
        for name, position in triples:
            matrix = grid[[position[0] + offset for offset in _MATRIX_BY_ROWS]]
            quats = decoder.quats(matrix, "matrix")
            decoder.add_body(name, Body(time, grid[position] * scale, quats, grid.lines))
    else:
        decoder.add_markers(grid.markers(triples, time, scale), zero_is_hidden=True)
    if "no_of_frames" in settings:
        decoder.expect_rows(setting(settings["no_of_frames"].cell(1)), len(time))
    return decoder.finish(f"Qualisys {'6D' if is_body else '3D'} TSV", "z", in_lab_frame=True)


def _header(sheet: Sheet) -> tuple[list[Row], Row]:
    """The rows above the data, which events can make many, and the first row of data."""
    header: list[Row] = []
    for row in sheet.rows():
        numbers = sum(is_number(cell) or cell.lower() in ("null", "nan") for cell in row.cells)
        if header and numbers > len(row.filled) / 2 and not _KEYWORD.fullmatch(row.cell(0)):
            return header, row
        header.append(row)
    raise sheet.error("there are no rows below the header; export it again", header[-1].line)


def _layout(sheet: Sheet, last: Row, first: Row, count: int, width: int) -> tuple[int, list[int]]:
    """How many frame and time columns lead a row, and where each marker or body starts in it.

    The first row of data tells, since the row of names may be absent or, in old versions, cover
    the first body only. An empty column parts two bodies, and a word may follow each marker.
    """
    typed = any(_MARKER_TYPE.fullmatch(cell) for cell in first.cells)
    filled = [k for k, cell in enumerate(first.cells) if cell and not _MARKER_TYPE.fullmatch(cell)]
    lead = len(filled) - count * width
    named = [k for k, cell in enumerate(last.cells) if re.search(r"(^|[ _])x$", cell, re.I)]
    if 0 <= lead <= 2 and (len(named) != count or lead >= named[0]):
        return lead, filled[lead::width]
    if len(named) == count:
        return min(named[0], 2), named
    lead = len(first.cells) - count * width
    if 0 <= lead <= 2 and not typed:  # some markers are left empty
        return lead, list(range(lead, len(first.cells), width))
    problem = f"the row has {len(filled)} numbers, but the header's {count} names need"
    raise sheet.error(f"{problem} {count * width}; export the file again", first.line)


def _time(decoder: Decoder, grid: Grid, lead: int, frequency: Row | None) -> Array:
    """Frame numbers over the rate where both are known: the time column has few decimals."""
    rate = setting(frequency.cell(1)) if frequency else None
    if lead == 2 and not (rate or decoder.given.rate):  # an external trigger has no rate
        return grid[1] * decoder.scale("time", "s")
    if lead == 1 and (grid[0] % 1 > 0).any():
        if decoder.given.rate:
            return decoder.clock(np.arange(len(grid.values), dtype=float), rate)
        return grid[0] * decoder.scale("time", "s")
    frames = grid[0] if lead else np.arange(len(grid.values), dtype=float)
    for row in np.flatnonzero(frames % 1 > 0)[:1]:
        raise decoder.row_error("the row does not start with a frame number", row, grid.lines)
    return decoder.clock(frames, rate, frequency.line if frequency else None)

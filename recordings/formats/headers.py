"""Finding a table's header, and a full name for each column."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.columns import COMMENT
from shelftwin.core.io.text import Row, Sheet, is_number
from shelftwin.core.poses import Array
from shelftwin.recordings.conventions import QUATERNION_ORDERS, unit_named
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import setting
from shelftwin.recordings.formats.layout import ColumnMap
from shelftwin.recordings.formats.matrices import clock_beside, matrix_names
from shelftwin.recordings.formats.names import meaning_of

TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_AXIS = re.compile(r"([xyzw])(?:\.\d+)?(\s*[\[(].*)?", re.I)  # pandas calls a second x "x.1"
_EXAMPLE = "give --columns, like t,x,y,z,qx,qy,qz,qw"


def find_header(decoder: Decoder, sheet: Sheet) -> tuple[Row, int]:
    """The columns' names with their units, and the last line above the numbers."""
    data = [row for row in sheet.head if _is_data(row)]
    if data and decoder.given.columns:
        decoder.used.add("columns")
        if (given := len(decoder.given.columns)) > (width := len(data[0].cells)):
            raise sheet.error(
                f"--columns names {given} columns, but there are {width}", data[0].line
            )
        return Row(data[0].line, list(decoder.given.columns)), data[0].line - 1
    above = [row for row in sheet.head if not data or row.line < data[0].line]
    rows = [Row(row.line, _cells(sheet, row)) for row in above]
    headers = [_with_units(rows, at, bool(data)) for at in range(len(rows))]
    best = max(headers, key=lambda header: _score(header[0].cells), default=None)
    width = len(data[0].cells) if data else 0
    titled = [header for header in headers if _titles(header[0], above, width, sheet)]
    layout = ColumnMap.of(best[0].cells if best else [])
    is_matrix = any(turn.kind == "matrix" for _, turn in layout.bodies)
    if data and (is_matrix or not layout) and (names := matrix_names(_numbers(data, width))):
        if chosen := best if is_matrix else next(reversed(titled), None):
            return _with_matrix(chosen[0], names), chosen[1]
        clock = clock_beside(_numbers(data, width), names)
        return _with_matrix(Row(data[0].line, [""] * width), clock | names), data[0].line - 1
    if best and layout:
        return best
    if titled:
        raise _unknown_names(sheet, titled[-1][0])
    if data and (plain := _without_header(decoder, sheet, width)):
        return Row(data[0].line, plain), data[0].line - 1
    if best and _score(best[0].cells)[2] >= 3:
        raise _unknown_names(sheet, best[0])
    if data:
        raise sheet.error(f"no header names the columns; {_EXAMPLE}", data[0].line)
    problem = "this is not a recording: no header names a time, a position and a rotation"
    raise sheet.error(problem, sheet.head[0].line)


def plain_names(width: int, rotation: str | None) -> list[str]:
    """Names for 6, 7 or 8 unnamed columns: a time if there is room, a position and a rotation."""
    is_quaternion = width == 8 or (width == 7 and rotation in QUATERNION_ORDERS)
    turn = ["q0", "q1", "q2", "q3"] if is_quaternion else ["angle x", "angle y", "angle z"]
    return ["t", "x", "y", "z", *turn][-width:]


def nested(cells: Sequence[str]) -> list[str]:
    """In "position,x,y,z,orientation,x,y,z,w", each axis takes the name that leads its group."""
    leads = _spread(["" if _AXIS.fullmatch(cell) else cell for cell in cells])
    return [
        f"{lead}.{axis[1]}{axis[2] or ''}" if (axis := _AXIS.fullmatch(cell)) else cell
        for lead, cell in zip(leads, cells, strict=True)
    ]


def _spread(cells: list[str]) -> list[str]:
    """With each empty cell filled from the left."""
    last = ""
    return [last := cell or last for cell in cells]


def _with_units(rows: list[Row], at: int, has_data: bool) -> tuple[Row, int]:
    """Row `at` at its best as a header, with any units from the next, and the last line used."""
    header = Row(rows[at].line, max(_readings(rows, at), key=_score))
    for below in rows[at + 1 : at + 2]:
        if has_data and not any(map(is_number, below.cells)):
            units = [below.cell(k).strip("[]()") for k in range(len(header.cells))]
            pairs = zip(header.cells, units, strict=True)
            names = [f"{name} [{unit}]" if unit_named(unit) else name for name, unit in pairs]
            return Row(header.line, names), below.line
    return header, header.line


def _readings(rows: list[Row], at: int) -> Iterator[list[str]]:
    """The ways to take a row as names, the plainest first; the others only where it fails."""
    cells = rows[at].cells
    yield cells
    if len(cells) < 6 or ((layout := ColumnMap.of(cells)) and len(layout.repeated) < 3):
        return
    yield nested(cells)
    axes = "".join(cell.lower() if len(cell) == 1 else " " for cell in cells)
    if (first := axes.find("xyzxyzw")) >= 0:  # a nested header, less the names of its groups
        yield [
            *cells[:first],
            *TUM[1:],
            *("" if _AXIS.fullmatch(c) else c for c in cells[first + 7 :]),
        ]
    stacked = cells
    for row in reversed(rows[max(at - 2, 0) : at]):  # a name above the first of its columns
        spans = _spread([row.cell(k) for k in range(len(cells))])
        stacked = [f"{span} {cell}".strip() for span, cell in zip(spans, stacked, strict=True)]
        yield stacked
    yield [f"{cell[:-1]} {cell[-1]}" if _in_triple(cell, cells) else cell for cell in cells]


def _in_triple(cell: str, cells: Sequence[str]) -> bool:
    """Whether the name is one of three like LASIX, LASIY and LASIZ."""
    triples = ({cell[:-1] + axis for axis in axes} for axes in ("XYZ", "xyz"))
    return len(cell) > 3 and any(cell in triple and triple <= set(cells) for triple in triples)


def _score(names: Sequence[str]) -> tuple[bool, bool, int]:
    layout = ColumnMap.of(names)
    named = sum(bool(meaning.axis) for meaning in layout.meanings)
    return bool(layout), bool(layout) and not layout.repeated, named


def _titles(header: Row, above: list[Row], width: int, sheet: Sheet) -> bool:
    """Whether a row has a name for each column. A remark must also speak of x, y and z."""
    slack = 2 if sheet.separator else 0  # parted by spaces, any title has some such number of words
    if abs(len(header.cells) - width) > slack or sum(map(is_number, header.cells)) > width / 2:
        return False
    is_remark = any(row.line == header.line and row.cell(0).startswith(("#", "%")) for row in above)
    if is_remark:
        return re.search(r"x\S* \S*y\S* \S*z", " ".join(header.cells), re.I) is not None
    return len(header.filled) > width / 2 and not all(map(_is_unit, header.cells))


def _is_unit(cell: str) -> bool:
    return not cell.strip("[]()-") or unit_named(cell.strip("[]()")) is not None


def _with_matrix(header: Row, names: dict[int, str]) -> Row:
    """The header with a matrix's names, under any unit that it had, and no other entries."""
    cells = []
    for column, cell in enumerate(header.cells):
        meaning = meaning_of(cell)
        if column in names:
            cells.append(names[column] + f" [{meaning.unit}]" * bool(meaning.unit))
        else:
            cells.append("" if meaning.axis else cell)
    return Row(header.line, cells)


def _without_header(decoder: Decoder, sheet: Sheet, width: int) -> list[str]:
    if decoder.given.rotation and width in (6, 7, 8):
        turn = "a quaternion" if decoder.given.rotation in QUATERNION_ORDERS else "three angles"
        names = plain_names(width, decoder.given.rotation)
        clock = "t, " * (names[0] == "t")
        decoder.notes.append(f"assumed the columns are {clock}x, y, z and {turn}; see --columns")
        return names
    if width == len(TUM) and sheet.separator is None:
        decoder.notes.append("assumed the columns are TUM's, t x y z qx qy qz qw; see --columns")
        return TUM
    return []


def _unknown_names(sheet: Sheet, header: Row) -> InputError:
    problem = f"the columns name {ColumnMap.of(header.cells).lack()}"
    if unknown := [cell[:30] for cell in header.filled if not meaning_of(cell).kind]:
        listed = ", ".join(unknown[:10]) + ", ..." * (len(unknown) > 10)
        problem = f"these column names are not known: {listed}. So {problem}"
    return sheet.error(f"{problem}; rename them, or {_EXAMPLE}", header.line)


def _is_data(row: Row) -> bool:
    counts = row.filled == [str(k) for k in range(len(row.filled))]  # pandas's names for columns
    return not (COMMENT.match(row.cell(0)) or counts) and sum(map(is_number, row.cells)) >= 4


def _numbers(rows: list[Row], width: int) -> Array:
    """(N, width) The rows' cells, NaN for any that is no plain number."""
    return np.array([[setting(row.cell(k)) for k in range(width)] for row in rows], dtype=float)


def _cells(sheet: Sheet, row: Row) -> list[str]:
    """A row's cells as names. In a remark, people part them as they like: "# t [s], x [m]"."""
    if sheet.separator and len(row.cells) > 1:
        stems = (re.sub(r"\.\d+$", "", cell) for cell in row.cells)
        return [s if s in row.cells else cell for s, cell in zip(stems, row.cells, strict=True)]
    return re.findall(r"[^\s,;#%\[(]+(?:\s*[\[(][^\])]*[\])])*", " ".join(row.cells))

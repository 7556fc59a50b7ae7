"""The CSV of `rostopic echo -p`: a pose, odometry or transform topic, or /tf."""

from __future__ import annotations

from shelftwin.core.io.text import Row, Sheet, name_key
from shelftwin.recordings.conventions import Decoder
from shelftwin.recordings.formats.layout import ColumnMap
from shelftwin.recordings.formats.table import read_table
from shelftwin.recordings.formats.tf import Tree
from shelftwin.recordings.recording import Recording

_TRANSFORM_WIDTH = 11  # seq, stamp, parent, child, translation, rotation (x, y, z, w)


def recognises(sheet: Sheet) -> bool:
    return _header(sheet) is not None


def _header(sheet: Sheet) -> Row | None:
    return next((row for row in sheet.head if _names_fields(row)), None)


def _names_fields(row: Row) -> bool:
    keys = [cell.lower() for cell in row.cells]
    return "%time" in keys and any(key.startswith("field.") for key in keys)


def read(decoder: Decoder, sheet: Sheet) -> Recording:
    header = _header(sheet)
    assert header is not None
    if name_key(header.cell(1)).startswith("field.transforms0"):
        _read_tf(decoder, sheet, header)
        return decoder.finish("rostopic CSV", "z")
    first = next(sheet.rows(header.line), header)
    names = [_name(cell, first.cell(column)) for column, cell in enumerate(header.cells)]
    if not (layout := ColumnMap.of(names)):
        problem = f"this topic has {layout.lack()}; echo a pose, odometry or TF topic"
        raise sheet.error(problem, header.line)
    read_table(decoder, sheet, layout, Row(header.line, names), header.line, in_si=True)
    return decoder.finish("rostopic CSV", "z")


def _name(cell: str, first_value: str) -> str:
    """A field's name with ROS's unit. A stamp that was never set is no clock."""
    name = cell.lower().removeprefix("field.").replace("pose.", "").replace("transform.", "")
    if name in ("%time", "header.stamp"):
        return "unset" if first_value == "0" and name != "%time" else f"{name} [ns]"
    return f"{name} [m]" if "position." in name or "translation." in name else name


def _read_tf(decoder: Decoder, sheet: Sheet, header: Row) -> None:
    """The header is the first message's, and later ones hold more transforms or fewer."""
    tree, seconds, metres = Tree(), decoder.scale("time", "ns"), decoder.scale("length", "m")
    for row in sheet.rows(header.line):
        count = len(row.cells) - next(k for k, cell in enumerate(reversed(row.cells)) if cell)
        if (count - 1) % _TRANSFORM_WIDTH:
            raise sheet.error("the row stops within a transform; remove it", row.line)
        for at in range(1, count, _TRANSFORM_WIDTH):
            columns = (0, at + 1, at + 4, at + 5, at + 6, at + 10, at + 7, at + 8, at + 9)
            logged, stamp, *pose = (sheet.number(row, k, f"column {k + 1}") for k in columns)
            values = [(stamp or logged) * seconds, *(metres * x for x in pose[:3]), *pose[3:]]
            tree.add(row.cells[at + 2], row.cells[at + 3], values)
    tree.read_into(decoder)

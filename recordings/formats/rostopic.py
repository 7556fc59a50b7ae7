"""A ROS topic as CSV: a pose, odometry or a transform, or /tf.

`rostopic echo -p` names each field in full. The bag2csv scripts cut a printed message into its
lines instead, so their header is nested, "position,x,y,z,orientation,x,y,z,w", with an empty cell
below each group's name.
"""

from __future__ import annotations

import re

from shelftwin.core.io.text import Row, Sheet, name_key
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.headers import nested
from shelftwin.recordings.formats.layout import ColumnMap
from shelftwin.recordings.formats.table import read_table
from shelftwin.recordings.formats.tf import Tree
from shelftwin.recordings.recording import Recording

_LOGGED = ("%time", "rosbagtimestamp")
_QUOTES = "\"'"
_GROUPS = {"-", "header", "stamp", "pose", "position", "orientation", "twist", "linear", "angular"}
_GROUPS |= {"transform", "translation", "rotation"}
_STAMP = {"header.stamp": "ns", "secs": "s", "sec": "s", "nsecs": "ns", "nanosec": "ns"}


def recognises(sheet: Sheet) -> bool:
    return _header(sheet) is not None


def _header(sheet: Sheet) -> Row | None:
    return next((row for row in sheet.head if _is_echo(row) or _is_nested(row)), None)


def _is_echo(row: Row) -> bool:
    keys = [cell.lower() for cell in row.cells]
    return "%time" in keys and any(key.startswith("field.") for key in keys)


def _is_nested(row: Row) -> bool:
    keys = {name_key(cell) for cell in row.cells}
    is_ros = "rosbagtimestamp" in keys or {"header", "frame_id"} <= keys
    return is_ros and bool(keys & {"position", "translation", "transforms"})


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    header = _header(sheet)
    assert header is not None
    keys = [name_key(cell) for cell in header.cells]
    if "transforms" in keys or any(key.startswith("field.transforms0") for key in keys):
        _read_tf(decoder, sheet, header)
    else:
        names = _names(header, len(next(sheet.rows(header.line), header).cells))
        if not (layout := ColumnMap.of(names)):
            problem = f"this topic has {layout.lack()}; export a pose, odometry or TF topic"
            raise sheet.error(problem, header.line)
        read_table(decoder, sheet, layout, Row(header.line, names), header.line, in_si=True)
    return decoder.finish("rostopic CSV" if _is_echo(header) else "bag as CSV", "z")


def _names(header: Row, width: int) -> list[str]:
    """The fields' names with ROS's units, for rows of `width` cells.

    The scripts write no cell below a list's "-", and people delete those below the groups' names.
    """
    names = [cell.lower().removeprefix("field.") for cell in nested(header.cells)]
    for absent in ({"-"}, _GROUPS):
        if len(kept := [name for name in names if name not in absent]) == width:
            names = kept

    def spelt(column: int, name: str) -> str:
        if name in _STAMP:
            return f"header.stamp [{_STAMP[name]}]" if column == names.index(name) else "other"
        if name in _GROUPS:
            return "group"
        if name in _LOGGED:
            return "time [ns]"
        name = name.replace("pose.", "").replace("transform.", "")
        name = re.sub(r"orientation|rotation", "quaternion", name)  # never three angles
        return f"{name} [m]" if "position." in name or "translation." in name else name

    return [spelt(column, name) for column, name in enumerate(names)]


def _read_tf(decoder: Decoder, sheet: Sheet, header: Row) -> None:
    """The header is the first message's, and later ones hold more transforms or fewer.

    After the time of logging, each transform is a number in sequence (in ROS 1), a stamp, a parent,
    a child and seven numbers. A nested header is often out of step with the rows' empty cells, so
    only their filled ones are counted.
    """
    tree, is_echo = Tree(), _is_echo(header)
    stamp_units = (1.0,) if is_echo else (1e9, 1.0)
    has_sequence = is_echo or "seq" in map(name_key, header.cells)
    width = has_sequence + len(stamp_units) + 9
    first = next((k for k, cell in enumerate(header.cells) if cell.lower() in _LOGGED), 0)
    for row in sheet.rows(header.line):
        columns = [k for k, cell in enumerate(row.cells) if cell not in ("", "-", "[]")]
        if is_echo and columns:
            columns = list(range(columns[-1] + 1))
        columns = [column for column in columns if column >= first]
        if (len(columns) - 1) % width:
            raise sheet.error("the row stops within a transform; remove it", row.line)
        for at in range(1, len(columns), width):
            *stamp, parent, child = columns[at + has_sequence : at + width - 7]
            wanted = [columns[0], *columns[at + width - 7 : at + width], *stamp]
            logged, *numbers = (sheet.number(row, k, f"column {k + 1}") for k in wanted)
            time = sum(part * unit for part, unit in zip(numbers[7:], stamp_units, strict=True))
            frames = row.cells[parent].strip(_QUOTES), row.cells[child].strip(_QUOTES)
            tree.add(*frames, [time or logged, *numbers[:7]])
    tree.read_into(decoder)

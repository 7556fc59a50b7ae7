"""ROS messages as they are printed, a field to a line.

`rostopic echo` and `ros2 topic echo` write them so, and bagpy puts them in the cells of /tf's CSV.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from shelftwin.core.io.text import Row, Sheet
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.tf import Tree
from shelftwin.recordings.recording import Recording

_FIELD = re.compile(r"(?<![\w.])([a-z_]+):(?: +([^\s,\]]*)|$)")
_GROUPS = {"position": "", "translation": "", "orientation": "q", "rotation": "q"}
_SPELT = {"secs": "sec", "nsecs": "nanosec"}
_NUMBERS = ("sec", "nanosec", "x", "y", "z", "qx", "qy", "qz", "qw")


def recognises(sheet: Sheet) -> bool:
    names = {name for _, name, _ in _fields(sheet, sheet.head[-1].line + 1)}
    return names >= {"x", "y", "z", "qx", "qy", "qz", "qw"}


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    """Each pose is complete with its quaternion's w. One that names no frame is called box."""
    tree, fields = Tree(), dict[str, Row]()
    for line, name, value in _fields(sheet):
        fields[name] = Row(line, [value.strip("\"'")])
        if name != "qw":
            continue
        if lacking := [name for name in _NUMBERS if name not in fields]:
            fix = "export a stamped topic, with one pose to each stamp"
            raise sheet.error(f"this pose has no {lacking[0]}; {fix}", line)
        seconds, nanoseconds, *pose = (sheet.number(fields[n], 0, n) for n in _NUMBERS)
        parent, child = (fields.get(n, Row(0, [])).cell(0) for n in ("frame_id", "child_frame_id"))
        tree.add(parent or "world", child or "box", [1e9 * seconds + nanoseconds, *pose])
        fields.clear()
    tree.read_into(decoder)
    return decoder.finish("printed ROS messages", "z")


def _fields(sheet: Sheet, before: int | None = None) -> Iterator[tuple[int, str, str]]:
    """Each field's line, name and value. Of vectors, only a pose's are given: x, ..., qx, ..."""
    prefix = None
    for line, text in sheet.lines(0, before):
        for name, value in _FIELD.findall(text[:1000].rstrip()):
            if name not in ("x", "y", "z", "w"):
                prefix = _GROUPS.get(name)
                yield line, _SPELT.get(name, name), value
            elif prefix is not None:
                yield line, prefix + name, value

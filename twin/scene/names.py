"""What MuJoCo calls a solid, and what a message calls it. Either follows from the other.

In a geom's name `/` ends the arm, `#` numbers the pieces of a part, and `.` marks a look. So those
are percent-encoded in the names that users give.
"""

from __future__ import annotations

import re
from urllib.parse import unquote

_PLAIN_NAMES = {
    "half_arm_1_link": "upper arm",
    "half_arm_2_link": "elbow",
    "spherical_wrist_1_link": "wrist 1",
    "spherical_wrist_2_link": "wrist 2",
    "bracelet_no_vision_link": "bracelet",
    "bracelet_with_vision_link": "bracelet",
    "board_top": "top board",
    "panel_left": "left panel",
    "panel_right": "right panel",
}
_TAKEN = re.compile(
    r"box|world|(left|right) (base|shoulder|upper arm|elbow|forearm|wrist [12]|bracelet|handle)"
)


def geom_name(name: str) -> str:
    """The name of the first geom of the part that a user calls `name`."""
    return re.sub(r"[%/#.]", lambda mark: f"%{ord(mark[0]):02X}", name)


def part_name(geom: str) -> str:
    """What a message calls a solid: "left forearm" for `left/forearm_link#1`."""
    side, _, part = geom.partition("#")[0].rpartition("/")
    if side:
        return f"{side} {_PLAIN_NAMES.get(part, part.removesuffix('_link'))}"
    return _PLAIN_NAMES.get(part) or re.sub(r"^(board|obstacle)_(?=\d)", r"\1 ", unquote(part))


def is_taken(name: str) -> bool:
    """Whether the model itself, the box or a part of an arm goes by this name."""
    return _TAKEN.fullmatch(name) is not None

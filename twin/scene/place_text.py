"""A PLACE as people type it: `SURFACE,Y[,YAW_DEG[,X]]`, or the seven numbers of a pose."""

from __future__ import annotations

import math
import unicodedata

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import UNIT_TOLERANCE
from shelftwin.core.poses import Pose

_FARTHEST = 1000.0  # m; keeps a slip of the finger from overflowing the arithmetic
_FORMS = (
    "write LEVEL,Y[,YAW_DEG], as in 2,-0.1,30, with a surface's name for the level if you like, "
    "or the seven numbers x,y,z,qw,qx,qy,qz"
)

Spot = tuple[int | str, float, float, float]  # the arguments of `Scene.place`


def split_place(text: str) -> Spot | Pose:
    """What the text says, before any scene is asked."""
    plain = text.replace("−", "-").strip()
    if plain[:1] in "([" and plain[-1:] in ")]":
        plain = plain[1:-1]
    first, *rest = (part.strip() for part in plain.split(","))
    numbers = [_number(part) for part in rest]
    if all(map(math.isfinite, numbers)):
        if len(rest) == 6 and math.isfinite(_number(first)):
            return pose_from([_number(first), *numbers])
        if first and (len(rest) in (1, 2) or (len(rest) in (0, 3) and math.isnan(_number(first)))):
            return spot_from(first, *numbers)
    raise InputError(f"{text!r} is not a place; {_FORMS}")


def spot_from(surface: str | float, y: float = 0.0, yaw_deg: float = 0.0, x: float = 0.0) -> Spot:
    """A spot on a surface, which is given by its name or its level."""
    _check_distance(y, x)
    level = _number(surface) if isinstance(surface, str) else surface
    if math.isnan(level):
        return unicodedata.normalize("NFC", str(surface)), y, yaw_deg, x
    if not level.is_integer() or abs(level) > _FARTHEST:
        raise InputError(f"a level is a whole number from 1, not {level:g}")
    return int(level), y, yaw_deg, x


def pose_from(numbers: list[float]) -> Pose:
    """The pose x, y, z, qw, qx, qy, qz."""
    if abs((length := math.hypot(*numbers[3:])) - 1) > UNIT_TOLERANCE:
        raise InputError(
            f"the quaternion in {pose_text(numbers)!r} has length {length:.3g}, not 1; "
            "the order is x,y,z,qw,qx,qy,qz, and 1,0,0,0 is no rotation"
        )
    _check_distance(*numbers[:3])
    return Pose(np.array(numbers[:3]), np.array(numbers[3:]))


def pose_text(numbers: list[float]) -> str:
    return ",".join(f"{round(number, 4) + 0.0:g}" for number in numbers)


def scalar_last_hint(pose: Pose) -> str | None:
    """Advice, if the quaternion looks like that of an upright box with its scalar last."""
    w, x, y, z = pose.quat_wxyz.tolist()
    if math.hypot(w, x) > 0.03:
        return None
    meant = pose_text([*pose.position.tolist(), z, w, x, y])
    return (
        "the order is x,y,z,qw,qx,qy,qz, with the scalar first; "
        f"if yours is last, as in ROS, write {meant}"
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _check_distance(*coordinates: float) -> None:
    if abs(farthest := max(coordinates, key=abs)) > _FARTHEST:
        raise InputError(f"{farthest:g} is too far away; positions are in metres")

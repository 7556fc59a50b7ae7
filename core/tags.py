"""AprilTags of the family 36h11: what each looks like, and where one sits on a box.

A tag's frame is AprilTag's: at its centre, x right and y down as it is read, and z into the face.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from shelftwin import assets
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.core.ranges import Range

TAG_COUNT = 587
BLACK_CELLS, CELLS = 8, 10  # along the black square's edge, and with the white border
TAG_SIZE = Range(0.005, 1.0, "m")

# The black square's corners for an edge of 1: bottom left, bottom right, top right, top left.
CORNERS = np.array([[-0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.5, -0.5, 0.0], [-0.5, -0.5, 0.0]])

FACES = {  # the tag's y and z, in the box's frame
    "front": ((0, 0, -1), (1, 0, 0)),
    "back": ((0, 0, -1), (-1, 0, 0)),
    "left": ((0, 0, -1), (0, -1, 0)),
    "right": ((0, 0, -1), (0, 1, 0)),
    "top": ((-1, 0, 0), (0, 0, -1)),
}


@dataclass(frozen=True)
class Tag:
    """A tag that is centred and upright on a face of a box. `size` is the black square's edge."""

    id: int
    size: float
    face: str = "front"

    def __post_init__(self) -> None:
        whole = isinstance(self.id, Integral) and not isinstance(self.id, bool)
        if not whole or not 0 <= self.id < TAG_COUNT:
            raise InputError(
                f"tag.id must be a whole number from 0 to {TAG_COUNT - 1}, not {self.id!r}"
            )
        if not isinstance(self.face, str) or self.face not in FACES:
            raise InputError(f"tag.face must be one of {', '.join(FACES)}, not {self.face!r}")
        object.__setattr__(self, "id", int(self.id))
        object.__setattr__(self, "size", TAG_SIZE.number("tag.size", self.size))

    @property
    def pattern(self) -> NDArray[np.bool_]:
        """(10, 10) Its cells from the top left, border included; True is white."""
        return tag_pattern(self.id)

    def pose_on(self, box_size: ArrayLike) -> Pose:
        """Its frame, in that of a box of this full size."""
        return face_pose(self.face, box_size)

    def check_fits(self, box_size: ArrayLike) -> None:
        if self.size > (room := face_size(self.face, box_size).min()):
            raise InputError(
                f"tag.size is {self.size:g} m, but the box's {self.face} face has room for "
                f"{room:g} m; give the black square's edge, without the white border"
            )


def face_pose(face: str, box_size: ArrayLike) -> Pose:
    """The frame of a tag on one of `FACES`, in that of a box of this full size."""
    axes = _face_axes(face)
    return Pose.of(-axes[:, 2] * np.asarray(box_size) / 2, Rotation.from_matrix(axes))


def face_size(face: str, box_size: ArrayLike) -> Array:
    """(2,) The face's width and height, as a tag on it is read."""
    return np.asarray(box_size) @ np.abs(_face_axes(face)[:, :2])


def _face_axes(face: str) -> Array:
    down, inward = FACES[face]
    return np.column_stack([np.cross(down, inward), down, inward]).astype(float)


def tag_pattern(number: int) -> NDArray[np.bool_]:
    """(10, 10) The cells of the tag with this id, as `Tag.pattern`."""
    bits = np.array([bit == "1" for bit in f"{_codes()[number]:036b}"]).reshape(6, 6)
    return np.pad(np.pad(bits, 1), 1, constant_values=True)


@cache
def _codes() -> list[int]:
    lines = (assets.FOLDER / "tag36h11.csv").read_text(encoding="utf-8").splitlines()
    return [int(code, 16) for line in lines if line[0] != "#" for code in line.split(",")]

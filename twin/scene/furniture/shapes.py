"""What a furniture file holds, before it is placed: named convex solids and triangle meshes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, first_bytes
from shelftwin.core.poses import Array
from shelftwin.core.ranges import shown
from shelftwin.twin.scene.fixtures import Fixture

MOST_FACES = 200_000  # in a file
MOST_PIECES = 1000  # in a scene, and so the most obstacles
_LARGEST_FILE = 64  # MB
_SIDES = 16  # of the prism around a cylinder, which stands out by 2% of the radius


@dataclass(frozen=True, eq=False)
class Shape:
    """A convex solid or the triangles (F, 3, 3) of a mesh, in the file's frame and units."""

    name: str
    body: Fixture | Array

    @property
    def points(self) -> Array:
        return self.body.corners if isinstance(self.body, Fixture) else self.body.reshape(-1, 3)

    def moved(self, frame: Array, scale: float = 1.0) -> Shape:
        """Scaled about the origin, then taken through the 4×4 transform `frame`."""
        rotation, position = frame[:3, :3], frame[:3, 3]
        if isinstance(self.body, Fixture):
            return replace(self, body=self.body.moved(position, rotation, scale))
        return replace(self, body=scale * self.body @ rotation.T + position)


def transform(position: Iterable[float], rotation: Rotation) -> Array:
    frame = np.eye(4)
    frame[:3, :3], frame[:3, 3] = rotation.as_matrix(), list(position)
    return frame


def rotation_of(quat_xyzw: list[float]) -> Rotation:
    unset = np.linalg.norm(quat_xyzw) < 1e-9  # as a ROS 1 message is at first
    return Rotation.identity() if unset else Rotation.from_quat(quat_xyzw)


def primitive(kind: str, *lengths: float) -> Fixture:
    """A "box" (x, y, z), "sphere" (radius), "cylinder", "capsule" or "cone" (radius, z length).

    The round ones become polytopes that enclose them.
    """
    if not all(1e-6 < length < 1e6 for length in lengths):
        raise InputError(f"a {kind} has the size {list(lengths)}; give lengths above zero")
    if kind == "box":
        return Fixture(np.array(lengths))
    angles = (np.arange(_SIDES) + 0.5) * math.tau / _SIDES
    radius = lengths[0] / math.cos(math.pi / _SIDES)
    if kind in ("sphere", "capsule"):
        heights = radius * np.sin(angles) + sum(lengths[1:]) / 2 * np.sign(np.sin(angles))
        rings = radius / math.cos(math.pi / _SIDES) * np.cos(angles), heights
    else:
        rings = np.array([radius, radius * (kind != "cone")]), np.array([-0.5, 0.5]) * lengths[1]
    return Fixture.hull(
        [
            [ring * math.cos(angle), ring * math.sin(angle), z]
            for ring, z in zip(*rings, strict=True)
            for angle in angles
            if ring >= 0
        ]
    )


def numbers(what: str, values: object, count: int) -> list[float]:
    """`count` finite numbers, from a list or from words with spaces between them."""
    words = values.split() if isinstance(values, str) else values
    if isinstance(words, list) and len(words) == count:
        try:
            if all(abs(float(word)) < 1e9 for word in words):
                return [float(word) for word in words]
        except (TypeError, ValueError, OverflowError):
            pass
    flat = not isinstance(words, list | dict) or all(np.isscalar(word) for word in words)
    given = f", not {shown(values)}" if flat and not isinstance(words, dict) else ""
    raise InputError(f"{what} must be {count} number{'s' * (count > 1)}{given}")


def file_bytes(path: FilePath) -> bytes:
    data = first_bytes(path, (_LARGEST_FILE << 20) + 1)
    if len(data) > _LARGEST_FILE << 20:
        raise InputError.at(path, f"the file is over the limit of {_LARGEST_FILE} MB; simplify it")
    if not data.strip():
        raise InputError.at(path, "the file is empty; export it again")
    return data


def check_counts(shapes: list[Shape]) -> None:
    """Called as a file is read, so that a huge one is refused early."""
    check_faces(sum(len(shape.body) for shape in shapes if not isinstance(shape.body, Fixture)))
    if len(shapes) > MOST_PIECES:
        raise InputError(
            f"it has over {MOST_PIECES:,} shapes, which is the limit; leave out what the arms "
            "cannot reach"
        )


def check_faces(count: int) -> None:
    if count > MOST_FACES:
        raise InputError(too_many_faces(count))


def too_many_faces(count: int) -> str:
    fix = "decimate the mesh, with MeshLab or Blender for instance"
    return f"it has {count:,} faces, and the limit is {MOST_FACES:,}; {fix}"

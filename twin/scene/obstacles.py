"""An obstacle: a cuboid, or all that a file holds, as named parts made of convex pieces."""

# ruff: noqa: RUF009  (every default here is immutable)
from __future__ import annotations

import hashlib
import logging
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.ranges import COORDINATE, SIZE, Range, SettingError
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.load import Part, load_parts
from shelftwin.twin.scene.keys import ANGLE, ZERO, Section, Vector, key, path
from shelftwin.twin.scene.sections import own_name, pose_of


@dataclass(frozen=True)
class Obstacle(Section):
    """Something fixed: a cuboid of full `size` about `position`, or what is in a `file`.

    The file is STL, OBJ, URDF, or MoveIt's `.yaml` or `.scene`. It is scaled, turned by `rpy_deg`
    about its origin, and moved to `position`. It is read once, when the obstacle is made, and
    `digest` tells its contents apart.
    """

    size: Vector | None = key("obstacle.size", SIZE.numbers, 3)
    position: Vector = key("obstacle.position", COORDINATE.numbers, 3)
    name: str | None = key("obstacle.name", own_name, text=True)
    rpy_deg: Vector = key("obstacle.rpy_deg", ANGLE.numbers, 3, default=ZERO)
    file: str | None = key("obstacle.file", path, path="file", text=True)
    scale: float = key("obstacle.scale", Range(1e-6, 1e3).number, default=1.0)
    digest: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.file:
            self._require("obstacle", size='[x, y, z], or file = "rack.stl"', position="[x, y, z]")
            SIZE.numbers("obstacle.size", self.scale * np.array(self.size))
            return
        if self.size:
            raise SettingError("an obstacle has a size or a file; remove one", "obstacle.size")
        object.__setattr__(self, "file", str(Path(self.file).absolute()))
        object.__setattr__(self, "position", self.position or ZERO)
        try:
            corners = [piece.corners for part in self.parts for piece in part.pieces]
        except InputError as error:
            raise SettingError(f"{self._whose}{error}", "obstacle.file") from None
        digest = hashlib.sha256(np.vstack(corners).tobytes()).hexdigest()[:16]
        object.__setattr__(self, "digest", digest)

    @property
    def _whose(self) -> str:
        return f"obstacle {self.name!r}: " if self.name else ""

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """In the world. They travel with a pickled obstacle, so a worker needs no file."""
        if self.file:
            parts, doubts = load_parts(self.file, self.position, self.rpy_deg, self.scale)
            for doubt in doubts:
                logging.getLogger("shelftwin").warning("%s%s: %s", self._whose, self.file, doubt)
            return parts
        rotation = pose_of(self.position, self.rpy_deg).rotation.as_matrix()
        return (
            Part("", (Fixture(np.array(self.size)).moved(self.position, rotation, self.scale),)),
        )

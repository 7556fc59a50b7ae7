"""The convex pieces of which all furniture is made, and how a box stands to them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull

from shelftwin.core.poses import Array
from shelftwin.twin.scene.names import part_name

UNIT_CUBE = np.array(list(product((-0.5, 0.5), repeat=3)))
_CUBE_FACES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]


@dataclass(frozen=True, eq=False)
class Fixture:
    """A convex piece: a cuboid, or the hull of its `vertices`.

    Attributes:
        size: (3,) The full size of the cuboid that holds it, in its own frame.
        position: (3,) That cuboid's centre.
        rotation: (3, 3) That cuboid's axes.
        vertices: (V, 3) in its own frame, or None if it is the cuboid.
        name: Its geom in the model.
        kind: "board" or "panel" of the built-in shelf, "obstacle" or "item".
    """

    size: Array
    position: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))
    vertices: Array | None = None
    name: str = ""
    kind: str = "obstacle"

    @classmethod
    def hull(cls, points: ArrayLike) -> Fixture:
        """The convex hull of points (N, 3) that do not all lie in one plane."""
        hull = ConvexHull(points)
        vertices = hull.points[hull.vertices]
        centre = (hull.min_bound + hull.max_bound) / 2
        return cls(np.ptp(vertices, axis=0), centre, vertices=vertices - centre)

    def moved(self, position: ArrayLike, rotation: Array, scale: float = 1.0) -> Fixture:
        """Scaled and turned about the origin, then shifted."""
        return replace(
            self,
            size=scale * self.size,
            position=np.add(position, rotation @ (scale * self.position)),
            rotation=rotation @ self.rotation,
            vertices=None if self.vertices is None else scale * self.vertices,
        )

    @cached_property
    def part(self) -> str:
        """What a message calls it."""
        return part_name(self.name)

    @cached_property
    def corners(self) -> Array:
        """(V, 3) in the world."""
        own = UNIT_CUBE * self.size if self.vertices is None else self.vertices
        return self.position + own @ self.rotation.T

    @cached_property
    def bounds(self) -> Array:
        """(2, 3) The least and the greatest x, y and z."""
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0)])

    @cached_property
    def planes(self) -> Array:
        """(P, 4) Each face's outward normal n and offset d: inside, n·x + d ≤ 0."""
        if self.vertices is None:
            normals = np.vstack([self.rotation.T, -self.rotation.T])
        else:
            normals = _distinct(ConvexHull(self.corners).equations[:, :3])
        return np.column_stack([normals, -(normals @ self.corners.T).max(axis=1)])

    @cached_property
    def faces(self) -> list[Array]:
        """The corners of each face, in order around it."""
        if self.vertices is None:
            return list(self.corners[_CUBE_FACES])
        faces = []
        for plane in self.planes:
            points = self.corners[self.corners @ plane[:3] + plane[3] > -1e-6]
            spokes = points - points.mean(axis=0)
            angles = np.arctan2(spokes @ np.cross(plane[:3], spokes[0]), spokes @ spokes[0])
            faces.append(points[np.argsort(angles)])
        return [face for face in faces if len(face) > 2]

    @cached_property
    def _edges(self) -> Array:
        """(E, 3) The directions of its edges."""
        if self.vertices is None:
            return self.rotation.T
        edges = np.vstack([face - np.roll(face, 1, axis=0) for face in self.faces])
        edges *= np.sign(edges @ [0.31, 0.57, 0.83])[:, None]  # one of each opposite pair
        return _distinct(edges / np.linalg.norm(edges, axis=1, keepdims=True))

    def heights(self, xy: Array) -> tuple[Array, Array]:
        """(N,) each: where the verticals through (N, 2) enter and leave it; NaN if they miss."""
        rise = self.planes[:, 2]
        room = -(xy @ self.planes[:, :2].T + self.planes[:, 3])
        up, down = rise > 1e-9, rise < -1e-9
        low, high = (room[:, down] / rise[down]).max(axis=1), (room[:, up] / rise[up]).min(axis=1)
        met = (room[:, ~up & ~down] >= -1e-9).all(axis=1) & (low <= high)
        return np.where(met, low, np.nan), np.where(met, high, np.nan)

    def depths(self, size: ArrayLike, positions: Array, rotations: Array) -> Array:
        """(N,) How deep a cuboid of full `size` is in it, at (N, 3) and (N, 3, 3).

        By the separating axis theorem, that is the least overlap along the normals of both and the
        cross products of their edges. If negative, the two are at least that far apart.
        """
        own, count = rotations.mT, len(positions)
        crossed = np.cross(own[:, :, None], self._edges).reshape(count, -1, 3)
        lengths = np.linalg.norm(crossed, axis=2, keepdims=True)
        # Parallel edges give no axis; any other may stand in.
        crossed = np.where(lengths > 1e-6, crossed / np.maximum(lengths, 1e-6), [0.0, 0.0, 1.0])
        normals = np.broadcast_to(self.planes[:, :3], (count, len(self.planes), 3))
        axes = np.concatenate([normals, own, crossed], axis=1)
        reach = np.abs(axes @ rotations) @ size / 2
        shadow = axes @ self.corners.T - axes @ positions[:, :, None]
        return (reach + np.minimum(shadow.max(axis=2), -shadow.min(axis=2))).min(axis=1)


def near(fixtures: Sequence[Fixture], low: ArrayLike, high: ArrayLike) -> list[Fixture]:
    """The fixtures whose bounds meet the region between two corners."""
    bounds = np.reshape([fixture.bounds for fixture in fixtures], (-1, 2, 3))
    meets = ((bounds[:, 0] <= np.asarray(high)) & (bounds[:, 1] >= np.asarray(low))).all(axis=1)
    return [fixtures[k] for k in np.flatnonzero(meets).tolist()]


def occupied(fixtures: Sequence[Fixture], xy: Array, low: float, high: float) -> NDArray[np.bool_]:
    """(N,) Whether anything stands between two heights, over each point (N, 2)."""
    found = np.zeros(len(xy), dtype=bool)
    for fixture in near(fixtures, [*xy.min(axis=0), low], [*xy.max(axis=0), high]):
        bottom, top = fixture.heights(xy)
        found |= (top > low) & (bottom < high)
    return found


def with_article(part: str) -> str:
    """A part's name as a sentence needs it: "the left forearm", but "board 2"."""
    return part if re.match(r"(board|obstacle) \d|the ", part) else f"the {part}"


def _distinct(rows: Array) -> Array:
    return rows[np.unique(rows.round(6) + 0.0, axis=0, return_index=True)[1]]

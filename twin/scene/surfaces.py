"""The level faces on which a box can rest: finding them, naming them, and their frames."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture, occupied

_LEVEL = math.cos(math.radians(0.2))
_SAME_HEIGHT = 0.001  # m
_HEADROOM = 0.06  # m; a face with less above it takes no box
_SMALLEST = 0.07  # m across
_CELL = 0.02  # m, at most, in the search for what is free
_MOST_CELLS = 150  # along a side
_SETBACK = 0.04  # m from the front edge to a box, as on the default shelf
_NEAREST, _HANDY = 0.45, 0.55  # m from between the bases: too near for a box, and easy to reach


@dataclass(frozen=True, eq=False)
class Surface:
    """A level face that no wall divides: a board, a bench top, the floor of a cubby.

    Its frame has x pointing in, away from the arms, and y to the left.

    Attributes:
        name: What a PLACE calls it.
        part: What a message calls the thing that it belongs to.
        origin: (3,) The point under the centre of a box at x = y = 0.
        heading: rad. The direction of its x.
        extent: (2, 2) The least x and y of the rectangle around it, then the greatest.
        pieces: The fixtures whose tops it is made of; none for the floor.
    """

    name: str
    part: str
    origin: Array
    heading: float
    extent: Array
    pieces: tuple[Fixture, ...] = ()

    @property
    def height(self) -> float:
        return float(self.origin[2])

    @property
    def outline(self) -> Array:
        """(4, 2) The rectangle's corners in the world."""
        return self.to_world(self.extent[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]])

    def to_world(self, xy: ArrayLike) -> Array:
        return self.origin[:2] + np.asarray(xy) @ _axes(self.heading)

    def to_local(self, xy: ArrayLike) -> Array:
        return (np.asarray(xy) - self.origin[:2]) @ _axes(self.heading).T

    def covers(self, xy: ArrayLike) -> NDArray[np.bool_]:
        """(...) Whether it lies under each point (..., 2) of the world. The floor always does."""
        points = np.reshape(xy, (-1, 2))
        if not self.pieces:
            return np.ones(np.shape(xy)[:-1], dtype=bool)
        local = self.to_local(points)
        within = ((local >= self.extent[0] - 1e-9) & (local <= self.extent[1] + 1e-9)).all(axis=1)
        return (within & _on_top(self.pieces, points, self.height)).reshape(np.shape(xy)[:-1])

    def for_box(self, depth: float, between_bases: Array) -> Surface:
        """With its origin where a box of this depth rests: near the front edge, as a rule."""
        (front, right), (back, left) = self.extent
        inset = min(depth / 2 + _SETBACK, (back - front) / 2)
        bases = self.to_local(between_bases[:2])
        shift = np.array([front + inset, (left + right) / 2])
        if shift[0] - bases[0] < _NEAREST:
            shift[0] = min(bases[0] + _HANDY, back - inset)
        origin = np.append(self.to_world(shift), self.height)
        return replace(self, origin=origin, extent=self.extent - shift)


def floor(between_bases: Array, forward: float) -> Surface:
    """The floor, with a rectangle in front of the arms."""
    origin = np.append(between_bases[:2] + _HANDY * _axes(forward)[0], 0.0)
    return Surface("floor", "floor", origin, forward, np.array([[-0.25, -0.5], [0.35, 0.5]]))


def find_surfaces(
    name: str,
    pieces: Sequence[Fixture],
    fixtures: Sequence[Fixture],
    between_bases: Array,
    forward: float,
) -> list[Surface]:
    """The surfaces of the part that is made of `pieces`, among all the `fixtures`.

    If it has several they are `name:1`, `name:2`, …: from the lowest, and then from the left.
    """
    found = [
        _facing_away(surface, fixtures, between_bases[:2], forward)
        for height, faces in _level_faces(pieces).items()
        for surface in _free_regions(height, faces, fixtures)
    ]

    def order(surface: Surface) -> tuple[float, ...]:
        ahead, left = _axes(forward) @ surface.origin[:2]
        return round(surface.height, 3), -round(left, 2), ahead

    return [
        replace(surface, name=f"{name}:{number}" if len(found) > 1 else name)
        for number, surface in enumerate(sorted(found, key=order), start=1)
    ]


def _axes(heading: float) -> Array:
    """(2, 2) The x and the y of a frame, as rows."""
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([[cos, sin], [-sin, cos]])


def _on_top(pieces: Sequence[Fixture], xy: Array, height: float) -> NDArray[np.bool_]:
    tops = np.array([piece.heights(xy)[1] for piece in pieces])
    return np.asarray((np.abs(tops - height) < 3 * _SAME_HEIGHT).any(axis=0))


def _level_faces(pieces: Sequence[Fixture]) -> dict[float, list[tuple[Fixture, Array]]]:
    """By height, each piece that is level on top, with that face's corners (V, 2)."""
    levels: dict[float, list[tuple[Fixture, Array]]] = defaultdict(list)
    for piece in pieces:
        top = piece.planes[piece.planes[:, 2].argmax()]
        face = piece.corners[piece.corners @ top[:3] + top[3] > -1e-5]
        if top[2] >= _LEVEL and (height := float(face[:, 2].mean())) > -_SAME_HEIGHT:
            known = (level for level in levels if abs(level - height) < _SAME_HEIGHT)
            levels[next(known, height)].append((piece, face[:, :2]))
    return levels


def _free_regions(
    height: float, faces: list[tuple[Fixture, Array]], fixtures: Sequence[Fixture]
) -> Iterator[Surface]:
    """The connected regions of these faces that have nothing on them, each centred on its middle.

    The grid has a line at every edge of what stands there, so square furniture comes out exact.
    """
    pieces = tuple(piece for piece, _ in faces)
    widest = max(faces, key=lambda face: np.ptp(face[1], axis=0).prod())[0]
    x, y = max(widest.rotation[:2].T, key=lambda axis: axis @ axis)
    axes = _axes(heading := math.atan2(y, x))
    corners = np.vstack([face for _, face in faces]) @ axes.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    if (high - low).min() < _SMALLEST:
        return
    there = [f for f in fixtures if f.bounds[0, 2] < height + _HEADROOM]
    there = [f for f in there if f.bounds[1, 2] > height - _SAME_HEIGHT]
    spans = (fixture.corners[:, :2] @ axes.T for fixture in there)
    edges = np.clip([end(span, axis=0) for span in spans for end in (np.min, np.max)], low, high)
    counts = np.minimum(np.ceil((high - low) / _CELL).astype(int), _MOST_CELLS) + 1
    xs, ys = (
        np.union1d(edges[:, k].round(6), np.linspace(low[k], high[k], counts[k]).round(6))
        for k in range(2)
    )
    middles = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2, indexing="ij")
    points = np.stack(middles, axis=-1).reshape(-1, 2) @ axes
    free = _on_top(pieces, points, height)
    others = [fixture for fixture in there if fixture not in pieces]
    free &= ~occupied(others, points, height + _SAME_HEIGHT, height + _HEADROOM)
    regions, _ = ndimage.label(free.reshape(middles[0].shape))
    areas = np.bincount(regions.ravel(), np.outer(np.diff(xs), np.diff(ys)).ravel())
    for area, (along, across) in zip(areas[1:], ndimage.find_objects(regions), strict=True):
        extent = np.array([[xs[along.start], ys[across.start]], [xs[along.stop], ys[across.stop]]])
        middle, sides = extent.mean(axis=0), extent[1] - extent[0]
        if area / sides.max() >= _SMALLEST:
            origin = np.append(middle @ axes, height)
            yield Surface("", pieces[0].part, origin, heading, extent - middle, pieces)


def _facing_away(
    surface: Surface, fixtures: Sequence[Fixture], bases: Array, forward: float
) -> Surface:
    """Turned by quarters, so that its front is the open edge that faces the arms most."""
    before_arms = surface.to_local(bases + 0.3 * _axes(forward)[0])
    away = np.clip(before_arms, *surface.extent) - surface.to_local(bases)
    away /= np.linalg.norm(away) + 1e-9
    options = []
    for quarters in range(4):
        inward = _axes(quarters * math.pi / 2)[0].round()
        extent = surface.extent[:, ::-1] if quarters % 2 else surface.extent
        before_edge = extent[0, 0] - np.arange(0.0005, 0.3, 0.001)
        way_in = surface.to_world(np.outer(before_edge, inward))
        shut = occupied(fixtures, way_in, surface.height + _HEADROOM, surface.height + 0.1).any()
        heading = math.remainder(surface.heading + quarters * math.pi / 2, math.tau)
        options.append(
            (inward @ away - 1.2 * shut, replace(surface, heading=heading, extent=extent))
        )
    return max(options, key=lambda option: option[0])[1]

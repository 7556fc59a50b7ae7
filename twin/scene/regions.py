"""The free, connected regions of furniture's level tops, found on a grid.

A gap that any box would bridge, as between slats or wires, does not divide a region. A wall does,
even one that stops short of the edge.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import ConvexHull

from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture

HEADROOM = 0.06  # m; a face with less above it takes no box
_LEVEL = math.cos(math.radians(0.2))
_SAME_HEIGHT = 0.002  # m
_NARROWEST, _BRIDGED = 0.07, 0.045  # m: the least width of a region, and the widest gap in one
_CELL, _MOST_CELLS = 0.005, 600  # m at the least; and along a side

Mask = NDArray[np.bool_]


def axes_of(heading: float) -> Array:
    """(2, 2) The x and the y of a frame, as rows."""
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([[cos, sin], [-sin, cos]])


@dataclass(frozen=True, eq=False)
class _Grid:
    """Square cells along `axes`; `first` is the centre of the first, along those."""

    axes: Array
    first: Array
    cell: float
    shape: tuple[int, ...]

    @classmethod
    def around(cls, points: Array, axes: Array) -> _Grid:
        local = points @ axes.T
        cell = max(_CELL, np.ptp(local, axis=0).max() / _MOST_CELLS)
        rim = _BRIDGED + 1.5 * cell
        counts = np.ceil((np.ptp(local, axis=0) + 2 * rim) / cell).astype(int) + 1
        return cls(axes, local.min(axis=0) - rim, cell, tuple(counts))

    def index(self, xy: Array) -> NDArray[np.intp]:
        cells = np.rint((xy @ self.axes.T - self.first) / self.cell).astype(int)
        return np.clip(cells, 0, np.subtract(self.shape, 1))

    def centres(self, index: NDArray[np.intp]) -> Array:
        return (self.first + self.cell * index) @ self.axes

    def touched(self, outline: Array) -> tuple[NDArray[np.intp], ...]:
        """The cells that a convex outline (V, 2) passes through, however thin it is."""
        ends = self.index(outline)
        low, high = ends.min(axis=0), ends.max(axis=0) + 1
        index = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
        sides = _hull(outline).equations
        reach = np.abs(sides[:, :2] @ self.axes.T).sum(axis=1) * 0.499 * self.cell
        return tuple(index[(self.centres(index) @ sides[:, :2].T + sides[:, 2] < reach).all(1)].T)

    def mask(self, outlines: Sequence[Array]) -> Mask:
        mask = np.zeros(self.shape, dtype=bool)
        for outline in outlines:
            mask[self.touched(outline)] = True
        return mask


@dataclass(frozen=True, eq=False)
class Region:
    """The cells of one region, the `pieces` under it, and the outlines of its tops and walls."""

    height: float
    pieces: tuple[Fixture, ...]
    grid: _Grid
    cells: Mask
    tops: Sequence[Array]
    walls: Sequence[Array]

    def holds(self, xy: Array) -> Mask:
        """(N,) Whether it lies under each point (N, 2), to a cell."""
        return np.asarray(self.cells[tuple(self.grid.index(xy).T)])

    def rectangle(self, preferred: float) -> tuple[float, Array]:
        """The heading of the least rectangle around it, and the least and greatest x and y in that.

        A round region has no heading of its own, and takes the `preferred` one.
        """
        rim = self.grid.centres(np.argwhere(self.cells & ~ndimage.binary_erosion(self.cells)))
        broadest = sorted(self.tops, key=lambda top: -_area(top))[:8]
        headings = [*map(_heading, broadest), preferred]
        areas = [np.ptp(rim @ axes_of(each).T, axis=0).prod() for each in headings]
        areas[-1] *= 0.97 if len(broadest[0]) > 8 else 1.03
        heading = headings[int(np.argmin(areas))]
        axes = axes_of(heading)
        return heading, np.array([self._least(rim, axes), -self._least(rim, -axes)])

    def _least(self, rim: Array, axes: Array) -> Array:
        """(2,) Where it begins along two axes: exactly, if that is at a wall or a top's edge."""
        rough = (rim @ axes.T).min(axis=0)
        edge = (np.vstack(self.tops) @ axes.T).min(axis=0)
        ends = np.array([edge, *((wall @ axes.T).max(axis=0) for wall in self.walls)])
        close = np.abs(ends - rough) < 2 * self.grid.cell
        return np.where(close.any(axis=0), np.where(close, ends, -np.inf).max(axis=0), rough)


def free_regions(pieces: Sequence[Fixture], fixtures: Sequence[Fixture]) -> Iterator[Region]:
    """The regions on top of `pieces` on which none of the `fixtures` stands."""
    for height, tops in _level_tops(pieces).items():
        corners, axes = np.vstack([*tops.values()]), axes_of(_heading(next(iter(tops.values()))))
        if np.ptp(corners @ axes.T, axis=0).min() < _NARROWEST:
            continue
        grid = _Grid.around(corners, axes)
        outlines = (_outline(f, height + _SAME_HEIGHT, height + HEADROOM) for f in fixtures)
        walls = [outline for outline in outlines if len(outline) > 2]
        gap, width = (2 * int(size / grid.cell / 2) + 1 for size in (_BRIDGED, _NARROWEST))
        level = ndimage.grey_closing(grid.mask([*tops.values()]), size=(gap, gap))
        free = ndimage.grey_opening(level & ~grid.mask(walls), size=(width, width))
        labels, count = ndimage.label(free)
        for cells in (labels == number for number in range(1, count + 1)):
            own = {piece: top for piece, top in tops.items() if cells[grid.touched(top)].any()}
            if own:
                yield Region(height, tuple(own), grid, cells, [*own.values()], walls)


def _level_tops(pieces: Sequence[Fixture]) -> dict[float, dict[Fixture, Array]]:
    """By height, each piece that is level on top, with that face's corners; the broadest first."""
    faces = {}
    for piece in pieces:
        top = piece.planes[piece.planes[:, 2].argmax()]
        face = piece.corners[piece.corners @ top[:3] + top[3] > -1e-5]
        if top[2] >= _LEVEL and len(face) > 2 and face[:, 2].mean() > -_SAME_HEIGHT:
            faces[piece] = face
    levels: dict[float, dict[Fixture, Array]] = {}
    for piece, face in sorted(faces.items(), key=lambda pair: -_area(pair[1][:, :2])):
        height = float(face[:, 2].mean())
        known = (level for level in levels if abs(level - height) < _SAME_HEIGHT)
        levels.setdefault(next(known, height), {})[piece] = face[:, :2]
    return levels


def _outline(fixture: Fixture, low: float, high: float) -> Array:
    """(N, 2) Points whose hull is the shadow of what a fixture has between two heights."""
    if fixture.bounds[1, 2] <= low or fixture.bounds[0, 2] >= high:
        return np.empty((0, 2))
    starts = np.vstack(fixture.faces)
    ends = np.vstack([np.roll(face, 1, axis=0) for face in fixture.faces])
    points = [starts[(starts[:, 2] >= low) & (starts[:, 2] <= high)]]
    for height in (low, high):
        crossing = (starts[:, 2] < height) & (ends[:, 2] > height)
        a, b = starts[crossing], ends[crossing]
        points.append(a + (b - a) * (height - a[:, 2:]) / (b - a)[:, 2:])
    return np.vstack(points)[:, :2]


def _hull(outline: Array) -> ConvexHull:
    """Of an outline that may be a mere line."""
    return ConvexHull(np.vstack([outline, outline[0] + 1e-7 * np.eye(2)]))


def _area(outline: Array) -> float:
    return float(_hull(outline).volume)


def _heading(outline: Array) -> float:
    """The direction of an outline's longest side."""
    spokes = outline - outline.mean(axis=0)
    ring = outline[np.argsort(np.arctan2(spokes[:, 1], spokes[:, 0]))]
    x, y = max(ring - np.roll(ring, 1, axis=0), key=lambda side: side @ side)
    return math.atan2(y, x)

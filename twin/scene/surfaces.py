"""The level faces on which a box can rest: their names, and their frames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture, occupied
from shelftwin.twin.scene.regions import HEADROOM, Region, axes_of, free_regions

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
        region: What part of the rectangle it is; None if it is all.
    """

    name: str
    part: str
    origin: Array
    heading: float
    extent: Array
    pieces: tuple[Fixture, ...] = ()
    region: Region | None = None

    @property
    def height(self) -> float:
        return float(self.origin[2])

    @property
    def outline(self) -> Array:
        """(4, 2) The rectangle's corners in the world."""
        return self.to_world(self.extent[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]])

    def to_world(self, xy: ArrayLike) -> Array:
        return self.origin[:2] + np.asarray(xy) @ axes_of(self.heading)

    def to_local(self, xy: ArrayLike) -> Array:
        return (np.asarray(xy) - self.origin[:2]) @ axes_of(self.heading).T

    def covers(self, xy: ArrayLike) -> NDArray[np.bool_]:
        """(...) Whether it lies under each point (..., 2) of the world. The floor always does."""
        points = np.reshape(xy, (-1, 2))
        if not self.pieces:
            return np.ones(np.shape(xy)[:-1], dtype=bool)
        local = self.to_local(points)
        within = ((local >= self.extent[0] - 1e-9) & (local <= self.extent[1] + 1e-9)).all(axis=1)
        if self.region:
            within &= self.region.holds(points)
        return np.asarray(within).reshape(np.shape(xy)[:-1])

    def for_box(self, depth: float, between_bases: Array) -> Surface:
        """With its origin where a box of this depth rests: near the front edge, as a rule."""
        (front, right), (back, left) = self.extent
        xs = np.linspace(front, back, 200)
        on = xs[self.covers(self.to_world(np.column_stack([xs, 0 * xs + (left + right) / 2])))]
        if len(on) and on[0] > front + _SETBACK and on[-1] - on[0] > depth:  # shaped like an L
            front = on[0]
        inset = min(depth / 2 + _SETBACK, (back - front) / 2)
        bases = self.to_local(between_bases[:2])
        shift = np.array([front + inset, (left + right) / 2])
        if shift[0] - bases[0] < _NEAREST:
            shift[0] = min(bases[0] + _HANDY, back - inset)
        origin = np.append(self.to_world(shift), self.height)
        return replace(self, origin=origin, extent=self.extent - shift)


def floor(between_bases: Array, forward: float) -> Surface:
    """The floor, with a rectangle in front of the arms."""
    origin = np.append(between_bases[:2] + _HANDY * axes_of(forward)[0], 0.0)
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
    found = []
    for region in free_regions(pieces, fixtures):
        surface = _surface_of(region, forward)
        shut = _shut_sides(surface, fixtures)
        filled = region.cells.sum() * region.grid.cell**2 / np.ptp(surface.extent, axis=0).prod()
        within_walls = sum(shut) >= 3 and filled < 0.4 and not surface.covers(surface.origin[:2])
        if not within_walls:  # as in a mesh whose walls are not closed
            found.append(_facing_away(surface, shut, between_bases[:2], forward))

    def order(surface: Surface) -> tuple[float, ...]:
        ahead, left = axes_of(forward) @ surface.origin[:2]
        return round(surface.height, 3), -round(left, 2), ahead

    return [
        replace(surface, name=f"{name}:{number}" if len(found) > 1 else name)
        for number, surface in enumerate(sorted(found, key=order), start=1)
    ]


def _surface_of(region: Region, forward: float) -> Surface:
    """With its origin in its middle."""
    heading, extent = region.rectangle(forward)
    middle = extent.mean(axis=0)
    origin = np.append(middle @ axes_of(heading), region.height)
    part = region.pieces[0].part
    return Surface("", part, origin, heading, extent - middle, region.pieces, region)


def _shut_sides(surface: Surface, fixtures: Sequence[Fixture]) -> list[bool]:
    """Whether a wall stands before its front, and before the front after each quarter turn."""
    shut = []
    for quarters in range(4):
        before_edge = surface.extent[0, quarters % 2] - np.arange(0.0005, 0.3, 0.001)
        way_in = surface.to_world(np.outer(before_edge, axes_of(quarters * math.pi / 2)[0]))
        shut.append(occupied(fixtures, way_in, surface.height + HEADROOM, surface.height + 0.1))
    return [bool(each.any()) for each in shut]


def _facing_away(surface: Surface, shut: list[bool], bases: Array, forward: float) -> Surface:
    """Turned by quarters, so that its front is the open edge that faces the arms most."""
    before_arms = surface.to_local(bases + 0.3 * axes_of(forward)[0])
    away = np.clip(before_arms, *surface.extent) - surface.to_local(bases)
    away /= np.linalg.norm(away) + 1e-9
    quarters = max(range(4), key=lambda k: axes_of(k * math.pi / 2)[0] @ away - 1.2 * shut[k])
    heading = math.remainder(surface.heading + quarters * math.pi / 2, math.tau)
    extent = surface.extent[:, ::-1] if quarters % 2 else surface.extent
    return replace(surface, heading=heading, extent=extent)

"""All that stands in a cell: the built-in shelf and the obstacles, as pieces and as surfaces."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.core.ranges import SettingError
from shelftwin.twin.scene.fixtures import Fixture, near, with_article
from shelftwin.twin.scene.furniture.shapes import MOST_PIECES
from shelftwin.twin.scene.keys import Vector
from shelftwin.twin.scene.names import geom_name, is_taken
from shelftwin.twin.scene.obstacles import Obstacle
from shelftwin.twin.scene.sections import BASE_HEIGHT, BASE_RADIUS, FOOT, Arms, Shelf
from shelftwin.twin.scene.surfaces import Surface, find_surfaces, floor

_STAND, _FAR = 0.3, 1.2  # m from between the bases


class Furnishing:
    """What follows from the shelf, the obstacles and the bases alone, whatever the box.

    Attributes:
        fixtures: Boards, panels, then the obstacles' pieces.
        meshes: The triangles (F, 3, 3) that are drawn in place of some pieces, by those pieces.
        middle: (3,) The point between the bases.
        forward: rad. The way that the pair faces, with the left arm on its left.
    """

    def __init__(
        self, shelf: Shelf | None, obstacles: Sequence[Obstacle], left: Vector, right: Vector
    ) -> None:
        self._shelf, self.middle = shelf, np.add(left, right) / 2
        self.forward = math.atan2(right[0] - left[0], left[1] - right[1])
        self.meshes: dict[tuple[Fixture, ...], Array] = {}
        self._owners: dict[Fixture, int] = {}
        fixtures = list(_boards_and_panels(shelf)) if shelf else []
        counts = Counter(["floor", *(fixture.name for fixture in fixtures)])
        for index, obstacle in enumerate(obstacles):
            whole = _name_of(obstacle, index)
            for part in obstacle.parts:
                name = geom_name(f"{whole}:{part.name}" if part.name else whole)
                pieces = tuple(
                    replace(piece, name=f"{name}#{number}" if number else name)
                    for number, piece in enumerate(part.pieces, start=counts[name])
                )
                counts[name] += len(pieces)
                fixtures += pieces
                self._owners |= dict.fromkeys(pieces, index)
                if part.triangles is not None:
                    self.meshes[pieces] = part.triangles
            if len(self._owners) > MOST_PIECES:
                problem = (
                    f"with {whole} the obstacles have over {MOST_PIECES:,} convex pieces, which is "
                    "the limit; leave out what the arms cannot reach"
                )
                raise SettingError(problem, "obstacle", index=index)
        self.fixtures = tuple(fixtures)

    def check_bases(self, arms: Arms) -> None:
        """A base may be mounted at a slant, so it is taken to narrow toward its foot."""
        radius = 0.6 * BASE_RADIUS
        slices = [(FOOT + 0.001, 0.001), (FOOT + 0.015, 0.02), (FOOT + 0.03, 2 * radius)]
        tops = [*(start for start, _ in slices[1:]), BASE_HEIGHT]
        for key, base in zip(("arms.left", "arms.right"), arms.bases, strict=True):
            axes = base.rotation.as_matrix()
            for fixture in near(self.fixtures, base.position - 0.2, base.position + 0.2):
                for (start, width), top in zip(slices, tops, strict=True):
                    centre = base.position + axes[:, 2] * (start + top) / 2
                    if fixture.depths([width, width, top - start], centre[None], axes[None]) > 0:
                        raise self._inside(key, fixture)

    def _inside(self, key: str, fixture: Fixture) -> SettingError:
        problem = f"the base at {key} stands inside {with_article(fixture.part)}; move one of them"
        if fixture in self._owners:
            return SettingError(problem, "obstacle.position", index=self._owners[fixture])
        return SettingError(f"{problem}, or set shelf = false", key, "shelf.front")

    @lru_cache(maxsize=64)  # noqa: B019  (`furnishing` keeps these alive anyway)
    def surfaces(self, box_depth: float) -> tuple[Surface, ...]:
        """The shelf's levels, the obstacles' surfaces, and last the floor."""
        found = (surface.for_box(box_depth, self.middle) for surface in self._found)
        return (*self._levels(), *found, floor(self.middle, self.forward))

    def _levels(self) -> Iterator[Surface]:
        if shelf := self._shelf:
            half = shelf.length / 2
            extent = np.array([[-shelf.inset, -half], [shelf.depth - shelf.inset, half]])
            for board, height in zip(self.fixtures, shelf.levels, strict=False):
                origin = np.array([shelf.front + shelf.inset, 0.0, height])
                yield Surface(board.name, board.part, origin, 0.0, extent, (board,))

    @cached_property
    def _found(self) -> list[Surface]:
        parts = defaultdict(list)
        for piece in self._owners:
            parts[unquote(piece.name.partition("#")[0])].append(piece)
        found = (
            surface
            for name, pieces in parts.items()
            for surface in find_surfaces(name, pieces, self.fixtures, self.middle, self.forward)
        )
        return sorted(found, key=lambda each: (not self._is_handy(each), round(each.height, 3)))

    def _is_handy(self, surface: Surface) -> bool:
        """Neither the arms' own stand nor far away: such a surface should not be level 1."""
        offset = surface.for_box(0.0, self.middle).origin - self.middle
        return bool(np.linalg.norm(offset[:2]) > _STAND and np.linalg.norm(offset) < _FAR)


furnishing = lru_cache(maxsize=32)(Furnishing)


def _name_of(obstacle: Obstacle, index: int) -> str:
    name = obstacle.name or Path(obstacle.file or "").stem.replace(",", " ")
    return name if name and name.isprintable() and not is_taken(name) else f"obstacle_{index + 1}"


def _boards_and_panels(shelf: Shelf) -> Iterator[Fixture]:
    x, tops = shelf.front + shelf.depth / 2, dict[object, float](enumerate(shelf.levels, start=1))
    if shelf.top is not None:
        tops["top"] = shelf.top
    for level, top in tops.items():
        size, centre = (shelf.depth, shelf.length, shelf.board), (x, 0.0, top - shelf.board / 2)
        yield Fixture(np.array(size), np.array(centre), name=f"board_{level}", kind="board")
    if shelf.top is not None:
        size, y = (shelf.depth, shelf.board, shelf.top), (shelf.length + shelf.board) / 2
        for side, centre in (("left", (x, y, shelf.top / 2)), ("right", (x, -y, shelf.top / 2))):
            yield Fixture(np.array(size), np.array(centre), name=f"panel_{side}", kind="panel")

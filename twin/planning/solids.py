"""The cell's solids as arrays for compiled code: the same shapes as in the twin's physics.

A solid is a block (7, 3) with the fields of a `Convex`: its centre, three axes and half size, then
its radius and kind, then its span.
"""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shelftwin import assets
from shelftwin.controllers.arm.arm import Arm, ArmPair
from shelftwin.controllers.arm.dynamics import HANDLE
from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add
from shelftwin.twin.model.compiled import part_name
from shelftwin.twin.planning.convex import CUBOID, CYLINDER, HULL, Convex, Triple, combine, extent
from shelftwin.twin.planning.waypoints import Indices
from shelftwin.twin.scene.cell import Arms, Handle, Scene

BASE = -1  # the link that does not move; 0 to 6 turn with their joints, and then comes `HANDLE`
BRACELET = 6
_SHAPES = tomllib.loads((assets.FOLDER / "gen3_shapes.toml").read_text(encoding="utf-8"))
_MM = 0.001
_FLOOR_HALF = (50.0, 50.0, 1.0)  # m


class Solid(NamedTuple):
    """A solid of an arm, in the frame of its link; the base's is in the world."""

    part: str
    side: int
    link: int
    block: Array


class FixedSolids(NamedTuple):
    """All that stands still: the two bases first, then the floor, the fixtures and the items.

    Attributes:
        blocks: (F, 7, 3)
        hulls: (R, 3) As `Convex` describes.
        tree: (T, 8) A hierarchy of axis-aligned bounding boxes, depth first. A row is a centre, a
            half size, the leaf's solid or −1, and the row that follows the node's descendants.
    """

    blocks: Array
    hulls: Array
    tree: Array


@dataclass(frozen=True, eq=False)
class Robot:
    """Both arms, their solids that move, and their bases."""

    arms: ArmPair
    moving: tuple[Solid, ...]
    bases: tuple[Solid, ...]

    def may_touch(self, first: Solid, second: Solid) -> bool:
        """False for two links of an arm that are neighbours, or too far apart to meet."""
        names = self.arms[first.side].links.names
        low, high = sorted(min(solid.link, BRACELET) + 1 for solid in (first, second))
        apart = high - low < 2 or [names[low], names[high]] in _SHAPES["apart"]
        return first.side != second.side or not apart


def robot_of(scene: Scene) -> Robot:
    return _robot(scene.arms, scene.handle)


@lru_cache(maxsize=16)
def fixed_solids(scene: Scene) -> tuple[FixedSolids, tuple[str, ...]]:
    """The solids that stand still, and what a message calls each."""
    bases = robot_of(scene).bases
    blocks = [*(base.block for base in bases), block_of([0, 0, -1], np.eye(3), _FLOOR_HALF)]
    parts, hulls, rows = [*(base.part for base in bases), "floor"], [np.empty((0, 3))], 0
    for fixture in (*scene.fixtures(), *scene.item_fixtures()):
        block = block_of(fixture.position, fixture.rotation, np.divide(fixture.size, 2))
        if fixture.vertices is not None:
            hulls += [fixture.corners, np.unique(fixture.planes[:, :3].round(9), axis=0)]
            block[5, 1], block[6] = HULL, rows + np.cumsum([0, len(hulls[-2]), len(hulls[-1])])
            rows = block[6, 2]
        blocks.append(block)
        parts.append(fixture.part)
    table = np.array(blocks)
    halves = (table[:, 4, None] @ np.abs(table[:, 1:4]))[:, 0]
    tree: list[list[float]] = []
    for group in np.split(np.arange(len(table)), [len(bases), len(bases) + 1]):
        _grow(tree, table[:, 0] - halves, table[:, 0] + halves, group)
    return FixedSolids(table, np.concatenate(hulls), np.array(tree)), tuple(parts)


def block_of(
    centre: ArrayLike, rotation: Array, half: ArrayLike, radius: float = 0.0, kind: int = CUBOID
) -> Array:
    return np.array([centre, *rotation.T, half, (radius, kind, 0), (0, 0, 0)], dtype=float)


@subroutine
def vector_at(table: Array, i: int, row: int) -> Vector:
    return table[i, row, 0], table[i, row, 1], table[i, row, 2]


@subroutine
def solid_at(blocks: Array, i: int) -> Convex:
    axes = vector_at(blocks, i, 1), vector_at(blocks, i, 2), vector_at(blocks, i, 3)
    centre, half = vector_at(blocks, i, 0), vector_at(blocks, i, 4)
    span = int(blocks[i, 6, 0]), int(blocks[i, 6, 1]), int(blocks[i, 6, 2])
    return Convex(centre, axes, half, blocks[i, 5, 0], int(blocks[i, 5, 1]), span)


@subroutine
def axes_at(rotations: Array, i: int) -> Triple:
    """The columns of the matrix `rotations[i]`."""
    x, y, z = vector_at(rotations, i, 0), vector_at(rotations, i, 1), vector_at(rotations, i, 2)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@subroutine
def placed(solid: Convex, origin: Vector, frame: Triple) -> Convex:
    """`solid`, which is given in `frame`, in the world."""
    x, y, z = solid.axes
    axes = combine(frame, x), combine(frame, y), combine(frame, z)
    centre = add(origin, combine(frame, solid.centre))
    return Convex(centre, axes, solid.half, solid.radius, solid.kind, solid.span)


@subroutine
def next_near(tree: Array, node: int, solid: Convex, limit: float) -> tuple[int, int]:
    """From `node` on, the first solid that may be within `limit`, or −1; and the next node."""
    centre, half = solid.centre, extent(solid, limit)
    while node < len(tree):
        if (
            abs(tree[node, 0] - centre[0]) > tree[node, 3] + half[0]
            or abs(tree[node, 1] - centre[1]) > tree[node, 4] + half[1]
            or abs(tree[node, 2] - centre[2]) > tree[node, 5] + half[2]
        ):
            node = int(tree[node, 7])
        elif tree[node, 6] >= 0:
            return int(tree[node, 6]), node + 1
        else:
            node += 1
    return -1, node


def _grow(tree: list[list[float]], lows: Array, highs: Array, members: Indices) -> None:
    """Add a node for `members`, and below it their two halves along the widest axis."""
    if len(members) == 0:
        return
    low, high = lows[members].min(axis=0), highs[members].max(axis=0)
    node = [*(low + high) / 2, *(high - low) / 2, members[0] if len(members) == 1 else -1]
    tree.append(node)
    if len(members) > 1:
        centres = lows[members] + highs[members]
        order = members[centres[:, np.ptp(centres, axis=0).argmax()].argsort()]
        _grow(tree, lows, highs, order[: len(order) // 2])
        _grow(tree, lows, highs, order[len(order) // 2 :])
    node.append(len(tree))


@lru_cache(maxsize=16)
def _robot(arms: Arms, handle: Handle) -> Robot:
    pair = Scene(arms=arms, handle=handle, shelf=None).arm_pair()
    solids = [solid for side, arm in enumerate(pair) for solid in _arm_solids(arm, side)]
    moving = tuple(solid for solid in solids if solid.link != BASE)
    return Robot(pair, moving, tuple(solid for solid in solids if solid.link == BASE))


def _arm_solids(arm: Arm, side: int) -> Iterator[Solid]:
    for link, name in enumerate(arm.links.names, start=BASE):
        for shape in _SHAPES[name]["solids"]:
            block = _link_block(shape)
            if link == BASE:
                block[:4] = arm.base.rotation.apply(block[:4])
                block[0] += arm.base.position
            yield Solid(part_name(f"{arm.name}/{name}"), side, link, block)
    part = f"{arm.name} handle"
    yield Solid(part, side, HANDLE, block_of(np.zeros(3), np.eye(3), arm.handle_size / 2))
    if arm.stem is not None:
        (centre, axes, size), to_plate = arm.stem, arm.handle.rotation.as_matrix().T
        block = block_of(to_plate @ (centre - arm.handle.position), to_plate @ axes, size / 2)
        yield Solid(part, side, HANDLE, block)


def _link_block(shape: dict[str, ArrayLike]) -> Array:
    """A solid of `assets/gen3_shapes.toml`."""
    if shape["type"] == "box":
        low, high = _MM * np.array(shape["corners"])
        return block_of((low + high) / 2, np.eye(3), (high - low) / 2)
    (first, last), radius = _MM * np.array(shape["ends"]), _MM * float(np.array(shape["radius"]))
    length = float(np.linalg.norm(last - first))
    rotation = np.linalg.svd((last - first)[None])[2][::-1].T  # its z lies along the axis
    if shape["type"] == "capsule":
        return block_of((first + last) / 2, rotation, (0, 0, length / 2), radius)
    return block_of((first + last) / 2, rotation, (radius, radius, length / 2), kind=CYLINDER)

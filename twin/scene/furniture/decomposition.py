"""A mesh as a few convex pieces that keep it hollow, and keep its level faces where they are.

A closed, convex shell is its own hull. The rest is covered greedily by cuboids: one starts on the
largest face that is still bare, grows as far as the `Leeway` lets it, and shrinks onto what it
holds. So a board or a wall takes one piece, whatever its faces, and need not be watertight.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.leeway import LEVEL, Leeway
from shelftwin.twin.scene.furniture.shells import convex_shells
from shelftwin.twin.scene.furniture.triangles import areas_and_normals, clip

_FINE_PIECES, _BATCH, _COARSER = 120, 30, 1.5  # after so many, each batch has coarser voxels
_FINEST, _MOST_VOXELS = 0.005, 10_000_000
_SLACK = 0.001  # m by which the mesh may stand out of its pieces
_FLOORS_FIRST = 4.0  # a factor on the area of level faces, in choosing where to start
_THINNEST = 0.002  # m
_SQUARE = np.cos(np.radians(2.0))  # a face this near an axis is covered square to it
_NOISY = np.cos(np.radians(15.0))
_GROWTH = ([[0, 1], [2]], [[0, 1, 2]])  # as a sheet, or as a bar
_BROAD, _DENSE = 0.08, 0.3  # a sheet is so many metres wide, and has this share filled
_ALONG = np.cos(np.radians(3.0))

Limits = tuple[Array, Array, Array]  # a cuboid's axes as rows, and its ends along them


def decompose(triangles: Array) -> list[Fixture]:
    """Convex pieces that cover the triangles (F, 3, 3), in which z is up."""
    triangles = triangles[areas_and_normals(triangles)[0] > 1e-12]
    if not len(triangles):
        raise InputError("the mesh is empty: its faces have no area; export it again")
    turn = _squaring_turn(triangles)
    triangles = triangles @ turn
    pieces, rest = convex_shells(triangles)
    pieces += _cover(triangles, rest) if len(rest) else []
    return [piece.moved(np.zeros(3), turn) for piece in pieces]


def _squaring_turn(triangles: Array) -> Array:
    """The turn about z whose x and y axes most of the upright faces are square to."""
    areas, normals = areas_and_normals(triangles)
    angles = np.arctan2(normals[:, 1], normals[:, 0])
    bins = np.rint(np.degrees(angles) * 10).astype(int) % 900
    weights = areas * (np.abs(normals[:, 2]) < 0.05)
    best = np.argmax(weights * (bins == np.bincount(bins, weights).argmax()))
    return Rotation.from_euler(
        "z", angles[best] % (np.pi / 2) if weights.any() else 0.0
    ).as_matrix()


def _cover(triangles: Array, bare: Array) -> list[Fixture]:
    """Cuboids over the bare triangles. Only the last and smallest details are covered coarsely."""
    volume = np.prod(np.ptp(triangles, axis=(0, 1)) + 0.1)
    leeway = Leeway(triangles, max(_FINEST, np.cbrt(volume / _MOST_VOXELS)))
    pieces: list[Fixture] = []
    while len(bare):
        if len(pieces) >= _FINE_PIECES and len(pieces) % _BATCH == 0:
            leeway = Leeway(triangles, _COARSER * leeway.voxel)
        piece, bare = _next_piece(bare, leeway)
        pieces.append(piece)
        bare = bare[areas_and_normals(bare)[0] > 1e-9]
    return pieces


def _next_piece(bare: Array, leeway: Leeway) -> tuple[Fixture, Array]:
    """A cuboid on the largest of the bare triangles, and those that it leaves bare."""
    areas, normals = areas_and_normals(bare)
    k = int(np.argmax(areas * np.where(normals[:, 2] >= LEVEL, _FLOORS_FIRST, 1.0)))
    centres = bare.mean(axis=1)

    def gain(box: Limits) -> float:
        local = centres @ box[0].T
        return float(areas[((local > box[1] - _SLACK) & (local < box[2] + _SLACK)).all(1)].sum())

    boxes: list[Limits] = []
    for axes, order in product(_frames(bare[k], normals[k], leeway.voxel), _GROWTH):
        seed = axes @ centres[k]
        box = (axes, *_grow(leeway, axes, seed, order))
        # One that spanned a wall to join details at its ends would make all the wall thicker.
        held = clip(bare, axes, box[1] - 1e-5, box[2] + 1e-5)[0] @ axes.T
        sides = np.ptp(held, axis=(0, 1)) if len(held) else np.zeros(3)
        broad = np.argsort(sides)[1:]
        if areas_and_normals(held)[0].sum() > _DENSE * sides[broad].prod():
            boxes.append(box)
            continue
        for half in np.where(np.eye(3)[broad], np.inf, 3 * leeway.voxel):
            boxes.append((axes, np.maximum(box[1], seed - half), np.minimum(box[2], seed + half)))
    axes, low, high = max(boxes, key=gain)
    held = clip(bare, axes, low - 1e-5, high + 1e-5)[0]
    if areas_and_normals(held)[0].sum() < min(areas[k], leeway.voxel**2) / 2:
        axes, held = _frame(normals[k], _longest_side(bare[k])), bare[k : k + 1]
    low, high = _shrink(held @ axes.T)
    slack = np.where(axes[:, 2] >= LEVEL, _SLACK / 10, _SLACK)  # less over a level top
    return _cuboid(axes, low, high), clip(bare, axes, low - _SLACK, high + slack)[1]


def _frames(triangle: Array, normal: Array, voxel: float) -> list[Array]:
    """Axes to try: square to the mesh, and along the triangle's longest side.

    A face that is nearly square is taken to be so. So is a narrow one, as on a wire, and a small
    one, whose slope may be a scan's noise, is tried both ways.
    """
    longest = _longest_side(triangle)
    length, square = np.linalg.norm(longest), np.eye(3)[np.abs(normal).argmax()]
    width = np.linalg.norm(np.cross(longest, triangle - triangle[0]), axis=1).max() / length
    if width < voxel and abs(longest[2]) < 0.01 * length and length > _BROAD:
        normal = square = np.array([0.0, 0.0, 1.0])
    plain = _frame(square, np.roll(square, 1))
    if abs(normal @ square) >= _SQUARE:
        along = _frame(square, longest)
        return [plain] if np.abs(along[0]).max() > _SQUARE else [plain, along]
    sloped = [_frame(normal, np.eye(3)[np.abs(normal).argmin()]), _frame(normal, longest)]
    return [plain, *sloped] if length < _BROAD and abs(normal @ square) > _NOISY else sloped


def _longest_side(triangle: Array) -> Array:
    sides = np.roll(triangle, -1, axis=0) - triangle
    return np.asarray(sides[np.linalg.norm(sides, axis=1).argmax()])


def _frame(normal: Array, along: Array) -> Array:
    """Axes as rows, with the normal last."""
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    across = np.cross(normal, along)
    across /= np.linalg.norm(across)
    return np.array([np.cross(across, normal), across, normal])


def _grow(
    leeway: Leeway, axes: Array, seed: Array, order: Sequence[Sequence[int]]
) -> tuple[Array, Array]:
    """The limits of a cuboid that is pushed out from a point, along groups of axes in turn."""
    limits = np.array([seed, seed])
    for group in order:
        steps = dict.fromkeys(product((0, 1), group), leeway.voxel)
        while steps:
            for (side, axis), step in list(steps.items()):
                slab = limits.copy()
                slab[1 - side, axis] = limits[side, axis]
                slab[side, axis] += step if side else -step
                if leeway.allows(axes, *slab):
                    limits[side, axis], steps[side, axis] = slab[side, axis], min(2 * step, 0.1)
                elif step > leeway.voxel / 3:
                    steps[side, axis] = step / 2
                else:
                    del steps[side, axis]
    return limits[0], limits[1]


def _shrink(held: Array) -> tuple[Array, Array]:
    """The limits of triangles. A broad sheet stops at its own faces, not at those that meet it."""
    areas, normals = areas_and_normals(held)
    size = np.ptp(held, axis=(0, 1))
    thin = int(size.argmin())
    sheet, sides = np.abs(normals[:, thin]) > _ALONG, np.delete(size, thin)
    if sides.min() > _BROAD and areas[sheet].sum() > _DENSE * sides.prod():
        low, high = held[sheet].min(axis=(0, 1)), held[sheet].max(axis=(0, 1))
        # A rim or a bolt gets a piece of its own, and does not thicken the whole sheet.
        ends = ((held[sheet, :, thin].min(axis=1), 0.1), (held[sheet, :, thin].max(axis=1), 0.9))
        low[thin], high[thin] = (
            np.quantile(heights, share, weights=areas[sheet], method="inverted_cdf")
            for heights, share in ends
        )
        return low, high
    return held.min(axis=(0, 1)), held.max(axis=(0, 1))


def _cuboid(axes: Array, low: Array, high: Array) -> Fixture:
    """What is too thin is made thicker downward, so that its top stays."""
    size = np.maximum(high - low, _THINNEST)
    centre = (low + high) / 2 - (size - (high - low)) / 2 * axes[:, 2].round()
    return Fixture(size, centre @ axes, axes.T)

"""A mesh as a few convex pieces that keep it hollow, and keep its level faces where they are.

A convex mesh is its own hull. Any other is covered greedily by cuboids: one starts on the largest
face that is still bare, grows as far as the `Leeway` lets it, and shrinks onto what it holds. So a
board, a wall or a rail takes one piece, whatever its faces, and the mesh need not be watertight.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.leeway import LEVEL, Leeway
from shelftwin.twin.scene.furniture.triangles import areas_and_normals, clip

MOST_PIECES = 300  # of one mesh; the voxels are made coarser until it takes no more
_FINEST, _MOST_VOXELS = 0.005, 10_000_000
_SLACK = 0.001  # m by which the mesh may stand out of its pieces
_THINNEST = 0.002  # m
_SQUARE = np.cos(np.radians(2.0))  # a face this near an axis is covered square to it
_MOST_HULL_VERTICES = 100


def decompose(triangles: Array) -> list[Fixture]:
    """Convex pieces that cover the triangles (F, 3, 3), in which z is up."""
    triangles = triangles[areas_and_normals(triangles)[0] > 1e-12]
    if not len(triangles):
        raise InputError("the mesh is empty: its faces have no area; export it again")
    turn = _squaring_turn(triangles)
    triangles = triangles @ turn
    pieces = _as_hull(triangles)
    volume = np.prod(np.ptp(triangles, axis=(0, 1)) + 0.1)
    voxel = max(_FINEST, np.cbrt(volume / _MOST_VOXELS))
    while not pieces:
        pieces, voxel = _cover(triangles, Leeway(triangles, voxel)), 1.6 * voxel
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


def _as_hull(triangles: Array) -> list[Fixture]:
    """The mesh as one piece, if it is closed and convex."""
    with suppress(QhullError):  # a flat mesh has no hull
        hull, (areas, _) = ConvexHull(triangles.reshape(-1, 3)), areas_and_normals(triangles)
        if len(hull.vertices) > _MOST_HULL_VERTICES or abs(areas.sum() / hull.area - 1) > 1e-3:
            return []
        depths = (triangles.mean(axis=1) @ hull.equations[:, :3].T + hull.equations[:, 3]).max(1)
        piece = Fixture.hull(hull.points[hull.vertices])
        if depths.min() > -1e-4 and piece.size.min() >= _THINNEST:
            is_cuboid = hull.volume > 0.999 * piece.size.prod()
            return [Fixture(piece.size, piece.position) if is_cuboid else piece]
    return []


def _cover(triangles: Array, leeway: Leeway) -> list[Fixture]:
    """Cuboids over all the triangles, or none if that would take too many."""
    pieces: list[Fixture] = []
    bare = triangles
    while len(bare):
        if len(pieces) == MOST_PIECES:
            return []
        areas, normals = areas_and_normals(bare)
        k = int(np.argmax(areas * np.where(np.abs(normals[:, 2]) >= LEVEL, 4.0, 1.0)))
        frames = _frames(bare[k], normals[k])
        grown = [(axes, *_grow(leeway, axes, axes @ bare[k].mean(axis=0))) for axes in frames]
        axes, low, high = max(grown, key=lambda box: np.prod((box[2] - box[1])[:2]))
        low, high = _shrink(triangles, axes, low, high, leeway.voxel)
        covered, rest = clip(bare, axes, low - _SLACK, high + _SLACK)
        if areas_and_normals(covered)[0].sum() < min(areas[k], leeway.voxel**2) / 2:
            axes = _frames(bare[k], normals[k], snap=False)[-1]
            low, high = (bare[k] @ axes.T).min(axis=0), (bare[k] @ axes.T).max(axis=0)
            rest = clip(bare, axes, low - _SLACK, high + _SLACK)[1]
        pieces.append(_cuboid(axes, low, high))
        bare = rest[areas_and_normals(rest)[0] > 1e-9]
    return pieces


def _frames(triangle: Array, normal: Array, snap: bool = True) -> list[Array]:
    """Axes to try, as rows with the normal last: square to the mesh, and along the longest side."""
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    if snap and normal.max() >= _SQUARE:
        normal = normal.round()
    sides = np.roll(triangle, -1, axis=0) - triangle
    longest = sides[np.linalg.norm(sides, axis=1).argmax()]
    frames = []
    for along in (np.eye(3)[np.abs(normal).argmin()], longest):
        across = np.cross(normal, along)
        across /= np.linalg.norm(across)
        frames.append(np.array([np.cross(across, normal), across, normal]))
    return frames


def _grow(leeway: Leeway, axes: Array, seed: Array) -> tuple[Array, Array]:
    """The limits of a cuboid that is pushed out from a point: in its plane first, then across."""
    limits = np.array([seed, seed])
    for group in ((0, 1), (2,)):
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


def _shrink(
    triangles: Array, axes: Array, low: Array, high: Array, voxel: float
) -> tuple[Array, Array]:
    """Onto the mesh. A broad side stops at the faces along it, not at those that run into it."""
    held = clip(triangles, axes, low - 1e-5, high + 1e-5)[0] @ axes.T
    if not len(held):
        return low, low
    areas, normals = areas_and_normals(held)
    low, high = held.min(axis=(0, 1)), held.max(axis=(0, 1))
    size = high - low
    for axis in range(3):
        along, side = np.abs(normals[:, axis]) > 0.95, np.delete(size, axis)
        if side.min() > 8 * voxel and areas[along].sum() > 0.3 * side.prod():
            least, most = held[along, :, axis].min(), held[along, :, axis].max()
            low[axis] = least if least - low[axis] < 3 * voxel else low[axis]
            high[axis] = most if high[axis] - most < 3 * voxel else high[axis]
    return low, high


def _cuboid(axes: Array, low: Array, high: Array) -> Fixture:
    """What is too thin is made thicker downward, so that its top stays."""
    size = np.maximum(high - low, _THINNEST)
    centre = (low + high) / 2 - (size - (high - low)) / 2 * axes[:, 2].round()
    return Fixture(size, centre @ axes, axes.T)

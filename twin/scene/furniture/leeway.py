"""Where the convex pieces of a mesh may be: near its faces or inside it, and never on a shelf."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from shelftwin.core.poses import Array
from shelftwin.twin.scene.furniture.triangles import areas_and_normals, samples, winding_number

LEVEL = np.cos(np.radians(0.2))
_ROUNDING = 0.0002  # m that a piece may stand over a level face
_PAD = 6  # voxels around the mesh
_CLEAR = 4  # voxels that must be free over a level face for a box to be put there
_MOST_CAVITIES = 300


class Leeway:
    """A grid that gives the greatest height allowed in each voxel.

    That is +∞ within a voxel of the mesh and in its solid inside, −∞ in free space, and the
    face's own height at a level face with free space above.
    """

    def __init__(self, triangles: Array, voxel: float) -> None:
        self.voxel = voxel
        self._origin = triangles.min(axis=(0, 1)) - (_PAD + 0.37) * voxel
        shape = np.ceil(np.ptp(triangles, axis=(0, 1)) / voxel).astype(int) + 2 * _PAD + 1
        self._top = np.full(shape, -np.inf, dtype=np.float32)
        level_top = self._top.copy()
        level = np.abs(areas_and_normals(triangles)[1][:, 2]) >= LEVEL
        for points, owners in samples(triangles, voxel):
            cells, heights = self._cells(points), points[:, 2].astype(np.float32)
            np.maximum.at(self._top.ravel(), cells, heights)
            np.maximum.at(level_top.ravel(), cells[level[owners]], heights[level[owners]])
        around = _spread(self._top, (0, 1))
        close = _spread(around > -np.inf, (2,))
        solid = _solid(triangles, close, self._origin, voxel)

        x, y, z = np.nonzero((level_top > -np.inf) & (level_top >= around - _ROUNDING))
        clear = ~solid[x, y, z + 2]
        for above in range(1, _CLEAR + 1):
            clear &= around[x, y, z + above] == -np.inf
        x, y, z = x[clear], y[clear], z[clear]
        self._top = np.where(close | solid, np.float32(np.inf), np.float32(-np.inf))
        self._top[x, y, z] = self._top[x, y, z + 1] = level_top[x, y, z] + _ROUNDING

    def allows(self, axes: Array, low: Array, high: Array) -> bool:
        """Whether a cuboid, whose `axes` are rows with the limits along them, may be a piece."""
        counts = np.ceil((high - low) / (1.5 * self.voxel)).astype(int) + 1
        a, b, c = (np.linspace(low[k], high[k], counts[k])[:, None] * axes[k] for k in range(3))
        points = (a[:, None, None] + b[:, None] + c).reshape(-1, 3)
        return bool((points[:, 2] <= self._top.ravel()[self._cells(points)]).all())

    def _cells(self, points: Array) -> NDArray[np.intp]:
        index = ((points - self._origin) / self.voxel).astype(int).T
        return np.ravel_multi_index(tuple(index), self._top.shape, mode="clip")


def _spread(grid: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Each voxel's maximum with its neighbours along these axes."""
    for axis in axes:
        before, grid = np.moveaxis(grid, axis, 0), grid.copy()
        after = np.moveaxis(grid, axis, 0)
        np.maximum(after[1:], before[:-1], out=after[1:])
        np.maximum(after[:-1], before[1:], out=after[:-1])
    return grid


def _solid(triangles: Array, close: np.ndarray, origin: Array, voxel: float) -> np.ndarray:
    """The closed cavities that are material, and not the inside of a room or a shut cupboard."""
    cavities, count = ndimage.label(~close)
    filled = np.zeros(count + 1, dtype=bool)
    for number, region in enumerate(ndimage.find_objects(cavities)[:_MOST_CAVITIES], start=1):
        if number != cavities[0, 0, 0]:
            within = cavities[region] == number
            cell = np.add(
                np.unravel_index(within.argmax(), within.shape), [s.start for s in region]
            )
            filled[number] = winding_number(triangles, origin + (cell + 0.5) * voxel) > 0.5
    return filled[cavities]

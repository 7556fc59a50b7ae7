"""Finding a way round: the cheapest route through a lattice of box poses, in the coarse model.

An optimizer can push a path off an obstacle, but not choose the side to pass on. Dijkstra's
algorithm does, and its route is an initial guess for the mixture.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from shelftwin.core.poses import Array, Pose
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.curve import Curve, distance_along
from shelftwin.gmm.decomposition import heading
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.waypoints import WaypointPath
from shelftwin.twin.scene.cell import Scene

AXES = [0, 1, 2, 5]  # the coordinates that vary: x, y, z and yaw
SPACING = np.array([0.025, 0.045, 0.04, 0.35])  # m and rad
BEYOND = np.array([0.45, 0.45, 0.35, 0.4])  # how far past the two ends the lattice reaches
BLOCKED = 0.03  # m of violation at which a pose is left out
# A step costs its length × (1 + (violation / its scale)² + distance from the reference / ASTRAY).
VIOLATION_SCALE, ASTRAY = 0.004, 0.2
SHUNNED = 0.07  # m around a pose where the optimizer got stuck
_PROGRESS = np.linspace(0.0, 1.0, 201)
_STEPS = [
    step for step in product((-1, 0, 1), repeat=4) if step > (0,) * 4 and np.abs(step).sum() < 3
]


class Lattice:
    """Box poses around a task, with what it costs to pass through each."""

    def __init__(
        self, scene: Scene, reference: Curve, margin: float, rng: np.random.Generator
    ) -> None:
        self._reference, self._path = reference, reference.at(_PROGRESS)
        ends = self._path[[0, -1]]
        ticks = _ticks(
            scene, ends[:, AXES], heading(Pose.of(ends[0, :3], reference.origin)), margin, rng
        )
        shape = tuple(len(values) for values in ticks)
        x = np.zeros((*shape, 6))
        x[..., AXES] = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
        x = x.reshape(-1, 6)
        offsets = (x[:, None, AXES] - ends[:, AXES]) * IN_METRES[AXES]
        from_ends = np.linalg.norm(offsets, axis=-1)
        violations = coarse_model.violations(
            WaypointPath.carrying(scene, reference.origin, x), margin, from_ends.min(1)
        )
        kept = (violations < BLOCKED) | (from_ends == from_ends.min(axis=0)).any(axis=1)

        self._x, self._ends = x[kept], from_ends[kept].argmin(axis=0)
        astray, _ = KDTree(self._path[::4] * IN_METRES).query(self._x * IN_METRES)
        self._weights = 1 + (violations[kept] / VIOLATION_SCALE) ** 2 + astray / ASTRAY
        self._edges = _edges(np.where(kept, np.cumsum(kept) - 1, -1).reshape(shape))
        self._lengths = np.linalg.norm(np.subtract(*self._x[self._edges]) * IN_METRES, axis=1)

    def route(self) -> Curve | None:
        """The reference curve with its centres moved onto the cheapest route, if there is one."""
        costs = self._lengths * self._weights[self._edges].mean(axis=0)
        graph = coo_array((costs, tuple(self._edges)), shape=(len(self._x),) * 2).tocsr()
        first, last = self._ends
        _, before = dijkstra(graph, directed=False, indices=last, return_predecessors=True)
        if before[first] < 0:
            return None
        nodes = [first]
        while nodes[-1] != last:
            nodes.append(before[nodes[-1]])
        corners, along = self._x[nodes], distance_along(self._path)
        lengths = distance_along(corners)
        x = np.column_stack(
            [np.interp(along / along[-1] * lengths[-1], lengths, c) for c in corners.T]
        )
        x = gaussian_filter1d(x, 2.0, axis=0, mode="nearest")
        x += np.column_stack([1 - _PROGRESS, _PROGRESS]) @ (self._path[[0, -1]] - x[[0, -1]])
        return self._reference.moved(self._reference.fit(_PROGRESS, x, smoothing=0.0))

    def shun(self, x: Array) -> None:
        """Make it dear to pass near the pose `x` (6,), so that the next route differs."""
        distances = np.linalg.norm((self._x - x) * IN_METRES, axis=1)
        self._weights += 30 * np.exp(-((distances / SHUNNED) ** 2))


def _ticks(
    scene: Scene, ends: Array, yaw: float, margin: float, rng: np.random.Generator
) -> list[Array]:
    """The lattice's values on each axis: even ones, the ends' own, and those just off a board."""
    shoulders = coarse_model.shoulders(scene)
    low, high = ends.min(axis=0) - BEYOND, ends.max(axis=0) + BEYOND
    low[0] = max(low[0], shoulders[:, 0].min() + coarse_model.WRIST_TO_FLANGE)
    high[0] = ends[:, 0].max() + SPACING[0]
    low[2] = max(low[2], scene.box.size[2] / 2 + margin)
    offsets = rng.uniform(size=4) * SPACING
    offsets[3] = (-yaw - low[3]) % SPACING[3]  # one of the yaws is square to the shelf
    even = [np.arange(*span) for span in zip(low + offsets, high, SPACING, strict=True)]
    clear = margin + 0.004
    before_shelf = scene.shelf.front - scene.box.size[0] / 2 - clear
    own = [
        np.append(ends[:, 0], before_shelf),
        ends[:, 1],
        ends[:, 2, None] + [0, clear],
        ends[:, 3],
    ]
    return [np.union1d(a.round(6), b.round(6)) for a, b in zip(even, own, strict=True)]


def _edges(nodes: np.ndarray) -> np.ndarray:
    """(2, E) The neighbouring pairs in a lattice of node numbers, in which −1 is no node."""
    padded = np.pad(nodes, 1, constant_values=-1)
    here = np.flatnonzero(padded >= 0)
    strides = np.array(padded.strides) // padded.itemsize
    pairs = np.hstack([padded.ravel()[np.stack([here, here + strides @ step])] for step in _STEPS])
    return pairs[:, pairs[1] >= 0]

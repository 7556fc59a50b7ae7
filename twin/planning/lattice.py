"""Finding a way round: a cheap route through a lattice of box poses, in the coarse model.

An optimizer can push a path off an obstacle, but not choose the side to pass on. Weighted A* does,
and its route is an initial guess for the mixture. A pose is tested only when the search meets it.
"""

from __future__ import annotations

import heapq
import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.jit import kernel, subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotate
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.curve import Curve, distance_along
from shelftwin.gmm.decomposition import Ends
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.coarse_model import HOPELESS, LIFT_SLOPE, CoarseModel
from shelftwin.twin.planning.solids import axes_at, robot_of
from shelftwin.twin.planning.waypoints import Indices, matrix_of, so3_exp
from shelftwin.twin.scene.cell import Scene

AXES = [0, 1, 2, 5]  # the coordinates that vary: x, y, z and yaw
SPACING = np.array([0.03, 0.045, 0.04, 0.35])  # m and rad
BEYOND = np.array([0.5, 0.45, 0.4, 0.4])  # how far past the two ends the lattice reaches
# A step costs its length × (1 + (violation / its scale)² + distance from the reference / ASTRAY).
VIOLATION_SCALE, ASTRAY = 0.005, 0.2
SHUNNED, SHUNNING = 0.07, 30.0  # m around a pose where the optimizer got stuck, and its weight
GREED = 2.0  # the factor on the distance that is left
_PROGRESS = np.linspace(0.0, 1.0, 201)
_STEPS = np.array([step for step in product((-1, 0, 1), repeat=4) if 0 < np.abs(step).sum() < 3])

Point = tuple[float, float, float, float]


class _Grid(NamedTuple):
    """Points are x, y and z in the lattice's frame, and the yaw weighed as a length."""

    ticks: tuple[Array, Array, Array, Array]
    frame: Array  # (3, 3) the lattice's axes in the world
    rotations: Array  # (Y, 3, 3) the box's at each yaw
    reference: Array  # (R, 4) points along the path to stay near, from its start to its goal
    carried: Array
    weights: Array  # of each node, flat; NaN until it is known


class Lattice:
    """Box poses around a task, square to the way in at one of its ends."""

    def __init__(
        self,
        scene: Scene,
        reference: Curve,
        ends: Ends,
        grasp: Grasp,
        margin: float,
        rng: np.random.Generator,
    ) -> None:
        self._reference, self._path = reference, reference.at(_PROGRESS)
        self._model, self._shunned = coarse_model.model_of(scene, margin), np.empty((0, 4))
        self._frame = frame = so3_exp(np.array([[0.0, 0.0, rng.choice(ends.ways)]]))[0]
        points = self._points(self._path[::8])
        ticks = _ticks(points[[0, -1]], ends.skews * IN_METRES[5], margin, rng)
        self._shape = tuple(len(values) for values in ticks)
        rotations = so3_exp(np.outer(ticks[3] / IN_METRES[5], [0, 0, 1])) @ matrix_of(ends.start)
        carried = coarse_model.carried_solids(robot_of(scene), scene.box.size, grasp)[0]
        weights = np.full(math.prod(self._shape), np.nan)
        self._grid = _Grid(ticks, frame, rotations, points, carried, weights)
        nearest = [np.abs(t - points[[0, -1], k, None]).argmin(axis=1) for k, t in enumerate(ticks)]
        self._ends = np.ravel_multi_index(tuple(nearest), self._shape)
        weights[self._ends] = 1.0

    def route(self) -> Curve | None:
        """The reference curve with its centres moved onto a cheap route, if there is one."""
        first, last = self._ends.tolist()
        before = _search(self._model, self._grid, self._shunned, first, last)
        if before[last] < 0:
            return None
        nodes = [last]
        while nodes[-1] != first:
            nodes.append(before[nodes[-1]])
        indices, corners = np.unravel_index(nodes[::-1], self._shape), np.zeros((len(nodes), 6))
        corners[:, AXES] = np.transpose(
            [t[i] for t, i in zip(self._grid.ticks, indices, strict=True)]
        )
        corners[:, :3] = corners[:, :3] @ self._frame.T
        corners /= IN_METRES
        along, lengths = distance_along(self._path), distance_along(corners)
        shares = along / along[-1] * lengths[-1]
        x = np.column_stack([np.interp(shares, lengths, column) for column in corners.T])
        x = gaussian_filter1d(x, 2.0, axis=0, mode="nearest")
        x += np.column_stack([1 - _PROGRESS, _PROGRESS]) @ (self._path[[0, -1]] - x[[0, -1]])
        return self._reference.moved(self._reference.fit(_PROGRESS, x, smoothing=0.0))

    def shun(self, x: Array) -> None:
        """Make it dear to pass near the pose `x` (6,), so that the next route differs."""
        self._shunned = np.vstack([self._shunned, self._points(x[None])])

    def _points(self, x: Array) -> Array:
        return np.column_stack([x[:, :3] @ self._frame, x[:, 5] * IN_METRES[5]])


def _ticks(
    ends: Array, skews: Array, margin: float, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The values on each axis: even ones, the ends' own, just off their boards, and square."""
    spacing, beyond = SPACING * IN_METRES[AXES], BEYOND * IN_METRES[AXES]
    low, high = ends.min(axis=0) - beyond + rng.uniform(size=4) * spacing, ends.max(axis=0) + beyond
    lifted, square = ends[:, 2] + margin + 0.004, ends[:, 3] - skews
    own = [ends[:, 0], ends[:, 1], np.append(ends[:, 2], lifted), np.append(ends[:, 3], square)]
    ticks = []
    for k, values in enumerate(own):
        even = np.arange(low[k], high[k], spacing[k])
        apart = np.abs(even[:, None] - values).min(axis=1) > spacing[k] / 3
        ticks.append(np.union1d(even[apart], values.round(6)))
    return ticks[0], ticks[1], ticks[2], ticks[3]


@kernel
def _search(model: CoarseModel, grid: _Grid, shunned: Array, first: int, last: int) -> Indices:
    """The node before each on the cheapest way to it from `first`, or −1, until `last` is met."""
    (xs, ys, zs, yaws), weights, goal = grid.ticks, grid.weights, grid.reference[-1:]
    costs, before = np.full(len(weights), np.inf), np.full(len(weights), -1)
    closed, queue = np.zeros(len(weights), np.bool_), [(0.0, first)]
    costs[first], before[first] = 0.0, first
    while queue and not closed[last]:
        node = heapq.heappop(queue)[1]
        if closed[node]:
            continue
        closed[node] = True
        rest, d = divmod(node, len(yaws))
        rest, c = divmod(rest, len(zs))
        a, b = divmod(rest, len(ys))
        from_shunned = _distance((xs[a], ys[b], zs[c], yaws[d]), shunned)
        shunning = SHUNNING * math.exp(-((from_shunned / SHUNNED) ** 2))
        for s in range(len(_STEPS)):
            i, j, k, m = a + _STEPS[s, 0], b + _STEPS[s, 1], c + _STEPS[s, 2], d + _STEPS[s, 3]
            if not (0 <= i < len(xs) and 0 <= j < len(ys) and 0 <= k < len(zs)):
                continue
            if not 0 <= m < len(yaws):
                continue
            other = ((i * len(ys) + j) * len(zs) + k) * len(yaws) + m
            point = xs[i], ys[j], zs[k], yaws[m]
            if closed[other]:
                continue
            if math.isnan(weights[other]):
                weights[other] = _weight(model, grid, point, m)
            square = (xs[i] - xs[a]) ** 2 + (ys[j] - ys[b]) ** 2 + (zs[k] - zs[c]) ** 2
            length = math.sqrt(square + (yaws[m] - yaws[d]) ** 2)
            cost = costs[node] + length * ((weights[node] + weights[other]) / 2 + shunning)
            if cost < costs[other]:
                costs[other], before[other] = cost, node
                heapq.heappush(queue, (cost + GREED * _distance(point, goal), other))
    return before


@subroutine
def _weight(model: CoarseModel, grid: _Grid, point: Point, yaw: int) -> float:
    reference = grid.reference
    from_rest = min(_distance(point, reference[:1]), _distance(point, reference[-1:]))
    position, axes = rotate(grid.frame, point[:3]), axes_at(grid.rotations, yaw)
    worst = coarse_model.pose_violation(model, grid.carried, position, axes, LIFT_SLOPE * from_rest)
    if worst >= HOPELESS:
        return math.inf
    return 1 + (worst / VIOLATION_SCALE) ** 2 + _distance(point, reference) / ASTRAY


@subroutine
def _distance(point: Point, others: Array) -> float:
    """To the nearest of `others` (K, 4)."""
    least = math.inf
    for k in range(len(others)):
        square = 0.0
        for i in range(4):
            square += (point[i] - others[k, i]) ** 2
        least = min(least, square)
    return math.sqrt(least)

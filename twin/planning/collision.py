"""Batched proximity queries, and the clearance that each pair of geoms must keep."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.controllers.arm.dynamics import HANDLE
from shelftwin.controllers.grasp import Grasp
from shelftwin.core.jit import kernel, subroutine
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning import convex
from shelftwin.twin.planning.convex import CUBOID, Convex
from shelftwin.twin.planning.ik import KinematicState, link_frames
from shelftwin.twin.planning.solids import (
    BASE,
    BRACELET,
    FixedSolids,
    Robot,
    axes_at,
    block_of,
    fixed_solids,
    next_near,
    placed,
    robot_of,
    solid_at,
)
from shelftwin.twin.planning.waypoints import Indices, WaypointPath, matrix_of
from shelftwin.twin.scene.cell import Scene

DETECTION_RANGE = 0.012  # m beyond its bound, within which a pair is reported
TOUCH = 0.0015  # m, assumed: the arms' tracking error; parts that stay nearer may well touch
FIXED, BOX = -1, 2  # what a geom moves with; 0 and 1 are the left and the right arm
_FRAMES = HANDLE + 1  # of each arm
_ROWS_PER_PAIR = 9  # at most: the nearest point, and the corners of a contact patch

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class ProximityPairs:
    """K places where two geoms are near. The first moves, and the normal points to the second."""

    waypoints: Indices  # (K,)
    geoms: Indices  # (K, 2)
    distances: Array  # (K,) negative where they overlap
    points: Array  # (K, 3)
    normals: Array  # (K, 3)


class _Query(NamedTuple):
    """M moving solids, and what each is tested against."""

    blocks: Array  # (M, 7, 3)
    frames: Indices  # (M,) the frame that each moves with
    against: Flags  # (M, 3) the left base, the right base, and all else that is fixed
    pairs: Indices  # (P, 2) of moving solids
    limits: Array  # (P,) m


class Clearance:
    """Distances in a scene, up to a little beyond `margin`.

    Geoms are numbered: the arms' moving solids, the box, then the fixed solids. With `holding`, the
    box moves and is not tested against the handles; without, it is one more thing in the arms' way.
    """

    def __init__(self, scene: Scene, margin: float, holding: bool = False) -> None:
        self.scene, self.margin, self.range = scene, margin, margin + DETECTION_RANGE
        robot, (self._fixed, fixed_parts) = robot_of(scene), fixed_solids(scene)
        self.names = [*(solid.part for solid in robot.moving), scene.box.name, *fixed_parts]
        movers = [(solid.side, min(solid.link, BRACELET)) for solid in robot.moving]
        movers += [(BOX, BASE), *[(FIXED, BASE)] * len(fixed_parts)]
        self.movers, self.links = np.array(movers).T
        self.held = (self.movers == BOX) | (self.links == BRACELET)
        self._query = _arms_query(robot, scene.box.size, self.range, holding)

    def along(self, path: WaypointPath, state: KinematicState) -> ProximityPairs:
        return self._proximity(state.axes, state.origins, path.x[:, :3], path.rotations)

    def distances(self, joints: Array, box: Pose) -> Array:
        """(N,) The distance that `nearest` gives, for each posture of `joints` (N, 2, 7)."""
        pairs, counts = self._of_arms(joints, box)
        least = np.full(len(joints), self.range)
        np.minimum.at(least, pairs.waypoints[counts], pairs.distances[counts])
        return least

    def nearest(self, joints: Array, box: Pose) -> tuple[float, str, str]:
        """The least distance from an arm to anything but itself, and the two parts.

        An arm's own links count once they touch. With nothing in range, it is (range, "", "").
        """
        return self._least(*self._of_arms(np.asarray(joints, dtype=float)[None], box))

    def parts(self, pairs: ProximityPairs, k: int) -> tuple[str, str]:
        """The names of the two geoms of a pair, a moving one first."""
        return self.names[pairs.geoms[k, 0]], self.names[pairs.geoms[k, 1]]

    def bounds(
        self, pairs: ProximityPairs, path: WaypointPath, slope: float, spare: float
    ) -> Array:
        """(K,) The distance that each pair must keep: the margin and `spare`, with two exceptions.

        Links of one arm, and parts that move together with the box, need only not touch. And
        parts that must be nearer while the box rests, as it is to its board, gain the margin by
        `slope` metres for each metre that the box is away from there.
        """
        (first, second), n = pairs.geoms.T, pairs.waypoints
        required = np.where(self._together(pairs), TOUCH, max(self.margin, TOUCH)) + spare
        beside = self.held[first] & (self.movers[second] == FIXED)
        keys = first * len(self.names) + second
        for end, pregrasp in enumerate(path.pregrasps):
            resting = np.full(len(self._query.frames) * len(self.names), np.inf)
            here = beside & (path.s[n] == end)
            np.minimum.at(resting, keys[here], pairs.distances[here])
            of_arm = np.minimum(np.maximum(resting[keys], TOUCH), pregrasp.room + spare)
            at_rest = np.where(self.movers[first] == BOX, resting[keys], of_arm)
            required = np.minimum(required, at_rest + slope * path.from_ends[n, end])
        return required

    def tightest(self, pairs: ProximityPairs) -> tuple[float, str, str]:
        """The least distance from an arm to a fixture or to the other arm, and the two parts."""
        of_arms = (self.movers[pairs.geoms] != BOX).all(axis=1)
        return self._least(pairs, of_arms & ~self._together(pairs))

    def _together(self, pairs: ProximityPairs) -> Flags:
        first, second = pairs.geoms.T
        at_wrist = (self.movers[second] == BOX) & (self.links[first] == BRACELET - 1)
        same_arm = self.movers[first] == self.movers[second]
        return same_arm | at_wrist | (self.held[first] & self.held[second])

    def _of_arms(self, joints: Array, box: Pose) -> tuple[ProximityPairs, Flags]:
        positions = np.tile(box.position, (len(joints), 1))
        rotations = np.tile(matrix_of(box), (len(joints), 1, 1))
        pairs = self._proximity(*link_frames(self.scene, joints), positions, rotations)
        first, second = self.movers[pairs.geoms].T
        return pairs, (first != BOX) & ((first != second) | (pairs.distances < TOUCH))

    def _least(self, pairs: ProximityPairs, counts: Flags) -> tuple[float, str, str]:
        if not counts.any():
            return self.range, "", ""
        k = int(np.where(counts, pairs.distances, np.inf).argmin())
        return float(pairs.distances[k]), *self.parts(pairs, k)

    def _proximity(
        self, axes: Array, origins: Array, positions: Array, rotations: Array
    ) -> ProximityPairs:
        axes = np.concatenate([axes.reshape(-1, 2 * _FRAMES, 3, 3), rotations[:, None]], axis=1)
        origins = np.concatenate([origins.reshape(-1, 2 * _FRAMES, 3), positions[:, None]], axis=1)
        return _pairs(self._query, self._fixed, axes, origins, self.range)


@lru_cache(maxsize=16)
def clearance_of(scene: Scene, margin: float, holding: bool = True) -> Clearance:
    return Clearance(scene, margin, holding)


def box_proximity(
    scene: Scene, positions: Array, rotations: Array, limit: float
) -> tuple[ProximityPairs, tuple[str, ...]]:
    """The box alone, at N poses, against all that is fixed; and the name of each geom."""
    fixed, parts = fixed_solids(scene)
    block, frame = _box_block(scene.box.size)[None], np.zeros(1, np.intp)
    query = _Query(block, frame, np.ones((1, 3), bool), np.empty((0, 2), np.intp), np.empty(0))
    frames = (np.array(values[:, None], order="C") for values in (rotations, positions))
    return _pairs(query, fixed, next(frames), next(frames), limit), (scene.box.name, *parts)


def wrist_distances(robot: Robot, box_size: Array, grasps: Grasp) -> Array:
    """(G,) From the box to the nearer bracelet, in each of G stacked grasps; up to 2 cm."""
    solids, limit = [solid for solid in robot.moving if solid.link == BRACELET], 0.02
    count, models = len(solids), [arm.model for arm in robot.arms]
    query = _Query(
        np.array([*(solid.block for solid in solids), _box_block(box_size)]),
        np.array([*(solid.side for solid in solids), BOX]),
        np.zeros((count + 1, 3), bool),
        np.array([(k, count) for k in range(count)]),
        np.full(count, limit),
    )
    axes = np.tile(np.eye(3), (len(grasps.positions), 3, 1, 1))
    axes[:, :2] = grasps.rotations @ np.array([model.rotations[HANDLE].T for model in models])
    origins, offsets = np.zeros((len(axes), 3, 3)), np.array([m.offsets[HANDLE] for m in models])
    origins[:, :2] = grasps.positions - (axes[:, :2] @ offsets[..., None])[..., 0]
    nothing = FixedSolids(np.empty((0, 7, 3)), np.empty((0, 3)), np.empty((0, 8)))
    pairs, least = _pairs(query, nothing, axes, origins, limit), np.full(len(axes), limit)
    np.minimum.at(least, pairs.waypoints, pairs.distances)
    return least


def _box_block(size: ArrayLike) -> Array:
    return block_of(np.zeros(3), np.eye(3), np.divide(size, 2))


@lru_cache(maxsize=16)
def _arms_query(robot: Robot, box_size: tuple[float, ...], limit: float, holding: bool) -> _Query:
    solids, box = robot.moving, len(robot.moving)
    limits = {
        (i, j): limit if first.side != second.side else TOUCH + DETECTION_RANGE
        for (i, first), (j, second) in combinations(enumerate(solids), 2)
        if robot.may_touch(first, second)
    }
    for i, solid in enumerate(solids):
        if not (holding and solid.link == HANDLE):
            at_wrist = holding and solid.link >= BRACELET - 1
            limits[i, box] = TOUCH + DETECTION_RANGE if at_wrist else limit
    against = [[*(robot.may_touch(solid, base) for base in robot.bases), True] for solid in solids]
    return _Query(
        np.array([*(solid.block for solid in solids), _box_block(box_size)]),
        np.array([*(solid.side * _FRAMES + solid.link for solid in solids), 2 * _FRAMES]),
        np.array([*against, [holding] * 3]),
        np.array(list(limits)),
        np.array(list(limits.values())),
    )


def _pairs(
    query: _Query, fixed: FixedSolids, axes: Array, origins: Array, limit: float
) -> ProximityPairs:
    table = np.empty((16 * len(axes) + 64, 10))
    while (count := _fill(query, fixed, axes, origins, limit, table)) < 0:
        table = np.empty((4 * len(table), 10))
    table = table[:count]
    ids = table[:, :3].astype(np.intp)
    return ProximityPairs(ids[:, 0], ids[:, 1:], table[:, 3], table[:, 4:7], table[:, 7:])


@kernel
def _fill(
    query: _Query, fixed: FixedSolids, axes: Array, origins: Array, limit: float, table: Array
) -> int:
    """Fill rows of `table` with the fields of `ProximityPairs`, and count them; −1 if too few."""
    (blocks, frames, against, pairs, limits), (others, hulls, tree) = query, fixed
    local = [solid_at(blocks, m) for m in range(len(blocks))]
    solids, bounds = local.copy(), np.empty((len(blocks), 6))
    count, patch = 0, np.empty((_ROWS_PER_PAIR - 1, 7))
    for n in range(len(axes)):
        rotations, positions = axes[n], origins[n]
        for m, frame in enumerate(frames):
            origin = positions[frame, 0], positions[frame, 1], positions[frame, 2]
            solids[m] = solid = placed(local[m], origin, axes_at(rotations, frame))
            half = convex.extent(solid, 0.0)
            for i in range(3):
                bounds[m, i], bounds[m, 3 + i] = solid.centre[i], half[i]
            other, node = next_near(tree, 0, solid, limit)
            while other >= 0 and count >= 0:
                if against[m, min(other, 2)]:
                    ids, second = (n, m, len(blocks) + other), solid_at(others, other)
                    count = _record(ids, solid, second, hulls, limit, patch, table, count)
                other, node = next_near(tree, node, solid, limit)
        for p in range(len(pairs)):
            a, b, near = pairs[p, 0], pairs[p, 1], count >= 0
            for i in range(3):
                apart = abs(bounds[a, i] - bounds[b, i]) - bounds[a, 3 + i] - bounds[b, 3 + i]
                near &= apart < limits[p]
            if near:
                ids = (n, a, b)
                count = _record(ids, solids[a], solids[b], hulls, limits[p], patch, table, count)
    return count


@subroutine
def _record(
    ids: tuple[int, int, int],
    first: Convex,
    second: Convex,
    hulls: Array,
    limit: float,
    patch: Array,
    table: Array,
    count: int,
) -> int:
    distance, point, normal = convex.signed_distance(first, second, hulls, limit)
    if distance >= limit:
        return count
    if count + _ROWS_PER_PAIR > len(table):
        return -1
    table[count, 3] = distance
    for i in range(3):
        table[count, i], table[count, 4 + i], table[count, 7 + i] = ids[i], point[i], normal[i]
    count += 1
    if first.kind == second.kind == CUBOID and first.radius + second.radius == 0:
        for k in range(convex.face_contacts(first, second, normal, patch)):
            if patch[k, 0] < limit:
                for i in range(10):
                    table[count, i] = ids[i] if i < 3 else patch[k, i - 3]
                table[count, 3] = max(patch[k, 0], distance)
                count += 1
    return count

"""Proximity queries in MuJoCo, and the clearance that each pair of geoms must keep."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import mujoco
import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.model.compiled import compile_model, part_name
from shelftwin.twin.model.state import STATE
from shelftwin.twin.planning.waypoints import Indices, WaypointPath
from shelftwin.twin.scene.cell import Scene

DETECTION_RANGE = 0.012  # m beyond the margin, within which parts are reported
TOUCH = 0.0015  # m, assumed: the arms' tracking error; parts that stay nearer may well touch
FIXED, BOX = -1, 2  # what a geom moves with; 0 and 1 are the left and the right arm
_BRACELET = 6  # the link that moves with the box, while the box is held


@dataclass(frozen=True, eq=False)
class ProximityPairs:
    """K places where two geoms are near. Each normal points from the first to the second."""

    waypoints: Indices  # (K,)
    geoms: Indices  # (K, 2) MuJoCo's geom ids
    distances: Array  # (K,) negative where they overlap
    points: Array  # (K, 3)
    normals: Array  # (K, 3)


class Clearance:
    """Distances in a scene, up to a little beyond `margin`. Not for two threads at once.

    With `holding`, the box is not tested against the handles and wrists that move with it.
    """

    def __init__(self, scene: Scene, margin: float, holding: bool = False) -> None:
        self.scene, self.margin, self.range = scene, margin, margin + DETECTION_RANGE
        self._model = model = compile_model(scene)
        self._data = mujoco.MjData(model)
        model.opt.enableflags |= mujoco.mjtEnableBit.mjENBL_OVERRIDE
        model.opt.o_margin = self.range
        names = [model.geom(geom).name for geom in range(model.ngeom)]
        self.names = [part_name(name) for name in names]
        self.movers, self.links = np.array([_mover(name) for name in names]).T
        self.held = (self.movers == BOX) | (self.links == _BRACELET)
        if holding:
            bits = np.where(self.movers == BOX, 2, np.where(self.links >= _BRACELET - 1, 1, 3))
            model.geom_contype[:] = model.geom_conaffinity[:] = bits * (model.geom_contype > 0)
            model.body_contype[:] = model.body_conaffinity[:] = 3
        self._plates = np.array([names.index(n) for n in ("box", "left/handle", "right/handle")])
        self._blocks = np.array([names.index(block.name) for block in scene.fixtures()])

    def proximity(self, joints: Array, positions: Array, quats_wxyz: Array) -> ProximityPairs:
        """All that is within range, for joints (N, 2, 7) and the box's poses (N, 3), (N, 4)."""
        model, data = self._model, self._data
        qpos, contact, frames, places = data.qpos, data.contact, data.geom_xmat, data.geom_xpos
        rows = STATE.rows(joints, positions, quats_wxyz)
        found, plates = [], np.empty((len(rows), 3, 12))
        for waypoint, values in enumerate(rows):
            qpos[:] = values
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            plates[waypoint, :, :3] = places[self._plates]
            plates[waypoint, :, 3:] = frames[self._plates]
            if count := data.ncon:
                table = np.empty((count, 10))
                table[:, 0], table[:, 1:3], table[:, 3] = waypoint, contact.geom, contact.dist
                table[:, 4:7], table[:, 7:] = contact.pos, contact.frame[:, :3]
                found.append(table)
        table = np.concatenate([np.empty((0, 10)), *found])
        table = np.concatenate([table, self._corner_pairs(plates, table[:, :3].astype(int))])
        ids = table[:, :3].astype(np.intp)
        return ProximityPairs(ids[:, 0], ids[:, 1:], table[:, 3], table[:, 4:7], table[:, 7:])

    def along(self, path: WaypointPath, joints: Array) -> ProximityPairs:
        return self.proximity(joints, path.x[:, :3], path.rotation.as_quat(scalar_first=True))

    def nearest(self, joints: Array, box: Pose) -> tuple[float, str, str]:
        """The least distance from an arm to anything but itself, and the two parts.

        An arm's own links count once they touch. With nothing in range, it is (range, "", "").
        """
        pairs = self.proximity(np.asarray(joints)[None], box.position[None], box.quat_wxyz[None])
        first, second = self.movers[pairs.geoms].T
        counts = (self.links[pairs.geoms] >= 0).any(axis=1)
        counts &= (first != second) | (pairs.distances < TOUCH)
        return self._least(pairs, counts)

    def parts(self, pairs: ProximityPairs, k: int) -> tuple[str, str]:
        """The names of the two geoms of a pair, a moving one first."""
        first, second = sorted(pairs.geoms[k], key=lambda geom: self.movers[geom] == FIXED)
        return self.names[first], self.names[second]

    def bounds(
        self, pairs: ProximityPairs, path: WaypointPath, slope: float, spare: float
    ) -> Array:
        """(K,) The distance that each pair must keep: the margin and `spare`, with two exceptions.

        Links of one arm, and parts that move together with the box, need only not touch. And
        parts that must be nearer while the box rests, as it is to its board, gain the margin by
        `slope` metres for each metre that the box is away from there.
        """
        movers, held = self.movers[pairs.geoms], self.held[pairs.geoms]
        together = (movers[:, 0] == movers[:, 1]) | held.all(axis=1)
        required = np.where(together, TOUCH, max(self.margin, TOUCH)) + spare
        beside = held.any(axis=1) & (movers == FIXED).any(axis=1)
        with_box = (movers == BOX).any(axis=1)
        keys = self._pair_keys(pairs.geoms)
        for end, pregrasp in enumerate(path.pregrasps):
            resting = np.full(len(self.names) ** 2, np.inf)
            here = beside & (path.s[pairs.waypoints] == end)
            np.minimum.at(resting, keys[here], pairs.distances[here])
            of_arm = np.minimum(np.maximum(resting[keys], TOUCH), pregrasp.room + spare)
            at_rest = np.where(with_box, resting[keys], of_arm)
            required = np.minimum(required, at_rest + slope * path.from_ends[pairs.waypoints, end])
        return required

    def tightest(self, pairs: ProximityPairs) -> tuple[float, str, str]:
        """The least distance from an arm to a fixture or to the other arm, and the two parts."""
        movers, held = self.movers[pairs.geoms], self.held[pairs.geoms]
        counts = (movers != BOX).all(axis=1) & (movers[:, 0] != movers[:, 1]) & ~held.all(axis=1)
        return self._least(pairs, counts)

    def _least(self, pairs: ProximityPairs, counts: NDArray[np.bool_]) -> tuple[float, str, str]:
        if not counts.any():
            return self.range, "", ""
        k = int(np.where(counts, pairs.distances, np.inf).argmin())
        return float(pairs.distances[k]), *self.parts(pairs, k)

    def _pair_keys(self, geoms: Indices) -> Indices:
        return geoms.min(axis=1) * len(self.names) + geoms.max(axis=1)

    def _corner_pairs(self, plates: Array, seen: Indices) -> Array:
        """Rows for two boxes that are corner to corner, which `mj_collision` can pass over."""
        model, data = self._model, self._data
        axes = np.abs(plates[..., 3:]).reshape(-1, 3, 3, 3)
        extents = (axes @ model.geom_size[self._plates, :, None])[:, :, None, :, 0]
        apart = np.abs(plates[:, :, None, :3] - data.geom_xpos[self._blocks])
        bounds = np.maximum(0.0, apart - extents - model.geom_size[self._blocks])
        waypoints, plate, block = np.nonzero(np.linalg.norm(bounds, axis=-1) < self.range)
        geoms = np.column_stack([self._plates[plate], self._blocks[block]])
        size = len(self.names) ** 2
        known = seen[:, 0] * size + self._pair_keys(seen[:, 1:])
        rows, ends = [], np.empty(6)
        for k in np.flatnonzero(~np.isin(waypoints * size + self._pair_keys(geoms), known)):
            (first, second), frame = geoms[k], plates[waypoints[k], plate[k]]
            data.geom_xpos[first], data.geom_xmat[first] = frame[:3], frame[3:]
            distance = mujoco.mj_geomDistance(model, data, first, second, self.range, ends)
            if distance < self.range:
                normal = (ends[3:] - ends[:3]) / (distance or 1.0)
                rows.append([waypoints[k], first, second, distance, *ends[:3], *normal])
        return np.reshape(rows, (-1, 10))


@lru_cache(maxsize=8)
def clearance_of(scene: Scene, margin: float, holding: bool = True) -> Clearance:
    return Clearance(scene, margin, holding)


def the(part: str) -> str:
    """A part's name as a sentence needs it: "the left forearm", but "board 2"."""
    return part if part.startswith(("board", "obstacle")) else f"the {part}"


def _mover(geom_name: str) -> tuple[int, int]:
    """What a geom moves with, and the last joint that moves it (−1 for none)."""
    side, _, part = geom_name.partition("#")[0].partition("/")
    if part == "handle":
        part = gen3.LINK_NAMES[-1]
    if part in gen3.LINK_NAMES[1:]:
        return ARM_NAMES.index(side), gen3.LINK_NAMES.index(part) - 1
    return (BOX if geom_name == "box" else FIXED), -1

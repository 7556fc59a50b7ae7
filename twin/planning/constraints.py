"""The rules that a course must keep: clearance, reach, joint range and no singular posture.

Each rule has a least value, which an accepted plan keeps everywhere, and a somewhat higher aim,
toward which the optimizer pushes at its stations.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.poses import Array
from shelftwin.twin.planning.collision import BOX, Clearance, Gaps, the
from shelftwin.twin.planning.ik import Stance
from shelftwin.twin.planning.redundancy import singular_gaps
from shelftwin.twin.planning.waypoints import Course, Indices

# (least, aim, the shortfall from the aim that costs 1). All assumed.
SPARE = (0.0, 0.003, 0.002)  # m beyond the margin
RANGE = (0.05, 0.10, 0.03)  # rad from the end of a joint's range
SINGULAR = (0.10, 0.25, 0.1)  # in the measure of `singular_gaps`
SLOPE = (0.15, 0.45)  # the least and the aim: clearance gained for each metre from rest
SETTLING = 0.0002  # m by which a part may come nearer than it is at rest
ROOM_SPARE = 0.001  # m, for what lies between the stations at which room is measured
MISS = 0.0002  # m and rad by which a handle may be off its target
NEAR = 5.0  # cost units from its aim, within which a rule is taken into a step
_LIMITED = np.flatnonzero(np.isfinite(gen3.UPPER))


@dataclass(frozen=True)
class Breach:
    """A broken rule: where, by how many times its cost unit, and in words."""

    station: int
    size: float
    words: str


@dataclass(frozen=True, eq=False)
class Slack:
    """K inequalities, in cost units: each `values` + gradient · change should be at least zero."""

    stations: Indices  # (K,)
    values: Array  # (K,)
    by_box: Array  # (K, 6) with the joints held still
    by_joints: Array  # (K, 2, 7)


@dataclass(frozen=True, eq=False)
class Review:
    """The arms on a course, held against the rules."""

    clearance: Clearance
    course: Course
    stance: Stance

    @cached_property
    def gaps(self) -> Gaps:
        return self.clearance.along(self.course, self.stance.joints)

    @cached_property
    def shortfall(self) -> float:
        """The sum of the squared shortfalls from every aim."""
        return sum(float((np.minimum(values, 0.0) ** 2).sum()) for values in self._values)

    @cached_property
    def breach(self) -> Breach | None:
        """The worst broken rule, if there is one. Out of reach, the others mean little."""
        found = [self._gap_breach(), self._range_breach(), self._singular_breach()]
        worst = max(found, key=lambda breach: breach.size)
        n, side = np.unravel_index(self.stance.misses.argmax(), self.stance.misses.shape)
        if (miss := self.stance.misses[n, side]) > MISS:
            size = max(miss / SPARE[2], worst.size)
            return Breach(int(n), size, f"the box is out of the {ARM_NAMES[side]} arm's reach")
        return worst if worst.size > 0 else None

    @property
    def broken(self) -> Indices:
        """The station of the worst breach, and all at which a gap is too small."""
        worst = [] if self.breach is None else [self.breach.station]
        narrow = self.gaps.stations[self.gaps.distances < self._least_gaps]
        return np.array([*worst, *narrow], dtype=np.intp)

    @property
    def room(self) -> float:
        """What a hold's `room` would have to be, for no gap to break its rule."""
        broken = self.gaps.distances < self._least_gaps
        return float(self.gaps.distances[broken].min(initial=np.inf)) - ROOM_SPARE

    def slack(self) -> Slack:
        """The rules that are broken or near it, to first order."""
        gaps, ranges, singular, misses = self._values
        joints = self.stance.joints
        parts = [self._gap_slack(gaps), self._reach_slack(misses)]
        inward = -np.sign(joints[..., _LIMITED, None]) * np.eye(7)[_LIMITED] / RANGE[2]
        for values, slopes in ((ranges, inward), (singular, self._singular[1] / SINGULAR[2])):
            n, side, kind = np.nonzero(values < NEAR)
            by_joints = np.eye(2)[side, :, None] * slopes[n, side, kind][:, None]
            parts.append((n, values[n, side, kind], np.zeros((len(n), 6)), by_joints))
        return Slack(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @cached_property
    def _values(self) -> tuple[Array, Array, Array, Array]:
        aims = self.clearance.asked(self.gaps, self.course, SLOPE[1], SPARE[1])
        return (
            (self.gaps.distances - aims) / SPARE[2],
            (self._ranges - RANGE[1]) / RANGE[2],
            (self._singular[0] - SINGULAR[1]) / SINGULAR[2],
            -self.stance.misses / SPARE[2],
        )

    @cached_property
    def _least_gaps(self) -> Array:
        least = self.clearance.asked(self.gaps, self.course, SLOPE[0], SPARE[0])
        return least - SETTLING * (least < self.clearance.margin)

    @cached_property
    def _ranges(self) -> Array:
        return gen3.UPPER[_LIMITED] - np.abs(self.stance.joints[..., _LIMITED])

    @cached_property
    def _singular(self) -> tuple[Array, Array]:
        return singular_gaps(self.stance.joints)

    def _gap_slack(self, values: Array) -> tuple[Indices, Array, Array, Array]:
        gaps, stance, near = self.gaps, self.stance, values < NEAR
        n, rows, points = gaps.stations[near], np.arange(near.sum()), gaps.points[near]
        by_box, by_joints = np.zeros((len(n), 6)), np.zeros((len(n), 2, 7))
        on_box = self.course.shifts(n, points)[:, :3]
        for solids, sign in zip(gaps.solids[near].T, (-1, 1), strict=True):
            movers, links = self.clearance.movers[solids], self.clearance.links[solids]
            apart = sign * gaps.normals[near, None] / SPARE[2]
            by_box += (movers == BOX)[:, None] * (apart @ on_box)[:, 0]
            side = movers.clip(0, 1)
            levers = points[:, None] - stance.origins[n, side, :7]
            sweeps = np.cross(stance.axes[n, side, :7, :, 2], levers)
            by_joints[rows, side] += (np.arange(7) <= links[:, None]) * (sweeps * apart).sum(-1)
        return n, values[near], by_box, by_joints

    def _reach_slack(self, values: Array) -> tuple[Indices, Array, Array, Array]:
        n, side = np.nonzero(self.stance.misses > MISS / 2)
        away = self.stance.errors[n, side] / self.stance.misses[n, side, None]
        twists = self.course.shifts(n, self.course.handles[n, side])
        by_box = -(away[:, None] @ twists)[:, 0] / SPARE[2]
        return n, values[n, side], by_box, np.zeros((len(n), 2, 7))

    def _gap_breach(self) -> Breach:
        gaps, clearance = self.gaps, self.clearance
        if not len(gaps.distances):
            return Breach(0, 0.0, "")
        least = self._least_gaps
        k = int((least - gaps.distances).argmax())
        first, second = (the(part) for part in clearance.parts(gaps, k))
        words = f"{first} would hit {second}"
        if gaps.distances[k] > SETTLING:
            words = (
                f"{first} would come within {1000 * gaps.distances[k]:.1f} mm of {second}, "
                f"where the margin asks for {1000 * least[k]:.1f} mm"
            )
        return Breach(int(gaps.stations[k]), (least[k] - gaps.distances[k]) / SPARE[2], words)

    def _range_breach(self) -> Breach:
        n, side, kind = np.unravel_index(self._ranges.argmin(), self._ranges.shape)
        words = f"joint {_LIMITED[kind] + 1} of the {ARM_NAMES[side]} arm would run out of range"
        return Breach(int(n), (RANGE[0] - self._ranges.min()) / RANGE[2], words)

    def _singular_breach(self) -> Breach:
        gaps = self._singular[0]
        n, side, kind = np.unravel_index(gaps.argmin(), gaps.shape)
        how = "at the very end of its reach" if kind == 0 else "in a singular posture"
        words = f"the {ARM_NAMES[side]} arm would be {how}"
        return Breach(int(n), (SINGULAR[0] - gaps.min()) / SINGULAR[2], words)

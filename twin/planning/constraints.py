"""The constraints on a path: clearance, reach, joint range and distance from singularities.

Each constraint has a bound, which an accepted plan keeps everywhere, and a somewhat higher target,
toward which the optimizer pushes at its waypoints.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.poses import Array
from shelftwin.twin.planning.collision import BOX, FIXED, Clearance, ProximityPairs
from shelftwin.twin.planning.ik import KinematicState, limits_of
from shelftwin.twin.planning.redundancy import singularity_distances, singularity_gradients
from shelftwin.twin.planning.waypoints import SEGMENTS, Indices, WaypointPath, segment_rows, skew
from shelftwin.twin.scene.fixtures import with_article


class Constraint(NamedTuple):
    """A lower bound, the optimizer's target, and the shortfall from that which costs 1."""

    bound: float
    target: float
    scale: float


# All assumed.
CLEARANCE = Constraint(0.0, 0.003, 0.002)  # m beyond the margin
JOINT_RANGE = Constraint(0.05, 0.10, 0.03)  # rad from the end of a joint's range
SINGULARITY = Constraint(0.10, 0.25, 0.1)  # in the measure of `singularity_distances`
LEAST_SLOPE, TARGET_SLOPE = 0.15, 0.45  # clearance gained for each metre from rest
SETTLING = 0.0002  # m by which a part may come nearer than it is at rest
ROOM_SPARE = 0.001  # m, for what lies between the waypoints at which room is measured
IK_TOLERANCE = 0.0002  # m and rad by which a handle may be off its target
ACTIVE = 5.0  # scales from its target, within which a constraint is taken into a step
_LIMITED = [1, 3, 5]  # the joints that are not endless
_JOINT_SIDES, _JOINT_LINKS = np.divmod(np.arange(14), 7)
Rows = tuple[Indices, Array, Array, Array]  # the fields of a `Linearization`


@dataclass(frozen=True)
class Violation:
    """A broken constraint: where, by how many times its scale, and in words."""

    waypoint: int
    size: float
    reason: str


@dataclass(frozen=True, eq=False)
class Linearization:
    """K inequalities, scaled: each `values` + gradient · change should be at least zero."""

    waypoints: Indices  # (K,)
    values: Array  # (K,)
    by_box: Array  # (K, 6) with the joints held still
    by_joints: Array  # (K, 2, 7)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A path and the arms on it, with the constraints' values there."""

    clearance: Clearance
    path: WaypointPath
    state: KinematicState

    @cached_property
    def pairs(self) -> ProximityPairs:
        return self.clearance.along(self.path, self.state)

    @cached_property
    def splines(self) -> dict[int, CubicSpline]:
        """The joints over each segment of the path, by its own progress from 0 to 1."""
        s, joints = self.path.s, self.state.joints
        rows = {segment: segment_rows(s, segment) for segment in SEGMENTS}
        return {
            segment: CubicSpline(s[own] - segment, joints[own]) for segment, own in rows.items()
        }

    @cached_property
    def penalty(self) -> float:
        """The sum of the squared hinge losses from every target."""
        return sum(float((np.minimum(values, 0.0) ** 2).sum()) for values in self._values)

    @cached_property
    def violation(self) -> Violation | None:
        """The worst broken constraint, if there is one. Out of reach, the others mean little."""
        found = [self._distance_violation(), self._range_violation(), self._singular_violation()]
        worst = max(found, key=lambda violation: violation.size)
        n, side = np.unravel_index(self.state.residuals.argmax(), self.state.residuals.shape)
        if (miss := self.state.residuals[n, side]) > IK_TOLERANCE:
            size = max(miss / CLEARANCE.scale, worst.size)
            return Violation(int(n), size, f"the box is out of the {ARM_NAMES[side]} arm's reach")
        return worst if worst.size > 0 else None

    @property
    def violated_waypoints(self) -> Indices:
        """The waypoint of the worst violation, and all at which a distance is too small."""
        worst = [] if self.violation is None else [self.violation.waypoint]
        narrow = self.pairs.waypoints[self.pairs.distances < self._least_distances]
        return np.array([*worst, *narrow], dtype=np.intp)

    @property
    def room(self) -> float:
        """What a pre-grasp's `room` would have to be, for no pair to break its constraint."""
        return self._room_of(slice(None))

    @property
    def hands_room(self) -> float:
        """The `room` that the handles and bracelets alone have, from all that is fixed."""
        first, second = self.pairs.geoms.T
        return self._room_of(self.clearance.held[first] & (self.clearance.movers[second] == FIXED))

    def _room_of(self, pairs: slice | np.ndarray) -> float:
        distances = self.pairs.distances[pairs]
        broken = distances < self._least_distances[pairs]
        return float(distances[broken].min(initial=np.inf)) - ROOM_SPARE

    def linearize(self) -> Linearization:
        """The constraints that are broken or near it, to first order."""
        pairs, ranges, singular, residuals = self._values
        joints = self.state.joints
        parts = [self._linearize_clearance(pairs), self._linearize_reach(residuals)]
        n, side, kind = np.nonzero(ranges < ACTIVE)
        inward = -np.sign(joints[n, side]) * np.eye(7)[_LIMITED][kind] / JOINT_RANGE.scale
        parts.append(_of_joints(n, side, ranges[n, side, kind], inward))
        n, side, kind = np.nonzero(singular < ACTIVE)
        slopes = singularity_gradients(joints[n, side], kind) / SINGULARITY.scale
        parts.append(_of_joints(n, side, singular[n, side, kind], slopes))
        return Linearization(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @cached_property
    def _values(self) -> tuple[Array, Array, Array, Array]:
        targets = self.clearance.bounds(self.pairs, self.path, TARGET_SLOPE, CLEARANCE.target)
        return (
            (self.pairs.distances - targets) / CLEARANCE.scale,
            (self._ranges - JOINT_RANGE.target) / JOINT_RANGE.scale,
            (self._singular - SINGULARITY.target) / SINGULARITY.scale,
            -self.state.residuals / CLEARANCE.scale,
        )

    @cached_property
    def _least_distances(self) -> Array:
        least = self.clearance.bounds(self.pairs, self.path, LEAST_SLOPE, CLEARANCE.bound)
        return least - SETTLING * (least < self.clearance.margin)

    @cached_property
    def _ranges(self) -> Array:
        return (limits_of(self.path.scene).position - np.abs(self.state.joints))[..., _LIMITED]

    @cached_property
    def _singular(self) -> Array:
        return singularity_distances(self.state.joints)

    def _linearize_clearance(self, values: Array) -> Rows:
        pairs, state, near = self.pairs, self.state, np.flatnonzero(values < ACTIVE)
        n, geoms, points = pairs.waypoints[near], pairs.geoms[near], pairs.points[near]
        movers, links = self.clearance.movers[geoms], self.clearance.links[geoms]
        # A gap opens as the second geom moves along the normal, and the first against it.
        normals, signs = pairs.normals[near] / CLEARANCE.scale, np.array([-1.0, 1.0])
        wrenches = np.hstack([normals, (skew(points) @ normals[..., None])[..., 0]])[:, None]
        by_box = (wrenches @ self.path.spatial_jacobians[n])[:, 0]
        moved = (movers[..., None] == _JOINT_SIDES) & (links[..., None] >= _JOINT_LINKS)
        by_joints = (wrenches @ state.spatial_jacobians[n])[:, 0] * (signs @ moved)
        by_box *= ((movers == BOX) @ signs)[:, None]
        return n, values[near], by_box, by_joints.reshape(-1, 2, 7)

    def _linearize_reach(self, values: Array) -> Rows:
        n, side = np.nonzero(self.state.residuals > IK_TOLERANCE / 2)
        away = self.state.errors[n, side] / self.state.residuals[n, side, None]
        twists = self.path.point_jacobian(n, self.path.handles[0][n, side])
        by_box = -(away[:, None] @ twists)[:, 0] / CLEARANCE.scale
        return n, values[n, side], by_box, np.zeros((len(n), 2, 7))

    def _distance_violation(self) -> Violation:
        pairs, clearance = self.pairs, self.clearance
        if not len(pairs.distances):
            return Violation(0, 0.0, "")
        least = self._least_distances
        k = int((least - pairs.distances).argmax())
        first, second = (with_article(part) for part in clearance.parts(pairs, k))
        reason = f"{first} would hit {second}"
        if pairs.distances[k] > SETTLING:
            reason = (
                f"{first} would come within {1000 * pairs.distances[k]:.1f} mm of {second}, "
                f"where the margin asks for {1000 * least[k]:.1f} mm"
            )
        size = (least[k] - pairs.distances[k]) / CLEARANCE.scale
        return Violation(int(pairs.waypoints[k]), size, reason)

    def _range_violation(self) -> Violation:
        n, side, kind = np.unravel_index(self._ranges.argmin(), self._ranges.shape)
        reason = f"joint {_LIMITED[kind] + 1} of the {ARM_NAMES[side]} arm would run out of range"
        size = (JOINT_RANGE.bound - self._ranges.min()) / JOINT_RANGE.scale
        return Violation(int(n), size, reason)

    def _singular_violation(self) -> Violation:
        away = self._singular
        n, side, kind = np.unravel_index(away.argmin(), away.shape)
        how = "at the very end of its reach" if kind == 0 else "in a singular posture"
        reason = f"the {ARM_NAMES[side]} arm would be {how}"
        return Violation(int(n), (SINGULARITY.bound - away.min()) / SINGULARITY.scale, reason)


def _of_joints(waypoints: Indices, sides: Indices, values: Array, slopes: Array) -> Rows:
    """Constraints that each depend on one arm's joints alone, with `slopes` (K, 7)."""
    return (
        waypoints,
        values,
        np.zeros((len(values), 6)),
        np.eye(2)[sides, :, None] * slopes[:, None],
    )

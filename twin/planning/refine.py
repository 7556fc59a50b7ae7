"""Refining one initial guess: redundancy resolution, optimization, and the dense check."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.poses import Array
from shelftwin.gmm.curve import Curve
from shelftwin.twin.planning.collision import Clearance
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.dense_check import resampled, swept
from shelftwin.twin.planning.gauss_newton import STEPS, Problem, optimize
from shelftwin.twin.planning.ik import solve_ik
from shelftwin.twin.planning.pregrasp import LEAST_ROOM
from shelftwin.twin.planning.redundancy import EASY_SWIVELS, choose_joints
from shelftwin.twin.planning.waypoints import PreGrasp, WaypointPath, path_parameters

WAYPOINTS_PER_COMPONENT = 1.8
NEAR_REST = 0.05  # m
SUBDIVISIONS = 3  # times that violations between the waypoints earn further waypoints


@dataclass(frozen=True, eq=False)
class Candidate:
    """A curve and the arms on it. If `iterate.violation` is None, the swept motion is sound."""

    curve: Curve
    iterate: Iterate
    reference: Curve

    @property
    def departure(self) -> float:
        """The furthest that the box is from its reference, in metres."""
        path = self.iterate.path
        reference = self.reference.at(path.s.clip(0.0, 1.0))
        return float(np.linalg.norm((path.x - reference)[:, :3], axis=1).max())

    @property
    def trouble(self) -> str:
        """What is wrong, and where."""
        violation, path = self.iterate.violation, self.iterate.path
        assert violation is not None
        x, y, z = path.x[violation.waypoint, :3]
        return f"{violation.reason}, with the box at ({x:.2f}, {y:.2f}, {z:.2f}) m"

    @property
    def failing_end(self) -> int | None:
        """0 or 1, if the worst violation is where the box rests at the start or at the goal."""
        if (violation := self.iterate.violation) is None:
            return None
        path = self.iterate.path
        end = int(path.s[violation.waypoint] > 0.5)
        return end if path.from_ends[violation.waypoint, end] < NEAR_REST else None


@dataclass(frozen=True, eq=False)
class Refiner:
    """Refines curves between two pre-grasps. `freedom` scales how far the box may stray."""

    clearance: Clearance
    grasp: Grasp
    pregrasps: tuple[PreGrasp, PreGrasp]
    freedom: float = 1.0

    def refine(
        self,
        reference: Curve,
        guess: Curve,
        steps: int = STEPS,
        anchor: int | None = None,
        easy: Array = EASY_SWIVELS,
    ) -> Candidate:
        """Optimize from `guess`, to stay as near to `reference` as the constraints allow.

        `anchor` and `easy` guide the first posture, as in `choose_joints`.
        """
        s = path_parameters(round(WAYPOINTS_PER_COMPONENT * len(guess.centres)))
        x = guess.at(s.clip(0.0, 1.0))
        path = WaypointPath(
            self.clearance.scene, self.grasp, guess.origin.as_matrix(), s, x, self.pregrasps
        )
        joints = choose_joints(path, self.clearance.margin, anchor, easy)
        return self._settle(reference, path, joints, steps)

    def retry_ends(self, failed: Candidate) -> Candidate:
        """For a failure where the box rests: try the pre-grasp's own posture, then less room."""
        end = failed.failing_end
        if end is None:
            return failed
        again = self.refine(failed.reference, failed.curve, anchor=end)
        if again.iterate.violation is None or (end := again.failing_end) is None:
            return again
        iterate = min(failed, again, key=lambda each: each.iterate.penalty).iterate
        room = iterate.room
        if not LEAST_ROOM <= room < self.pregrasps[end].room:
            return again
        tight = replace(self.pregrasps[end], room=room)
        pregrasps = (tight, self.pregrasps[1]) if end == 0 else (self.pregrasps[0], tight)
        path = replace(iterate.path, pregrasps=pregrasps)
        return self._settle(failed.reference, path, iterate.state.joints, STEPS)

    def _settle(self, reference: Curve, path: WaypointPath, joints: Array, steps: int) -> Candidate:
        curve = reference
        for _ in range(SUBDIVISIONS + 1):
            s = path.s
            problem = Problem.about(curve, path, self.freedom)
            iterate = optimize(
                problem, Iterate(self.clearance, path, solve_ik(path, joints)), steps
            )
            curve = reference.moved(reference.fit(s.clip(0.0, 1.0), iterate.path.x, smoothing=0.0))
            if iterate.violation is not None:
                return Candidate(curve, iterate, reference)
            dense = swept(iterate, curve)
            if dense.violation is None:
                break
            finer = resampled(iterate, curve, np.union1d(s, _subdivided(dense, s)))
            path, joints = finer.path, finer.state.joints
        return Candidate(curve, dense, reference)


def _subdivided(dense: Iterate, s: Array) -> Array:
    """Values that cut in three each interval of `s` in which the swept motion is infeasible."""
    after = np.unique(np.searchsorted(s, dense.path.s[dense.violated_waypoints]).clip(1, None))
    return (s[after - 1] + np.outer([1 / 3, 2 / 3], s[after] - s[after - 1])).ravel()

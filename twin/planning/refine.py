"""Fitting one first guess into the scene: postures, optimizer, and the swept check."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shelftwin.core.poses import Array, Pose
from shelftwin.gmm.curve import Curve, Pace
from shelftwin.twin.planning.collision import Clearance
from shelftwin.twin.planning.constraints import Review
from shelftwin.twin.planning.dense_check import resampled, swept
from shelftwin.twin.planning.gauss_newton import STEPS, Layout, optimize
from shelftwin.twin.planning.plan import Plan, PlanOptions
from shelftwin.twin.planning.pregrasp import LEAST_ROOM
from shelftwin.twin.planning.redundancy import EASY_SWIVELS, choose_joints
from shelftwin.twin.planning.schedule import schedule
from shelftwin.twin.planning.waypoints import Course, Hold, marks_for

STATIONS_PER_COMPONENT = 2.2
NEAR_REST = 0.05  # m
MENDINGS = 3  # times that faults between the stations earn further stations


@dataclass(frozen=True, eq=False)
class Fit:
    """A curve and its review. If `review.breach` is None, the whole swept motion is sound."""

    curve: Curve
    review: Review
    wanted: Curve

    @property
    def departure(self) -> float:
        """The furthest that the box is from where it was wanted, in metres."""
        course = self.review.course
        wanted = self.wanted.at(course.marks.clip(0.0, 1.0))
        return float(np.linalg.norm((course.x - wanted)[:, :3], axis=1).max())

    @property
    def trouble(self) -> str:
        """What is wrong, and where."""
        breach, course = self.review.breach, self.review.course
        assert breach is not None
        x, y, z = course.x[breach.station, :3]
        return f"{breach.words}, with the box at ({x:.2f}, {y:.2f}, {z:.2f}) m"

    @property
    def failing_end(self) -> int | None:
        """0 or 1, if the worst breach is where the box rests at the start or at the goal."""
        if (breach := self.review.breach) is None:
            return None
        course = self.review.course
        end = int(course.marks[breach.station] > 0.5)
        return end if course.from_ends[breach.station, end] < NEAR_REST else None

    def plan(
        self,
        start: Pose,
        goal: Pose,
        method: str,
        pace: Pace,
        options: PlanOptions,
        notes: list[str],
    ) -> Plan:
        timed = schedule(self.review, self.curve, pace, options)
        figures = timed.figures | {"departure_mm": 1000 * self.departure}
        notes = [*notes, *timed.notes, *self._tight_spot()]
        scene = self.review.course.scene
        return Plan(scene, start, goal, method, timed.motion, figures, tuple(notes))

    def _tight_spot(self) -> list[str]:
        clearance = self.review.clearance
        distance, first, second = clearance.tightest(self.review.gaps)
        if distance >= clearance.margin:
            return []
        apart = f"{first} and {second} only {1000 * distance:.1f} mm apart"
        return [f"where the box rests, holding it leaves {apart}"]


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits curves between two holds. `freedom` scales how readily the box leaves its path."""

    clearance: Clearance
    holds: tuple[Hold, Hold]
    freedom: float = 1.0

    def fit(
        self,
        wanted: Curve,
        guess: Curve,
        steps: int = STEPS,
        anchor: int | None = None,
        easy: Array = EASY_SWIVELS,
    ) -> Fit:
        """Optimize from `guess`, to stay as near to `wanted` as the rules allow.

        `anchor` and `easy` guide the first posture, as in `choose_joints`.
        """
        marks = marks_for(round(STATIONS_PER_COMPONENT * len(guess.centres)))
        x = guess.at(marks.clip(0.0, 1.0))
        course = Course(self.clearance.scene, guess.origin, marks, x, self.holds)
        joints = choose_joints(course, self.clearance.margin, anchor, easy)
        return self._settle(wanted, course, joints, steps)

    def refit_ends(self, failed: Fit) -> Fit:
        """For a fit that fails where the box rests: try the hold's own posture, then less room."""
        end = failed.failing_end
        if end is None:
            return failed
        again = self.fit(failed.wanted, failed.curve, anchor=end)
        if again.review.breach is None or (end := again.failing_end) is None:
            return again
        review = min(failed, again, key=lambda fit: fit.review.shortfall).review
        room = review.room
        if not LEAST_ROOM <= room < self.holds[end].room:
            return again
        tight = replace(self.holds[end], room=room)
        holds = (tight, self.holds[1]) if end == 0 else (self.holds[0], tight)
        course = replace(review.course, holds=holds)
        return self._settle(failed.wanted, course, review.stance.joints, STEPS)

    def _settle(self, wanted: Curve, course: Course, joints: Array, steps: int) -> Fit:
        curve = wanted
        for _ in range(MENDINGS + 1):
            marks = course.marks
            layout = Layout.about(curve, marks, self.freedom)
            review = optimize(layout, self.clearance, course, joints, steps)
            curve = wanted.moved(wanted.fit(marks.clip(0.0, 1.0), review.course.x, smoothing=0.0))
            if review.breach is not None:
                return Fit(curve, review, wanted)
            whole = swept(review, curve)
            if whole.breach is None:
                break
            finer = resampled(review, curve, np.union1d(marks, _further_marks(whole, marks)))
            course, joints = finer.course, finer.stance.joints
        return Fit(curve, whole, wanted)


def _further_marks(whole: Review, marks: Array) -> Array:
    """Marks that cut in three each interval of `marks` in which the swept motion is at fault."""
    after = np.unique(np.searchsorted(marks, whole.course.marks[whole.broken]).clip(1, None))
    return (marks[after - 1] + np.outer([1 / 3, 2 / 3], marks[after] - marks[after - 1])).ravel()

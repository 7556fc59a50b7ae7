"""Moving the components, and swinging the elbows, as little as lets a course keep the rules.

The method is Gauss-Newton with a line search. Each step solves for the moves of the components'
centres and for one elbow swing per arm and station; the other six joints follow the handles. The
rules enter as one-sided squares, and which of them bind is settled within the step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from shelftwin.core.poses import Array
from shelftwin.gmm.curve import Curve
from shelftwin.twin.planning.collision import Clearance
from shelftwin.twin.planning.constraints import Review
from shelftwin.twin.planning.ik import reach
from shelftwin.twin.planning.waypoints import Course

# A departure of this much over the whole transport costs 1, where the demonstrations agree.
LEEWAY = np.array([0.007, 0.007, 0.007, 0.03, 0.03, 0.12])  # m and rad
BLEND = 0.04  # progress over which a departure spreads
JOINT_TRAVEL, JOINT_JOLT = 0.03, 1e-4  # weights of ∫|q′|² and ∫|q″|² over progress
LONGEST_STEP = np.array([0.03, 0.03, 0.03, 0.25, 0.25, 0.25, 0.35, 0.35])  # box, then elbows
CAUTION = 0.05  # the cost of a step of that length at every station
STEPS = 40
NEARLY, STRICTEST = 8.0, 100.0  # stuck with a breach below that size, the rules gain weight to this
_APPROACH_PROGRESS = 0.25  # what the approach counts as, against the transport's 1


@dataclass(frozen=True, eq=False)
class Layout:
    """What stays the same through one optimization.

    Attributes:
        basis: (N, F) How each free move of the centres shifts the box at each station.
        wanted: (N, 6) The coordinates to stay near, and `leeway` how much they may differ.
        strictness: The weight of the rules against all else.
    """

    marks: Array
    basis: Array
    wanted: Array
    leeway: Array
    strictness: float = 1.0

    @classmethod
    def about(cls, curve: Curve, marks: Array, freedom: float) -> Layout:
        """Stay near `curve`, less strictly where the demonstrations themselves scatter."""
        progress, mixture = marks.clip(0.0, 1.0), curve.mixture
        scatter = np.einsum("g,gii->gi", mixture.time_variances, mixture.schur)
        leeway = freedom * np.sqrt(LEEWAY**2 + mixture.weights(progress) @ scatter)
        return cls(marks, curve.basis(progress) @ curve.freedoms, curve.at(progress), leeway)

    @classmethod
    def at_rest(cls, course: Course) -> Layout:
        """Only the elbows may move."""
        return cls(course.marks, np.zeros((len(course.x), 0)), course.x, np.ones_like(course.x))

    @cached_property
    def forms(self) -> tuple[Array, Array]:
        """Two (N, N) quadratic forms: the cost of a departure, and of a joint's path."""
        inside = self.marks.clip(0.0, 1.0)
        ruler = inside + _APPROACH_PROGRESS * (self.marks - inside)
        steps, widths = np.diff(ruler)[:, None], np.gradient(ruler)[:, None]
        first = np.diff(np.eye(len(ruler)), axis=0) / steps
        # The arms stop to grasp and to release, so a corner there costs nothing.
        moving = ~np.isin(self.marks[1:-1], (0.0, 1.0))[:, None]
        second = moving * np.diff(first, axis=0) / widths[1:-1]
        travel, jolt = first.T @ (steps * first), second.T @ (widths[1:-1] * second)
        return np.diagflat(widths) + BLEND**4 * jolt, JOINT_TRAVEL * travel + JOINT_JOLT * jolt

    def cost(self, review: Review) -> float:
        departure = (review.course.x - self.wanted) / self.leeway
        joints = review.stance.joints.reshape(-1, 14)
        smooth = (
            np.vdot(v, form @ v) for v, form in zip((departure, joints), self.forms, strict=True)
        )
        return self.strictness * review.shortfall + float(sum(smooth))

    def gather(self, values: Array) -> Array:
        """Gradients by station and coordinate (N, 8, ...), as gradients by variable (V, ...)."""
        moves = np.tensordot(self.basis.T, values[:, :6], axes=1)
        return np.concatenate(
            [part.reshape(-1, *values.shape[2:]) for part in (moves, values[:, 6:])]
        )

    def scatter(self, variables: Array) -> Array:
        """What a change of the variables (V,) does at each station (N, 8)."""
        moves, swings = np.split(variables, [6 * self.basis.shape[1]])
        return np.column_stack([self.basis @ moves.reshape(-1, 6), swings.reshape(-1, 2)])


def optimize(
    layout: Layout, clearance: Clearance, course: Course, joints: Array, steps: int = STEPS
) -> Review:
    """The best course found from a first guess. Its `breach` says whether it keeps the rules."""
    review = Review(clearance, course, reach(course, joints))
    cost, slow = layout.cost(review), 0
    for _ in range(steps):
        better = _improve(layout, review, cost)
        gain = 0.0
        if better is not None:
            review, gain, cost = better[0], 1 - better[1] / cost, better[1]
        if gain < 0.08 and review.breach is None:
            break
        slow = slow + 1 + (better is None) if gain < 0.05 else 0
        if slow < 2 or review.breach is None:
            continue
        if review.breach.size > NEARLY or layout.strictness >= STRICTEST:
            break
        # Nearly there, but held back by the pull of the wanted path: let go of it.
        layout = replace(layout, wanted=review.course.x, strictness=10 * layout.strictness)
        cost, slow = layout.cost(review), 0
    return review


def _improve(layout: Layout, review: Review, cost: float) -> tuple[Review, float] | None:
    """The review and the cost after one step, unless no part of the step lowers the cost."""
    shift, turn = _step(layout, review)
    for share in (1.0, 0.4, 0.12):
        course = replace(review.course, x=review.course.x + share * shift)
        stance = reach(course, review.stance.joints + share * turn, steps=4)
        trial = Review(review.clearance, course, stance)
        if (trial_cost := layout.cost(trial)) < cost:
            return trial, trial_cost
    return None


def _step(layout: Layout, review: Review) -> tuple[Array, Array]:
    """The change of the box's coordinates (N, 6) and of the joints (N, 2, 7)."""
    follow = _joint_response(review)
    hessian, gradient = (term / layout.strictness for term in _smooth_terms(layout, review, follow))

    slack = review.slack()
    count, n = len(slack.values), slack.stations
    slopes = (slack.by_joints.reshape(count, 1, 14) @ follow[n])[:, 0]
    slopes[:, :6] += slack.by_box
    swings = np.zeros((count, len(follow), 2))
    swings[np.arange(count), n] = slopes[:, 6:]
    moves = layout.basis[n, :, None] * slopes[:, None, :6]
    rows = np.hstack([part.reshape(count, np.prod(part.shape[1:])) for part in (moves, swings)])

    binding = slack.values < 0
    for _ in range(5):
        active = rows[binding]
        factors = cho_factor(hessian + active.T @ active, check_finite=False)
        change = -cho_solve(factors, gradient + slack.values[binding] @ active, check_finite=False)
        before, binding = binding, slack.values + rows @ change < 0
        if (before == binding).all():
            break
    step = layout.scatter(change)
    step /= max(1.0, (np.abs(step) / LONGEST_STEP).max())
    return step[:, :6], (follow @ step[..., None]).reshape(-1, 2, 7)


def _joint_response(review: Review) -> Array:
    """(N, 14, 8) How the joints follow the box's six coordinates and the two elbow swings."""
    course, stance = review.course, review.stance
    count = len(course.x)
    twists = course.shifts(np.arange(count).repeat(2), course.handles.reshape(-1, 3))
    follow = stance.inverses @ twists.reshape(count, 2, 6, 6)
    swings = stance.swings[..., None] * np.eye(2)[:, None]
    return np.concatenate([follow, swings], axis=-1).reshape(count, 14, 8)


def _smooth_terms(layout: Layout, review: Review, follow: Array) -> tuple[Array, Array]:
    """Half the Hessian (V, V) and half the gradient (V,) of all costs but the rules'."""
    count, (departing, moving) = len(follow), layout.forms
    flat = follow.mT.reshape(-1, 14)
    hessian = (flat @ flat.T).reshape(count, 8, count, 8) * moving[:, None, :, None]
    gradient = ((moving @ review.stance.joints.reshape(count, 14))[:, None] @ follow)[:, 0]
    departure = (review.course.x - layout.wanted) / layout.leeway
    gradient[:, :6] += departing @ departure / layout.leeway
    for axis, leeway in enumerate(layout.leeway.T):
        hessian[:, axis, :, axis] += departing / np.outer(leeway, leeway)
    np.einsum("ikik->ik", hessian)[:] += CAUTION * layout.strictness / count / LONGEST_STEP**2
    return layout.gather(np.moveaxis(layout.gather(hessian), 0, -1)), layout.gather(gradient)

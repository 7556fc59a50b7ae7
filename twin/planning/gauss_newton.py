"""Moving the components, and swinging the elbows, as little as satisfies the constraints.

Trajectory optimization by damped Gauss-Newton. Each step moves the components' centres, and each
arm in its null space at each waypoint. The constraints are a quadratic penalty (Nocedal and Wright,
"Numerical Optimization", section 17.1), whose active set is settled within the step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpbtrf, dposv, dtbtrs

from shelftwin.core.poses import Array
from shelftwin.gmm.curve import Curve
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.ik import solve_ik
from shelftwin.twin.planning.waypoints import Indices, WaypointPath

# A departure of this much over the whole transport costs 1, where the demonstrations agree.
SIGMA = np.array([0.007, 0.007, 0.007, 0.03, 0.03, 0.12])  # m and rad
DETOUR_SIGMA = 0.5  # more, for each metre or radian that the initial guess already departs
BLEND = 0.04  # progress over which a departure spreads
LENGTH_WEIGHT, CURVATURE_WEIGHT = 0.03, 1e-4  # weights of ∫|q′|² and ∫|q″|² over progress
LONGEST_STEP = np.repeat([0.045, 0.375, 0.525], [3, 3, 2])  # the box in m and rad, then the elbows
LM_DAMPING = 0.05  # the cost of a step of that length at every waypoint
STEPS = 40
ACTIVE_SET_PASSES = 3  # at most, within a step
CONVERGED = 0.3  # a feasible iterate is kept once a step lowers the cost by less than this share
NEARLY_FEASIBLE = 8.0  # stalled with a violation below this size, the penalty gains weight
MAX_PENALTY_WEIGHT = 100.0
_APPROACH_PROGRESS = 0.25  # what the approach counts as, against the transport's 1
_BAND = np.arange(-2, 3)  # the waypoints, from each, that a second difference ties it to


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same through one optimization.

    Attributes:
        basis: (N, F) How each free move of the centres shifts the box at each waypoint.
        reference: (N, 6) The coordinates to stay near, and `sigma` how much they may differ.
        penalty_weight: The weight of the constraints against all else.
    """

    s: Array
    basis: Array
    reference: Array
    sigma: Array
    penalty_weight: float = 1.0

    @classmethod
    def about(cls, curve: Curve, guess: WaypointPath, freedom: float) -> Problem:
        """Stay near `curve`; less so where the demonstrations scatter, or `guess` goes round."""
        progress, mixture = guess.s.clip(0.0, 1.0), curve.mixture
        scatter = np.einsum("g,gii->gi", mixture.time_variances, mixture.schur)
        reference, variance = curve.at(progress), SIGMA**2 + mixture.weights(progress) @ scatter
        detour = (DETOUR_SIGMA * (guess.x - reference)) ** 2
        detour[:, :3] = detour[:, :3].sum(axis=1, keepdims=True)
        sigma = freedom * np.sqrt(variance + detour)
        return cls(guess.s, curve.basis(progress) @ curve.freedoms, reference, sigma)

    @classmethod
    def at_rest(cls, path: WaypointPath) -> Problem:
        """Only the elbows may move."""
        return cls(path.s, np.zeros((len(path.x), 0)), path.x, np.ones_like(path.x))

    @cached_property
    def forms(self) -> tuple[Array, Array]:
        """Two (N, N) quadratic forms: the cost of a departure, and of a joint's path."""
        inside = self.s.clip(0.0, 1.0)
        ruler = inside + _APPROACH_PROGRESS * (self.s - inside)
        steps, widths = np.diff(ruler)[:, None], np.gradient(ruler)[:, None]
        first = np.diff(np.eye(len(ruler)), axis=0) / steps
        # The arms stop to grasp and to release, so a corner there costs nothing.
        moving = ~np.isin(self.s[1:-1], (0.0, 1.0))[:, None]
        second = moving * np.diff(first, axis=0) / widths[1:-1]
        length, curvature = first.T @ (steps * first), second.T @ (widths[1:-1] * second)
        departing = np.diagflat(widths) + BLEND**4 * curvature
        return departing, LENGTH_WEIGHT * length + CURVATURE_WEIGHT * curvature

    def cost(self, iterate: Iterate) -> float:
        departure = (iterate.path.x - self.reference) / self.sigma
        joints = iterate.state.joints.reshape(-1, 14)
        smooth = (
            np.vdot(v, form @ v) for v, form in zip((departure, joints), self.forms, strict=True)
        )
        return self.penalty_weight * iterate.penalty + float(sum(smooth))

    @cached_property
    def band(self) -> tuple[Indices, Array]:
        """Each waypoint's neighbours (N, 5), and both `forms` between it and them (2, N, 5)."""
        own = np.arange(len(self.s))[:, None]
        inside = (own + _BAND >= 0) & (own + _BAND < len(own))
        neighbours = (own + _BAND) % len(own)
        return neighbours, np.array([form[own, neighbours] * inside for form in self.forms])

    def solve(self, hessian: Array, gradient: Array) -> Array:
        """(N, 8) Newton's step at each waypoint, where the box moves only as `basis` lets it.

        `gradient` is (N, 8), and `hessian` (N, 8, 8, 5) is the band of an (8 N, 8 N) matrix. The
        swings' block is banded, so they are eliminated first, by its Schur complement.
        """
        (count, free), basis = self.basis.shape, self.basis
        swings, moves = np.zeros((6, 2 * count)), np.zeros(6 * free)
        for ahead, own, other in product(range(3), range(2), range(2)):
            if (diagonal := 2 * ahead + other - own) >= 0:
                swings[diagonal, own::2] = hessian[:, 6 + own, 6 + other, 2 + ahead]
        factor = dpbtrf(swings, lower=1)[0]
        slopes = dtbtrs(factor, gradient[:, 6:].reshape(-1, 1), uplo="L")[0][:, 0]
        if free:
            by_move = hessian[:, :, :6].reshape(count, 48, 5) @ basis[self.band[0]]
            by_move = by_move.reshape(count, 8, -1)
            coupling = dtbtrs(factor, by_move[:, 6:].reshape(2 * count, -1), uplo="L")[0]
            schur = (basis.T @ by_move[:, :6].swapaxes(0, 1)).reshape(len(moves), -1)
            schur -= coupling.T @ coupling
            moves = dposv(schur.T, slopes @ coupling - (gradient[:, :6].T @ basis).ravel())[1]
            slopes += coupling @ moves
        turns = dtbtrs(factor, -slopes[:, None], uplo="L", trans="T")[0]
        return np.hstack([basis @ moves.reshape(6, free).T, turns.reshape(count, 2)])


def optimize(problem: Problem, iterate: Iterate, steps: int = STEPS) -> Iterate:
    """The best iterate found from an initial guess. It is feasible if it has no `violation`."""
    cost, stalls = problem.cost(iterate), 0
    for _ in range(steps):
        better = _line_search(problem, iterate, cost)
        gain = 0.0
        if better is not None:
            iterate, gain, cost = better[0], 1 - better[1] / cost, better[1]
        if gain < CONVERGED and iterate.violation is None:
            break
        if better is None:
            stalls += 2
        elif gain < 0.05:
            stalls += 1
        else:
            stalls = 0
        if stalls < 2 or iterate.violation is None:
            continue
        if iterate.violation.size > NEARLY_FEASIBLE or problem.penalty_weight >= MAX_PENALTY_WEIGHT:
            break
        # Nearly there, but held back by the pull of the reference path: let go of it.
        weight = 10 * problem.penalty_weight
        problem = replace(problem, reference=iterate.path.x, penalty_weight=weight)
        cost, stalls = problem.cost(iterate), 0
    return iterate


def _line_search(problem: Problem, iterate: Iterate, cost: float) -> tuple[Iterate, float] | None:
    """The iterate and the cost after one step, unless no part of the step lowers the cost."""
    shift, turn = _step(problem, iterate)
    for share in (1.0, 0.4, 0.12):
        path = replace(iterate.path, x=iterate.path.x + share * shift)
        state = solve_ik(path, iterate.state.joints + share * turn, steps=4)
        trial = Iterate(iterate.clearance, path, state)
        if (trial_cost := problem.cost(trial)) < cost:
            return trial, trial_cost
    return None


def _step(problem: Problem, iterate: Iterate) -> tuple[Array, Array]:
    """The change of the box's coordinates (N, 6) and of the joints (N, 2, 7)."""
    sensitivity, weight = _joint_sensitivity(iterate), problem.penalty_weight
    hessian, gradient = (term / weight for term in _smooth_terms(problem, iterate, sensitivity))

    linear = iterate.linearize()
    values, n = linear.values, linear.waypoints
    slopes = (linear.by_joints.reshape(-1, 1, 14) @ sensitivity[n])[:, 0]
    slopes[:, :6] += linear.by_box
    smooth, at_waypoint = hessian[..., 2].copy(), np.arange(len(gradient))[:, None] == n
    active = values < 0
    for _ in range(ACTIVE_SET_PASSES):
        rows, summing = slopes[active], at_waypoint[:, active].astype(float)
        squares = (rows[:, :, None] * rows[:, None]).reshape(-1, 64)
        hessian[..., 2] = smooth + (summing @ squares).reshape(-1, 8, 8)
        step = problem.solve(hessian, gradient + summing @ (values[active, None] * rows))
        before, active = active, values + (slopes * step[n]).sum(axis=1) < 0
        if (before == active).all():
            break
    step /= max(1.0, (np.abs(step) / LONGEST_STEP).max())
    return step[:, :6], (sensitivity @ step[..., None]).reshape(-1, 2, 7)


def _joint_sensitivity(iterate: Iterate) -> Array:
    """(N, 14, 8) How the joints follow the box's six coordinates and the two elbow swings."""
    path, state = iterate.path, iterate.state
    count = len(path.x)
    twists = path.point_jacobian(np.arange(count).repeat(2), path.handles[0].reshape(-1, 3))
    sensitivity = state.pseudoinverses @ twists.reshape(count, 2, 6, 6)
    swings = state.null_space_basis[..., None] * np.eye(2)[:, None]
    return np.concatenate([sensitivity, swings], axis=-1).reshape(count, 14, 8)


def _smooth_terms(problem: Problem, iterate: Iterate, sensitivity: Array) -> tuple[Array, Array]:
    """Half the Hessian and half the gradient of all costs but the penalty, as `solve` has them."""
    count, (departing, moving), sigma = len(sensitivity), problem.forms, problem.sigma
    gradient = ((moving @ iterate.state.joints.reshape(count, 14))[:, None] @ sensitivity)[:, 0]
    gradient[:, :6] += departing @ ((iterate.path.x - problem.reference) / sigma) / sigma
    neighbours, (departing, moving) = problem.band
    hessian = sensitivity.mT[:, None] @ sensitivity[neighbours] * moving[..., None, None]
    diagonals = np.einsum("nbkk->nbk", hessian)
    diagonals[..., :6] += departing[..., None] / (sigma[:, None] * sigma[neighbours])
    diagonals[:, 2] += LM_DAMPING * problem.penalty_weight / count / LONGEST_STEP**2
    return np.ascontiguousarray(np.moveaxis(hessian, 1, 3)), gradient

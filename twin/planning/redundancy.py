"""Redundancy resolution: both arm angles over the whole path, by dynamic programming."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from shelftwin.controllers.arm import gen3
from shelftwin.core.jit import kernel, subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, cross, dot, row, scale, subtract
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.coarse_model import ARM_RADIUS, HAND_RADIUS, CoarseModel
from shelftwin.twin.planning.convex import Triple, cuboid, norm
from shelftwin.twin.planning.solids import axes_at, robot_of, vector_at
from shelftwin.twin.planning.waypoints import Indices, WaypointPath

SWIVELS = 24  # to a full turn
EASY_SWIVELS = np.zeros(2)  # rad from where `coarse_model` has each elbow at ease
# Costs, against 1 for each radian that a joint travels.
VIOLATION_SCALE = 0.007  # m of violation that cost 1 at a waypoint
DISCOMFORT = 0.02  # for each squared radian from the easy swivel, at a waypoint
ANCHORING = 40.0  # for each squared radian from a known posture, at a waypoint near it
SINGULAR = 0.3  # the distance from a singularity at which it starts to cost
_SPACING = math.tau / SWIVELS
_DEEPEST = 0.1  # m, beyond which one violation is as bad as another
# An arm as spheres, to keep it from the other: shares of the way from the elbow to the shoulder
# (negative) or to the wrist, and radii.
_SHARES = (-0.3, 0.0, 0.3, 0.55, 0.8, 1.0)
_RADII = (ARM_RADIUS, ARM_RADIUS + 0.005, *[HAND_RADIUS + 0.006] * 4)
Hands = tuple[Array, Array, Array]  # wrists (N, 2, 3), flanges (N, 2, 3, 3), zero swivels (N, 2, 3)


def choose_joints(
    path: WaypointPath, margin: float, anchor: int | None = None, easy: Array = EASY_SWIVELS
) -> Array:
    """(N, 2, 7) Continuous joint angles that follow the path to a centimetre or two.

    Args:
        anchor: 0 or 1, to take up the posture of that pre-grasp, where the coarse model misleads.
        easy: (2,) The swivels that the elbows keep near when nothing else matters.
    """
    model, count = coarse_model.model_of(path.scene, margin), len(path.s)
    wrists, flanges = coarse_model.wrist_poses(robot_of(path.scene), *path.handles)
    hands = wrists, flanges, _zero_swivels(model.mounts, wrists)
    rows = np.append(np.arange(0, count - 1, 2), count - 1)
    box = np.array(path.x[:, :3]), path.rotations, np.divide(path.scene.box.size, 2)
    joints, spheres, costs = _sample(model, hands, box, rows, np.array(easy, dtype=float))
    away = singularity_distances(joints)
    costs += 2 * (np.maximum(0.0, 1 - away / SINGULAR) ** 2).sum(axis=-1)
    known = None if anchor is None else path.pregrasps[anchor].joints
    if anchor is not None and known is not None:
        _attract(joints, np.abs(path.s[rows] - anchor) < 0.11, np.array(known), costs)

    steps = (np.diff(chosen := _viterbi(costs, joints, spheres, margin), axis=0) + 1) % SWIVELS - 1
    angles = _SPACING * np.cumsum(np.vstack([chosen[:1], steps]), axis=0)
    angles = np.column_stack([np.interp(np.arange(count), rows, each) for each in angles.T])
    postures = _postures(model.mounts, hands, gaussian_filter1d(angles, 2.0, 0, mode="nearest"))
    order = -1 if anchor == 1 else 1
    first = np.tile(gen3.HOME, (2, 1)) if known is None else np.array(known)
    return _continued(first, np.array(postures[::order], order="C"))[::order]


def singularity_distances(joints: Array) -> Array:
    """(..., 4) How far joints (..., 7) are from four singular postures.

    Such an arm loses a direction when its elbow is straight, when shoulder and wrist both are,
    or when one of them is straight while the joint toward the elbow stands at a right angle.
    """
    distances = np.empty((*joints.shape[:-1], 4))
    _singularity_distances(np.ascontiguousarray(joints).reshape(-1, 7), distances.reshape(-1, 4))
    return distances


def singularity_gradients(joints: Array, kinds: Indices) -> Array:
    """(K, 7) The gradients of one of those distances each, at `joints` (K, 7)."""
    rows, gradients = np.arange(len(kinds)), np.zeros_like(joints)
    slopes = np.sin(2 * joints) / (2 * singularity_distances(joints)[rows, kinds, None])
    first, second = np.array([[3, 1, 1, 5], [3, 5, 2, 4]])[:, kinds]
    gradients[rows, first] = slopes[rows, first]
    gradients[rows, second] += np.where(kinds < 2, 1, -1) * slopes[rows, second]
    return gradients


@kernel
def _singularity_distances(joints: Array, distances: Array) -> None:
    for n in range(len(joints)):
        shoulder, wrist = math.sin(joints[n, 1]) ** 2, math.sin(joints[n, 5]) ** 2
        squares = (
            2 * math.sin(joints[n, 3]) ** 2,
            shoulder + wrist,
            shoulder + math.cos(joints[n, 2]) ** 2,
            wrist + math.cos(joints[n, 4]) ** 2,
        )
        for kind in range(4):
            distances[n, kind] = math.sqrt(squares[kind]) + 1e-9


@kernel
def _zero_swivels(mounts: Array, wrists: Array) -> Array:
    """Directions to count the swivel from, carried along the path so that they never jump."""
    zeros = np.empty(wrists.shape)
    for side in range(2):
        zero = vector_at(mounts, side, coarse_model.EASY)
        for n in range(len(wrists)):
            shoulder = vector_at(mounts, side, coarse_model.SHOULDER)
            zero = coarse_model.across(shoulder, vector_at(wrists, n, side), zero)
            zeros[n, side, 0], zeros[n, side, 1], zeros[n, side, 2] = zero
    return zeros


@kernel
def _sample(
    model: CoarseModel, hands: Hands, box: tuple[Array, Array, Array], rows: Indices, easy: Array
) -> tuple[Array, Array, Array]:
    """At `rows`, for each arm and swivel: its joints, its spheres, and what it costs by itself."""
    (wrists, flanges, zeros), (positions, rotations, half), mounts = hands, box, model.mounts
    shape = len(rows), 2, SWIVELS
    joints, spheres, costs = np.empty((*shape, 7)), np.empty((*shape, 6, 3)), np.empty(shape)
    for k, n in enumerate(rows):
        solid = cuboid(row(positions, n), axes_at(rotations, n), (half[0], half[1], half[2]))
        for side in range(2):
            shoulder = vector_at(mounts, side, coarse_model.SHOULDER)
            wrist, flange = vector_at(wrists, n, side), axes_at(flanges[n], side)
            zero = vector_at(zeros, n, side)
            usual = vector_at(mounts, side, coarse_model.EASY)
            at_ease = coarse_model.across(shoulder, wrist, usual)
            line = subtract(wrist, shoulder)
            sine = dot(cross(at_ease, zero), line) / norm(line)
            preferred = math.atan2(sine, dot(at_ease, zero)) + easy[side]
            for m in range(SWIVELS):
                elbow = coarse_model.elbow_at(shoulder, wrist, zero, m * _SPACING)
                arm = shoulder, elbow, wrist
                _angles(mounts, side, arm, flange, joints[k, side, m])
                worst = coarse_model.arm_violation(model, side, arm, flange[2], solid, _DEEPEST)
                discomfort = DISCOMFORT * _wrapped(m * _SPACING - preferred) ** 2
                costs[k, side, m] = (worst / VIOLATION_SCALE) ** 2 + discomfort
                for ball, share in enumerate(_SHARES):
                    end = shoulder if share < 0 else wrist
                    for i in range(3):
                        spheres[k, side, m, ball, i] = elbow[i] + abs(share) * (end[i] - elbow[i])
    return joints, spheres, costs


@kernel
def _postures(mounts: Array, hands: Hands, swivels: Array) -> Array:
    (wrists, flanges, zeros), joints = hands, np.empty((len(swivels), 2, 7))
    for n in range(len(swivels)):
        for side in range(2):
            shoulder = vector_at(mounts, side, coarse_model.SHOULDER)
            wrist, zero = vector_at(wrists, n, side), vector_at(zeros, n, side)
            arm = shoulder, coarse_model.elbow_at(shoulder, wrist, zero, swivels[n, side]), wrist
            _angles(mounts, side, arm, axes_at(flanges[n], side), joints[n, side])
    return joints


@subroutine
def _angles(mounts: Array, side: int, arm: Triple, flange: Triple, joints: Array) -> None:
    """Fill `joints` (7,). Odd joints turn about −z and even ones about y."""
    x = vector_at(mounts, side, coarse_model.BASE_X)
    y = vector_at(mounts, side, coarse_model.BASE_Y)
    z = vector_at(mounts, side, coarse_model.BASE_Z)
    limbs = subtract(arm[1], arm[0]), subtract(arm[2], arm[1]), flange[2]
    for k, limb in enumerate(limbs):  # each pair of joints aims the next limb
        ahead, aside = dot(limb, x) + 1e-12, dot(limb, y)
        out = math.sqrt(ahead**2 + aside**2)
        joints[2 * k], joints[2 * k + 1] = -math.atan2(aside, ahead), math.atan2(out, dot(limb, z))
        y, z = _mix(y, ahead / out, x, -aside / out), scale(limb, 1 / norm(limb))
        x = cross(y, z)
    joints[6] = math.atan2(dot(flange[1], x), dot(flange[1], y))


@subroutine
def _mix(first: Vector, first_share: float, second: Vector, second_share: float) -> Vector:
    return add(scale(first, first_share), scale(second, second_share))


@kernel
def _attract(joints: Array, near: Array, known: Array, costs: Array) -> None:
    for k, side, m in np.ndindex(costs.shape):
        if near[k]:
            costs[k, side, m] += ANCHORING * _squared_distance(joints[k, side, m], known[side])


@kernel
def _viterbi(costs: Array, joints: Array, spheres: Array, margin: float) -> Indices:
    """(K, 2) The swivels along the cheapest way. Each moves by at most one from row to row."""
    totals = np.zeros((SWIVELS, SWIVELS))
    sources = np.zeros((len(costs), 2, SWIVELS, SWIVELS), np.intp)
    for k in range(len(costs)):
        for side in range(2 if k > 0 else 0):  # one arm moves at a time; transposing swaps them
            moved = np.full((SWIVELS, SWIVELS), np.inf)
            for m in range(SWIVELS):
                for step in range(-1, 2):
                    before = (m + step) % SWIVELS
                    square = _squared_distance(joints[k, side, m], joints[k - 1, side, before])
                    move = math.sqrt(square) + square / 2  # a sudden flip is dearer than a turn
                    for other in range(SWIVELS):
                        if totals[before, other] + move < moved[other, m]:
                            moved[other, m] = totals[before, other] + move
                            sources[k, side, m, other] = before
            totals = moved
        _add_crowding(totals, costs[k], spheres[k], margin)
    chosen = np.empty((len(costs), 2), np.intp)
    left, right = divmod(totals.argmin(), SWIVELS)
    for k in range(len(costs) - 1, -1, -1):
        chosen[k, 0], chosen[k, 1] = left, right
        right = sources[k, 1, right, left]
        left = sources[k, 0, left, right]
    return chosen


@subroutine
def _add_crowding(totals: Array, costs: Array, spheres: Array, margin: float) -> None:
    """Add each arm's own costs, and that of the two being inside each other's margin."""
    for left in range(SWIVELS):
        for right in range(SWIVELS):
            worst = 0.0
            for a in range(len(_RADII)):
                for b in range(len(_RADII)):
                    square, reach = 0.0, _RADII[a] + _RADII[b] + margin
                    for i in range(3):
                        square += (spheres[0, left, a, i] - spheres[1, right, b, i]) ** 2
                    if square < reach**2:
                        worst = max(worst, reach - math.sqrt(square))
            totals[left, right] += costs[0, left] + costs[1, right] + (worst / VIOLATION_SCALE) ** 2


@subroutine
def _squared_distance(first: Array, second: Array) -> float:
    """Between postures (7,), in whichever angles they are written."""
    shoulder, wrist = _ball_distances(first, second, 0), _ball_distances(first, second, 4)
    return (first[3] - second[3]) ** 2 + min(shoulder) + min(wrist)


@subroutine
def _ball_distances(first: Array, second: Array, j: int) -> tuple[float, float]:
    """Squared, over the joints `j` to `j + 2`: as `first` is written, and mirrored.

    Turning the outer two by half a turn and negating the middle one gives the same arm.
    """
    a, c = abs(_wrapped(first[j] - second[j])), abs(_wrapped(first[j + 2] - second[j + 2]))
    mirrored = (math.pi - a) ** 2 + (first[j + 1] + second[j + 1]) ** 2 + (math.pi - c) ** 2
    return a**2 + (first[j + 1] - second[j + 1]) ** 2 + c**2, mirrored


@kernel
def _continued(first: Array, joints: Array) -> Array:
    """The same postures, each written in the angles nearest to the one before, from `first`."""
    for n in range(len(joints)):
        for side in range(2):
            angles, before = joints[n, side], joints[n - 1, side] if n else first[side]
            for j in (0, 4):
                same, mirrored = _ball_distances(angles, before, j)
                if mirrored < same:
                    angles[j + 1] = -angles[j + 1]
                for k in (j, j + 2):
                    turn = angles[k] - before[k] + math.pi * (mirrored < same)
                    angles[k] = before[k] + _wrapped(turn)
    return joints


@subroutine
def _wrapped(angle: float) -> float:
    return angle - math.tau * np.rint(angle / math.tau)

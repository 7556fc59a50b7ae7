"""Redundancy resolution: both arm angles over the whole path, by dynamic programming."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from shelftwin.controllers.arm import gen3
from shelftwin.core.poses import Array
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.waypoints import WaypointPath

SWIVELS = np.radians(np.arange(-120.0, 196.0, 15.0))
EASY_SWIVELS = np.radians([30.0, 30.0])  # a little outward: clear of the other arm
# Costs, against 1 for each radian that a joint travels.
VIOLATION_SCALE = 0.01  # m of violation that cost 1 at a waypoint
DISCOMFORT = 0.01  # for each squared radian from the easy swivel, at a waypoint
ANCHORING = 20.0  # for each squared radian from a known posture, at a waypoint near it
SINGULAR = 0.3  # the distance from a singularity at which it starts to cost
# Turning joints 1 and 3 (or 5 and 7) by half a turn, and mirroring the one between them, gives
# the same arm.
_MIRROR, _HALF_TURNS = np.array([1.0, -1.0, 1.0]), np.array([np.pi, 0.0, np.pi])
_SOURCES = np.clip(np.arange(len(SWIVELS)) + np.array([[-1], [0], [1]]), 0, len(SWIVELS) - 1)
_BALLS = (slice(0, 3), slice(4, 7))


def choose_joints(
    path: WaypointPath, margin: float, anchor: int | None = None, easy: Array = EASY_SWIVELS
) -> Array:
    """(N, 2, 7) Continuous joint angles that follow the path to a centimetre or two.

    Args:
        anchor: 0 or 1, to take up the posture of that pre-grasp, where the coarse model misleads.
        easy: (2,) The swivels that the elbows keep near when nothing else matters.
    """
    grid = np.tile(SWIVELS, (len(path.x), 2, 1))
    elbows, violations = coarse_model.swivel(path, grid, margin)
    joints = _joints(path, elbows)
    near_singular = np.maximum(0.0, 1 - singularity_distances(joints)[0] / SINGULAR) ** 2
    alone = (violations / VIOLATION_SCALE) ** 2 + DISCOMFORT * (grid - easy[:, None]) ** 2
    alone += near_singular.sum(axis=-1)
    known = None if anchor is None else path.pregrasps[anchor].joints
    if anchor is not None and known is not None:
        there = np.abs(path.s - anchor) < 0.05
        alone[there] += ANCHORING * _squared_distance(joints[there], known[:, None])
    together = (_crowding(path, elbows, margin) / VIOLATION_SCALE) ** 2
    chosen = _viterbi(alone[:, 0, :, None] + alone[:, 1, None, :] + together, _moves(joints))

    angles = gaussian_filter1d(SWIVELS[chosen], 2.0, axis=0, mode="nearest")
    elbows, _ = coarse_model.swivel(path, angles[..., None], margin)
    order = -1 if anchor == 1 else 1
    postures = _joints(path, elbows)[::order, :, 0]
    return _continued(np.tile(gen3.HOME, (2, 1)) if known is None else known, postures)[::order]


def singularity_distances(joints: Array) -> tuple[Array, Array]:
    """How far joints (..., 7) are from four singular postures, and the gradients (..., 4, 7).

    Such an arm loses a direction when its elbow is straight, when shoulder and wrist both are,
    or when one of them is straight while the joint toward the elbow stands at a right angle.
    """
    first, second = [3, 1, 1, 5], [3, 5, 2, 4]
    a, b = joints[..., first], joints[..., second] + np.array([0.0, 0.0, np.pi / 2, np.pi / 2])
    distances = np.maximum(np.hypot(np.sin(a), np.sin(b)), 1e-9)
    da, db = (np.sin(2 * angle)[..., None] / (2 * distances[..., None]) for angle in (a, b))
    return distances, da * np.eye(7)[first] + db * np.eye(7)[second]


def _joints(path: WaypointPath, elbows: Array) -> Array:
    """(N, 2, M, 7) The coarse model's angles. Odd joints turn about −z and even ones about y."""
    upper_arm = elbows - coarse_model.shoulders(path.scene)[:, None]
    forearm = coarse_model.wrists(path)[:, :, None] - elbows
    forward, left = (
        np.broadcast_to(path.rotations[:, None, None, :, k], elbows.shape) for k in (0, 1)
    )
    # Each pair of joints aims the next limb; the limbs after it are then seen from that limb.
    limbs = np.stack([upper_arm, forearm, forward, left])
    angles = []
    for _ in range(3):
        x, y, z = np.moveaxis(limbs, -1, 0)
        bearing, bend = np.arctan2(y[0], x[0]), np.arctan2(np.hypot(x[0], y[0]), z[0])
        angles += [-bearing, bend]
        x, y = _rotated(x[1:], y[1:], -bearing)
        z, x = _rotated(z[1:], x, -bend)
        limbs = np.stack([x, y, z], axis=-1)
    return np.stack([*angles, np.arctan2(limbs[0, ..., 0], limbs[0, ..., 1])], axis=-1)


def _rotated(x: Array, y: Array, angle: Array) -> tuple[Array, Array]:
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def _crowding(path: WaypointPath, elbows: Array, margin: float) -> Array:
    """(N, M, M) How far the two arms, as strings of balls, are inside each other's margin."""
    shoulders, wrists = (
        coarse_model.shoulders(path.scene)[:, None],
        coarse_model.wrists(path)[:, :, None],
    )
    balls = [elbows + share * (shoulders - elbows) for share in (0.0, 0.3)]
    balls += [elbows + share * (wrists - elbows) for share in (0.3, 0.55, 0.8, 1.0)]
    radii = np.repeat([coarse_model.ARM_RADIUS, coarse_model.HAND_RADIUS + 0.008], [2, 4]).astype(
        np.float32
    )
    left, right = np.moveaxis(np.array(balls, dtype=np.float32), 2, 0)
    squares = (right**2).sum(-1)[:, :, None]
    least = np.full((len(elbows), len(SWIVELS), len(SWIVELS)), np.inf)
    for ball, radius in zip(left, radii, strict=True):
        apart = np.sqrt(np.abs((ball**2).sum(-1)[..., None] + squares - 2 * ball @ right.mT))
        least = np.minimum(least, (apart - radii[:, None, None, None]).min(axis=0) - radius)
    return np.maximum(0.0, margin - least)


def _moves(joints: Array) -> Array:
    """(N − 1, 2, 3, M) The joint travel into each swivel from the one below, itself or above."""
    squares = _squared_distance(joints[1:, :, None], joints[:-1, :, _SOURCES])
    return np.sqrt(squares) + squares  # the square makes a sudden flip dearer than a slow turn


def _squared_distance(first: Array, second: Array) -> Array:
    """Between postures (..., 7), in whichever angles they are written."""
    squares = (first[..., 3] - second[..., 3]) ** 2
    for ball in _BALLS:
        ways = (first[..., ball], first[..., ball] * _MIRROR + _HALF_TURNS)
        squares += np.minimum(*((_wrapped(way - second[..., ball]) ** 2).sum(-1) for way in ways))
    return squares


def _viterbi(costs: Array, moves: Array) -> Array:
    """(N, 2) The swivels' indices along the cheapest way through `costs` (N, M, M)."""
    count, sources = len(SWIVELS), _SOURCES
    totals = [costs[0]]
    for cost, (left, right) in zip(costs[1:], moves, strict=True):
        total = (totals[-1][sources] + left[:, :, None]).min(axis=0)
        totals.append((total[:, sources] + right).min(axis=1) + cost)
    chosen = [np.unravel_index(totals[-1].argmin(), (count, count))]
    for total, (left, right) in zip(totals[-2::-1], moves[::-1], strict=True):
        i, j = chosen[-1]
        ways = total[sources[:, i]][:, sources[:, j]] + left[:, i, None] + right[:, j]
        a, b = divmod(int(ways.argmin()), 3)
        chosen.append((sources[a, i], sources[b, j]))
    return np.array(chosen[::-1])


def _continued(first: Array, joints: Array) -> Array:
    """The same postures, each written in the angles nearest to the one before, from `first`."""
    postures = np.concatenate([first[None], joints])
    for ball in _BALLS:
        angles = postures[..., ball]
        mirrored = angles * _MIRROR + _HALF_TURNS
        same, other = ((_wrapped(way[1:] - angles[:-1]) ** 2).sum(-1) for way in (angles, mirrored))
        flipped = np.cumsum(other < same, axis=0) % 2 == 1
        angles[1:][flipped] = mirrored[1:][flipped]
    postures[..., ::2] = np.unwrap(postures[..., ::2], axis=0)
    return postures[1:]


def _wrapped(angles: Array) -> Array:
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))

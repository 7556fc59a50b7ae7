"""Time scaling: the speed profile that was asked for, slowed only where a limit says so.

A time-optimal scaling rides its limits and switches abruptly between them. This one keeps the
demonstrated profile. Slowing by a factor c divides speeds by c, and accelerations and the torques
of motion by c² (Hollerbach, "Dynamic scaling of manipulator trajectories", 1984).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve1d, maximum_filter1d

from shelftwin.core.poses import Array
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.twin.planning.grip_force import gear_friction
from shelftwin.twin.planning.ik import joint_torques, limits_of
from shelftwin.twin.scene.cell import Scene

# All assumed; the rest of each limit is the controller's, for correcting errors.
SPEED_SHARE = 0.8  # of a joint's speed limit
TORQUE_SHARE = 0.92  # of its torque limit
JOINT_ACCELERATION = 4.0  # rad/s²
_LEAST_SPARE = 0.45  # N·m that a motor is taken to have left for viscous friction
GRID = 301  # points in time at which the limits are tested, unless fewer are asked for
_FINE_GRID, _NEAR_LIMIT = 901, 0.7  # more points for the joints, past this share of a limit
SPREAD = 0.06  # the share of the move over which a slowing sets in, to either side


@dataclass(frozen=True, eq=False)
class PathSegment:
    """One part of a motion, by its progress.

    Attributes:
        joints: Progress (N,) to angles (N, 2, 7); and `box` to coordinates (N, 6).
        holding: Progress to the torques (N, 2, 7) that hold still there, squeeze included.
        jacobians: Progress to the handles' linear Jacobians (N, 2, 3, 7).
        acceleration: The most that the box may have, in m/s².
    """

    scene: Scene
    joints: Callable[[Array], Array]
    box: Callable[[Array], Array]
    holding: Callable[[Array], Array]
    jacobians: Callable[[Array], Array]
    acceleration: float


@dataclass(frozen=True, eq=False)
class TimeScaling:
    """The progress at each time. `limit` names what slowed it most, if anything did."""

    progress: Callable[[Array], Array]
    duration: float
    peak_acceleration: float
    limit: str | None


def scale_time(
    segment: PathSegment, s_of_t: Callable[[Array], Array], duration: float, grid: int = GRID
) -> TimeScaling:
    """Time a segment whose progress should be `s_of_t(t / duration)`."""
    shares = np.linspace(0.0, 1.0, grid)
    progress, limits = s_of_t(shares), limits_of(segment.scene)
    joints, box = segment.joints(progress), segment.box(progress) * IN_METRES
    holding, jacobians = segment.holding(progress), segment.jacobians(progress)
    dry, viscous = gear_friction(segment.scene)

    def limit_ratios(time: Array) -> tuple[dict[str, Array], float]:
        """For each limit, (grid,) the factor by which the move is too quick for it."""
        speeds = np.gradient(joints, time, axis=0)
        accelerations = np.gradient(speeds, time, axis=0)
        push = np.gradient(np.gradient(box, time, axis=0), time, axis=0)
        moving = joint_torques(segment.scene, joints, speeds, accelerations, 0.0)
        moving += (push[:, None, None, :3] @ jacobians)[:, :, 0] * segment.scene.box.mass / 2
        spare = TORQUE_SHARE * limits.torque - np.sign(moving) * holding
        left = np.maximum(limits.torque - dry - np.sign(speeds) * holding, _LEAST_SPARE)
        size = np.linalg.norm(push, axis=1)
        return {
            "joint speed": (np.abs(speeds) / (SPEED_SHARE * limits.speed)).max(axis=(1, 2)),
            "joint acceleration": np.sqrt(np.abs(accelerations).max((1, 2)) / JOINT_ACCELERATION),
            "joint torque": np.sqrt((np.abs(moving) / np.maximum(spare, 0.05)).max(axis=(1, 2))),
            "gear friction": (viscous * np.abs(speeds) / left).max(axis=(1, 2)),
            "the grip": np.sqrt(size / segment.acceleration),
        }, float(size.max())

    slowness, limit = np.full(grid, float(duration)), None
    for attempt in range(6):
        time = cumulative_trapezoid(slowness, shares, initial=0.0)
        found, peak = limit_ratios(time)
        ratio = np.max(list(found.values()), axis=0)
        if ratio.max() <= 1.0:
            break
        limit = limit or max(found, key=lambda name: found[name].max())
        if attempt == 5:  # slowing all of it alike eases every limit for certain
            time, peak = time * ratio.max(), peak / ratio.max() ** 2
        slowness = _envelope(np.maximum(duration, 1.005 * slowness * ratio * (ratio > 1)), slowness)
    share_at = CubicSpline(time, shares) if limit else lambda t: t / duration
    scaling = TimeScaling(lambda t: s_of_t(share_at(t).clip(0, 1)), float(time[-1]), peak, limit)
    return _stretched(segment, scaling) if ratio.max() > _NEAR_LIMIT else scaling


def _stretched(segment: PathSegment, scaling: TimeScaling) -> TimeScaling:
    """Slowed as a whole, if a joint's quick turn passes a limit between two points of the grid."""
    time, step = np.linspace(0.0, scaling.duration, _FINE_GRID, retstep=True)
    speeds = np.diff(segment.joints(scaling.progress(time)), axis=0) / step
    ratios = {
        "joint speed": (np.abs(speeds) / (SPEED_SHARE * limits_of(segment.scene).speed)).max(),
        "joint acceleration": np.sqrt(
            np.abs(np.diff(speeds, axis=0)).max() / step / JOINT_ACCELERATION
        ),
    }
    limit = max(ratios, key=lambda name: ratios[name])
    if (factor := float(ratios[limit])) <= 1.0:
        return scaling
    return TimeScaling(
        lambda t: scaling.progress(t / factor),
        scaling.duration * factor,
        scaling.peak_acceleration / factor**2,
        scaling.limit or limit,
    )


def _envelope(needed: Array, so_far: Array) -> Array:
    """A smooth curve that is nowhere below `needed` or `so_far`."""
    width = 2 * round(SPREAD * len(needed)) + 1
    window = np.hanning(width + 2)[1:-1]
    extra = maximum_filter1d(np.maximum(needed - so_far, 0.0), width, mode="nearest")
    return so_far + convolve1d(extra, window / window.sum(), mode="nearest")

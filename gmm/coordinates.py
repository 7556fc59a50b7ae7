"""A pose as six numbers: its position, and the rotation vector of its turn from an attitude.

The turn is taken in the world's axes, R = exp(r) R₀. It is small wherever the box is near R₀,
so nothing jumps when R₀ itself is close to half a turn.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array, Pose, PoseTrajectory

LEVER = 0.1  # m, assumed: half a box's width, at which a turn is weighed against a shift
IN_METRES = np.array([1.0, 1.0, 1.0, LEVER, LEVER, LEVER])


def to_coordinates(track: PoseTrajectory, origin: Rotation) -> Array:
    """(N, 6) The track's coordinates. They run on smoothly where it turns past 180°."""
    turn = track.rotation * origin.inv()
    quats = PoseTrajectory.of(track.time, track.position, turn).quat_wxyz  # signs made continuous
    quats = quats if quats[0, 0] >= 0 else -quats
    sines = np.linalg.norm(quats[:, 1:], axis=1, keepdims=True)
    angles = 2 * np.arctan2(sines, quats[:, :1])
    return np.column_stack([track.position, quats[:, 1:] * angles / np.maximum(sines, 1e-12)])


def to_poses(x: Array, origin: Rotation) -> tuple[Array, Rotation]:
    """The positions (N, 3) and rotations that coordinates (N, 6) stand for."""
    return x[:, :3], Rotation.from_rotvec(np.array(x[:, 3:])) * origin


def end_coordinates(start: Pose, goal: Pose, shown: Array) -> Array:
    """(2, 6) A task's start and goal, with rotations counted from the start's attitude.

    The box turns the short way, unless the demonstrated turn `shown` (3,) is near the long way.
    """
    turn = (goal.rotation * start.rotation.inv()).as_rotvec()
    long_way = turn * (1 - 2 * np.pi / max(float(np.linalg.norm(turn)), 1e-12))
    if np.linalg.norm(long_way - shown) < min(np.pi / 2, float(np.linalg.norm(turn - shown))):
        turn = long_way
    return np.array([[*start.position, 0.0, 0.0, 0.0], [*goal.position, *turn]])


def arc_length(points: Array) -> Array:
    """(N,) How far a path (N, K) has come by each row."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def mean_pose(poses: list[Pose]) -> Pose:
    rotations = Rotation.from_quat([pose.quat_wxyz for pose in poses], scalar_first=True)
    return Pose.of(np.mean([pose.position for pose in poses], axis=0), rotations.mean())

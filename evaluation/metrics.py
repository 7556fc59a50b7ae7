"""The published measures of a box path, the same for every method."""

from __future__ import annotations

import numpy as np

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.gmm.pacing import paced, transport_of
from shelftwin.gmm.skill import Skill

SHAPE_SAMPLES = 100  # in each phase


def path_metrics(path: PoseTrajectory, start: Pose, goal: Pose, skill: Skill) -> dict[str, float]:
    """Every measure of a path for a task, by names that end in their unit."""
    path = paced(path)
    pairs = {
        "start_error": path.pose(0).error_to(start),
        "goal_error": path.pose(-1).error_to(goal),
        "grasp_deviation": phase_deviation(path, "grasp"),
        "release_deviation": phase_deviation(path, "release"),
    }
    metrics: dict[str, float] = {}
    for name, (distance, angle) in pairs.items():
        metrics |= {f"{name}_mm": 1000 * distance, f"{name}_deg": float(np.degrees(angle))}
    linear, angular = mean_jerk(path)
    return metrics | {
        "shape_deviation": procrustes(by_phase(path), by_phase(skill.average)),
        "linear_jerk_m_s3": linear,
        "angular_jerk_deg_s3": float(np.degrees(angular)),
        "duration_s": path.duration,
    }


def phase_deviation(path: PoseTrajectory, phase: str) -> tuple[float, float]:
    """The mean distance (m) and angle (rad) from a phase's own mean pose, if it has rows."""
    rows = np.asarray(path.phase) == phase
    if not rows.any():
        return 0.0, 0.0
    position, rotation = path.position[rows], path.rotation[rows]
    distances = np.linalg.norm(position - position.mean(axis=0), axis=1)
    return float(distances.mean()), float(np.mean((rotation * rotation.mean().inv()).magnitude()))


def mean_jerk(path: PoseTrajectory) -> tuple[float, float]:
    """The mean size of the linear (m/s³) and the angular (rad/s³) jerk of an evenly timed path."""
    if len(path) < 4:
        return 0.0, 0.0
    step, rotation = path.duration / (len(path) - 1), path.rotation
    moves = np.diff(path.position, axis=0), (rotation[1:] * rotation[:-1].inv()).as_rotvec()
    linear, angular = (np.linalg.norm(np.diff(move, 2, axis=0), axis=1).mean() for move in moves)
    return float(linear / step**3), float(angular / step**3)


def by_phase(path: PoseTrajectory) -> Array:
    """(3 · SHAPE_SAMPLES, 3) The path's positions at equal shares of each phase."""
    bounds = path.time[0] + np.array([0.0, *transport_of(path), path.duration])
    time = np.linspace(bounds[:-1], bounds[1:], SHAPE_SAMPLES).T.ravel()
    return np.column_stack([np.interp(time, path.time, axis) for axis in path.position.T])


def procrustes(first: Array, second: Array) -> float:
    """The least sum of squared distances between two shapes (N, 3), each at unit Frobenius norm.

    It is taken over rotations, but not reflections, and over circular shifts of the rows.
    """
    a, b = _unit(first), _unit(second)
    # aᵀ b for every shift at once, as a circular cross-correlation.
    spectra = np.fft.rfft(a, axis=0).conj()[:, :, None] * np.fft.rfft(b, axis=0)[:, None, :]
    products = np.fft.irfft(spectra, len(a), axis=0)
    values = np.linalg.svd(products, compute_uv=False)
    values[:, 2] *= np.sign(np.linalg.det(products))
    return max(float((a**2).sum() + (b**2).sum() - 2 * values.sum(axis=1).max()), 0.0)


def _unit(shape: Array) -> Array:
    centred = shape - shape.mean(axis=0)
    size = np.linalg.norm(centred)
    return centred / size if size > 1e-9 else np.zeros_like(centred)

"""A tag's pose in the optical frame, from its corners.

A small square has two poses that fit nearly alike, mirrored about the line of sight (Collins and
Bartoli, 2014). Both are fitted, so that the caller can see how clearly one wins.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import CORNERS
from shelftwin.perception.libraries import cv2
from shelftwin.perception.refinement import Quad

Prior = Callable[[Array], Array]  # from the tag's axes (3, 3) to residuals, in standard deviations


@dataclass(frozen=True, eq=False)
class TagPose:
    """A fitted pose.

    Attributes:
        covariance: (6, 6) Of the position, then of a small turn about the optical frame's axes.
        cost: The sum of the squared residuals, in standard deviations.
        miss: The corners' r.m.s. residual, as a share of the tag's edge.
    """

    pose: Pose
    covariance: Array
    cost: float
    miss: float


def fit_tag(quad: Quad, size: float, prior: Prior = lambda axes: np.empty(0)) -> list[TagPose]:
    """The fits from both sides of the ambiguity, the better first. They may be the same pose."""
    fits = [_fit(quad, size, start, prior) for start in planar_poses(quad, size)]
    return sorted(fits, key=lambda fit: fit.cost)


def planar_poses(quad: Quad, size: float) -> tuple[Pose, Pose]:
    """A pose in closed form, and its mirror image about the line of sight."""
    _, rotvec, position = cv2.solvePnP(
        size * CORNERS, quad.rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
    )
    rotation, sight = Rotation.from_rotvec(rotvec.ravel()), position.ravel()
    half_turn = Rotation.from_rotvec(math.pi * sight / np.linalg.norm(sight))
    mirrored = half_turn * rotation * Rotation.from_rotvec([0.0, 0.0, math.pi])
    return Pose.of(sight, rotation), Pose.of(sight, mirrored)


def _fit(quad: Quad, size: float, start: Pose, prior: Prior) -> TagPose:
    whitener = np.linalg.inv(np.linalg.cholesky(quad.covariance))
    first_axes = start.rotation.as_matrix()

    def misses(values: Array) -> tuple[Array, Array]:
        axes = cv2.Rodrigues(values[3:])[0] @ first_axes
        corners = size * CORNERS @ axes.T + values[:3]
        return (corners[:, :2] / corners[:, 2:] - quad.rays).ravel(), axes

    def residuals(values: Array) -> Array:
        corners, axes = misses(values)
        return np.concatenate([whitener @ corners, prior(axes)])

    found = least_squares(residuals, np.append(start.position, np.zeros(3)), method="lm")
    corners, axes = misses(found.x)
    cost, spare = 2 * found.cost, len(found.fun) - len(found.x)
    # A fit that is worse than the corners' noise explains is that much less sure.
    covariance = max(cost / spare, 1.0) * np.linalg.pinv(found.jac.T @ found.jac, hermitian=True)
    miss = math.sqrt(np.sum(corners**2) / 4) * found.x[2] / size
    return TagPose(Pose.of(found.x[:3], Rotation.from_matrix(axes)), covariance, cost, miss)

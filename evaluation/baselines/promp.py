"""Probabilistic movement primitives (Paraschos, Daniel, Peters and Neumann, 2013).

A path is a weighted sum of basis functions of time. The demonstrations give a Gaussian over the
weights, and a task conditions it on resting at the start and at the goal.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, solve

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.gmm.coordinates import IN_METRES, end_coordinates
from shelftwin.gmm.mixture import normalized
from shelftwin.gmm.skill import Skill
from shelftwin.twin.scene.cell import Scene

BASES = 40
OVERLAP = 0.7  # sets the basis functions' width, as in the movement_primitives package
RIDGE = 1e-9
# m, on each weight. With much less, the chance correlations of a few takes fling the box about.
PRIOR = 0.05
VIA_POINTS = 10  # in each still phase
ACCURACY = 1e-4  # m, asked at a via-point


class ProMP:
    """One primitive over all six axes, so that it learns how they vary together."""

    def __init__(self, skill: Skill) -> None:
        self._skill = skill
        begins, ends, duration = skill.phase_ends
        weights = imitate(skill.average.time / duration, skill.coordinates)
        self._mean = weights.mean(axis=0)
        prior = np.diag(np.repeat((PRIOR / IN_METRES) ** 2, BASES))
        covariance = np.cov(weights, rowvar=False, bias=True) + prior
        rests = np.linspace([0.0, ends], [begins, duration], VIA_POINTS).T.ravel()
        self._observed = block_diag(*6 * [features(rests / duration)])
        noise = np.diag(np.repeat((ACCURACY / IN_METRES) ** 2, len(rests)))
        self._gain = gain(covariance, self._observed, noise)
        self._features = features(skill.clock() / duration)

    def path(self, start: Pose, goal: Pose, scene: Scene | None) -> PoseTrajectory:
        ends = end_coordinates(start, goal, self._skill.turn)
        wanted = np.repeat(ends, VIA_POINTS, axis=0).T.ravel()
        weights = self._mean + self._gain @ (wanted - self._observed @ self._mean)
        return self._skill.path(self._features @ weights.reshape(6, BASES).T, start)


def features(shares: Array) -> Array:
    """(N, BASES) Normalized Gaussians, evenly spaced over shares of the duration from 0 to 1."""
    lags = shares[:, None] - np.linspace(0.0, 1.0, BASES)
    return normalized(np.log(OVERLAP) * (2 * BASES * lags) ** 2)


def imitate(shares: Array, takes: Array) -> Array:
    """(D, K · BASES) The weights of takes (D, N, K) by ridge regression, axis after axis."""
    design = features(shares)
    weights = solve(design.T @ design + RIDGE * np.eye(BASES), design.T @ takes)
    return weights.mT.reshape(len(takes), -1)


def gain(covariance: Array, observed: Array, noise: Array) -> Array:
    """Σ Ψ (Σ_y + Ψᵀ Σ Ψ)⁻¹, of the authors' equation 5, where `observed` is Ψᵀ."""
    return solve(noise + observed @ covariance @ observed.T, observed @ covariance).T

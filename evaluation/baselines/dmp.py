"""Dynamic movement primitives (Ijspeert, Nakanishi, Hoffmann, Pastor and Schaal, 2013).

Each axis is a damped spring toward the goal g, driven by a learned force that fades with the
phase z = exp(−DECAY s), where s is the share of transport and release that has passed:

    y'' = α (β (g − y) − y' − β (g − y₀) z) + k f(z)

k is the authors' scale, the task's travel over the demonstration's. On an axis without travel it
would divide by zero, so there k = 1, as in Hoffmann et al. (2009). The term in z is theirs too:
it spares the start a jump in acceleration.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.gmm.coordinates import end_coordinates, to_coordinates
from shelftwin.gmm.reparameterize import has_travel
from shelftwin.gmm.skill import Skill
from shelftwin.twin.scene.cell import Scene

ALPHA, BETA = 25.0, 6.25  # published: critically damped
DECAY = np.log(1000.0)  # the spring then ends within 0.3% of its travel from the goal
BASES = 50
OVERLAP = 0.8  # a basis function's height at the next one's centre


class DMP:
    """One primitive for each of the six axes, learned from the averaged demonstration."""

    def __init__(self, skill: Skill) -> None:
        self._skill = skill
        begins, _, duration = skill.phase_ends
        # The box waits during the grasp; the release is the spring's time to settle.
        moving = skill.average.at(np.linspace(begins, duration, 10 * BASES))
        shown = to_coordinates(moving, skill.start.rotation)
        self._travel, self._scaled = shown[-1] - shown[0], has_travel(shown)
        shares = np.maximum(skill.clock() - begins, 0.0) / (duration - begins)
        self._step, self._forced = responses(imitate(shown), shares)

    def path(self, start: Pose, goal: Pose, scene: Scene | None) -> PoseTrajectory:
        first, last = end_coordinates(start, goal, self._skill.turn)
        scale = np.divide(last - first, self._travel, out=np.ones(6), where=self._scaled)
        return self._skill.path(first + self._step * (last - first) + scale * self._forced, start)


def imitate(shown: Array, decay: float = DECAY) -> Array:
    """(BASES, K) The weights of the force that makes the spring follow evenly timed rows (N, K)."""
    shares = np.linspace(0.0, 1.0, len(shown))
    velocity = np.gradient(shown, shares, axis=0)
    acceleration = np.gradient(velocity, shares, axis=0)
    target = shown[-1] - (shown[-1] - shown[0]) * np.exp(-decay * shares)[:, None]
    force = acceleration - ALPHA * (BETA * (target - shown) - velocity)
    return np.linalg.lstsq(_features(shares, decay), force)[0]


def responses(weights: Array, shares: Array, decay: float = DECAY) -> tuple[Array, Array]:
    """The spring's motion from rest under a unit travel (N, 1), and under the force (N, K).

    The spring is linear, so every task's path is a sum of these two.
    """

    def rates(share: float, state: Array) -> Array:
        position, velocity = state.reshape(2, -1)
        pull = ALPHA * BETA * (1 - np.exp(-decay * share))
        drive = np.append(pull, _features(np.array([share]), decay) @ weights)
        return np.concatenate([velocity, drive - ALPHA * (BETA * position + velocity)])

    count = 1 + weights.shape[1]
    span, rest = (0.0, shares[-1]), np.zeros(2 * count)
    motion = solve_ivp(rates, span, rest, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11)
    positions = motion.sol(shares)[:count].T
    return positions[:, :1], positions[:, 1:]


def _features(shares: Array, decay: float) -> Array:
    """(N, BASES) z ψ_i(z) / Σ ψ(z), with the centres evenly spaced in time."""
    phase = np.exp(-decay * shares)[:, None]
    centres = np.exp(-decay * np.linspace(0.0, 1.0, BASES))
    gaps = np.append(np.diff(centres), centres[-1] - centres[-2])
    heights = OVERLAP ** (((phase - centres) / gaps) ** 2)
    return phase * heights / heights.sum(axis=1, keepdims=True)

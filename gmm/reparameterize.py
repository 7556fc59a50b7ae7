"""The published method: move the means, turn the covariances, regress.

Lee, Kulkarni, Wong, Yang, Noronha, Wee and Campolo, "Generalizing Robot Trajectories from
Single-Context Human Demonstrations: A Probabilistic Approach". docs/method.md has the equations.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm.coordinates import end_coordinates
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.skill import Skill

# An axis has travel to scale if its net displacement is at least this, in m and rad, ...
LEAST_TRAVEL = np.array([0.02] * 3 + [np.radians(5)] * 3)
TRAVEL_SHARE = 1 / 3  # ... and at least this share of the range that it covers on the way.


def bend(skill: Skill, start: Pose, goal: Pose, covariances: bool = True) -> PoseTrajectory:
    """The skill's path from `start` to `goal`. Without `covariances`, only the means move."""
    return skill.path(bent_mixture(skill, start, goal, covariances).regress(skill.clock()), start)


def bent_mixture(skill: Skill, start: Pose, goal: Pose, covariances: bool = True) -> Mixture:
    """The mixture reparameterized for a task; its rotations are turns from `start`.

    On every axis, x'_g = x_g + a + b c_g and m'_g = m_g + b ċ_g. Where the axis has travel, the
    carrier c is x itself, and these are the paper's steps 2 and 3 with the scale 1 + b. Elsewhere
    c rises from 0 to 1 over the transport, and b is an offset blended in. a and b are those that
    put the two ends of the regression on the start and the goal.
    """
    mixture, ends = skill.mixture, [0.0, skill.duration]
    misses = end_coordinates(start, goal, skill.turn) - mixture.regress(ends)
    carrier, rate = _carrier(skill)
    rate = rate if covariances else np.zeros_like(rate)
    first, last = mixture.blend(ends, carrier, rate)
    if np.abs(last - first).min() < 1e-6:
        raise InputError("the skill's components do not span its move; learn it with more of them")
    gain = (misses[1] - misses[0]) / (last - first)
    centres = mixture.centres + misses[0] + gain * (carrier - first)
    return mixture.moved(centres, mixture.slopes + gain * rate)


def has_travel(x: Array) -> NDArray[np.bool_]:
    """(6,) The axes of a path (N, 6) whose net displacement can be divided by."""
    return np.abs(x[-1] - x[0]) >= np.maximum(LEAST_TRAVEL, TRAVEL_SHARE * np.ptp(x, axis=0))


def _carrier(skill: Skill) -> tuple[Array, Array]:
    """(G, 6) each: what carries each axis from its start to its goal, and its rate of change."""
    mixture, (begins, ends, _) = skill.mixture, skill.phase_ends
    share = np.clip((mixture.times[:, None] - begins) / (ends - begins), 0.0, 1.0)
    rate = 30 * (share * (1 - share)) ** 2 / (ends - begins)
    scaled = has_travel(mixture.regress(skill.average.time))
    return np.where(scaled, mixture.centres, minimum_jerk(share)), np.where(
        scaled, mixture.slopes, rate
    )

"""Steps 2 and 3 of the published method. Step 1 is `fit_mixture`, and step 4 `Mixture.regress`.

Lee, Kulkarni, Wong, Yang, Noronha, Wee and Campolo, "Generalizing Robot Trajectories from
Single-Context Human Demonstrations: A Probabilistic Approach". docs/method.md has the equations.
"""

from __future__ import annotations

from typing import NamedTuple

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


class Basis(NamedTuple):
    """b_g, (G, 6), which goes from 0 at the first component to 1 at the last, and its rate ḃ_g."""

    values: Array
    rates: Array


def reproduce(skill: Skill, start: Pose, goal: Pose, covariances: bool = True) -> PoseTrajectory:
    """The skill's path from `start` to `goal`. Without `covariances`, only the means move."""
    return skill.path(reparameterize(skill, start, goal, covariances).regress(skill.clock()), start)


def reparameterize(skill: Skill, start: Pose, goal: Pose, covariances: bool = True) -> Mixture:
    """The mixture for a task; its rotations are turns from `start`."""
    basis = travel_basis(skill)
    if not covariances:
        basis = Basis(basis.values, np.zeros_like(basis.rates))
    first, last = correct_endpoints(skill, basis, end_coordinates(start, goal, skill.turn))
    centres = reparameterize_means(skill.mixture, basis, first, last)
    return reorient_covariances(skill.mixture, basis, centres)


def reparameterize_means(mixture: Mixture, basis: Basis, first: Array, last: Array) -> Array:
    """Step 2: x'_g = x'_1 + (x'_G − x'_1) ∘ b_g, with b_g = (x_g − x_1) / (x_G − x_1).

    On an axis without travel b_g is a blend, and what it leaves of x_g is kept as shown.
    """
    x = mixture.centres
    kept = x - x[0] - (x[-1] - x[0]) * basis.values
    return first + (last - first) * basis.values + kept


def reorient_covariances(mixture: Mixture, basis: Basis, centres: Array) -> Mixture:
    """Step 3: m'_g = (x'_g − x'_{g−1}) / (x_g − x_{g−1}) ∘ m_g; `Mixture.moved` gives C'_g.

    After step 2 that ratio is (x'_G − x'_1) / (x_G − x_1) for every g, and ḃ_g = m_g / (x_G − x_1).
    Written with ḃ_g, the step holds for a blend too, and never divides by a rest's zero step.
    """
    added_travel = (centres[-1] - centres[0]) - (mixture.centres[-1] - mixture.centres[0])
    return mixture.moved(centres, mixture.slopes + added_travel * basis.rates)


def correct_endpoints(skill: Skill, basis: Basis, ends: Array) -> Array:
    """Our addition: the x'_1 and x'_G, (2, 6), that put the path's own ends on `ends`.

    Shifting them by δ_1 and δ_G shifts the path by δ_1 + (δ_G − δ_1) ∘ b̂(t), where b̂ is the
    regression of the basis. That is solved at the first and the last time.
    """
    mixture, times = skill.mixture, [0.0, skill.duration]
    misses, regressed = ends - mixture.regress(times), mixture.blend(times, *basis)
    added_travel = (misses[1] - misses[0]) / _span(regressed)
    shift = misses[0] - added_travel * regressed[0]
    return mixture.centres[[0, -1]] + [shift, shift + added_travel]


def travel_basis(skill: Skill) -> Basis:
    """The paper's basis on each axis with travel; elsewhere minimum jerk over the transport."""
    mixture, (begins, ends, _) = skill.mixture, skill.phase_ends
    share = np.clip((mixture.times[:, None] - begins) / (ends - begins), 0.0, 1.0)
    scaled = has_travel(mixture.regress(skill.average.time))
    values = np.where(scaled, mixture.centres, minimum_jerk(share))
    rates = np.where(scaled, mixture.slopes, 30 * (share * (1 - share)) ** 2 / (ends - begins))
    return Basis((values - values[0]) / _span(values), rates / _span(values))


def has_travel(x: Array) -> NDArray[np.bool_]:
    """(6,) The axes of a path (N, 6) whose net displacement can be divided by."""
    return np.abs(x[-1] - x[0]) >= np.maximum(LEAST_TRAVEL, TRAVEL_SHARE * np.ptp(x, axis=0))


def _span(values: Array) -> Array:
    if np.abs(values[-1] - values[0]).min() < 1e-6:
        raise InputError("the skill's components do not span its move; learn it with more of them")
    return values[-1] - values[0]

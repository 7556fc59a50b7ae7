"""From demonstrations to a skill."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Literal

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.gmm.alignment import TRANSPORT_STEPS, align
from shelftwin.gmm.coordinates import IN_METRES, mean_pose, to_coordinates
from shelftwin.gmm.em import RESOLUTION, fit_mixture
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.skill import Skill

COMPONENTS = 15  # published
MOST_COMPONENTS = TRANSPORT_STEPS // 2  # a component needs two moments to have a slope
CANDIDATES = (5, 7, 9, 11, 13, 15, 18, 21, 25, 30, 35, 40)


def fit_skill(
    tracks: Sequence[PoseTrajectory],
    components: int | Literal["auto"] = COMPONENTS,
    description: str = "",
) -> Skill:
    """Align the demonstrations and fit a mixture to them. The same takes give the same skill.

    With "auto", the mixture is the smallest that follows the averaged demonstration.
    """
    counted = isinstance(components, Integral) and 2 <= int(components) <= MOST_COMPONENTS
    if components != "auto" and not counted:
        allowed = f'"auto" or a whole number from 2 to {MOST_COMPONENTS}'
        raise InputError(f"components must be {allowed}, not {components!r}")
    aligned, phase_ends = align(tracks)
    origin = mean_pose([take.pose(0) for take in aligned]).rotation
    time, takes = aligned[0].time, np.array([to_coordinates(take, origin) for take in aligned])
    if components == "auto":
        mixture = _smallest_faithful(time, takes)
    else:
        mixture = fit_mixture(time, takes, components)
    return Skill(mixture, aligned, phase_ends, description)


def _smallest_faithful(time: Array, takes: Array) -> Mixture:
    """The fewest components whose regression is as near the mean as the takes can tell.

    An information criterion would not do: neighbouring rows are far from independent, so it asks
    for more components the faster the tracker runs.
    """
    mean = takes.mean(axis=0)
    scatter = np.linalg.norm((takes - mean) * IN_METRES, axis=2)
    standard_error = np.sqrt((scatter**2).mean() / max(len(takes) - 1, 1))
    misses = {}
    for count in CANDIDATES:
        mixture = fit_mixture(time, takes, count)
        misses[mixture] = np.linalg.norm((mixture.regress(time) - mean) * IN_METRES, axis=1).max()
        if misses[mixture] <= max(2 * RESOLUTION, standard_error):
            return mixture
    return min(misses, key=misses.__getitem__)

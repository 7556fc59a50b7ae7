"""Choosing how much of the demonstrated technique there is room for."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.decomposition import Style, Technique
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.waypoints import Course
from shelftwin.twin.scene.cell import Scene

PULL_OUTS = (1.0, 0.85, 0.7, 0.55, 0.4, 1.25, 1.6)
LIFTS_AND_TILTS = ((1.0, 1.0), (1.0, 0.3), (0.5, 0.3), (0.25, 0.1))
# Straight out of the shelf is the shortest way to clear it, so the technique follows the box's yaw
# only where that gets it past something.
FOLLOWS_AND_SQUARES = ((0.0, 0.0), (0.0, 0.7), (0.5, 0.4), (1.0, 0.0))
STYLES = [
    Style(pull_out, *sizes, *turns)
    for pull_out, sizes, turns in product(PULL_OUTS, LIFTS_AND_TILTS, FOLLOWS_AND_SQUARES)
]
MENDABLE = 0.02  # m of fault that the optimizer mends where it is, with no change of style
FAULT_WEIGHT = 100.0  # of a squared fault, against a squared departure from the whole technique
RELUCTANCE = 0.003**2  # m², for any change at all
FOLLOWING = 0.03**2  # m², for following the yaw, which also bends the path out of its shape
_PROGRESS = np.linspace(0.0, 1.0, 37)


@dataclass(frozen=True)
class Candidate:
    """A style, and its worst fault (m) in the sketch of the cell."""

    style: Style
    fault: float


def rank_styles(
    technique: Technique,
    scene: Scene,
    start: Pose,
    goal: Pose,
    margin: float,
    styles: list[Style] = STYLES,
) -> list[Candidate]:
    """The styles for a task, the most promising first. `styles` begins with the whole technique."""
    x = technique.shown.basis(_PROGRESS) @ technique.centres(start, goal, styles)
    from_ends = np.linalg.norm((x[:, :, None] - x[:, None, [0, -1]]) * IN_METRES, axis=-1).min(-1)
    course = Course.carrying(scene, start.rotation, x.reshape(-1, 6))
    faults = coarse_model.faults(course, margin, from_ends.ravel()).reshape(from_ends.shape)
    departures = (((x - x[0]) * IN_METRES) ** 2).sum(axis=-1).mean(axis=1)
    costs = departures + FAULT_WEIGHT * (np.maximum(0.0, faults - MENDABLE) ** 2).mean(axis=1)
    costs[1:] += RELUCTANCE
    costs += FOLLOWING * np.array([style.follow > 0 for style in styles])
    return [Candidate(styles[k], faults[k].max()) for k in np.argsort(costs, kind="stable")]

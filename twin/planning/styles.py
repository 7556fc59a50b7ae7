"""Choosing how much of the demonstrated shape there is room for."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.decomposition import Decomposition, Style
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.waypoints import WaypointPath
from shelftwin.twin.scene.cell import Scene

PULL_OUTS = (1.0, 0.85, 0.7, 0.55, 0.4, 1.25, 1.6)
LIFTS_AND_TILTS = ((1.0, 1.0), (1.0, 0.3), (0.5, 0.3), (0.25, 0.1))
# Straight out of the shelf is the shortest way to clear it, so the shape follows the box's yaw
# only where that gets it past something.
FOLLOWS_AND_SQUARES = ((0.0, 0.0), (0.0, 0.7), (0.5, 0.4), (1.0, 0.0))
STYLES = [
    Style(pull_out, *sizes, *turns)
    for pull_out, sizes, turns in product(PULL_OUTS, LIFTS_AND_TILTS, FOLLOWS_AND_SQUARES)
]
MENDABLE = 0.02  # m of violation that the optimizer mends where it is, with no change of style
VIOLATION_WEIGHT = 100.0  # of a squared violation, against a squared departure from the whole shape
RELUCTANCE = 0.003**2  # m², for any change at all
FOLLOWING = 0.03**2  # m², for following the yaw, which also bends the path out of its shape
_PROGRESS = np.linspace(0.0, 1.0, 37)


@dataclass(frozen=True)
class RankedStyle:
    """A style, and its worst violation (m) in the coarse model."""

    style: Style
    violation: float


def rank_styles(
    decomposition: Decomposition,
    scene: Scene,
    start: Pose,
    goal: Pose,
    margin: float,
    styles: list[Style] = STYLES,
) -> list[RankedStyle]:
    """The styles for a task, the most promising first. `styles` begins with the whole shape."""
    x = decomposition.shown.basis(_PROGRESS) @ decomposition.centres(start, goal, styles)
    from_ends = np.linalg.norm((x[:, :, None] - x[:, None, [0, -1]]) * IN_METRES, axis=-1).min(-1)
    path = WaypointPath.carrying(scene, start.rotation, x.reshape(-1, 6))
    violations = coarse_model.violations(path, margin, from_ends.ravel()).reshape(from_ends.shape)
    departures = (((x - x[0]) * IN_METRES) ** 2).sum(axis=-1).mean(axis=1)
    excess = np.maximum(0.0, violations - MENDABLE)
    costs = departures + VIOLATION_WEIGHT * (excess**2).mean(axis=1)
    costs[1:] += RELUCTANCE
    costs += FOLLOWING * np.array([style.follow > 0 for style in styles])
    return [RankedStyle(styles[k], violations[k].max()) for k in np.argsort(costs, kind="stable")]

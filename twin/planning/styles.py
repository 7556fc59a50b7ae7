"""Choosing how much of the demonstrated shape there is room for, and which way it points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.poses import Array, Pose
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.decomposition import Decomposition, Ends, Style
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.best_first import best_first
from shelftwin.twin.planning.solids import robot_of
from shelftwin.twin.planning.waypoints import Indices, matrix_of, so3_exp
from shelftwin.twin.scene.cell import Scene

# At the start and at the goal. An end that is open above needs none.
PULL_OUTS = [(size, size) for size in (1.0, 0.85, 0.7, 0.55, 0.4, 0.0, 1.25, 1.6)]
PULL_OUTS += [pair for size in (1.0, 0.7, 1.4) for pair in ((size, 0.0), (0.0, size))]
LIFTS_AND_TILTS = ((1.0, 1.0), (1.0, 0.3), (0.5, 0.3), (0.25, 0.1))
# The way out is the shortest way to clear a shelf, so the shape follows the box's yaw only where
# that gets it past something.
FOLLOWS_AND_SQUARES = ((0.0, 0.0), (0.0, 0.7), (0.5, 0.4), (1.0, 0.0))
STYLES = [
    Style(pull_out, *sizes, *turns, insertion)
    for (pull_out, insertion), sizes, turns in product(
        PULL_OUTS, LIFTS_AND_TILTS, FOLLOWS_AND_SQUARES
    )
]
MENDABLE = 0.02  # m of violation that the optimizer mends where it is, with no change of style
VIOLATION_WEIGHT = 300.0  # of a squared violation, against a squared departure from the whole shape
RELUCTANCE = 0.003**2  # m², for any change at all
FOLLOWING = 0.03**2  # m², for following the yaw, which also bends the path out of its shape
_FACTORS = np.array(STYLES)
_PROGRESS = np.linspace(0.0, 1.0, 37)
_SAMPLINGS = (np.array([18]), np.arange(2, 37, 4), np.arange(37))  # most styles fail the first


def ends_of(scene: Scene, start: Pose, goal: Pose, grasp: Grasp) -> Ends:
    """A task's ends, each with the way into the surface that the box rests on there."""
    ways, skews = [], []
    for pose in (start, goal):
        x, y, _ = matrix_of(pose) @ grasp.rotations[0, :, 1]
        handles, surface = math.atan2(-x, y), scene.surface_under(pose)
        ways.append(handles if surface is None else surface.heading)
        skews.append(math.remainder(handles - ways[-1], math.tau))
    return Ends(start, goal, np.unwrap(ways), np.array(skews))


def hopeful_styles(
    decomposition: Decomposition, scene: Scene, ends: Ends, grasp: Grasp, margin: float
) -> Iterator[Style]:
    """The styles that the coarse model does not rule out, the most promising first."""
    x = decomposition.shown.basis(_PROGRESS) @ decomposition.centres(ends, _FACTORS)
    model, origin = coarse_model.model_of(scene, margin), matrix_of(ends.start)
    carried = coarse_model.carried_solids(robot_of(scene), scene.box.size, grasp)
    bounds = ((x - x[0]) ** 2).mean(axis=1) @ IN_METRES**2
    bounds[1:] += RELUCTANCE
    bounds += FOLLOWING * (Style(*_FACTORS.T).follow > 0)

    def penalties(batch: Indices) -> Array:
        costs, left = np.full(len(batch), np.inf), np.arange(len(batch))
        for rows in _SAMPLINGS:
            poses = x[batch[left, None], rows].reshape(-1, 6)
            from_rest = np.linalg.norm((poses[:, None] - x[0, [0, -1]]) * IN_METRES, axis=-1).min(1)
            rotations = so3_exp(poses[:, 3:]) @ origin
            found = coarse_model.violations(model, carried, poses[:, :3], rotations, from_rest)
            found = found.reshape(-1, len(rows))
            hopeful = found.max(axis=1) < coarse_model.HOPELESS
            left, found = left[hopeful], found[hopeful]
        costs[left] = VIOLATION_WEIGHT * (np.maximum(0.0, found - MENDABLE) ** 2).mean(axis=1)
        return costs

    for k, penalty in best_first(bounds, penalties):
        if math.isinf(penalty):
            return
        yield STYLES[k]

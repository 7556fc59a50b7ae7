"""The task-parameterized Gaussian mixture (Calinon, 2016).

One mixture sees the demonstrations from two frames: each take's own start, and its own goal. For
a task, each frame regresses pose on time, and the path is the product of the two Gaussians.
The frames move with the box but keep the shelf's axes, since the way out of a shelf does not turn
with the box.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.gmm.coordinates import IN_METRES, end_coordinates
from shelftwin.gmm.em import maximize, tied_em
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.skill import Skill
from shelftwin.twin.scene.cell import Scene

# m. Only how little the takes scatter tells the frames apart, so a wide floor would blind it.
RESOLUTION = 0.0003


class TPGMM:
    """As many components as the skill has, begun from the skill's own."""

    def __init__(self, skill: Skill) -> None:
        self._skill = skill
        views = [regress(frame, skill.clock()) for frame in fit_frames(skill)]
        self._means, self._covariances = (np.array(part) for part in zip(*views, strict=True))

    def path(self, start: Pose, goal: Pose, scene: Scene | None) -> PoseTrajectory:
        origins = end_coordinates(start, goal, self._skill.turn)
        return self._skill.path(product(self._means + origins[:, None], self._covariances), start)


def fit_frames(skill: Skill) -> tuple[Mixture, Mixture]:
    """The mixture as seen from the start and from the goal. EM multiplies the two likelihoods."""
    time, takes = skill.average.time, skill.coordinates
    rows = np.array([np.column_stack([time, x - x[0], time, x - x[-1]]) for x in takes])
    floor = np.diag(2 * [np.diff(time).mean() ** 2 / 12, *(RESOLUTION / IN_METRES) ** 2])
    same_frame = block_diag(*np.ones((2, 7, 7)))
    responsibilities = tied_em(rows, skill.mixture.weights(time), floor, same_frame)
    priors, means, covariances = maximize(rows, responsibilities, floor, same_frame)
    start, goal = (
        Mixture.sorted(priors, means[:, frame], covariances[:, frame, frame])
        for frame in (slice(0, 7), slice(7, 14))
    )
    return start, goal


def regress(mixture: Mixture, time: Array) -> tuple[Array, Array]:
    """The mean (N, 6) and the covariance (N, 6, 6) of pose, given time."""
    weights, mean = mixture.weights(time), mixture.regress(time)
    lines = mixture.centres + (time[:, None] - mixture.times)[:, :, None] * mixture.slopes
    offsets = lines - mean[:, None]
    within = np.tensordot(weights * mixture.time_variances, mixture.schur, axes=1)
    return mean, within + (weights[:, :, None] * offsets).mT @ offsets


def product(means: Array, covariances: Array) -> Array:
    """(N, K) The mean of the product of P Gaussians, (P, N, K) and (P, N, K, K), at N times."""
    precisions = np.linalg.inv(covariances)
    pulls = (precisions @ means[..., None]).sum(axis=0)
    return np.linalg.solve(precisions.sum(axis=0), pulls)[..., 0]

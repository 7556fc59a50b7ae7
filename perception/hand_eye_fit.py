"""The hand-eye equation A X C = Y, solved so that bad shots do no harm.

C is the tag in the optical frame, and X is the camera. On the wrist, A is the flange's pose and Y
the tag's fixed place. For a fixed camera, A is the inverse of the flange's pose and Y the tag's
place on the flange. A closed form (Shah, 2013) on subsets finds the good shots by least median of
squares (Rousseeuw, 1984), and weighted least squares refines it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.spatial.transform import RigidTransform, Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose

LEAST_SHOTS = 5

_SUBSETS, _SUBSET_SIZE, _FOLDS = 80, 4, 5
_LEVER = 0.3  # m; weighs an angle against a distance, before their noise is known
_LEAST_NOISE = (5e-5, math.radians(0.005))
_HARMLESS = (5e-4, math.radians(0.1))  # noise for which no shot is set aside
_OUTLIER = 30.0  # χ² with six degrees of freedom; a good shot passes it once in 25,000
FREE_SCALE, PRINTED_SCALE = 0.3, 0.003  # how far the tag's size may be from the one given


class Shots(NamedTuple):
    arm: RigidTransform  # A
    seen: RigidTransform  # C
    covariances: Array

    def take(self, rows: NDArray) -> Shots:
        return Shots(self.arm[rows], self.seen[rows], self.covariances[rows])


class Answer(NamedTuple):
    camera: RigidTransform  # X
    tag: RigidTransform  # Y
    scale: float  # the tag's true size over the one that it was measured with


class Fit(NamedTuple):
    answer: Answer
    covariance: Array  # (13, 13) the camera's shift and turn, the tag's, and the scale


def transforms(poses: Sequence[Pose]) -> RigidTransform:
    rotations = Rotation.from_quat([pose.quat_wxyz for pose in poses], scalar_first=True)
    return RigidTransform.from_components([pose.position for pose in poses], rotations)


def arm_side(flanges: Sequence[Pose], on_wrist: bool) -> RigidTransform:
    return transforms(flanges) if on_wrist else transforms(flanges).inv()


def misses_of(shots: Shots, answer: Answer) -> Array:
    """(N, 6) The shift and the turn, in the optical frame, from each predicted tag to the seen."""
    predicted = (shots.arm * answer.camera).inv() * answer.tag
    turn = shots.seen.rotation * predicted.rotation.inv()
    shift = shots.seen.translation - predicted.translation / answer.scale
    return np.hstack([shift, turn.as_rotvec()])


def _lengths(misses: Array) -> Array:
    """(N, 2) Each miss's distance and angle."""
    return np.linalg.norm(misses.reshape(-1, 2, 3), axis=2)


def _distances(shots: Shots, answer: Answer) -> Array:
    return _lengths(misses_of(shots, answer)) @ (1.0, _LEVER)


def _closed_form(arm: Array, seen: Array) -> Answer:
    """From (N, 4, 4) matrices. vec(A X C) = (A ⊗ Cᵀ) vec(X) gives the turns; the rest is linear."""
    turns = arm[:, :3, :3]
    left, _, right = np.linalg.svd(np.einsum("nij,nlk->ikjl", turns, seen[:, :3, :3]).reshape(9, 9))
    blocks = np.reshape([right[0], left[:, 0]], (2, 3, 3))
    outer, _, inner = np.linalg.svd(blocks)
    nearest = outer @ inner
    camera, tag = nearest * np.sign(np.linalg.det(nearest))[:, None, None]
    sight = turns @ camera @ seen[:, :3, 3:]
    rows = np.concatenate([turns, np.broadcast_to(-np.eye(3), turns.shape), sight], axis=2)
    # The last row holds the scale at 1 where the shots say nothing of it.
    system = np.vstack([rows.reshape(-1, 7), 0.01 * np.eye(7)[6]])
    values = np.linalg.lstsq(system, np.append(-arm[:, :3, 3], 0.01))[0]
    return Answer(
        RigidTransform.from_components(values[:3], Rotation.from_matrix(camera)),
        RigidTransform.from_components(values[3:6], Rotation.from_matrix(tag)),
        max(float(values[6]), 1e-3),
    )


def least_median(shots: Shots) -> Answer:
    random, arm, seen = np.random.default_rng(0), shots.arm.as_matrix(), shots.seen.as_matrix()
    subsets = min(_SUBSETS, 3 * math.comb(len(arm), _SUBSET_SIZE))
    picks = [random.choice(len(arm), _SUBSET_SIZE, replace=False) for _ in range(subsets)]
    answers = [_closed_form(arm, seen), *(_closed_form(arm[rows], seen[rows]) for rows in picks)]
    return min(answers, key=lambda answer: typical_miss(shots, answer))


def typical_miss(shots: Shots, answer: Answer) -> float:
    """m. The median, or a higher rank where the subset that was fitted would make up the half."""
    distances = _distances(shots, answer)
    return float(np.sort(distances)[max(len(distances) // 2, _SUBSET_SIZE)])


def _noise(misses: Array, least: tuple[float, float]) -> Array:
    """(6, 6) The covariance that explains these misses' median, such as the arm's own errors."""
    unfitted = len(misses) / max(len(misses) - 2, 1)  # the fit took up two shots' worth
    deviations = np.median(_lengths(misses), axis=0) * unfitted / 1.54  # the median of χ with 3
    return np.diag(np.repeat(np.maximum(deviations, least) ** 2, 3))


def refine_answer(shots: Shots, start: Answer, scale_spread: float) -> Fit:
    noise = shots.covariances + _noise(misses_of(shots, start), _LEAST_NOISE)
    whiteners = np.linalg.inv(np.linalg.cholesky(noise))

    def moved(values: Array) -> Answer:
        camera, tag = (
            RigidTransform.from_components(
                old.translation + step[:3], Rotation.from_rotvec(step[3:]) * old.rotation
            )
            for old, step in zip(start[:2], values[:12].reshape(2, 6), strict=True)
        )
        return Answer(camera, tag, start.scale + values[12])

    def residuals(values: Array) -> Array:
        answer = moved(values)
        whitened = whiteners @ misses_of(shots, answer)[..., None]
        return np.append(whitened, (answer.scale - 1) / scale_spread)

    found = least_squares(residuals, np.zeros(13), method="lm", ftol=1e-6)
    return Fit(moved(found.x), np.linalg.inv(found.jac.T @ found.jac))


def find_inliers(shots: Shots, answer: Answer) -> tuple[Fit, NDArray[np.bool_]]:
    """A fit with a free scale, and which shots agree with it."""
    good = _distances(shots, answer) <= 3 * typical_miss(shots, answer)
    for _ in range(5):
        fit = refine_answer(shots.take(good), answer, FREE_SCALE)
        answer, before = fit.answer, good
        misses = misses_of(shots, answer)
        noise = shots.covariances + _noise(misses[good], _HARMLESS)
        good = (misses[:, None] @ np.linalg.solve(noise, misses[..., None])).ravel() <= _OUTLIER
        if good.sum() < max(LEAST_SHOTS, len(good) / 2):
            raise InputError(
                f"only {good.sum()} of the {len(good)} shots agree with each other; take more, "
                "each with the arm at rest"
            )
        if (good == before).all():
            break
    return fit, good


def held_out_misses(shots: Shots, answer: Answer, scale_spread: float) -> Array:
    """(N, 6) Each shot's miss by a fit to the other folds."""
    folds = np.arange(len(shots.covariances)) % _FOLDS
    return np.vstack(
        [
            misses_of(
                shots.take(folds == fold),
                refine_answer(shots.take(folds != fold), answer, scale_spread).answer,
            )
            for fold in range(_FOLDS)
        ]
    )

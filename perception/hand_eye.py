"""Hand-eye calibration: where a camera is, from the flange's poses and a tag's as it saw them.

Both mountings are one problem, A X C = Y. C is the tag in the optical frame, and X is the camera.
On the wrist, A is the flange's pose and Y the tag's fixed place. For a fixed camera, A is the
inverse of the flange's pose and Y the tag's place on the flange. A closed form (Shah, 2013) on
subsets finds the good shots by least median of squares, and weighted least squares refines it.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.spatial.transform import RigidTransform, Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import BLACK_CELLS, CELLS

FORMAT = 1
LEAST_SHOTS = 5

_LEAST_TURN = math.radians(4.0)  # r.m.s., about each of two axes
_SUBSETS, _SUBSET_SIZE, _FOLDS = 200, 4, 5
_LEVER = 0.3  # m; weighs an angle against a distance, before their noise is known
_LEAST_NOISE = (5e-5, math.radians(0.005))
_HARMLESS = (5e-4, math.radians(0.1))  # noise for which no shot is set aside
_OUTLIER = 30.0  # χ² with six degrees of freedom; a good shot passes it once in 25,000
_FREE_SCALE, _PRINTED_SCALE, _WRONG_SCALE = 0.3, 0.003, 0.02  # shares of the tag's size
_SUSPECT, _HOPELESS = 0.003, 0.04  # m, the median of `_distances`
_GOOD, _USELESS = (0.003, math.radians(0.3)), (0.03, math.radians(3.0))
_RADIUS95 = 2.8  # standard deviations that hold 95% in three dimensions
_VARY = "turn the flange by 20° or more about two different axes, and vary its position too"


class Offset(NamedTuple):
    """A distance in metres, and an angle in radians."""

    distance: float
    angle: float

    def __str__(self) -> str:
        return f"{1000 * self.distance:.1f} mm and {math.degrees(self.angle):.2f}°"

    def exceeds(self, limit: tuple[float, float]) -> bool:
        return not (self.distance <= limit[0] and self.angle <= limit[1])

    def summary(self) -> dict[str, float]:
        return {"position_m": self.distance, "rotation_deg": math.degrees(self.angle)}


@dataclass(frozen=True, eq=False)
class HandEye:
    """Where a camera is.

    Attributes:
        pose: Its optical frame: in the flange's frame if `on_wrist`, else in that of the poses.
        tag: Where the tag was: in the frame of the poses if `on_wrist`, else in the flange's.
        error: What holds the true pose 95 times in 100, were the shots' errors independent.
        residual: The r.m.s. miss of the tag's pose, over the shots that were used.
        held_out: The same, with each shot predicted by a fit that did not see it.
        used: How many shots that were.
        set_aside: The cause for each of the others, by its name.
    """

    pose: Pose
    on_wrist: bool
    tag: Pose
    error: Offset
    residual: Offset
    held_out: Offset
    used: int
    set_aside: Mapping[str, str] = field(default_factory=dict)

    @property
    def position(self) -> Array:
        return self.pose.position

    @property
    def rpy_deg(self) -> Array:
        return self.pose.rotation.as_euler("xyz", degrees=True, suppress_warnings=True)

    @property
    def warnings(self) -> list[str]:
        rough = f"the camera is known only to {self.error}; take more shots, and {_VARY}"
        return [rough] if self.error.exceeds(_GOOD) else []

    def summary(self) -> dict[str, object]:
        """What `save` writes as JSON."""
        return {
            "format": FORMAT,
            "position": self.position.tolist(),
            "rpy_deg": self.rpy_deg.tolist(),
            "on_wrist": self.on_wrist,
            "error": self.error.summary(),
            "residual": self.residual.summary(),
            "held_out_residual": self.held_out.summary(),
            "tag_pose": [*self.tag.position.tolist(), *self.tag.quat_wxyz.tolist()],
            "shots_used": self.used,
            "set_aside": dict(self.set_aside),
            "warnings": self.warnings,
        }

    def save(self, path: FilePath) -> None:
        write_text(path, json.dumps(self.summary(), indent=1) + "\n")


def solve_hand_eye(
    flanges: Sequence[Pose],
    tags: Sequence[Pose],
    on_wrist: bool = False,
    *,
    names: Sequence[str] | None = None,
    covariances: Array | None = None,
    tag_size: float | None = None,
) -> HandEye:
    """Calibrate from pairs of poses: the flange's, and a target's in the optical frame.

    Args:
        names: What to call each shot that is set aside. By default its index.
        covariances: (N, 6, 6) Of each target's position and turn, where they are known.
        tag_size: The size that the poses were measured with, for the message if it is wrong.
    """
    if len(flanges) != len(tags) or len(tags) < LEAST_SHOTS:
        raise InputError(
            f"it takes {LEAST_SHOTS} shots or more, each with both poses, and 20 are better; here "
            f"are {len(flanges)} of the flange and {len(tags)} of the tag"
        )
    noise = np.zeros((len(tags), 6, 6)) if covariances is None else covariances
    shots = _Shots(_arm_side(flanges, on_wrist), _transforms(tags), noise)
    _check_turns(shots)
    guess = _least_median(shots)
    _check_conventions(shots, guess, flanges, on_wrist)
    free, good = _set_aside(shots, guess)
    kept = shots.take(good)
    _check_turns(kept)
    _check_scale(free, tag_size)
    fit = _refine(kept, free.answer, _PRINTED_SCALE)
    error = Offset(*(_RADIUS95 * _spread(fit.covariance, part) for part in (0, 3)))
    if error.exceeds(_USELESS):
        raise InputError(f"these shots fix the camera only to {error}; {_VARY}")
    misses = _misses(shots, fit.answer)
    causes = {
        names[row] if names else str(row): f"it is {_rms(misses[[row]])} off the other shots"
        for row in np.flatnonzero(~good)
    }
    camera, tag = (Pose.of(*each.as_components()) for each in fit.answer[:2])
    residuals = _rms(misses[good]), _rms(_held_out(kept, fit.answer))
    return HandEye(camera, on_wrist, tag, error, *residuals, int(good.sum()), causes)


class _Shots(NamedTuple):
    arm: RigidTransform  # A
    seen: RigidTransform  # C
    covariances: Array

    def take(self, rows: NDArray) -> _Shots:
        return _Shots(self.arm[rows], self.seen[rows], self.covariances[rows])


class _Answer(NamedTuple):
    camera: RigidTransform  # X
    tag: RigidTransform  # Y
    scale: float  # the tag's true size over the one that it was measured with


class _Fit(NamedTuple):
    answer: _Answer
    covariance: Array  # (13, 13) the camera's shift and turn, the tag's, and the scale


def _transforms(poses: Sequence[Pose]) -> RigidTransform:
    rotations = Rotation.from_quat([pose.quat_wxyz for pose in poses], scalar_first=True)
    return RigidTransform.from_components([pose.position for pose in poses], rotations)


def _arm_side(flanges: Sequence[Pose], on_wrist: bool) -> RigidTransform:
    return _transforms(flanges) if on_wrist else _transforms(flanges).inv()


def _misses(shots: _Shots, answer: _Answer) -> Array:
    """(N, 6) The shift and the turn, in the optical frame, from each predicted tag to the seen."""
    predicted = (shots.arm * answer.camera).inv() * answer.tag
    turn = shots.seen.rotation * predicted.rotation.inv()
    shift = shots.seen.translation - predicted.translation / answer.scale
    return np.hstack([shift, turn.as_rotvec()])


def _lengths(misses: Array) -> Array:
    """(N, 2) Each miss's distance and angle."""
    return np.linalg.norm(misses.reshape(-1, 2, 3), axis=2)


def _distances(shots: _Shots, answer: _Answer) -> Array:
    return _lengths(_misses(shots, answer)) @ (1.0, _LEVER)


def _rms(misses: Array) -> Offset:
    return Offset(*np.sqrt(np.mean(_lengths(misses) ** 2, axis=0)).tolist())


def _spread(covariance: Array, first: int) -> float:
    """The largest standard deviation among three parameters, in any direction."""
    return math.sqrt(np.linalg.eigvalsh(covariance[first : first + 3, first : first + 3])[-1])


def _closed_form(arm: Array, seen: Array) -> _Answer:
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
    return _Answer(
        RigidTransform.from_components(values[:3], Rotation.from_matrix(camera)),
        RigidTransform.from_components(values[3:6], Rotation.from_matrix(tag)),
        max(float(values[6]), 1e-3),
    )


def _least_median(shots: _Shots, subsets: int = _SUBSETS) -> _Answer:
    random, arm, seen = np.random.default_rng(0), shots.arm.as_matrix(), shots.seen.as_matrix()
    subsets = min(subsets, 3 * math.comb(len(arm), _SUBSET_SIZE))
    picks = [random.choice(len(arm), _SUBSET_SIZE, replace=False) for _ in range(subsets)]
    answers = [_closed_form(arm, seen), *(_closed_form(arm[rows], seen[rows]) for rows in picks)]
    return min(answers, key=lambda answer: _typical(_distances(shots, answer)))


def _typical(distances: Array) -> float:
    """The median, or a higher rank where the subset that was fitted would make up the half."""
    return float(np.sort(distances)[max(len(distances) // 2, _SUBSET_SIZE)])


def _noise(misses: Array, least: tuple[float, float]) -> Array:
    """(6, 6) The covariance that explains these misses' median, such as the arm's own errors."""
    unfitted = len(misses) / max(len(misses) - 2, 1)  # the fit took up two shots' worth
    deviations = np.median(_lengths(misses), axis=0) * unfitted / 1.54  # the median of χ with 3
    return np.diag(np.repeat(np.maximum(deviations, least) ** 2, 3))


def _refine(shots: _Shots, start: _Answer, scale_spread: float) -> _Fit:
    noise = shots.covariances + _noise(_misses(shots, start), _LEAST_NOISE)
    whiteners = np.linalg.inv(np.linalg.cholesky(noise))

    def moved(values: Array) -> _Answer:
        camera, tag = (
            RigidTransform.from_components(
                old.translation + step[:3], Rotation.from_rotvec(step[3:]) * old.rotation
            )
            for old, step in zip(start[:2], values[:12].reshape(2, 6), strict=True)
        )
        return _Answer(camera, tag, start.scale + values[12])

    def residuals(values: Array) -> Array:
        answer = moved(values)
        whitened = whiteners @ _misses(shots, answer)[..., None]
        return np.append(whitened, (answer.scale - 1) / scale_spread)

    found = least_squares(residuals, np.zeros(13), method="lm", ftol=1e-6)
    return _Fit(moved(found.x), np.linalg.inv(found.jac.T @ found.jac))


def _set_aside(shots: _Shots, answer: _Answer) -> tuple[_Fit, NDArray[np.bool_]]:
    """A fit with a free scale, and which shots agree with it."""
    distances = _distances(shots, answer)
    good = distances <= 3 * _typical(distances)
    for _ in range(5):
        fit = _refine(shots.take(good), answer, _FREE_SCALE)
        answer, before = fit.answer, good
        misses = _misses(shots, answer)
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


def _held_out(shots: _Shots, answer: _Answer) -> Array:
    """(N, 6) Each shot's miss by a fit to the other folds."""
    folds = np.arange(len(shots.covariances)) % _FOLDS
    return np.vstack(
        [
            _misses(
                shots.take(folds == fold),
                _refine(shots.take(folds != fold), answer, _PRINTED_SCALE).answer,
            )
            for fold in range(_FOLDS)
        ]
    )


def _check_turns(shots: _Shots) -> None:
    """Two axes of rotation are needed to fix the camera's position (Tsai and Lenz, 1989).

    The tag's turns are the flange's, and no convention of the user's file can distort them.
    """
    for rotations in (shots.arm.rotation, shots.seen.rotation):
        turns = (rotations.mean().inv() * rotations).as_rotvec()
        first, second, _ = np.linalg.svd(turns, compute_uv=False) / math.sqrt(len(turns))
        if first < _LEAST_TURN:
            problem = f"the shots hardly turn: their rotation is {math.degrees(first):.1f}° r.m.s."
            raise InputError(f"{problem}, too little to place the camera; {_VARY}")
        if second < _LEAST_TURN:
            raise InputError(
                "the shots turn about one axis only, and hardly at all about a second: that "
                f"rotation is {math.degrees(second):.1f}° r.m.s.; {_VARY}"
            )


def _check_conventions(
    shots: _Shots, answer: _Answer, flanges: Sequence[Pose], on_wrist: bool
) -> None:
    """Raise if the shots fit badly, naming another reading of them that fits well."""
    miss = _typical(_distances(shots, answer))
    if miss < _SUSPECT:
        return
    scalar_last = [Pose(pose.position, np.roll(pose.quat_wxyz, 1)) for pose in flanges]
    mounting = "a fixed camera; leave out" if on_wrist else "a camera on the wrist; add"
    readings = {
        f"{mounting} --on-wrist, or invert the poses if they are not the flange's": _arm_side(
            flanges, not on_wrist
        ),
        "quaternions in the order qx,qy,qz,qw; put the scalar first, or name the columns as "
        "they are": _arm_side(scalar_last, on_wrist),
    }
    for meaning, arm in readings.items():
        other = shots._replace(arm=arm)
        if _typical(_distances(other, _least_median(other, _SUBSETS // 4))) < miss / 3:
            raise InputError(f"the shots do not fit as they are given, but they fit {meaning}")
    if miss > _HOPELESS:
        raise InputError(
            f"no camera fits these shots: the best misses by {_rms(_misses(shots, answer))}. "
            "Check that each pose is the flange's at the time of its picture, that the tag and "
            "the camera stayed fastened, and the intrinsics"
        )


def _check_scale(fit: _Fit, tag_size: float | None) -> None:
    """The flange's travel measures the tag."""
    scale = fit.answer.scale
    if abs(scale - 1) < max(_WRONG_SCALE, 4 * math.sqrt(fit.covariance[12, 12])):
        return
    if tag_size is None:
        raise InputError(
            f"the flange travels {scale:.3g} times as far as the target seems to; check the "
            "target's size, and that all lengths are in metres"
        )
    border = "; that size counts the white border" * (abs(scale * CELLS / BLACK_CELLS - 1) < 0.03)
    raise InputError(
        f"by the flange's travel the tag size is {scale * tag_size:.3g} m, not {tag_size:g} m"
        f"{border}. Measure the black square's edge, and check the intrinsics"
    )

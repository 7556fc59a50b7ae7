"""Hand-eye calibration: where a camera is, from the flange's poses and a tag's as it saw them."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import BLACK_CELLS, CELLS
from shelftwin.perception.hand_eye_fit import (
    FREE_SCALE,
    LEAST_SHOTS,
    PRINTED_SCALE,
    Answer,
    Fit,
    Shots,
    arm_side,
    find_inliers,
    held_out_misses,
    least_median,
    misses_of,
    refine_answer,
    transforms,
    typical_miss,
)

FORMAT = 1

_LEAST_TURN = math.radians(4.0)  # r.m.s., about each of two axes
_WRONG_SCALE = 0.06  # a printer's "fit to page" shrinks a tag by less
_SUSPECT, _HOPELESS = 0.003, 0.04  # m, of `typical_miss`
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
        scale: The tag's size by the flange's travel, over the size that was given.
        set_aside: The cause for each of the others, by its name.
    """

    pose: Pose
    on_wrist: bool
    tag: Pose
    error: Offset
    residual: Offset
    held_out: Offset
    used: int
    scale: float = 1.0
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
        misprinted = (
            f"the tag seems {self.scale:.1%} of its given size, which is allowed for here; "
            "measure its black square, and check the intrinsics"
        )
        return [rough] * self.error.exceeds(_GOOD) + [misprinted] * bool(abs(self.scale - 1) > 0.01)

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
            "tag_scale": self.scale,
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
    shots = Shots(arm_side(flanges, on_wrist), transforms(tags), noise)
    _check_turns(shots)
    guess = least_median(shots)
    _check_conventions(shots, guess, flanges, on_wrist)
    free, good = find_inliers(shots, guess)
    kept = shots.take(good)
    _check_turns(kept)
    scale_spread = _scale_spread(free, tag_size)
    fit = refine_answer(kept, free.answer, scale_spread)
    error = Offset(*(_RADIUS95 * _spread(fit.covariance, part) for part in (0, 3)))
    if error.exceeds(_USELESS):
        raise InputError(f"these shots fix the camera only to {error}; {_VARY}")
    misses = misses_of(shots, fit.answer)
    causes = {
        names[row] if names else str(row): f"it is {_rms(misses[[row]])} off the other shots"
        for row in np.flatnonzero(~good).tolist()
    }
    camera, tag = (Pose.of(*each.as_components()) for each in fit.answer[:2])
    residuals = _rms(misses[good]), _rms(held_out_misses(kept, fit.answer, scale_spread))
    return HandEye(
        camera, on_wrist, tag, error, *residuals, int(good.sum()), fit.answer.scale, causes
    )


def _rms(misses: Array) -> Offset:
    return Offset(*np.sqrt(np.mean(np.sum(misses.reshape(-1, 2, 3) ** 2, axis=2), axis=0)).tolist())


def _spread(covariance: Array, first: int) -> float:
    """The largest standard deviation among three parameters, in any direction."""
    return math.sqrt(np.linalg.eigvalsh(covariance[first : first + 3, first : first + 3])[-1])


def _check_turns(shots: Shots) -> None:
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
    shots: Shots, answer: Answer, flanges: Sequence[Pose], on_wrist: bool
) -> None:
    """Raise if the shots fit badly, naming another reading of them that fits well."""
    miss = typical_miss(shots, answer)
    if miss < _SUSPECT:
        return
    scalar_last = [Pose(pose.position, np.roll(pose.quat_wxyz, 1)) for pose in flanges]
    mounting = "a fixed camera; leave out" if on_wrist else "a camera on the wrist; add"
    readings = {
        f"{mounting} --on-wrist, or invert the poses if they are not the flange's": arm_side(
            flanges, not on_wrist
        ),
        "quaternions in the order qx,qy,qz,qw; put the scalar first, or name the columns as "
        "they are": arm_side(scalar_last, on_wrist),
    }
    for meaning, arm in readings.items():
        other = shots._replace(arm=arm)
        if typical_miss(other, least_median(other)) < miss / 3:
            raise InputError(f"the shots do not fit as they are given, but they fit {meaning}")
    if miss > _HOPELESS:
        raise InputError(
            f"no camera fits these shots: the best misses by {_rms(misses_of(shots, answer))}. "
            "Check that each pose is the flange's at the time of its picture, that the tag and "
            "the camera stayed fastened, and the intrinsics"
        )


def _scale_spread(fit: Fit, tag_size: float | None) -> float:
    """How far to trust the tag's size, which the flange's travel measures. Raises if wrong."""
    scale, deviation = fit.answer.scale, math.sqrt(fit.covariance[12, 12])
    if abs(scale - 1) < 3 * deviation:
        return PRINTED_SCALE
    if abs(scale - 1) < _WRONG_SCALE:
        return FREE_SCALE
    if tag_size is None:
        raise InputError(
            f"the flange travels {scale:.3g} times as far as the target seems to; check the "
            "target's size, and that all lengths are in metres"
        )
    with_border = abs(scale * CELLS / BLACK_CELLS - 1) < 0.03
    border = "; that size counts the white border" if with_border else ""
    raise InputError(
        f"by the flange's travel the tag size is {scale * tag_size:.3g} m, not {tag_size:g} m"
        f"{border}. Measure the black square's edge, and check the intrinsics"
    )

"""Where the right base stands from the left, fitted to postures in which the two plates touch.

In a touch, the front edge of one plate crosses that of the other. Two lines through p₁ and p₂ along
e₁ and e₂ meet if (p₂ − p₁) · (e₁ × e₂) = 0, which is one equation for the six numbers of the base's
pose. It holds whatever the force and the friction are, and wherever along the edges they meet.

The encoders do not see the gears' wind-up, and a gear's stiffness is known only to a range. So each
gear's compliance is fitted too, with that range as its prior, and counts in the standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm.arm import Arm, ArmPair
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.model.joints import RANGES

# A direction is fixed if two standard errors are within 2 mm, or within 0.2°.
_FIXED = (0.001, np.radians(0.1))
# All assumed.
_NOISE = 0.0003  # m in one touch, with kinematics that are right
_ROUNDING = 0.0003  # m by which the edges may be blunt, or press into each other
_UNKNOWN = np.repeat([0.1, 0.2], 3)  # m and rad; keeps an open direction where the scene has it
_MOST_SCATTER = 0.004  # m; more than two arms' own kinematics account for
_OUTLIER = 4.0  # standard deviations


@dataclass(frozen=True, eq=False)
class BaseFit:
    """The right base, as seen from a left one that stands where the scene says.

    Attributes:
        pose: In the world.
        shift, turn: m and rad, from where the scene has it; a rotation vector.
        standard_error: m and rad, each in its worst direction.
        scatter: m. The root mean square of the gaps that the fit leaves.
        touches, outliers: How many were used, and how many were set aside.
        open: The directions that the touches do not fix, in words. With any, `pose` is a guess.
    """

    pose: Pose
    shift: Array
    turn: Array
    standard_error: tuple[float, float]
    scatter: float
    touches: int
    outliers: int
    open: tuple[str, ...]


def front_edge(arm: Arm, axes: Array, toward: Array) -> Array:
    """From the centre of a plate with `axes` to the middle of the edge that leads `toward`."""
    length, thickness, _ = arm.handle_size
    return axes @ [length / 2, np.sign(toward @ axes[:, 1]) * thickness / 2, 0.0]


def fit_base(arms: ArmPair, angles: Array, torques: Array) -> BaseFit:
    """Fit to N touches: the motors' `angles` and the gears' `torques`, both (N, 2, 7)."""
    softest, stiffest = (1 / np.tile(bound, 2) for bound in RANGES["stiffness"])
    mean = np.concatenate([np.zeros(7), (softest + stiffest) / 2])
    spread = np.concatenate([_UNKNOWN, [_ROUNDING], (softest - stiffest) / np.sqrt(12)])
    base = arms[1].base

    def gaps(scaled: Array) -> Array:
        shift, turn, rounding, compliance = np.split(mean + spread * scaled, [3, 6, 7])
        links = angles - compliance.reshape(2, 7) * torques
        rotation = Rotation.from_rotvec(turn).as_matrix()
        return np.array([_gap(arms, each, shift, rotation) for each in links]) + rounding

    def misfits(scaled: Array, used: NDArray[np.bool_], noise: float) -> Array:
        return np.concatenate([gaps(scaled)[used] / noise, scaled])

    used, noise, scaled = np.ones(len(angles), bool), _NOISE, np.zeros(len(mean))
    # A wrist or a stem may have met something first. So a robust fit finds such touches.
    scaled = least_squares(misfits, scaled, loss="soft_l1", args=(used, noise)).x
    if len(angles):
        noise = max(_NOISE, 1.4826 * float(np.median(np.abs(gaps(scaled)))))
        used = np.abs(gaps(scaled)) < _OUTLIER * noise
    fit = least_squares(misfits, scaled, args=(used, _NOISE))
    scatter = float(np.sqrt(np.square(gaps(fit.x)[used]).sum() / max(used.sum() - 6, 1)))
    if scatter > _MOST_SCATTER:
        raise InputError(
            f"no pose of the right base makes these touches meet: they scatter by "
            f"{1000 * scatter:.0f} mm; check [handle] in the scene, and that the run used it"
        )

    covariance = (np.linalg.inv(fit.jac.T @ fit.jac) * np.outer(spread, spread))[:6, :6]
    (shifts, along), (turns, about) = (
        np.linalg.eigh(block) for block in (covariance[:3, :3], covariance[3:, 3:])
    )
    left_open = [f"a shift along {_named(axis)}" for axis in along.T[shifts > _FIXED[0] ** 2]]
    left_open += [f"a turn about {_named(axis)}" for axis in about.T[turns > _FIXED[1] ** 2]]
    shift, turn = np.split((spread * fit.x)[:6], 2)
    worse = max(1.0, scatter / _NOISE)
    return BaseFit(
        Pose.of(base.position + shift, Rotation.from_rotvec(turn) * base.rotation),
        shift,
        turn,
        (worse * float(np.sqrt(shifts[-1])), worse * float(np.sqrt(turns[-1]))),
        scatter,
        int(used.sum()),
        int((~used).sum()),
        tuple(left_open),
    )


def _gap(arms: ArmPair, links: Array, shift: Array, rotation: Array) -> float:
    """The distance between the two edges' lines, with the right base shifted and turned."""
    (left, left_axes), (right, right_axes) = (
        handle_pose(arm.model, angles) for arm, angles in zip(arms, links, strict=True)
    )
    pivot = arms[1].base.position
    right, right_axes = pivot + shift + rotation @ (right - pivot), rotation @ right_axes
    normal = np.cross(left_axes[:, 2], right_axes[:, 2])
    normal *= np.sign(normal @ left_axes[:, 0]) / np.linalg.norm(normal)
    left_edge = left + front_edge(arms[0], left_axes, normal)
    return float(normal @ (right + front_edge(arms[1], right_axes, -normal) - left_edge))


def _named(axis: Array) -> str:
    axis = axis * np.sign(axis[np.abs(axis).argmax()])
    return (
        "xyz"[axis.argmax()] if axis.max() > 0.95 else "({:z.1f}, {:z.1f}, {:z.1f})".format(*axis)
    )

"""What the torque sensors of arms at rest tell: that one is stuck, an offset, or a held box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.motors import gear_compliance
from shelftwin.core.poses import Array
from shelftwin.hardware.identification.dynamics import handle_frame

CANDLE = "only with the arm upright in the candle pose, every joint at 0°"

# All assumed.
_FEWEST_SAMPLES = 10
_LEAST_NOISE = 0.001  # N·m; sensors that are quieter than this may all repeat a reading
_LEAST_SQUEEZE = 6.0  # N: half of the least that a plan has, and more than offsets feign
_MOMENT_ARM = 0.03  # m, at which a force on a plate may act
_UNEXPLAINED = 0.3  # the share of the torques that a force on the handle need not account for


class Grip(NamedTuple):
    """What the two handles hold between them."""

    squeeze: float  # N
    weight: float  # N


def stuck(readings: Array) -> NDArray[np.intp]:
    """The joints whose (N, 7) readings never change, while the others show their noise."""
    if len(readings) < _FEWEST_SAMPLES or readings.std(axis=0).max() < _LEAST_NOISE:
        return np.zeros(0, np.intp)
    return np.flatnonzero(np.ptp(readings, axis=0) == 0)


def grip(arms: ArmPair, angles: Array, excess: Array) -> Grip | None:
    """The grip that explains the torques beyond gravity's, `excess` (2, 7), if one does.

    Offsets are each joint's own. A grip shows as τ = Jᵀ f in both arms at once, with the two
    forces pointing at each other.
    """
    centres, forces = np.zeros((2, 2, 3))
    for side, arm in enumerate(arms):
        centres[side], _, jacobian = handle_frame(arm.model, angles[side])
        # Damped, so that a moment is used only where no force will do.
        scaled = jacobian.T * np.repeat([1.0, _MOMENT_ARM], 3)
        wrench = np.linalg.solve(scaled.T @ scaled + 1e-4 * np.eye(6), scaled.T @ excess[side])
        misfit = np.linalg.norm(scaled @ wrench - excess[side])
        if misfit > _UNEXPLAINED * np.linalg.norm(excess[side]):
            return None
        forces[side] = wrench[:3]
    across = (centres[1] - centres[0]) / np.linalg.norm(centres[1] - centres[0])
    presses = forces @ across * [1, -1]
    if presses.min() < max(_LEAST_SQUEEZE, presses.max() / 3):
        return None
    return Grip(float(presses.mean()), float(forces[:, 2].sum()))


def link_angles(arms: ArmPair, motor_angles: Array, torques: Array) -> Array:
    """Where the links are: the encoders are on the motors, and gears wind up under `torques`."""
    return motor_angles - gear_compliance(arms) * torques

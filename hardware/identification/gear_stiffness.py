"""A gear's stiffness K, from the small vibrations that any run has.

The encoder gives the motor's angle θ, and the sensor the torque τ = K (θ − q). The link's angle q
is not measured, but its acceleration follows from τ (Spong, 1987):

    τ'' = K (θ'' − q''),    M(θ) (θ'' − q'') = links(θ, θ', θ'') − τ

The sensor's noise is on both sides, which would bias least squares. So θ'' serves as the
instrumental variable (Söderström and Stoica, 1983).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import butter, sosfiltfilt
from scipy.stats import median_abs_deviation

from shelftwin.controllers.arm.dynamics import ArmModel
from shelftwin.core.poses import Array
from shelftwin.hardware.identification.dynamics import link_torques
from shelftwin.hardware.identification.measurement import STRIDE, Measurement
from shelftwin.hardware.kortex.cyclic import CYCLE

# Hz, above the controller's bandwidth. A sensor that filters would make the two disagree.
_BANDS = ((20.0, 40.0), (40.0, 80.0))
_BLOCK = 1000  # cycles that give one estimate in each band
_FEWEST = 9  # estimates. More do not shrink the error, since weak vibrations bias them all alike
_RINGING = 301  # cycles that the filters take to forget a contact
_PLAUSIBLE = (2000.0, 32_000.0)  # N·m/rad: half the least of the range, and twice the most
_BIG = 4  # joints. The wrist's links are so light that they follow their motors at any frequency


def fit_stiffness(runs: Sequence[Measurement], arms: tuple[ArmModel, ArmModel]) -> Array:
    """(2, 2, 7) The values in N·m/rad, then their standard errors; infinite if not fixed."""
    fits = np.stack([np.zeros((2, 7)), np.full((2, 7), np.inf)])
    for side, arm in enumerate(arms):
        found = np.concatenate([_estimates(run, side, arm) for run in runs])
        if len(found) >= _FEWEST:
            value = np.median(found, axis=0)
            error = median_abs_deviation(found, scale="normal") / np.sqrt(_FEWEST)
            fixed = np.flatnonzero((_PLAUSIBLE[0] < value) & (value < _PLAUSIBLE[1]))
            fits[:, side, fixed] = value[fixed], error[fixed]
    return fits


def _estimates(run: Measurement, side: int, arm: ArmModel) -> Array:
    """(N, 4) One from each band, for each block in which the arm moves and touches nothing."""
    angles, speeds, sensed = (rows[:, side] for rows in (run.position, run.velocity, run.sensed))
    motor, torque = (np.diff(rows, 2, axis=0) / CYCLE**2 for rows in (angles, sensed))
    excess = link_torques(arm, angles[1:-1], speeds[1:-1], motor) - sensed[1:-1]
    mobility = np.linalg.inv(_mass_matrices(arm, angles[1:-1:STRIDE]))
    twist = np.einsum("nij,nj->ni", mobility[np.arange(len(excess)) // STRIDE], excess)

    signals = np.stack([motor, torque, twist])[..., :_BIG]
    starts, found = np.arange(0, len(motor), _BLOCK), []
    clear = minimum_filter1d(run.free[1:-1], _RINGING, mode="constant")
    usable = np.minimum.reduceat(clear, starts) & np.maximum.reduceat(motor.any(axis=1), starts)
    for band in _BANDS:
        passed = sosfiltfilt(butter(4, band, "bandpass", fs=1 / CYCLE, output="sos"), signals, 1)
        torques, twists = np.add.reduceat(passed[1:] * passed[0], starts, axis=1)[:, usable]
        found.append(np.divide(torques, twists, out=np.zeros_like(twists), where=twists != 0))
    return np.concatenate(found)


def _mass_matrices(arm: ArmModel, angles: Array) -> Array:
    still = np.zeros_like(angles)
    gravity = link_torques(arm, angles, still, still)
    return np.stack([link_torques(arm, angles, still, still + e) - gravity for e in np.eye(7)], 2)

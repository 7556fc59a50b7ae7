"""Driving the joints by motor current, with an observer that makes up for the gears' friction.

The observer is the one that the tidybot2 project uses on a Gen3. It moves a frictionless rotor
with the torque that is asked for less the torque that is sensed. The real rotor falls behind that
one by what friction takes, and a spring and a damper between the two give it back.
"""

from __future__ import annotations

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import units

# Published by the tidybot2 project.
_ROTOR = units.by_size(0.3, 0.18)  # kg·m²
_BANDWIDTH = units.by_size(75.0, 40.0)  # 1/s
_INTEGRAL_RATE = units.by_size(5.0, 4.0)  # 1/s
# Tuned in the emulator. With tidybot2's 0.01 the sensed torque lags by 0.1 s, and two arms that
# press on one stiff box shake it out of their grip.
_SENSOR_WEIGHT = 0.3


class FrictionObserver:
    """Turns torques into currents. Arrays are (2, 7), and one call is one cycle of `period` s."""

    def __init__(self, position: Array, sensed: Array, period: float) -> None:
        self._period = period
        self._angle, self._speed = position.copy(), np.zeros((2, 7))
        self._sensed = sensed.copy()

    def currents(self, torque: Array, position: Array, velocity: Array, sensed: Array) -> Array:
        """The currents (A) with which the joints deliver `torque`."""
        self._sensed += _SENSOR_WEIGHT * (sensed - self._sensed)
        self._speed += self._period * (torque - self._sensed) / _ROTOR
        self._angle += self._period * self._speed
        behind = self._speed - velocity + _INTEGRAL_RATE * (self._angle - position)
        return units.currents_from_torques(torque + _ROTOR * _BANDWIDTH * behind)

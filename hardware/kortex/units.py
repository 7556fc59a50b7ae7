"""The one place where Kinova's units become ours, and ours become Kinova's.

On the wire, angles are degrees from 0 to 360, and a torque sensor reads the opposite of the torque
that the joint delivers. We use radians that run on through a full turn, and delivered torques.
Every array ends in an axis of the seven joints.
"""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm.gen3 import by_size, nearest_turn
from shelftwin.core.poses import Array

# Published by the tidybot2 project, which drives a Gen3 by its currents.
TORQUE_CONSTANT = by_size(11.0, 7.6)  # N·m/A
CURRENT_LIMIT = by_size(10.0, 6.0)  # A

_FULL_CIRCLE = np.nextafter(np.float32(360), np.float32(0))  # the last float32 below 360


def angles_from_wire(position_deg: Array, near: Array | float = 0.0) -> Array:
    return nearest_turn(np.radians(position_deg), near)


def angles_to_wire(angles: Array) -> Array:
    return np.minimum(np.degrees(angles) % 360.0, _FULL_CIRCLE)


def speeds_from_wire(velocity_deg: Array) -> Array:
    return np.radians(velocity_deg)


def speeds_to_wire(speeds: Array) -> Array:
    return np.degrees(speeds)


def flip_sensed(torques: Array) -> Array:
    """A sensor's reading as the torque delivered, or the other way round."""
    return -torques


def torques_from_currents(currents: Array) -> Array:
    return currents * TORQUE_CONSTANT


def currents_from_torques(torques: Array) -> Array:
    return np.minimum(np.maximum(torques / TORQUE_CONSTANT, -CURRENT_LIMIT), CURRENT_LIMIT)

"""What the arm model says that the torque sensors should read."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import (
    HANDLE,
    ArmModel,
    forward_kinematics,
    handle_jacobian,
    inverse_dynamics,
)
from shelftwin.core.poses import Array


def link_torques(arm: ArmModel, angles: Array, speeds: Array, accelerations: Array) -> Array:
    """N·m that move the links of a free arm; every array is (N, 7).

    A Gen3's sensor sits behind the gear, so it feels neither the rotor nor the friction.
    """
    links = arm._replace(armature=np.zeros(7))
    axes, origins, torques = np.empty((8, 3, 3)), np.empty((8, 3)), np.empty(angles.shape)
    rows = (np.array(values, dtype=float, order="C") for values in (angles, speeds, accelerations))
    for angle, speed, acceleration, torque in zip(*rows, torques, strict=True):
        forward_kinematics(links, angle, axes, origins)
        inverse_dynamics(links, axes, origins, speed, acceleration, gen3.GRAVITY, torque)
    return torques


def handle_frame(arm: ArmModel, angles: Array) -> tuple[Array, Array, Array]:
    """The handle's position, its axes and its Jacobian (6, 7), in the world."""
    axes, origins, jacobian = np.empty((8, 3, 3)), np.empty((8, 3)), np.empty((6, 7))
    forward_kinematics(arm, np.array(angles, dtype=float), axes, origins)
    handle_jacobian(axes, origins, jacobian)
    return origins[HANDLE], axes[HANDLE], jacobian

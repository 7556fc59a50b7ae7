"""The controller's own model of one Gen3 with its handle: kinematics and dynamics.

The compiled functions write into arrays that the caller owns. They share `axes` (8, 3, 3) and
`origins` (8, 3), which `forward_kinematics` fills with the world frames of links 1 to 7 and the
handle. The handle's frame is at its plate's centre, with x forward and y along the plate's normal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import add, column, cross, dot, rotate, row, scale, subtract, unrotate

HANDLE = 7  # the handle's index in `axes` and `origins`


class ArmModel(NamedTuple):
    """One arm. The last link's mass, centre of mass and inertia include the handle."""

    offsets: Array  # (8, 3) each frame's origin in the frame before; the first in the world
    rotations: Array  # (8, 3, 3) each frame's axes in the frame before, at a joint angle of zero
    masses: Array  # (7,)
    coms: Array  # (7, 3) in the link's frame
    inertias: Array  # (7, 3, 3) about the centre of mass, in the link's frame
    armature: Array  # (7,)


@kernel
def forward_kinematics(arm: ArmModel, angles: Array, axes: Array, origins: Array) -> None:
    """Forward kinematics: fill `axes` and `origins` for the joint `angles` (7,)."""
    for link in range(8):
        angle = angles[link] if link < HANDLE else 0.0
        cos, sin = math.cos(angle), math.sin(angle)
        for i in range(3):
            if link == 0:
                x, y, z = row(arm.rotations[0], i)
                origins[0, i] = arm.offsets[0, i]
            else:
                before = row(axes[link - 1], i)
                x, y, z = unrotate(arm.rotations[link], before)
                origins[link, i] = origins[link - 1, i] + dot(before, row(arm.offsets, link))
            axes[link, i, 0] = cos * x + sin * y
            axes[link, i, 1] = cos * y - sin * x
            axes[link, i, 2] = z


@kernel
def handle_jacobian(axes: Array, origins: Array, jacobian: Array) -> None:
    """Fill `jacobian` (6, 7): the handle's linear, then angular, world velocity for each joint."""
    for joint in range(7):
        axis = column(axes[joint], 2)
        linear = cross(axis, subtract(row(origins, HANDLE), row(origins, joint)))
        for i in range(3):
            jacobian[i, joint] = linear[i]
            jacobian[3 + i, joint] = axis[i]


@kernel
def inverse_dynamics(
    arm: ArmModel,
    axes: Array,
    origins: Array,
    speeds: Array,
    accelerations: Array,
    gravity: float,
    torques: Array,
) -> None:
    """Fill `torques` (7,) with those that the motion needs, rotors included.

    The Newton-Euler recursion of Luh, Walker and Paul (1980), in the world's frame.
    `gravity` is `gen3.GRAVITY`, or zero for the inertial part alone.
    """
    omega, alpha = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    acceleration = (0.0, 0.0, gravity)  # a base that accelerates upward stands for gravity
    for link in range(7):
        frame, origin = axes[link], row(origins, link)
        axis = column(frame, 2)
        joint_omega = scale(axis, speeds[link])
        alpha = add(alpha, add(scale(axis, accelerations[link]), cross(omega, joint_omega)))
        omega = add(omega, joint_omega)

        lever = rotate(frame, row(arm.coms, link))
        relative = add(cross(alpha, lever), cross(omega, cross(omega, lever)))
        force = scale(add(acceleration, relative), arm.masses[link])
        momentum = rotate(frame, rotate(arm.inertias[link], unrotate(frame, omega)))
        moment_rate = rotate(frame, rotate(arm.inertias[link], unrotate(frame, alpha)))
        moment = add(moment_rate, cross(omega, momentum))

        torques[link] = arm.armature[link] * accelerations[link]
        for joint in range(link + 1):
            reach = subtract(add(origin, lever), row(origins, joint))
            torques[joint] += dot(column(axes[joint], 2), add(moment, cross(reach, force)))

        step = subtract(row(origins, link + 1), origin)
        relative = add(cross(alpha, step), cross(omega, cross(omega, step)))
        acceleration = add(acceleration, relative)


def handle_pose(arm: ArmModel, angles: ArrayLike) -> tuple[Array, Array]:
    """The handle's position (3,) and axes (3, 3) in the world, for joint `angles` (7,)."""
    axes, origins = np.empty((8, 3, 3)), np.empty((8, 3))
    forward_kinematics(arm, np.array(angles, dtype=float), axes, origins)
    return origins[HANDLE], axes[HANDLE]

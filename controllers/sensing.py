"""What the handles exert, from the joints' torque sensors.

The sensed torque, less what the links' own motion needs, is the residual of Haddadin, De Luca and
Albu-Schäffer ("Robot collisions", IEEE T-RO 33, 2017, section III). It is resolved into a wrench at
the handle by least squares on τ = Jᵀ w. What no wrench explains is a touch on the arm itself.
Near a singular posture some wrenches leave no torque, and there the commanded one is believed.
"""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm.dynamics import HANDLE, ArmModel, inverse_dynamics
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.arm.kinematics import Workspace, project_to_null_space
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.motors import Motors
from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, cross, row, scale, subtract

FILTER_RATE = 80.0  # 1/s, of each of two first-order filters
LAG = 2 / FILTER_RATE  # s by which what is felt is late


class Senses(Fields):
    """Both arms, left first. Forces and moments are those that the handles exert, in the world."""

    rough = residual = np.zeros((2, 7))  # after one filter, and after both
    bias = np.zeros((2, 7))  # the residual when nothing is touched
    position = force = moment = np.zeros((2, 3))
    commanded = np.zeros((2, 6))  # the wrenches, in the last cycle
    unexplained = np.zeros(2)  # N·m


@subroutine
def feel(
    arm: ArmModel, work: Workspace, motors: Motors, senses: Senses, side: int, elapsed: float
) -> None:
    """Bring one arm's senses up to date. `work` is linearized at its links' angles."""
    torque, acceleration = work.joints, motors.acceleration[side]
    speeds, weight = motors.velocity[side], FILTER_RATE * elapsed
    inverse_dynamics(arm, work.axes, work.origins, speeds, acceleration, GRAVITY, torque)
    for joint in range(7):
        at = side, joint
        links = torque[joint] - arm.armature[joint] * acceleration[joint]
        senses.rough[at] += weight * (
            motors.torque[at] - motors.offset[at] - links - senses.rough[at]
        )
        senses.residual[at] += weight * (senses.rough[at] - senses.residual[at])
        torque[joint] = senses.residual[at] - senses.bias[at]
        for axis in range(6):
            torque[joint] -= work.jacobian[axis, joint] * senses.commanded[side, axis]

    project_to_null_space(work, torque)  # which leaves minus the rest in `work.task`
    for i in range(3):
        senses.position[side, i] = work.origins[HANDLE, i]
        senses.force[side, i] = senses.commanded[side, i] - work.task[i]
        senses.moment[side, i] = senses.commanded[side, 3 + i] - work.task[3 + i]
    squares = 0.0
    for joint in range(7):
        squares += torque[joint] ** 2
    senses.unexplained[side] = np.sqrt(squares)


@subroutine
def mean(pair: Array) -> Vector:
    """Of the two handles' vectors (2, 3)."""
    return scale(add(row(pair, 0), row(pair, 1)), 0.5)


@subroutine
def half_difference(pair: Array) -> Vector:
    """Of two forces, this is the internal force: the part that does not move the box."""
    return scale(subtract(row(pair, 0), row(pair, 1)), 0.5)


@subroutine
def net_force(senses: Senses) -> Vector:
    return scale(mean(senses.force), 2.0)


@subroutine
def net_moment(senses: Senses) -> Vector:
    """About the point midway between the handles."""
    couple = cross(half_difference(senses.position), half_difference(senses.force))
    return scale(add(mean(senses.moment), couple), 2.0)

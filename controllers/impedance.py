"""The virtual spring of Lee et al., as Cartesian impedance control (Hogan, 1985). For one arm:

    τ = Jᵀ (f + K e + D J (q̇* − q̇)) + N (k (q* − q) + d (q̇* − q̇)) + ID(q, q̇*, q̈*)

The paper's anchor u = K⁻¹ f + z and its wrench K (u − z̄) are f + K e, with e = z − z̄. Here e turns
on SO(3) and J is the geometric Jacobian that matches it, so the spring is right at any attitude.
q is the links' angles and q̇ the motors' predicted speeds, both from `controllers.motors`.
"""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers.arm import kinematics
from shelftwin.controllers.arm.dynamics import ArmModel, inverse_dynamics
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.arm.kinematics import Workspace
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.motors import Motors
from shelftwin.controllers.reference import Target
from shelftwin.core.jit import subroutine


class Impedance(Fields):
    """The law's gains, and what it works out."""

    stiffness = damping = np.zeros(6)
    posture_stiffness = posture_damping = 0.0
    error = np.zeros((2, 6))  # e
    feedforward = load = torque = np.zeros((2, 7))  # ID, ID + Jᵀ f, and τ


@subroutine
def impedance_torque(
    arm: ArmModel, work: Workspace, law: Impedance, motors: Motors, target: Target, side: int
) -> None:
    """Fill one arm's part of `law`. `work` is linearized at its links' angles."""
    angles, speeds, wanted = motors.link[side], motors.predicted[side], target.speeds[side]
    error, feedforward, torque = law.error[side], law.feedforward[side], law.torque[side]
    kinematics.pose_error(work, target.position[side], target.rotation[side], error)
    accelerations = target.accelerations[side]
    inverse_dynamics(arm, work.axes, work.origins, wanted, accelerations, GRAVITY, feedforward)

    for joint in range(7):
        away = target.joints[side, joint] - angles[joint]
        away -= math.tau * np.rint(away / math.tau)  # an endless joint may be whole turns away
        lag = wanted[joint] - speeds[joint]
        torque[joint] = law.posture_stiffness * away + law.posture_damping * lag
    kinematics.project_to_null_space(work, torque)
    for joint in range(7):
        load = feedforward[joint]
        for axis in range(3):
            load += work.jacobian[axis, joint] * target.force[side, axis]
            load += work.jacobian[3 + axis, joint] * target.moment[axis]
        law.load[side, joint] = load
        torque[joint] += load

    for axis in range(6):
        wrench = law.stiffness[axis] * error[axis]
        for joint in range(7):
            lag = wanted[joint] - speeds[joint]
            wrench += law.damping[axis] * work.jacobian[axis, joint] * lag
        for joint in range(7):
            torque[joint] += work.jacobian[axis, joint] * wrench

"""The virtual spring of Lee et al., with what a real arm needs besides. For one arm:

    τ = Jᵀ (f + K e + D J (q̇* − q̇)) + N (k (q* − q) + d (q̇* − q̇)) + ID(q, q̇*, q̈*) + friction

The paper's anchor u = K⁻¹ f + z and its wrench K (u − z̄) are f + K e, with e = z − z̄. Here e turns
on SO(3) and J is the geometric Jacobian that matches it, so the spring is right at any attitude.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from shelftwin.controllers.arm.dynamics import (
    HANDLE,
    ArmModel,
    forward_kinematics,
    handle_jacobian,
    inverse_dynamics,
)
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.reference import ACCELERATIONS, AXES, FORCE, JOINTS, POSITION, SPEEDS
from shelftwin.controllers.settings import Gains
from shelftwin.core.jit import kernel, pack
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotation_error

_SINGULAR = 1e-4  # added to J Jᵀ; near a stretched arm the posture spring takes over the lost axis
_CREEP_SPEED = 0.02  # rad/s, assumed: below it, friction is not fully compensated
_POSTURE = 6  # the column of `gain_table` after the handle's six axes


Workspace = Any  # a record of `new_workspace`


def new_workspace() -> np.recarray:
    """Arrays that the compiled code fills as it goes, so that it allocates none."""
    shapes = {"axes": (8, 3, 3), "origins": (8, 3), "jacobian": (6, 7), "joints": (7,)}
    shapes["factor"] = (7, 6)  # the Cholesky factor of J Jᵀ, and below it a right-hand side
    return pack({name: np.zeros(shape) for name, shape in shapes.items()})


def pack_arms(arms: tuple[ArmModel, ArmModel]) -> np.recarray:
    """Both arms as records, which a kernel reads just as it reads an `ArmModel`."""
    return pack(*(arm._asdict() for arm in arms))


def gain_table(gains: Gains) -> Array:
    """(2, 7): stiffness, then damping, for three translations, three turns and the posture."""
    stiffness = [gains.stiffness, gains.turn_stiffness, gains.posture_stiffness]
    damping = [gains.damping, gains.turn_damping, gains.posture_damping]
    return np.repeat([stiffness, damping], [3, 3, 1], axis=1).copy()


@kernel
def handle_error(
    arm: ArmModel, angles: Array, target: Array, work: Workspace, error: Array
) -> None:
    """Fill `error` (6,) with the move from the handle to its target, and `work` with J."""
    forward_kinematics(arm, angles, work.axes, work.origins)
    handle_jacobian(work.axes, work.origins, work.jacobian)
    turn = rotation_error(target[AXES : AXES + 3], work.axes[HANDLE])
    for i in range(3):
        error[i] = target[POSITION, i] - work.origins[HANDLE, i]
        error[3 + i] = turn[i]


@kernel
def reconcile(work: Workspace, error: Array, weight: float) -> None:
    """Change `work.joints` as little as will make J times it equal `weight` times `error`.

    With a weight of zero, that projects it onto the null space of J.
    """
    jacobian, factor, joints = work.jacobian, work.factor, work.joints
    # Factoring with the right-hand side as a seventh row also does the forward substitution.
    for i in range(7):
        for j in range(min(i + 1, 6)):
            total = weight * error[j] if i == 6 else _SINGULAR * (i == j)
            for k in range(7):
                total += jacobian[j, k] * (-joints[k] if i == 6 else jacobian[i, k])
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
    for i in range(5, -1, -1):
        for k in range(i + 1, 6):
            factor[6, i] -= factor[k, i] * factor[6, k]
        factor[6, i] /= factor[i, i]
        for k in range(7):
            joints[k] += jacobian[i, k] * factor[6, i]


@kernel
def spring_torque(arm: ArmModel, work: Workspace, state: Any, side: int) -> None:
    """Put τ, its ID term and e into `torque`, `support` and `errors` of a controller's `state`."""
    gains, friction, target = state.gains, state.friction[side], state.target[side]
    angles, speeds = state.position[side], state.velocity[side]
    error, support, torque = state.errors[side], state.support[side], state.torque[side]
    handle_error(arm, angles, target, work, error)
    wanted = target[SPEEDS]
    inverse_dynamics(arm, work.axes, work.origins, wanted, target[ACCELERATIONS], GRAVITY, support)

    for joint in range(7):
        away = target[JOINTS, joint] - angles[joint]
        away -= math.tau * np.rint(away / math.tau)  # an endless joint may be whole turns away
        lag = wanted[joint] - speeds[joint]
        work.joints[joint] = gains[0, _POSTURE] * away + gains[1, _POSTURE] * lag
    reconcile(work, error, 0.0)
    for joint in range(7):
        sliding = max(-1.0, min(1.0, wanted[joint] / _CREEP_SPEED))
        torque[joint] = support[joint] + work.joints[joint] + friction[joint] * sliding

    for axis in range(6):
        wrench = gains[0, axis] * error[axis] + (target[FORCE, axis] if axis < 3 else 0.0)
        for joint in range(7):
            wrench += gains[1, axis] * work.jacobian[axis, joint] * (wanted[joint] - speeds[joint])
        for joint in range(7):
            torque[joint] += work.jacobian[axis, joint] * wrench

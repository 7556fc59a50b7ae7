"""Differential kinematics of one arm: pose errors, damped least squares and the null space.

The damped inverse Jᵀ (J Jᵀ + λ² I)⁻¹ is that of Wampler (1986), and of Nakamura and Hanafusa.
"""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers.arm.dynamics import HANDLE, ArmModel, forward_kinematics, handle_jacobian
from shelftwin.controllers.fields import Fields
from shelftwin.core.jit import kernel, pack
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, dot, rotation_error

DLS_DAMPING = 1e-4  # λ². Near a stretched arm, the null space then takes in the axis that is lost


class Workspace(Fields):
    """Arrays that the compiled code fills as it goes, so that it allocates none."""

    axes = np.zeros((8, 3, 3))
    origins = np.zeros((8, 3))
    jacobian = np.zeros((6, 7))
    factor = np.zeros((6, 6))  # Cholesky's, of J Jᵀ + λ² I
    task = np.zeros(6)
    joints = np.zeros(7)


def pack_arms(arms: tuple[ArmModel, ArmModel]) -> np.recarray:
    """Both arms as records, which a kernel reads just as it reads an `ArmModel`."""
    return pack(*(arm._asdict() for arm in arms))


@kernel
def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def linearize(arm: ArmModel, angles: Array, work: Workspace) -> None:
    """Fill `work` with the frames, the Jacobian J and its factor at the joint `angles` (7,)."""
    forward_kinematics(arm, angles, work.axes, work.origins)
    handle_jacobian(work.axes, work.origins, work.jacobian)
    for i in range(6):
        for j in range(i + 1):
            total = DLS_DAMPING * (i == j)
            for k in range(7):
                total += work.jacobian[i, k] * work.jacobian[j, k]
            for k in range(j):
                total -= work.factor[i, k] * work.factor[j, k]
            work.factor[i, j] = math.sqrt(total) if i == j else total / work.factor[j, j]


@kernel
def pose_error(work: Workspace, position: Array, rotation: Array, error: Array) -> None:
    """Fill `error` (6,) with the shift and the rotation vector from the handle to that pose."""
    rotvec = rotation_error(rotation, work.axes[HANDLE])
    for i in range(3):
        error[i], error[3 + i] = position[i] - work.origins[HANDLE, i], rotvec[i]


@kernel
def dls_step(work: Workspace, error: Array, joints: Array) -> None:
    """Add Jᵀ (J Jᵀ + λ² I)⁻¹ `error` to `joints`. `error` may be `work.task`."""
    factor, task = work.factor, work.task
    for i in range(6):
        task[i] = error[i]
        for k in range(i):
            task[i] -= factor[i, k] * task[k]
        task[i] /= factor[i, i]
    for i in range(5, -1, -1):
        for k in range(i + 1, 6):
            task[i] -= factor[k, i] * task[k]
        task[i] /= factor[i, i]
        for k in range(7):
            joints[k] += work.jacobian[i, k] * task[i]


@kernel
def project_to_null_space(work: Workspace, joints: Array) -> None:
    """Take from `joints` (7,) all that would move the handle."""
    for i in range(6):
        work.task[i] = 0.0
        for k in range(7):
            work.task[i] -= work.jacobian[i, k] * joints[k]
    dls_step(work, work.task, joints)

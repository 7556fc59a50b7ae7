"""Both arms at many waypoints at once: their frames, and joint angles that reach the handles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from shelftwin.controllers.arm import dynamics
from shelftwin.controllers.arm.dynamics import HANDLE, ArmModel, forward_kinematics, handle_jacobian
from shelftwin.controllers.arm.gen3 import JointLimits
from shelftwin.core.jit import kernel, subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotation_error
from shelftwin.twin.planning.solids import robot_of
from shelftwin.twin.planning.waypoints import WaypointPath
from shelftwin.twin.scene.cell import Scene

REACHED = 1e-5  # m and rad: a handle this near its target is on it
DAMPING = 0.01  # of the least-squares inverse, so that a stretched arm takes bounded steps
LONGEST_STEP = 0.4  # rad
LEAST_ELBOW = 0.05  # rad; past straight, the elbow would come back bent the other way
Fields = tuple[Array, Array, Array, Array, Array]  # of a `KinematicState`


@dataclass(frozen=True, eq=False)
class KinematicState:
    """The arms at N waypoints. Every array begins with the axes (N, 2), left arm first.

    Attributes:
        joints: (7,)
        axes, origins: (8, 3, 3) and (8, 3), the frames of `forward_kinematics`.
        jacobians: (6, 7)
        errors: (6,) The twist that would take the handle to its target.
    """

    joints: Array
    axes: Array
    origins: Array
    jacobians: Array
    errors: Array

    @cached_property
    def pseudoinverses(self) -> Array:
        """(7, 6) The damped least-squares pseudoinverses of the Jacobians (Wampler, 1986)."""
        inverses = np.empty((len(self.joints), 2, 7, 6))
        _invert(self.jacobians.reshape(-1, 6, 7), inverses.reshape(-1, 7, 6))
        return inverses

    @cached_property
    def null_space_basis(self) -> Array:
        """(7,) The unit joint motion that swings the elbow and leaves the handle still."""
        projector = np.eye(7) - self.pseudoinverses @ self.jacobians
        projector = projector @ projector  # squaring removes what damping let through
        strongest = np.einsum("...ii->...i", projector).argmax(axis=-1)
        basis = np.take_along_axis(projector, strongest[..., None, None], axis=-1)[..., 0]
        return basis / np.linalg.norm(basis, axis=-1, keepdims=True)

    @cached_property
    def spatial_jacobians(self) -> Array:
        """(N, 6, 14) Each joint's twist about the world's origin."""
        axes = self.axes[:, :, :7, :, 2].reshape(-1, 14, 3)
        return np.concatenate(
            [np.cross(self.origins[:, :, :7].reshape(-1, 14, 3), axes), axes], 2
        ).mT

    @cached_property
    def residuals(self) -> Array:
        return np.linalg.norm(self.errors, axis=-1)


@lru_cache(maxsize=16)
def limits_of(scene: Scene) -> JointLimits:
    """Both arms' limits, (2, 7) each."""
    return JointLimits(*np.array([arm.limits for arm in robot_of(scene).arms]).swapaxes(0, 1))


def solve_ik(path: WaypointPath, joints: Array, steps: int = 8) -> KinematicState:
    """The state nearest to `joints` (N, 2, 7) with the handles on the path, by Newton's method."""
    shapes = [(8, 3, 3), (8, 3), (6, 7), (6,)]
    axes, origins, jacobians, errors = (np.empty((len(joints), 2, *shape)) for shape in shapes)
    fields = np.array(joints, order="C"), axes, origins, jacobians, errors
    positions, rotations = (np.ascontiguousarray(values) for values in path.handles)
    for side, arm in enumerate(robot_of(path.scene).arms):
        _solve(arm.model, side, (positions, rotations), steps, fields)
    return KinematicState(*fields)


def link_frames(scene: Scene, joints: Array) -> tuple[Array, Array]:
    """The `axes` and `origins` of a `KinematicState`, for `joints` (N, 2, 7)."""
    axes, origins = np.empty((len(joints), 2, 8, 3, 3)), np.empty((len(joints), 2, 8, 3))
    for side, arm in enumerate(robot_of(scene).arms):
        _frames(arm.model, side, np.array(joints, order="C"), axes, origins)
    return axes, origins


def joint_torques(
    scene: Scene, joints: Array, speeds: Array, accelerations: Array, gravity: float
) -> Array:
    """(N, 2, 7) The torques that the empty-handed arms need for a motion of that shape."""
    motion, torques = np.array([joints, speeds, accelerations]), np.empty(joints.shape)
    for side, arm in enumerate(robot_of(scene).arms):
        _torques(arm.model, side, motion, gravity, torques)
    return torques


@kernel
def _frames(arm: ArmModel, side: int, joints: Array, axes: Array, origins: Array) -> None:
    for n in range(len(joints)):
        forward_kinematics(arm, joints[n, side], axes[n, side], origins[n, side])


@kernel
def _solve(
    arm: ArmModel, side: int, targets: tuple[Array, Array], steps: int, state: Fields
) -> None:
    (positions, rotations), (joints, axes, origins, jacobians, errors) = targets, state
    factor, weights, change = np.empty((6, 6)), np.empty(6), np.empty(7)
    for n in range(len(joints)):
        angles, jacobian, error = joints[n, side], jacobians[n, side], errors[n, side]
        for step in range(steps + 1):
            forward_kinematics(arm, angles, axes[n, side], origins[n, side])
            handle_jacobian(axes[n, side], origins[n, side], jacobian)
            turn, square = rotation_error(rotations[n, side], axes[n, side, HANDLE]), 0.0
            for i in range(3):
                error[i] = weights[i] = positions[n, side, i] - origins[n, side, HANDLE, i]
                error[3 + i] = weights[3 + i] = turn[i]
                square += error[i] ** 2 + turn[i] ** 2
            if step == steps or square < REACHED**2:
                break
            _factor(jacobian, factor)
            _substitute(factor, weights)
            longest = LONGEST_STEP
            for joint in range(7):
                change[joint] = 0.0
                for i in range(6):
                    change[joint] += jacobian[i, joint] * weights[i]
                longest = max(longest, abs(change[joint]))
            for joint in range(7):
                angles[joint] += change[joint] * LONGEST_STEP / longest
            angles[3] = max(angles[3], LEAST_ELBOW)


@kernel
def _invert(jacobians: Array, inverses: Array) -> None:
    factor = np.empty((6, 6))
    for n in range(len(jacobians)):
        _factor(jacobians[n], factor)
        for joint in range(7):
            for i in range(6):
                inverses[n, joint, i] = jacobians[n, i, joint]
            _substitute(factor, inverses[n, joint])


@subroutine
def _factor(jacobian: Array, factor: Array) -> None:
    """Fill the lower half of `factor` with the Cholesky factor of J Jᵀ + λ² I."""
    for i in range(6):
        for j in range(i + 1):
            total = DAMPING**2 if i == j else 0.0
            for k in range(7):
                total += jacobian[i, k] * jacobian[j, k]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]


@subroutine
def _substitute(factor: Array, values: Array) -> None:
    """Multiply `values` (6,) by the inverse of the matrix that was factored."""
    for i in range(6):
        for k in range(i):
            values[i] -= factor[i, k] * values[k]
        values[i] /= factor[i, i]
    for i in range(5, -1, -1):
        for k in range(i + 1, 6):
            values[i] -= factor[k, i] * values[k]
        values[i] /= factor[i, i]


@kernel
def _torques(arm: ArmModel, side: int, motion: Array, gravity: float, torques: Array) -> None:
    axes, origins = np.empty((8, 3, 3)), np.empty((8, 3))
    for n in range(len(torques)):
        joints, speeds, rates = motion[0, n, side], motion[1, n, side], motion[2, n, side]
        forward_kinematics(arm, joints, axes, origins)
        dynamics.inverse_dynamics(arm, axes, origins, speeds, rates, gravity, torques[n, side])

"""Both arms at many waypoints at once: their frames, and joint angles that reach the handles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from shelftwin.controllers.arm import dynamics
from shelftwin.controllers.arm.dynamics import ArmModel, forward_kinematics, handle_jacobian
from shelftwin.controllers.arm.gen3 import JointLimits
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotation_error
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
        axes, origins: (8, 3, 3) and (8, 3), the frames of `controllers.arm.forward_kinematics`.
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
        squares = self.jacobians @ self.jacobians.mT + DAMPING**2 * np.eye(6)
        return np.asarray(np.linalg.solve(squares, self.jacobians).mT, dtype=float)

    @cached_property
    def null_space_basis(self) -> Array:
        """(7,) The unit joint motion that swings the elbow and leaves the handle still."""
        projector = np.eye(7) - self.pseudoinverses @ self.jacobians
        projector = projector @ projector  # squaring removes what damping let through
        strongest = np.einsum("...ii->...i", projector).argmax(axis=-1)
        basis = np.take_along_axis(projector, strongest[..., None, None], axis=-1)[..., 0]
        return basis / np.linalg.norm(basis, axis=-1, keepdims=True)

    @property
    def residuals(self) -> Array:
        return np.linalg.norm(self.errors, axis=-1)


arms_of = lru_cache(maxsize=8)(Scene.arm_pair)


def limits_of(scene: Scene) -> JointLimits:
    """Both arms' limits, (2, 7) each."""
    return JointLimits(*np.stack([arm.limits for arm in arms_of(scene)], axis=1))


def kinematic_state(path: WaypointPath, joints: Array) -> KinematicState:
    """The arms at `joints` (N, 2, 7), measured against the path's handles."""
    count = len(joints)
    shapes = [(8, 3, 3), (8, 3), (6, 7), (6,)]
    state = KinematicState(np.array(joints, order="C"), *(np.empty((count, 2, *s)) for s in shapes))
    targets = np.ascontiguousarray(path.handles), np.ascontiguousarray(path.rotations)
    fields = state.joints, state.axes, state.origins, state.jacobians, state.errors
    for side, arm in enumerate(arms_of(path.scene)):
        _measure(arm.model, side, targets, fields)
    return state


def solve_ik(path: WaypointPath, joints: Array, steps: int = 8) -> KinematicState:
    """The state nearest to `joints` that puts the handles on the path, by Newton's method."""
    state = kinematic_state(path, joints)
    for _ in range(steps):
        if state.residuals.max() < REACHED:
            break
        step = (state.pseudoinverses @ state.errors[..., None])[..., 0]
        step /= np.maximum(1.0, np.abs(step).max(axis=-1, keepdims=True) / LONGEST_STEP)
        joints = state.joints + step
        joints[..., 3] = np.maximum(joints[..., 3], LEAST_ELBOW)
        state = kinematic_state(path, joints)
    return state


def joint_torques(
    scene: Scene, joints: Array, speeds: Array, accelerations: Array, gravity: float
) -> Array:
    """(N, 2, 7) The torques that the empty-handed arms need for a motion of that shape."""
    motion, torques = np.array([joints, speeds, accelerations]), np.empty(joints.shape)
    for side, arm in enumerate(arms_of(scene)):
        _torques(arm.model, side, motion, gravity, torques)
    return torques


@kernel
def _measure(arm: ArmModel, side: int, targets: tuple[Array, Array], state: Fields) -> None:
    (handles, rotations), (joints, axes, origins, jacobians, errors) = targets, state
    for n in range(len(joints)):
        forward_kinematics(arm, joints[n, side], axes[n, side], origins[n, side])
        handle_jacobian(axes[n, side], origins[n, side], jacobians[n, side])
        turn = rotation_error(rotations[n], axes[n, side, 7])
        for i in range(3):
            errors[n, side, i] = handles[n, side, i] - origins[n, side, 7, i]
            errors[n, side, 3 + i] = turn[i]


@kernel
def _torques(arm: ArmModel, side: int, motion: Array, gravity: float, torques: Array) -> None:
    axes, origins = np.empty((8, 3, 3)), np.empty((8, 3))
    for n in range(len(torques)):
        joints, speeds, rates = motion[0, n, side], motion[1, n, side], motion[2, n, side]
        forward_kinematics(arm, joints, axes, origins)
        dynamics.inverse_dynamics(arm, axes, origins, speeds, rates, gravity, torques[n, side])

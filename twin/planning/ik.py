"""Both arms at many stations at once: their frames, and joint angles that reach the handles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from shelftwin.controllers.arm.dynamics import (
    ArmModel,
    forward_kinematics,
    handle_jacobian,
    inverse_dynamics,
)
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotation_error
from shelftwin.twin.planning.waypoints import Course
from shelftwin.twin.scene.cell import Scene

REACHED = 1e-5  # m and rad: a handle this near its target is on it
DAMPING = 0.01  # of the least-squares inverse, so that a stretched arm takes bounded steps
LONGEST_STEP = 0.4  # rad
LEAST_ELBOW = 0.05  # rad; past straight, the elbow would come back bent the other way


@dataclass(frozen=True, eq=False)
class Stance:
    """The arms at N stations. Every array begins with the axes (N, 2), left arm first.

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
    def inverses(self) -> Array:
        """(7, 6) The damped least-squares inverses of the Jacobians."""
        squares = self.jacobians @ self.jacobians.mT + DAMPING**2 * np.eye(6)
        return np.asarray(np.linalg.solve(squares, self.jacobians).mT, dtype=float)

    @cached_property
    def swings(self) -> Array:
        """(7,) The unit joint motion that swings the elbow and leaves the handle still."""
        idle = np.eye(7) - self.inverses @ self.jacobians
        idle = idle @ idle  # squaring removes what damping let through
        strongest = np.einsum("...ii->...i", idle).argmax(axis=-1)
        swings = np.take_along_axis(idle, strongest[..., None, None], axis=-1)[..., 0]
        return swings / np.linalg.norm(swings, axis=-1, keepdims=True)

    @property
    def misses(self) -> Array:
        return np.linalg.norm(self.errors, axis=-1)


arms_of = lru_cache(maxsize=8)(Scene.arm_models)


def stance_at(course: Course, joints: Array) -> Stance:
    """The arms at `joints` (N, 2, 7), measured against the course's handles."""
    count = len(joints)
    shapes = [(8, 3, 3), (8, 3), (6, 7), (6,)]
    stance = Stance(np.array(joints, order="C"), *(np.empty((count, 2, *s)) for s in shapes))
    targets = np.ascontiguousarray(course.handles), np.ascontiguousarray(course.axes)
    frames = stance.axes, stance.origins, stance.jacobians, stance.errors
    for side, arm in enumerate(arms_of(course.scene)):
        _measure(arm, side, stance.joints, *targets, *frames)
    return stance


def reach(course: Course, joints: Array, steps: int = 8) -> Stance:
    """The stance nearest to `joints` that puts the handles on the course, by Newton's method."""
    stance = stance_at(course, joints)
    for _ in range(steps):
        if stance.misses.max() < REACHED:
            break
        step = (stance.inverses @ stance.errors[..., None])[..., 0]
        step /= np.maximum(1.0, np.abs(step).max(axis=-1, keepdims=True) / LONGEST_STEP)
        joints = stance.joints + step
        joints[..., 3] = np.maximum(joints[..., 3], LEAST_ELBOW)
        stance = stance_at(course, joints)
    return stance


def joint_torques(
    scene: Scene, joints: Array, speeds: Array, accelerations: Array, gravity: float
) -> Array:
    """(N, 2, 7) The torques that the empty-handed arms need for a motion of that shape."""
    torques = np.empty(joints.shape)
    joints, speeds, accelerations = (
        np.array(v, order="C") for v in (joints, speeds, accelerations)
    )
    frames = np.empty((8, 3, 3)), np.empty((8, 3))
    for side, arm in enumerate(arms_of(scene)):
        _torques(arm, side, joints, speeds, accelerations, gravity, *frames, torques)
    return torques


@kernel
def _measure(
    arm: ArmModel,
    side: int,
    joints: Array,
    handles: Array,
    turns: Array,
    axes: Array,
    origins: Array,
    jacobians: Array,
    errors: Array,
) -> None:
    for n in range(len(joints)):
        forward_kinematics(arm, joints[n, side], axes[n, side], origins[n, side])
        handle_jacobian(axes[n, side], origins[n, side], jacobians[n, side])
        turn = rotation_error(turns[n], axes[n, side, 7])
        for i in range(3):
            errors[n, side, i] = handles[n, side, i] - origins[n, side, 7, i]
            errors[n, side, 3 + i] = turn[i]


@kernel
def _torques(
    arm: ArmModel,
    side: int,
    joints: Array,
    speeds: Array,
    accelerations: Array,
    gravity: float,
    axes: Array,
    origins: Array,
    torques: Array,
) -> None:
    for n in range(len(joints)):
        forward_kinematics(arm, joints[n, side], axes, origins)
        inverse_dynamics(
            arm, axes, origins, speeds[n, side], accelerations[n, side], gravity, torques[n, side]
        )

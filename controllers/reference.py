"""What the controller tracks: each handle's pose and force, and each arm's joints, over time.

A target is one (9, 7) block for one arm, whose rows are named below; a three-vector fills the
first three columns of its row. One array keeps the call into compiled code cheap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import ArmModel, handle_pose
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, rotate, row, unrotate

JOINTS, SPEEDS, ACCELERATIONS = 0, 1, 2
POSITION = 3  # of the handle, in the world
AXES = 4  # three rows: the handle's rotation matrix
FORCE = 7  # that the handle should exert, in the world
GRIP = 8  # the squeeze (N), then the share of the box's weight that is carried
TARGET_SHAPE = (2, 9, 7)


class BoxModel(NamedTuple):
    """What the controller is told about the box."""

    mass: float
    cap: float  # N. No more squeeze than this is ever asked for


@kernel
def set_handle_poses(
    target: Array, grasp: Grasp, position: Vector, rotation: Array, back: float, gap: float
) -> None:
    """`Grasp.handle_poses` for one pose of the box, written into `target` (2, 9, 7)."""
    for arm in range(2):
        offset = rotate(rotation, row(grasp.positions, arm))
        for i in range(3):
            axes = unrotate(grasp.rotations[arm], row(rotation, i))
            standoff = SIDES[arm] * gap * axes[1] - back * axes[0]
            target[arm, POSITION, i] = position[i] + offset[i] + standoff
            for j in range(3):
                target[arm, AXES + i, j] = axes[j]


@kernel
def set_grasp_wrench(
    target: Array, box: BoxModel, squeeze: float, load: float, acceleration: Vector
) -> None:
    """The wrench schedule: each placed handle squeezes, and carries half of the box's `load`."""
    squeeze = max(0.0, min(squeeze, box.cap))
    for arm in range(2):
        target[arm, GRIP, 0], target[arm, GRIP, 1] = squeeze, load
        for i in range(3):
            carry = 0.5 * load * box.mass * (acceleration[i] + gen3.GRAVITY * (i == 2))
            target[arm, FORCE, i] = carry - SIDES[arm] * squeeze * target[arm, AXES + i, 1]


def tabulate(
    motion: JointTrajectory, arms: tuple[ArmModel, ArmModel], grasp: Grasp, held: BoxModel
) -> Array:
    """The targets (N, 2, 9, 7) for each row of `motion`."""
    box, step = motion.box, motion.box.duration / (len(motion.time) - 1)
    targets = np.zeros((len(box), *TARGET_SHAPE))
    targets[:, :, JOINTS] = motion.joints
    targets[:, :, SPEEDS] = np.gradient(motion.joints, step, axis=0)
    targets[:, :, ACCELERATIONS] = np.gradient(targets[:, :, SPEEDS], step, axis=0)
    acceleration = np.gradient(np.gradient(box.position, step, axis=0), step, axis=0)
    hands = np.column_stack([motion.standoff, motion.squeeze, motion.load])
    _hold_box(
        targets, grasp, held, box.position.copy(), box.rotation.as_matrix(), acceleration, hands
    )
    for index in np.flatnonzero(motion.phase == "transit"):
        place_at_joints(targets[index], arms)
    return targets


@kernel
def _hold_box(
    targets: Array,
    grasp: Grasp,
    box: BoxModel,
    position: Array,
    axes: Array,
    acceleration: Array,
    hands: Array,
) -> None:
    for i in range(len(targets)):
        back, gap, squeeze, load = hands[i, 0], hands[i, 1], hands[i, 2], hands[i, 3]
        set_handle_poses(targets[i], grasp, row(position, i), axes[i], back, gap)
        set_grasp_wrench(targets[i], box, squeeze, load, row(acceleration, i))


def place_at_joints(target: Array, arms: tuple[ArmModel, ArmModel]) -> None:
    """Put the handles of `target` (2, 9, 7) where its joints take them."""
    for own, arm in zip(target, arms, strict=True):
        own[POSITION, :3], own[AXES : AXES + 3, :3] = handle_pose(arm, own[JOINTS])


@kernel
def sample(targets: Array, at: float, target: Array) -> None:
    """Fill `target` with `targets` at the fractional row `at`, held beyond either end."""
    last = len(targets) - 1
    at = min(at, last) if at > 0.0 else 0.0
    before = min(int(at), last - 1)
    share = at - before
    for arm in range(2):
        for i in range(9):
            for j in range(7):
                early = targets[before, arm, i, j]
                target[arm, i, j] = early + share * (targets[before + 1, arm, i, j] - early)

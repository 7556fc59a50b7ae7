"""What the controller tracks: each handle's pose and force, and each arm's joints, over time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shelftwin.controllers.arm.dynamics import ArmModel, handle_pose
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, cross, rotate, row, scale, unrotate


class Target(Fields):
    """Both arms at one moment, left first. The handles' poses and forces are in the world."""

    joints = np.zeros((2, 7))
    speeds = np.zeros((2, 7))
    accelerations = np.zeros((2, 7))
    position = np.zeros((2, 3))
    rotation = np.zeros((2, 3, 3))
    force = np.zeros((2, 3))  # that each handle should exert
    moment = np.zeros(3)  # likewise, for a box that is held off its centre
    velocity = np.zeros((2, 3))  # the handles'
    box_acceleration = np.zeros(3)
    gap = 0.0  # m from each handle to the box
    squeeze_n = 0.0  # a record has a method called `squeeze`
    load = 0.0  # the share of the box's weight that is carried


class BoxModel(NamedTuple):
    """What the controller is told about the box."""

    mass: float
    cap: float  # N. No more squeeze than this is ever asked for
    centre: Vector = (0.0, 0.0, 0.0)  # `Grasp.centre`


@kernel
def set_handle_poses(
    target: Target, grasp: Grasp, position: Vector, rotation: Array, back: float, gap: float
) -> None:
    """`Grasp.handle_poses` for one pose of the box, written into `target`."""
    for arm in range(2):
        offset = rotate(rotation, row(grasp.positions, arm))
        for i in range(3):
            axes = unrotate(grasp.rotations[arm], row(rotation, i))
            standoff = SIDES[arm] * gap * axes[1] - back * axes[0]
            target.position[arm, i] = position[i] + offset[i] + standoff
            for j in range(3):
                target.rotation[arm, i, j] = axes[j]


@kernel
def set_grasp_wrench(
    target: Target, box: BoxModel, squeeze: float, load: float, acceleration: Vector
) -> None:
    """The wrench schedule: each placed handle squeezes, and carries half of the box's `load`."""
    target.squeeze_n, target.load = max(0.0, min(squeeze, box.cap)), load
    carry = scale(add(acceleration, (0.0, 0.0, GRAVITY)), 0.5 * load * box.mass)
    moment = cross(rotate(target.rotation[0], box.centre), carry)
    for i in range(3):
        target.moment[i] = moment[i]
        for arm in range(2):
            press = SIDES[arm] * target.squeeze_n * target.rotation[arm, i, 1]
            target.force[arm, i] = carry[i] - press


def tabulate(
    motion: JointTrajectory, arms: tuple[ArmModel, ArmModel], grasp: Grasp, held: BoxModel
) -> np.recarray:
    """A `Target` for each row of `motion`."""
    box, step = motion.box, motion.box.duration / (len(motion.time) - 1)
    targets = Target.new(len(box))
    targets.joints = motion.joints
    targets.speeds = np.gradient(motion.joints, step, axis=0)
    targets.accelerations = np.gradient(targets.speeds, step, axis=0)
    acceleration = np.gradient(np.gradient(box.position, step, axis=0), step, axis=0)
    poses = grasp.handle_poses(box.position, box.rotation.as_matrix(), motion.standoff)
    targets.position, targets.rotation = poses
    set_wrenches(targets, held, np.column_stack([acceleration, motion.squeeze, motion.load]))
    for index in np.flatnonzero(motion.phase == "transit"):
        place_at_joints(targets[index], arms)
    targets.velocity = np.gradient(targets.position, step, axis=0)
    targets.box_acceleration, targets.gap = acceleration, motion.standoff[:, 1]
    return targets


@kernel
def set_wrenches(targets: np.recarray, box: BoxModel, schedule: Array) -> None:
    """`set_grasp_wrench` for each row of `schedule` (N, 5): acceleration, squeeze and load."""
    for i in range(len(targets)):
        set_grasp_wrench(targets[i], box, schedule[i, 3], schedule[i, 4], row(schedule, i))


def place_at_joints(target: Target, arms: tuple[ArmModel, ArmModel]) -> None:
    """Put the handles of `target` where its joints take them."""
    for side, arm in enumerate(arms):
        target.position[side], target.rotation[side] = handle_pose(arm, target.joints[side])


def as_rows(targets: np.recarray) -> Array:
    """A view of `targets` with all the numbers of each in one row."""
    return targets.view(float, np.ndarray).reshape(len(targets), -1)


@kernel
def interpolate(rows: Array, at: float, sample: Array) -> None:
    """Fill `sample` with `rows` at the fractional index `at`, held beyond either end."""
    last = len(rows) - 1
    at = min(at, last) if at > 0.0 else 0.0
    before = min(int(at), last - 1)
    for i in range(len(sample)):
        sample[i] = rows[before, i] + (at - before) * (rows[before + 1, i] - rows[before, i])

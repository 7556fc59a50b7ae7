"""A coarse and very quick model of the arms, to choose the grasp and the initial guess.

Each arm is an S-R-S chain of capsules, which leaves out the Gen3's offsets of a few millimetres.
With the handle still, the elbow swivels about the line from shoulder to wrist: the arm angle of
Kreutz-Delgado, Long and Seraji (1992). Violations are in metres, and only guide the search.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.core.jit import kernel, subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, cross, dot, row, scale, subtract
from shelftwin.twin.planning.convex import Convex, Triple, capsule, norm, signed_distance
from shelftwin.twin.planning.solids import (
    FixedSolids,
    Robot,
    axes_at,
    fixed_solids,
    next_near,
    placed,
    robot_of,
    solid_at,
    vector_at,
)
from shelftwin.twin.scene.cell import Scene

_LENGTHS = np.abs(gen3.ORIGINS).max(axis=1)
SHOULDER_HEIGHT, UPPER_ARM, FOREARM = (float(_LENGTHS[k : k + 2].sum()) for k in (0, 2, 4))
WRIST_TO_FLANGE = float(_LENGTHS[6] + np.abs(gen3.FLANGE_ORIGIN).max())
# In metres, about as in the collision shapes: the radii above and below the elbow, and half the
# length of the capsule along joint 6, whose housing stands out to either side.
ARM_RADIUS, HAND_RADIUS, WRIST_HINGE = 0.055, 0.041, 0.02
SHOULDER_BEND, ELBOW_BEND, WRIST_BEND = (gen3.LIMITS.position[1::2] - 0.08).tolist()
SHORTEST, LONGEST = (
    math.sqrt(UPPER_ARM**2 + FOREARM**2 + 2 * UPPER_ARM * FOREARM * math.cos(bend))
    for bend in (ELBOW_BEND, 0.3)
)
PER_RADIAN = 0.15  # m of violation for each radian past a joint's range
HOPELESS = 0.03  # m; a violation this large is not measured any further
LIFT_SLOPE = 0.3  # the clearance asked of the box, for each metre from where it rests
SHOULDER, BASE_X, BASE_Y, BASE_Z, EASY = range(5)  # the rows of a mount
_EASY_SWIVEL = math.radians(30.0)  # from the base's axis, away from the other arm
_USUAL_SWIVELS = np.radians([0.0, 35.0, -35.0, 75.0, -75.0, 125.0, -125.0])
_AFTER_BASES = 3  # the node of the fixed solids' tree that follows the two bases


class CoarseModel(NamedTuple):
    """The cell. A mount (5, 3) is a shoulder, its base's axes, and where its elbow is at ease."""

    fixed: FixedSolids
    mounts: Array
    margin: float


def model_of(scene: Scene, margin: float) -> CoarseModel:
    return CoarseModel(fixed_solids(scene)[0], mounts_of(robot_of(scene)), float(margin))


@lru_cache(maxsize=16)
def mounts_of(robot: Robot) -> Array:
    mounts = np.empty((2, 5, 3))
    for mount, arm in zip(mounts, robot.arms, strict=True):
        mount[BASE_X:EASY] = arm.base.rotation.as_matrix().T
        mount[SHOULDER] = arm.base.position + SHOULDER_HEIGHT * mount[BASE_Z]
    apart = mounts[0, SHOULDER] - mounts[1, SHOULDER]
    outward = np.outer(SIDES, apart / max(float(np.linalg.norm(apart)), 1e-9))
    mounts[:, EASY] = math.cos(_EASY_SWIVEL) * mounts[:, BASE_Z] + math.sin(_EASY_SWIVEL) * outward
    return mounts


def wrist_poses(robot: Robot, positions: Array, rotations: Array) -> tuple[Array, Array]:
    """For handles at (..., 2, 3) and (..., 2, 3, 3): the wrists' centres, the flanges' axes."""
    offsets, turns = _handle_mounting(robot)
    flanges = rotations @ turns.mT
    return positions - (flanges @ offsets[..., None])[..., 0], flanges


def carried_solids(robot: Robot, box_size: tuple[float, ...], grasps: Grasp) -> Array:
    """(G, 5, 7, 3) The box, the plates and the hands in the box's frame, for G stacked grasps."""
    positions, rotations = grasps.positions.reshape(-1, 2, 3), grasps.rotations.reshape(-1, 2, 3, 3)
    wrists, flanges = wrist_poses(robot, positions, rotations)
    blocks, half = np.zeros((len(positions), 5, 7, 3)), (WRIST_TO_FLANGE - HAND_RADIUS) / 2
    box, plates, hands = blocks[:, 0], blocks[:, 1:3], blocks[:, 3:]
    box[:, 1:4], box[:, 4] = np.eye(3), np.divide(box_size, 2)
    plates[:, :, 0], plates[:, :, 1:4] = positions, rotations.mT
    plates[:, :, 4] = robot.arms[0].handle_size / 2
    hands[:, :, 0], hands[:, :, 1:4] = wrists + half * flanges[..., 2], flanges.mT
    hands[:, :, 4, 2], hands[:, :, 5, 0] = half, HAND_RADIUS
    return blocks


def violations(
    model: CoarseModel, carried: Array, positions: Array, rotations: Array, from_rest: Array | None
) -> Array:
    """(N,) The worst violation at each pose of the box, with each elbow in its best usual place.

    Args:
        carried: From `carried_solids`, for one grasp or for one at each pose.
        from_rest: (N,) The box's distance from the nearer place where it rests. None if it rests
            at each pose: only the arms count then, and are asked for the whole margin.
    """
    worst = np.empty(len(positions))
    rooms = np.full(len(worst), -1.0) if from_rest is None else LIFT_SLOPE * from_rest
    poses = np.array(positions, order="C"), np.array(rotations, order="C")
    _violations(model, carried, poses, rooms, worst)
    return worst


@lru_cache(maxsize=16)
def _handle_mounting(robot: Robot) -> tuple[Array, Array]:
    """Each plate's centre from the wrist's, and its axes, in the flange's frame."""
    offsets = np.array([arm.handle.position for arm in robot.arms])
    offsets[:, 2] += WRIST_TO_FLANGE
    return offsets, np.array([arm.handle.rotation.as_matrix() for arm in robot.arms])


@kernel
def _violations(
    model: CoarseModel, carried: Array, poses: tuple[Array, Array], rooms: Array, worst: Array
) -> None:
    for n in range(len(worst)):
        position, axes = row(poses[0], n), axes_at(poses[1], n)
        worst[n] = pose_violation(model, carried[n % len(carried)], position, axes, rooms[n])


@subroutine
def pose_violation(
    model: CoarseModel, carried: Array, position: Vector, axes: Triple, room: float
) -> float:
    """`room` is what the box and the hands must keep, up to the margin; negative if it rests."""
    (blocks, hulls, tree), mounts, margin = model
    worst, box = 0.0, placed(solid_at(carried, 0), position, axes)
    asked = margin if room < 0 else min(room, margin)
    for k in range(int(room < 0), 5):
        solid = placed(solid_at(carried, k), position, axes)
        worst = max(worst, _intrusion(blocks, hulls, tree, solid, asked, 0))
        if worst >= HOPELESS:
            return HOPELESS
    for side in range(2):
        hand = placed(solid_at(carried, 3 + side), position, axes)
        shoulder, forward = vector_at(mounts, side, SHOULDER), hand.axes[2]
        wrist = subtract(hand.centre, scale(forward, hand.half[2]))
        span = norm(subtract(wrist, shoulder))
        worst = max(worst, SHORTEST - span, span - LONGEST)
        if worst >= HOPELESS:
            return HOPELESS
        least, easy = HOPELESS, across(shoulder, wrist, vector_at(mounts, side, EASY))
        for angle in _USUAL_SWIVELS:
            arm = shoulder, elbow_at(shoulder, wrist, easy, angle), wrist
            least = min(least, arm_violation(model, side, arm, forward, box, least))
            if least <= worst:
                break
        worst = max(worst, least)
    return worst


@subroutine
def across(shoulder: Vector, wrist: Vector, direction: Vector) -> Vector:
    """The unit vector nearest to `direction` that is square to the line from shoulder to wrist."""
    line = subtract(wrist, shoulder)
    square = cross(cross(line, add(direction, (1e-6, 2e-6, 0.0))), line)
    return scale(square, 1 / max(norm(square), 1e-30))


@subroutine
def elbow_at(shoulder: Vector, wrist: Vector, zero: Vector, angle: float) -> Vector:
    """The elbow at a swivel of `angle` from `zero`, which comes from `across`."""
    span = max(norm(subtract(wrist, shoulder)), 1e-9)
    line = scale(subtract(wrist, shoulder), 1 / span)
    span = min(max(span, 0.15), UPPER_ARM + FOREARM - 1e-3)
    along = (UPPER_ARM**2 - FOREARM**2 + span**2) / (2 * span)
    radius = math.sqrt(UPPER_ARM**2 - along**2)
    around = add(scale(zero, math.cos(angle)), scale(cross(zero, line), math.sin(angle)))
    return add(shoulder, add(scale(line, along), scale(around, radius)))


@subroutine
def arm_violation(
    model: CoarseModel, side: int, arm: Triple, forward: Vector, box: Convex, enough: float
) -> float:
    """Of the joints' ranges and the clearance, for a shoulder, elbow and wrist; up to `enough`."""
    (blocks, hulls, tree), mounts, margin = model
    shoulder, elbow, wrist = arm
    upper_arm, forearm = subtract(elbow, shoulder), subtract(wrist, elbow)
    shoulder_bend = _angle(upper_arm, vector_at(mounts, side, BASE_Z))
    past = max(0.0, shoulder_bend - SHOULDER_BEND, _angle(forearm, forward) - WRIST_BEND)
    worst, hinge = PER_RADIAN * past, cross(forearm, forward)
    hinge = scale(hinge, WRIST_HINGE / max(norm(hinge), 1e-9))
    for k in range(3):
        if worst >= enough:
            break
        if k == 0:
            limb = capsule(elbow, wrist, HAND_RADIUS)
        elif k == 1:
            limb = capsule(subtract(wrist, hinge), add(wrist, hinge), HAND_RADIUS)
        else:
            limb = capsule(shoulder, elbow, ARM_RADIUS)
        first_node = _AFTER_BASES if k == 2 else 0
        worst = max(worst, _intrusion(blocks, hulls, tree, limb, margin, first_node))
        if k != 1:
            worst = max(worst, margin - signed_distance(limb, box, hulls, margin)[0])
    return worst


@subroutine
def _intrusion(
    blocks: Array, hulls: Array, tree: Array, solid: Convex, room: float, node: int
) -> float:
    """By how much `solid` is nearer than `room` to the fixed solids from the tree's `node` on."""
    worst = 0.0
    other, node = next_near(tree, node, solid, room)
    while other >= 0:
        worst = max(worst, room - signed_distance(solid, solid_at(blocks, other), hulls, room)[0])
        other, node = next_near(tree, node, solid, room)
    return worst


@subroutine
def _angle(vector: Vector, unit: Vector) -> float:
    return math.acos(max(-1.0, min(1.0, dot(vector, unit) / norm(vector))))

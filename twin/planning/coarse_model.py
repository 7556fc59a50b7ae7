"""A coarse and very quick model of the cell, to choose where the optimizer starts.

Each arm is an S-R-S chain of rods, which leaves out the Gen3's offsets of a few millimetres. With
the handle still, the elbow swivels about the line from shoulder to wrist: the arm angle of
Kreutz-Delgado, Long and Seraji (1992). Violations are in metres, and only guide the search.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, column, cross, dot, row, scale, subtract
from shelftwin.twin.planning.waypoints import WaypointPath
from shelftwin.twin.scene.cell import Scene

_LENGTHS = np.abs(gen3.ORIGINS).max(axis=1)
SHOULDER_HEIGHT, UPPER_ARM, FOREARM = (float(_LENGTHS[k : k + 2].sum()) for k in (0, 2, 4))
WRIST_TO_FLANGE = float(_LENGTHS[6] + np.abs(gen3.FLANGE_ORIGIN).max())
# In metres, about as in the collision shapes: the radii above and below the elbow, and half the
# length of the rod along joint 6, whose housing stands out to either side.
ARM_RADIUS, HAND_RADIUS, WRIST_HINGE = 0.06, 0.039, 0.03
SHOULDER_BEND, ELBOW_BEND, WRIST_BEND = (gen3.LIMITS.position[1::2] - 0.08).tolist()
SHORTEST, LONGEST = (
    math.sqrt(UPPER_ARM**2 + FOREARM**2 + 2 * UPPER_ARM * FOREARM * math.cos(bend))
    for bend in (ELBOW_BEND, 0.3)
)
PER_RADIAN = 0.15  # m of violation for each radian past a joint's range
HOPELESS = 0.05  # m
LIFT_SLOPE = 0.3  # the clearance asked of the box, for each metre from where it rests
_USUAL_SWIVELS = np.radians([30.0, 70.0, 0.0, 110.0, -35.0, 155.0])
Geometry = tuple[Array, Array, Array, Array]  # blocks, shoulders, wrists, the handles' rotations


def shoulders(scene: Scene) -> Array:
    return np.array([scene.arms.left, scene.arms.right]) + np.array([0.0, 0.0, SHOULDER_HEIGHT])


def wrists(path: WaypointPath) -> Array:
    """(N, 2, 3) Where the axes of each arm's last three joints meet."""
    behind = WRIST_TO_FLANGE + path.scene.handle.reach
    return path.handles - behind * path.rotations[:, None, :, 0]


def swivel(path: WaypointPath, angles: Array, margin: float) -> tuple[Array, Array]:
    """The elbows (N, 2, M, 3) and their arms' violations (N, 2, M) at `angles` (N, 2, M).

    An elbow is highest at an angle of zero, and swings outward as the angle grows.
    """
    elbows, violations = np.empty((*angles.shape, 3)), np.empty(angles.shape)
    _swivel(_geometry(path), np.array(angles, order="C"), margin, elbows, violations)
    return elbows, violations


def violations(path: WaypointPath, margin: float, from_ends: Array) -> Array:
    """(N,) The worst violation at each waypoint, with each elbow in the best of its usual places.

    `from_ends` (N,) is the box's distance from the nearer of the places where it rests.
    """
    scene, worst = path.scene, np.empty(len(path.x))
    half = np.array(scene.box.size) / 2 + [0.0, scene.handle.size[1], 0.0]
    room = np.minimum(margin, LIFT_SLOPE * from_ends)
    centres = np.array(path.x[:, :3], order="C")
    _violations(_geometry(path), centres, half, room, margin, worst)
    return worst


def _geometry(path: WaypointPath) -> Geometry:
    placed = (np.array(values, order="C") for values in (wrists(path), path.rotations))
    return _blocks(path.scene), shoulders(path.scene), next(placed), next(placed)


@lru_cache(maxsize=8)
def _blocks(scene: Scene) -> Array:
    """(B, 2, 3) The centre and the half size of each fixture, and of a slab under the floor."""
    fixtures = [(block.position, np.divide(block.size, 2)) for block in scene.fixtures()]
    return np.array([*fixtures, ((0.0, 0.0, -1.0), (1e3, 1e3, 1.0))])


@kernel
def _swivel(cell: Geometry, angles: Array, margin: float, elbows: Array, violations: Array) -> None:
    blocks, shoulders, wrists, axes = cell
    for n, side, m in np.ndindex(angles.shape):
        shoulder, wrist = row(shoulders, side), row(wrists[n], side)
        elbow = _elbow(shoulder, wrist, angles[n, side, m] * (1 - 2 * side))
        forward = column(axes[n], 0)
        violations[n, side, m] = _arm_violation(blocks, shoulder, elbow, wrist, forward, margin)
        for i in range(3):
            elbows[n, side, m, i] = elbow[i]


@kernel
def _violations(
    cell: Geometry, centres: Array, half: Array, room: Array, margin: float, worst: Array
) -> None:
    blocks, shoulders, wrists, axes = cell
    for n in range(len(centres)):
        violation, forward = 0.0, column(axes[n], 0)
        for block in blocks:
            apart = _separation(block, row(centres, n), axes[n], half, room[n])
            violation = max(violation, room[n] - apart)
        for side in range(2):
            shoulder, wrist = row(shoulders, side), row(wrists[n], side)
            span = _length(subtract(wrist, shoulder))
            violation = max(violation, SHORTEST - span, span - LONGEST)
            if violation > HOPELESS:
                break
            flange = add(wrist, scale(forward, WRIST_TO_FLANGE - HAND_RADIUS))
            hand = _rod_clearance(blocks, wrist, flange, 4)
            violation = max(violation, HAND_RADIUS + room[n] - hand)
            least = np.inf
            for angle in _USUAL_SWIVELS:
                elbow = _elbow(shoulder, wrist, angle * (1 - 2 * side))
                least = min(least, _arm_violation(blocks, shoulder, elbow, wrist, forward, margin))
                if least <= violation:
                    break
            violation = max(violation, least)
        worst[n] = violation


@kernel
def _elbow(shoulder: Vector, wrist: Vector, angle: float) -> Vector:
    span = max(_length(subtract(wrist, shoulder)), 1e-9)
    line = scale(subtract(wrist, shoulder), 1 / span)
    span = min(max(span, 0.15), UPPER_ARM + FOREARM - 1e-3)
    along = (UPPER_ARM**2 - FOREARM**2 + span**2) / (2 * span)
    radius = math.sqrt(UPPER_ARM**2 - along**2)
    left = cross((-1e-6, 0.0, 1.0), line)
    left = scale(left, radius / _length(left))
    around = add(scale(cross(line, left), math.cos(angle)), scale(left, math.sin(angle)))
    return add(shoulder, add(scale(line, along), around))


@kernel
def _arm_violation(
    blocks: Array, shoulder: Vector, elbow: Vector, wrist: Vector, forward: Vector, margin: float
) -> float:
    forearm = subtract(wrist, elbow)
    shoulder_bend = math.acos(max(-1.0, min(1.0, (elbow[2] - shoulder[2]) / UPPER_ARM)))
    wrist_bend = math.acos(max(-1.0, min(1.0, dot(forearm, forward) / _length(forearm))))
    past = max(0.0, shoulder_bend - SHOULDER_BEND, wrist_bend - WRIST_BEND)
    hinge = cross(forearm, forward)
    hinge = scale(hinge, WRIST_HINGE / max(_length(hinge), 1e-9))
    clear = min(
        _rod_clearance(blocks, shoulder, elbow, 7) - ARM_RADIUS,
        _rod_clearance(blocks, elbow, wrist, 8) - HAND_RADIUS,
        _rod_clearance(blocks, subtract(wrist, hinge), add(wrist, hinge), 2) - HAND_RADIUS,
    )
    return max(PER_RADIAN * past, margin - clear)


@kernel
def _rod_clearance(blocks: Array, first: Vector, last: Vector, points: int) -> float:
    """The least distance from some points along a rod to any block."""
    least = np.inf
    for k in range(points):
        point = add(first, scale(subtract(last, first), k / (points - 1)))
        for block in blocks:
            square = 0.0
            for i in range(3):
                square += max(0.0, abs(point[i] - block[0, i]) - block[1, i]) ** 2
            least = min(least, square)
    return math.sqrt(least)


@kernel
def _separation(block: Array, centre: Vector, axes: Array, half: Array, enough: float) -> float:
    """A lower bound on the distance from a block to the box: the separating-axis test on faces."""
    apart, widest = subtract(centre, row(block, 0)), -np.inf
    for i in range(3):
        along_block = abs(apart[i]) - block[1, i]
        along_box = abs(dot(apart, column(axes, i))) - half[i]
        for j in range(3):
            along_block -= abs(axes[i, j]) * half[j]
            along_box -= abs(axes[j, i]) * block[1, j]
        widest = max(widest, along_block, along_box)
        if widest >= enough:
            break
    return widest


@kernel
def _length(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))

"""Where the virtual springs are anchored: at the plan's targets, moved by what is felt.

Each move is an integral force law, ẋ = (rate / K) (f* − f), which brings a handle on something
stiff to f* at that rate (De Schutter and Van Brussel, 1988). The two handles' moves are split into
a common part, which moves the box, and an internal one, which only strains it.
"""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.fields import Fields
from shelftwin.controllers.grasp import SIDES
from shelftwin.controllers.reference import Target
from shelftwin.controllers.sensing import Senses, half_difference, mean
from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import (
    Vector,
    add,
    column,
    cross,
    dot,
    rotate,
    row,
    scale,
    subtract,
    unrotate,
)

YIELD_RATE = 5.0  # 1/s
_MOST_TWIST = 0.05  # rad, assumed: several times what a base can be turned from where it is said


class Anchors(Fields):
    stiffness = rotational_stiffness = 0.0
    found = np.zeros(3)  # m in the world, common: where the box was, from where it should be
    found_share = 1.0  # of that, which falls to zero on the way to the goal
    shift = np.zeros(3)  # m in the world, common, and for good
    spread = twist = np.zeros(3)  # m and rad in the left handle's axes; the right has the opposite


@subroutine
def add_to(total: Array, vector: Vector, factor: float) -> None:
    for i in range(3):
        total[i] += factor * vector[i]


@subroutine
def as_vector(array: Array) -> Vector:
    return array[0], array[1], array[2]


@subroutine
def grasp_axis(target: Target) -> Vector:
    """From the right handle to the left."""
    return column(target.rotation[0], 1)


@subroutine
def pressing(senses: Senses, target: Target, side: int) -> float:
    """N with which one handle presses toward the other."""
    return -SIDES[side] * dot(row(senses.force, side), grasp_axis(target))


@subroutine
def move_handle(anchors: Anchors, target: Target, side: int, step: Vector) -> None:
    """Move one anchor by `step` (m, in the world), and leave the other where it is."""
    add_to(anchors.shift, step, 0.5)
    add_to(anchors.spread, unrotate(target.rotation[0], step), 0.5 * SIDES[side])


@subroutine
def open_handle(anchors: Anchors, target: Target, side: int, distance: float) -> None:
    move_handle(anchors, target, side, scale(grasp_axis(target), SIDES[side] * distance))


@subroutine
def give_way(anchors: Anchors, excess: Vector, elapsed: float) -> None:
    """Move both anchors so that the handles exert `excess` (N) less between them."""
    add_to(anchors.shift, excess, -YIELD_RATE * elapsed / (2.0 * anchors.stiffness))


@subroutine
def regulate_squeeze(
    anchors: Anchors, senses: Senses, target: Target, squeeze: float, elapsed: float
) -> None:
    """Bring the internal wrench to `squeeze` newtons along the grasp axis, and nothing else."""
    axes, step = target.rotation[0], YIELD_RATE * elapsed
    excess = add(unrotate(axes, half_difference(senses.force)), (0.0, squeeze, 0.0))
    add_to(anchors.spread, excess, -step / anchors.stiffness)
    moment = unrotate(axes, half_difference(senses.moment))
    add_to(anchors.twist, moment, -step / anchors.rotational_stiffness)
    for i in range(3):
        anchors.twist[i] = max(-_MOST_TWIST, min(anchors.twist[i], _MOST_TWIST))


@subroutine
def anchor_at_handles(anchors: Anchors, senses: Senses, target: Target) -> None:
    """Take the handles to be right where they are."""
    add_to(anchors.shift, subtract(mean(senses.position), mean(target.position)), 1.0)
    apart = subtract(half_difference(senses.position), half_difference(target.position))
    add_to(anchors.spread, unrotate(target.rotation[0], apart), 1.0)


@subroutine
def displace(target: Target, anchors: Anchors) -> None:
    """Move the plan's `target` to the anchors."""
    common = add(as_vector(anchors.shift), scale(as_vector(anchors.found), anchors.found_share))
    spread = rotate(target.rotation[0], as_vector(anchors.spread))
    twist = rotate(target.rotation[0], as_vector(anchors.twist))
    for side in range(2):
        add_to(target.position[side], add(common, scale(spread, SIDES[side])), 1.0)
        for axis in range(3):  # a small turn, to first order
            turned = cross(twist, column(target.rotation[side], axis))
            add_to(target.rotation[side, :, axis], turned, SIDES[side])

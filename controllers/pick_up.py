"""The stages that take the box by feel: tare, reach, touch, squeeze and weigh."""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers import collisions
from shelftwin.controllers import touch_state as is_
from shelftwin.controllers.anchors import (
    YIELD_RATE,
    Anchors,
    add_to,
    anchor_at_handles,
    as_vector,
    give_way,
    grasp_axis,
    open_handle,
    pressing,
)
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.arm.kinematics import norm
from shelftwin.controllers.clock import Clock, has_arrived, smooth_step
from shelftwin.controllers.reference import Target
from shelftwin.controllers.sensing import Senses, half_difference, mean, net_force
from shelftwin.controllers.stages import (
    CONFIRM,
    MEAN_TIME,
    PATIENCE,
    REST_TIME,
    TOUCH_SPEED,
    enter,
    gentle_pace,
    give_up,
    has_lasted,
    mean_weight,
    squeeze_for,
)
from shelftwin.controllers.touch_state import Touch
from shelftwin.core.jit import subroutine
from shelftwin.core.so3 import column, cross, dot, rotate, row, subtract

# All assumed.
_QUIET = 1.0  # N·m
_MOST_BIAS = gen3.by_size(6.0, 2.5)  # N·m
_FREE_FORCE, _TOUCH_FORCE = 1.5, 2.0  # N
_DRIFT_RATE, _NEARLY_CLOSED = 4.0, 0.2  # 1/s, and a share of the gap
_AMPLE_GAP, _WIDENING, _TRIES = 0.025, 0.006, 2  # m, m, times
_EDGE_ZONE = 0.03  # m in which a plate's tip may meet the box
_NARROWER, _WIDER = 0.04, 0.03  # m by which the box's width may be wrong
LEAST_REGULATED = 3.0  # N of squeeze
_SQUARING_PACE = 0.3  # of the plan's
LIFT, LIFT_TIME = 0.003, 0.15  # m, s
_WEIGH_RATE, _WEIGHED = 10.0, 1.0  # 1/s, N
_LIGHTEST, _SCALE_ERROR = 0.35, 0.05  # a share of the plan's mass, and kg


@subroutine
def begin(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, cap: float
) -> None:
    touch.squeeze_n = squeeze_for(touch, touch.mass)
    touch.holding = touch.resumed = target.load > 0.0
    if touch.resumed:
        anchor_at_handles(anchors, senses, target)
        touch.late_squeeze, touch.lift_at = min(touch.squeeze_n, cap), clock.progress
    enter(touch, clock, is_.WEIGH if touch.resumed else is_.TARE, clock.progress)


@subroutine
def tare(touch: Touch, clock: Clock, senses: Senses, elapsed: float) -> None:
    """At rest and touching nothing, learn what the sensors and the arms' model have wrong."""
    change = 0.0
    for at in np.ndindex(2, 7):
        change = max(change, math.fabs(senses.residual[at] - senses.bias[at]))
    weight = mean_weight(touch, change < _QUIET, elapsed)
    for at in np.ndindex(2, 7):
        senses.bias[at] += weight * (senses.residual[at] - senses.bias[at])
    if touch.steady < MEAN_TIME:
        return
    for index in range(14):
        side, joint = divmod(index, 7)
        if abs(senses.bias[side, joint]) > _MOST_BIAS[joint]:
            touch.arm, touch.joint = side, joint
            give_up(touch, clock, is_.BIASED, senses.bias[side, joint], is_.HALT)
            return
    in_transit = clock.progress < touch.approach_at
    enter(touch, clock, is_.REACH, min(touch.grasp_at, touch.approach_at if in_transit else 1e9))


@subroutine
def reach(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Follow the plan with empty hands. A handle that meets the box closes no further."""
    closing = touch.approach_at < clock.progress <= touch.grasp_at < math.inf
    if collisions.arm_is_hit(touch, senses, target, closing, elapsed):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)
        return
    if closing and touch.widest < _AMPLE_GAP and _edge_in(touch, clock, senses, target, elapsed):
        collisions.turn_back(touch, clock, 0, 0.0)
        return
    for side in range(2):
        if closing and target.gap > _NEARLY_CLOSED * touch.widest:
            _keep_tared(senses, side, elapsed)
        excess = pressing(senses, target, side) - _TOUCH_FORCE
        if closing and excess > 0.0:
            give = YIELD_RATE * elapsed * excess / anchors.stiffness
            open_handle(anchors, target, side, max(touch.gap - target.gap, 0.0) + give)
    if clock.progress >= touch.end_at:
        enter(touch, clock, is_.LEAVE, touch.end_at)
    elif has_arrived(clock):
        stage = is_.TOUCH if clock.progress >= touch.grasp_at else is_.TARE
        enter(touch, clock, stage, clock.progress)


@subroutine
def _keep_tared(senses: Senses, side: int, elapsed: float) -> None:
    """Follow the bias of an arm that touches nothing: an error in its weight moves with it."""
    if math.hypot(senses.force[side, 0], senses.force[side, 1]) < _FREE_FORCE:
        for joint in range(7):
            drift = senses.residual[side, joint] - senses.bias[side, joint]
            senses.bias[side, joint] += _DRIFT_RATE * elapsed * drift


@subroutine
def _edge_in(touch: Touch, clock: Clock, senses: Senses, target: Target, elapsed: float) -> bool:
    """Go slowly past the box's front, with no room to open wide. Say if a plate's tip meets it."""
    touch.travelled += norm(mean(target.velocity)) * clock.rate * elapsed
    clock.pace = gentle_pace(target, touch.travelled - _EDGE_ZONE)
    if target.gap < 0.9 * touch.widest or touch.tries >= _TRIES:
        return False
    left = dot(row(senses.force, 0), column(target.rotation[0], 0))
    right = dot(row(senses.force, 1), column(target.rotation[1], 0))
    touch.arm = right > left
    return has_lasted(touch, max(left, right) > _TOUCH_FORCE, CONFIRM, elapsed)


@subroutine
def try_wider(touch: Touch, clock: Clock, anchors: Anchors, target: Target, elapsed: float) -> None:
    open_handle(anchors, target, int(touch.arm), _WIDENING * elapsed / REST_TIME)
    if touch.in_stage >= REST_TIME:
        touch.tries, touch.travelled = touch.tries + 1, 0.0
        enter(touch, clock, is_.REACH, touch.grasp_at)


@subroutine
def close_in(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Close each handle until it touches."""
    touching = True
    for side in range(2):
        force = pressing(senses, target, side)
        touching &= force >= _TOUCH_FORCE
        give = YIELD_RATE * max(force - 2.0 * _TOUCH_FORCE, 0.0) / anchors.stiffness
        speed = give if force >= _TOUCH_FORCE else -TOUCH_SPEED
        open_handle(anchors, target, side, speed * elapsed)
    wider = 2.0 * anchors.spread[1]
    if collisions.arm_is_hit(touch, senses, target, True, elapsed):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)
    elif -wider > min(_NARROWER, 0.5 * touch.width):
        give_up(touch, clock, is_.MISSING, -wider, is_.LEAVE)
    elif has_lasted(touch, touching, CONFIRM, elapsed) or touch.in_stage > 2.0 * PATIENCE:
        if wider > _WIDER:
            give_up(touch, clock, is_.WIDE, wider, is_.LEAVE)
        else:
            enter(touch, clock, is_.SQUEEZE, touch.lift_at)


@subroutine
def squeeze(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Press as the plan does, without pushing the box along its board.

    The plates square a box that stands turned. That goes slowly, or their faces would slap it.
    """
    squaring = LEAST_REGULATED < target.squeeze_n < 0.7 * touch.planned_squeeze
    clock.pace = _SQUARING_PACE if squaring else 1.0
    x, y, _ = net_force(senses)
    give_way(anchors, (x, y, 0.0), elapsed)
    if target.load <= 0.0:
        away = subtract(mean(senses.position), mean(target.position))
        touch.offset, touch.height = dot(away, grasp_axis(target)), away[2]
    touch.holding = target.load > 0.0
    if has_arrived(clock):
        enter(touch, clock, is_.WEIGH, clock.progress)


@subroutine
def weigh(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Raise the anchors a little, and take on what the springs then pull, until they are slack."""
    lifted = LIFT * smooth_step(touch.in_stage / LIFT_TIME)
    anchors.shift[2] += lifted - touch.lifted
    touch.lifted, felt = lifted, net_force(senses)[2] / GRAVITY
    touch.mass = max(0.0, touch.mass + _WEIGH_RATE * elapsed * (felt - touch.mass))
    still = lifted == LIFT and abs(touch.mass - touch.mean_mass) * GRAVITY < _WEIGHED
    weight = mean_weight(touch, still, elapsed)
    touch.mean_mass += weight * (felt - touch.mean_mass)
    add_to(touch.moment, collisions.excess_moment(touch, senses, target), weight)

    if felt > touch.heaviest + _WEIGHED / GRAVITY and not touch.resumed:
        give_up(touch, clock, is_.HEAVY, touch.heaviest, is_.LOWER)
    elif touch.steady >= MEAN_TIME:
        touch.mass = max(0.0, touch.mean_mass)
        _note_the_box(touch, anchors, senses, target)
        if touch.mass < _LIGHTEST * touch.planned_mass - _SCALE_ERROR and not touch.resumed:
            give_up(touch, clock, is_.LIGHT, touch.mass, is_.LOWER)
            return
        for i in range(3):
            anchors.found[i], anchors.shift[i] = anchors.shift[i], 0.0
        enter(touch, clock, is_.CARRY, touch.lower_at)


@subroutine
def _note_the_box(touch: Touch, anchors: Anchors, senses: Senses, target: Target) -> None:
    axes, axis = target.rotation[0], grasp_axis(target)
    touch.weighed, touch.felt_squeeze = touch.mass, squeeze_for(touch, touch.mass)
    touch.felt_width = touch.width + 2.0 * dot(half_difference(senses.position), axis) - touch.span
    if not touch.resumed:  # which had no tare
        deeper = cross(axis, (0.0, 0.0, 1.0))
        touch.yaw = 2.0 * dot(rotate(axes, as_vector(anchors.spread)), deeper) / touch.span
        lever = -touch.moment[1] / max(touch.mass * GRAVITY, 1.0)
        touch.depth = lever - dot(rotate(axes, as_vector(touch.centre)), deeper)

"""A move by feel: the plan's clock waits, and the springs' anchors move, by what the joints sense.

    tare → reach → touch → squeeze → weigh → carry → lower → release → leave

A box that cannot be taken is put back by the last three stages, with the plan run backward.
"""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers import collisions, sensing
from shelftwin.controllers import touch_state as is_
from shelftwin.controllers.anchors import (
    YIELD_RATE,
    Anchors,
    add_to,
    anchor_at_handles,
    as_vector,
    displace,
    give_way,
    grasp_axis,
    open_handle,
    pressing,
    regulate_squeeze,
)
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.clock import BRAKING_TIME, Clock, has_arrived, smooth_step
from shelftwin.controllers.reference import BoxModel, Target, set_grasp_wrench
from shelftwin.controllers.sensing import Senses, half_difference, mean, net_force, net_moment
from shelftwin.controllers.touch_state import Touch
from shelftwin.core.jit import kernel
from shelftwin.core.so3 import cross, dot, rotate, subtract, unrotate

# All assumed.
PATIENCE = 3.0  # s after which a stage waits no longer for its signal to settle
_TARE_TIME, _TARE_RATE, _QUIET = 0.15, 20.0, 0.3  # s, 1/s, N·m
_MOST_BIAS = gen3.by_size(6.0, 2.5)  # N·m
_TOUCH_FORCE, _TOUCH_SPEED, _CONFIRM = 2.0, 0.02, 0.03  # N, m/s, s
_NARROWER, _WIDER = 0.04, 0.03  # m by which the box's width may be wrong
_SQUEEZE_RATE, _LEAST_REGULATED = 60.0, 3.0  # N/s, N
_LIFT, _LIFT_TIME = 0.003, 0.15  # m, s
_WEIGH_RATE, _WEIGHED, _WEIGH_TIME = 10.0, 0.4, 0.12  # 1/s, N, s
_LIGHTEST, _SCALE_ERROR = 0.35, 0.05  # a share of the plan's mass, and kg
_SLIP_SHARE, _SLIP_TIME = 0.4, 0.1  # of the weight, s
_HOMING = 0.6  # the share of the carry in which the box is brought onto the plan's path
_LOWER_SPEED, _HIGHEST, _LOWEST = 0.015, 0.015, -0.02  # m/s, m, m
_BORNE, _LEAST_SUPPORT = 0.7, 2.5  # the share of the weight, and N, that show the board
_LANDING_YIELD = 3.0  # times the usual rate
_REST_TIME = 0.3  # s from a halt to its stop


@kernel
def step(
    touch: Touch,
    clock: Clock,
    anchors: Anchors,
    senses: Senses,
    target: Target,
    cap: float,
    elapsed: float,
) -> int:
    """Go on with the move, and turn the plan's `target` into the springs'. Return why it ended."""
    stage = touch.stage
    touch.in_stage += elapsed
    if stage == is_.BEGIN:
        _begin(touch, clock, anchors, senses, target, cap)
    elif stage == is_.TARE:
        _tare(touch, clock, senses, elapsed)
    elif stage == is_.REACH:
        _reach(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.TOUCH:
        _touch(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.SQUEEZE:
        _squeeze(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.WEIGH:
        _weigh(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.CARRY:
        _carry(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.LOWER:
        _lower(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.RELEASE:
        _release(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.LEAVE:
        _leave(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.BACK_OFF:
        collisions.back_off(touch, clock, target, elapsed)
    if stage >= is_.BACK_OFF:
        collisions.unload(touch, anchors, senses, target, elapsed)

    _grip(touch, anchors, senses, target, cap, elapsed)
    if clock.progress > touch.lift_at:
        carried = (clock.progress - touch.lift_at) / (touch.lower_at - touch.lift_at)
        anchors.found_share = 1.0 - smooth_step(carried / _HOMING)
    touch.gap = target.gap
    displace(target, anchors)

    halted = touch.stage == is_.HALT and touch.in_stage > _REST_TIME
    if halted or (touch.stage == is_.LEAVE and has_arrived(clock)):
        return int(touch.cause) or is_.DONE
    return is_.BRAKED if clock.braked_for > BRAKING_TIME + _REST_TIME else 0


@kernel
def _enter(touch: Touch, clock: Clock, stage: int, until: float) -> None:
    """Begin `stage`, in which the plan runs on or back `until` a time; or waits, if that is now."""
    touch.stage, touch.in_stage, touch.steady = stage, 0.0, 0.0
    until = min(until, touch.end_at)
    clock.earliest, clock.latest = min(clock.progress, until), max(clock.progress, until)
    clock.pace = float(np.sign(until - clock.progress))


@kernel
def _has_lasted(touch: Touch, sign: bool, seconds: float, elapsed: float) -> bool:
    touch.steady = touch.steady + elapsed if sign else 0.0
    return touch.steady >= seconds


@kernel
def _give_up(touch: Touch, clock: Clock, cause: int, value: float, stage: int) -> None:
    """From `stage` on, undo the move so far."""
    touch.cause, touch.cause_time, touch.value = cause, clock.running_for, value
    touch.direction = -1.0
    back_to = min(touch.approach_at, clock.progress) if stage == is_.LEAVE else clock.progress
    _enter(touch, clock, stage, back_to)


@kernel
def _begin(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, cap: float
) -> None:
    touch.squeeze = touch.planned_squeeze
    touch.holding = touch.resumed = target.load > 0.0
    if touch.resumed:
        anchor_at_handles(anchors, senses, target)
        touch.squeeze = _squeeze_for(touch, touch.mass)
        touch.late_squeeze, touch.lift_at = min(touch.squeeze, cap), clock.progress
    _enter(touch, clock, is_.WEIGH if touch.resumed else is_.TARE, clock.progress)


@kernel
def _tare(touch: Touch, clock: Clock, senses: Senses, elapsed: float) -> None:
    """At rest and touching nothing, learn what the sensors and the arms' model have wrong."""
    change = 0.0
    for at in np.ndindex(2, 7):
        change = max(change, abs(senses.residual[at] - senses.bias[at]))
        senses.bias[at] += _TARE_RATE * elapsed * (senses.residual[at] - senses.bias[at])
    if not (_has_lasted(touch, change < _QUIET, _TARE_TIME, elapsed) or touch.in_stage > PATIENCE):
        return
    for side, joint in np.ndindex(2, 7):
        if abs(senses.bias[side, joint]) > _MOST_BIAS[joint]:
            touch.arm, touch.joint = side, joint
            _give_up(touch, clock, is_.BIASED, senses.bias[side, joint], is_.HALT)
            return
    in_transit = clock.progress < touch.approach_at
    _enter(touch, clock, is_.REACH, min(touch.grasp_at, touch.approach_at if in_transit else 1e9))


@kernel
def _reach(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Follow the plan with empty hands. A handle that meets the box closes no further."""
    closing = touch.approach_at < clock.progress <= touch.grasp_at < math.inf
    if collisions.arm_is_hit(touch, senses, target, closing):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)
        return
    for side in range(2):
        excess = pressing(senses, target, side) - _TOUCH_FORCE
        if closing and excess > 0.0:
            give = YIELD_RATE * elapsed * excess / anchors.stiffness
            open_handle(anchors, target, side, max(touch.gap - target.gap, 0.0) + give)
    if clock.progress >= touch.end_at:
        _enter(touch, clock, is_.LEAVE, touch.end_at)
    elif has_arrived(clock):
        stage = is_.TOUCH if clock.progress >= touch.grasp_at else is_.TARE
        _enter(touch, clock, stage, clock.progress)


@kernel
def _touch(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Close each handle until it touches."""
    touching = True
    for side in range(2):
        force = pressing(senses, target, side)
        touching &= force >= _TOUCH_FORCE
        give = YIELD_RATE * max(force - 2.0 * _TOUCH_FORCE, 0.0) / anchors.stiffness
        speed = give if force >= _TOUCH_FORCE else -_TOUCH_SPEED
        open_handle(anchors, target, side, speed * elapsed)
    wider = 2.0 * anchors.spread[1]
    if collisions.arm_is_hit(touch, senses, target, True):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)
    elif -wider > min(_NARROWER, 0.5 * touch.width):
        _give_up(touch, clock, is_.MISSING, -wider, is_.LEAVE)
    elif _has_lasted(touch, touching, _CONFIRM, elapsed) or touch.in_stage > 2.0 * PATIENCE:
        if wider > _WIDER:
            _give_up(touch, clock, is_.WIDE, wider, is_.LEAVE)
        else:
            _enter(touch, clock, is_.SQUEEZE, touch.lift_at)


@kernel
def _squeeze(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Press as the plan does, without pushing the box along its board."""
    x, y, _ = net_force(senses)
    give_way(anchors, (x, y, 0.0), elapsed)
    if target.load <= 0.0:
        away = subtract(mean(senses.position), mean(target.position))
        touch.offset, touch.height = dot(away, grasp_axis(target)), away[2]
    touch.holding = target.load > 0.0
    if has_arrived(clock):
        _enter(touch, clock, is_.WEIGH, clock.progress)


@kernel
def _weigh(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Raise the anchors a little, and take on what the springs then pull, until they are slack."""
    lifted = _LIFT * smooth_step(touch.in_stage / _LIFT_TIME)
    anchors.shift[2] += lifted - touch.lifted
    touch.lifted, excess = lifted, net_force(senses)[2] - touch.mass * GRAVITY
    touch.mass = max(0.0, touch.mass + _WEIGH_RATE * elapsed * excess / GRAVITY)
    moment = subtract(unrotate(target.rotation[0], net_moment(senses)), as_vector(touch.moment))
    add_to(touch.moment, moment, 2.0 * _WEIGH_RATE * elapsed)

    slack = lifted == _LIFT and abs(excess) < _WEIGHED
    if touch.mass > touch.heaviest and not touch.resumed:
        _give_up(touch, clock, is_.HEAVY, touch.heaviest, is_.LOWER)
    elif _has_lasted(touch, slack, _WEIGH_TIME, elapsed) or touch.in_stage > PATIENCE:
        _note_the_box(touch, anchors, senses, target)
        if touch.mass < _LIGHTEST * touch.planned_mass - _SCALE_ERROR and not touch.resumed:
            _give_up(touch, clock, is_.LIGHT, touch.mass, is_.LOWER)
            return
        for i in range(3):
            anchors.found[i], anchors.shift[i] = anchors.shift[i], 0.0
        _enter(touch, clock, is_.CARRY, touch.lower_at)


@kernel
def _note_the_box(touch: Touch, anchors: Anchors, senses: Senses, target: Target) -> None:
    axes, axis = target.rotation[0], grasp_axis(target)
    touch.weighed, touch.felt_squeeze = touch.mass, _squeeze_for(touch, touch.mass)
    touch.felt_width = touch.width + 2.0 * dot(half_difference(senses.position), axis) - touch.span
    if not touch.resumed:  # which had no tare
        deeper = cross(axis, (0.0, 0.0, 1.0))
        touch.yaw = 2.0 * dot(rotate(axes, as_vector(anchors.spread)), deeper) / touch.span
        lever = -touch.moment[1] / max(touch.mass * GRAVITY, 1.0)
        touch.depth = lever - dot(rotate(axes, as_vector(touch.centre)), deeper)


@kernel
def _carry(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Follow the plan. Near the goal, ride on a board that comes early."""
    support = max(0.0, -collisions.excess_force(touch, senses, target)[2])
    landing = clock.progress >= touch.landing_at
    if landing:
        excess = _LANDING_YIELD * max(support - _LEAST_SUPPORT, 0.0)
        give_way(anchors, (0.0, 0.0, -excess), elapsed)
    lighter = support > _SLIP_SHARE * max(touch.mass * GRAVITY, touch.contact_force)
    if collisions.box_is_hit(touch, senses, target, landing * support):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)
    elif _has_lasted(touch, lighter and not landing, _SLIP_TIME, elapsed):
        collisions.turn_back(touch, clock, is_.SLIP, support)
    elif anchors.shift[2] > _HIGHEST:
        collisions.turn_back(touch, clock, is_.HIGH, _HIGHEST)
    elif has_arrived(clock):
        _enter(touch, clock, is_.LOWER, clock.progress)


@kernel
def _lower(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Go down until the board takes the weight."""
    support = -collisions.excess_force(touch, senses, target)[2]
    borne = support > max(_BORNE * touch.mass * GRAVITY, _LEAST_SUPPORT)
    if not borne:
        anchors.shift[2] -= _LOWER_SPEED * elapsed
    pressed = max(support, 0.0) / (2.0 * anchors.stiffness)  # how far the anchors are below it
    too_low = anchors.shift[2] + pressed < _LOWEST
    if touch.direction < 0.0:  # the box has hardly left its board
        if borne or too_low:
            _enter(touch, clock, is_.RELEASE, touch.grasp_at)
    elif _has_lasted(touch, borne, _CONFIRM, elapsed):
        touch.board = mean(senses.position)[2] - mean(target.position)[2] - touch.height
        _enter(touch, clock, is_.RELEASE, touch.open_at)
    elif too_low:
        _give_up(touch, clock, is_.NO_BOARD, -_LOWEST, is_.HALT)


@kernel
def _release(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Let the springs go slack, so that nothing jumps when the grip ends."""
    give_way(anchors, net_force(senses), elapsed)
    touch.holding = target.load > 0.0
    if has_arrived(clock):
        back_to = min(touch.approach_at, clock.progress)
        _enter(touch, clock, is_.LEAVE, touch.end_at if touch.direction > 0.0 else back_to)


@kernel
def _leave(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    if anchors.spread[1] < 0.0:  # open as wide as the plan does
        anchors.spread[1] -= YIELD_RATE * elapsed * anchors.spread[1]
    if collisions.arm_is_hit(touch, senses, target, target.gap < _LIFT):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)


@kernel
def _grip(
    touch: Touch, anchors: Anchors, senses: Senses, target: Target, cap: float, elapsed: float
) -> None:
    """Set the target's forces for the mass that is felt, and hold the squeeze to them."""
    wanted = _squeeze_for(touch, touch.mass)
    if touch.stage == is_.WEIGH:  # never less, until the mass is certain
        wanted = max(wanted, touch.squeeze)
    change = _SQUEEZE_RATE * elapsed
    touch.squeeze += max(-change, min(wanted - touch.squeeze, change))
    squeeze = touch.squeeze * target.squeeze / max(min(touch.planned_squeeze, cap), 1e-9)
    acceleration = as_vector(target.box_acceleration)
    set_grasp_wrench(target, BoxModel(touch.mass, cap), squeeze, target.load, acceleration)
    touch.late_squeeze += min(elapsed / sensing.LAG, 1.0) * (target.squeeze - touch.late_squeeze)
    if target.squeeze > _LEAST_REGULATED and not (touch.resumed and touch.in_stage < _LIFT_TIME):
        regulate_squeeze(anchors, senses, target, touch.late_squeeze, elapsed)


@kernel
def _squeeze_for(touch: Touch, mass: float) -> float:
    """N: the plan's squeeze for the plan's mass, and from there by the `GripRule`."""
    planned, more = touch.planned_squeeze, mass - touch.planned_mass
    if more < 0.0:
        allowance = max(touch.allowance, planned - touch.per_kg * touch.planned_mass)
        return min(planned, max(touch.least, touch.per_kg * mass + allowance))
    share = min(more / (touch.heaviest - touch.planned_mass), 1.0)
    most = touch.most + share * (touch.most_at_heaviest - touch.most)
    return max(planned, min(planned + touch.per_kg * more, most))

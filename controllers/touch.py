"""A move by feel: the plan's clock waits, and the springs' anchors move, by what the joints sense.

    tare → reach → touch → squeeze → weigh → carry → lower → release → leave

A box that cannot be taken is put back by the last three stages, with the plan run backward.
"""

from __future__ import annotations

import numpy as np

from shelftwin.controllers import collisions, pick_up, sensing
from shelftwin.controllers import touch_state as is_
from shelftwin.controllers.anchors import (
    YIELD_RATE,
    Anchors,
    add_to,
    as_vector,
    displace,
    give_way,
    regulate_squeeze,
)
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.arm.kinematics import norm
from shelftwin.controllers.clock import BRAKING_TIME, Clock, has_arrived, smooth_step
from shelftwin.controllers.pick_up import LEAST_REGULATED, LIFT, LIFT_TIME
from shelftwin.controllers.reference import BoxModel, Target, set_grasp_wrench
from shelftwin.controllers.sensing import Senses, mean, net_force
from shelftwin.controllers.stages import (
    CONFIRM,
    REST_TIME,
    enter,
    gentle_pace,
    give_up,
    has_lasted,
    squeeze_for,
)
from shelftwin.controllers.touch_state import Touch
from shelftwin.core.jit import subroutine
from shelftwin.core.so3 import subtract

# All assumed.
_SQUEEZE_RATE = 60.0  # N/s
_SLIP_SHARE, _SLIP_TIME = 0.4, 0.1  # of the weight, s
_DRIFT_RATE = 1.0  # 1/s
_HOMING = 0.6  # the share of the carry in which the box is brought onto the plan's path
_BOARD_ZONE = 0.006  # m from the goal, in which the box goes gently
_LOWER_SPEED, _HIGHEST, _LOWEST = 0.015, 0.015, -0.02  # m/s, m, m
_BORNE, _LEAST_SUPPORT = 0.7, 2.5  # the share of the weight, and N, that show the board
_LANDING_YIELD = 3.0  # times the usual rate


@subroutine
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
        pick_up.begin(touch, clock, anchors, senses, target, cap)
    elif stage == is_.TARE:
        pick_up.tare(touch, clock, senses, elapsed)
    elif stage == is_.REACH:
        pick_up.reach(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.TOUCH:
        pick_up.close_in(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.SQUEEZE:
        pick_up.squeeze(touch, clock, anchors, senses, target, elapsed)
    elif stage == is_.WEIGH:
        pick_up.weigh(touch, clock, anchors, senses, target, elapsed)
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
    elif not touch.cause:
        pick_up.try_wider(touch, clock, anchors, target, elapsed)
    if stage >= is_.BACK_OFF:
        collisions.unload(touch, anchors, senses, target, elapsed)

    _grip(touch, anchors, senses, target, cap, elapsed)
    if clock.progress > touch.lift_at:
        carried = (clock.progress - touch.lift_at) / (touch.lower_at - touch.lift_at)
        anchors.found_share = 1.0 - smooth_step(carried / _HOMING)
    touch.gap = target.gap
    displace(target, anchors)

    halted = touch.cause and touch.stage == is_.HALT and touch.in_stage > REST_TIME
    if halted or (touch.stage == is_.LEAVE and has_arrived(clock)):
        return int(touch.cause) or is_.DONE
    return is_.BRAKED if clock.braked_for > BRAKING_TIME + REST_TIME else 0


@subroutine
def _carry(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Follow the plan. Near the goal go gently, and ride on a board that comes early."""
    away = norm(subtract(mean(target.position), as_vector(touch.goal)))
    clock.pace = gentle_pace(target, away - _BOARD_ZONE)
    support = max(0.0, -collisions.excess_force(touch, senses, target)[2])
    landing = clock.progress >= touch.landing_at
    if landing:
        excess = _LANDING_YIELD * max(support - _LEAST_SUPPORT, 0.0)
        give_way(anchors, (0.0, 0.0, -excess), elapsed)
    else:  # an error in the arms' own weights shows as a moment that drifts with their posture
        add_to(touch.moment, collisions.excess_moment(touch, senses, target), _DRIFT_RATE * elapsed)
    lighter = support > _SLIP_SHARE * max(touch.mass * GRAVITY, touch.contact_force)
    if collisions.box_is_hit(touch, senses, target, landing * support, elapsed):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)
    elif has_lasted(touch, lighter and not landing, _SLIP_TIME, elapsed):
        collisions.turn_back(touch, clock, is_.SLIP, support)
    elif anchors.shift[2] > _HIGHEST:
        collisions.turn_back(touch, clock, is_.HIGH, _HIGHEST)
    elif has_arrived(clock):
        enter(touch, clock, is_.LOWER, clock.progress)


@subroutine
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
            _let_go(touch, clock, anchors, touch.grasp_at)
    elif has_lasted(touch, borne, CONFIRM, elapsed):
        touch.board = mean(senses.position)[2] - mean(target.position)[2] - touch.height
        _let_go(touch, clock, anchors, touch.open_at)
    elif too_low:
        give_up(touch, clock, is_.NO_BOARD, -_LOWEST, is_.HALT)


@subroutine
def _let_go(touch: Touch, clock: Clock, anchors: Anchors, until: float) -> None:
    """Hand the weight from the feedforward to the springs, so that no force jumps."""
    anchors.shift[2] += touch.mass * GRAVITY / (2.0 * anchors.stiffness)
    touch.carrying = 0.0
    enter(touch, clock, is_.RELEASE, until)


@subroutine
def _release(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Let the springs go slack, so that nothing jumps when the grip ends."""
    give_way(anchors, net_force(senses), elapsed)
    touch.holding = target.load > 0.0
    if has_arrived(clock):
        back_to = min(touch.approach_at, clock.progress)
        enter(touch, clock, is_.LEAVE, touch.end_at if touch.direction > 0.0 else back_to)


@subroutine
def _leave(
    touch: Touch, clock: Clock, anchors: Anchors, senses: Senses, target: Target, elapsed: float
) -> None:
    """Open as wide as the plan does, and rejoin its path once the box is left behind."""
    if anchors.spread[1] < 0.0:
        anchors.spread[1] -= YIELD_RATE * elapsed * anchors.spread[1]
    if clock.progress > touch.away_at:
        for offset in (anchors.shift, anchors.spread, anchors.twist):
            add_to(offset, as_vector(offset), -YIELD_RATE * elapsed)
    if collisions.arm_is_hit(touch, senses, target, target.gap < LIFT, elapsed):
        collisions.turn_back(touch, clock, is_.CONTACT, 0.0)


@subroutine
def _grip(
    touch: Touch, anchors: Anchors, senses: Senses, target: Target, cap: float, elapsed: float
) -> None:
    """Set the target's forces for the mass that is felt, and hold the squeeze to them."""
    wanted = squeeze_for(touch, touch.mass)
    if touch.stage == is_.WEIGH:  # never less, until the mass is certain
        wanted = max(wanted, touch.squeeze_n)
    change = _SQUEEZE_RATE * elapsed
    touch.squeeze_n += max(-change, min(wanted - touch.squeeze_n, change))
    squeeze = touch.squeeze_n * target.squeeze_n / max(min(touch.planned_squeeze, cap), 1e-9)
    acceleration = as_vector(target.box_acceleration)
    box = BoxModel(touch.mass, cap, as_vector(touch.centre))
    set_grasp_wrench(target, box, squeeze, touch.carrying * target.load, acceleration)
    for side, i in np.ndindex(2, 3):
        senses.commanded[side, i] = target.force[side, i]
        senses.commanded[side, 3 + i] = target.moment[i]
    touch.late_squeeze += min(elapsed / sensing.LAG, 1.0) * (target.squeeze_n - touch.late_squeeze)
    if target.squeeze_n > LEAST_REGULATED and not (touch.resumed and touch.in_stage < LIFT_TIME):
        regulate_squeeze(anchors, senses, target, touch.late_squeeze, elapsed)

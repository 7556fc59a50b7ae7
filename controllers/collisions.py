"""Unforeseen contact: noticing it, and backing off along the path that led to it."""

from __future__ import annotations

from shelftwin.controllers import sensing
from shelftwin.controllers.anchors import (
    YIELD_RATE,
    Anchors,
    as_vector,
    give_way,
    grasp_axis,
    move_handle,
)
from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.arm.kinematics import norm
from shelftwin.controllers.clock import Clock, has_arrived, smooth_step
from shelftwin.controllers.reference import Target
from shelftwin.controllers.sensing import Senses, net_force, net_moment
from shelftwin.controllers.touch_state import BACK_OFF, HALT, Touch
from shelftwin.core.jit import subroutine
from shelftwin.core.so3 import Vector, add, dot, row, scale, subtract, unrotate

# All assumed.
_LEVER = 0.2  # m at which the contact force counts as a moment
_SWING_TIME = 0.04  # s: most of half a period of the links' slowest ringing
_CLOSING = 3.0  # times the contact force, with which a closing handle may meet the box
_BACK_DISTANCE, _BACK_SPEED, _BACK_PACE = 0.025, 0.1, 0.7  # m, m/s, and a share of the plan's pace
_BACK_TIME, _RAMP_TIME = 2.0, 0.05  # s at the most, and s to gather speed
_YIELD_BEYOND = 1.0  # N


@subroutine
def excess_force(touch: Touch, senses: Senses, target: Target) -> Vector:
    """N that the handles exert together, beyond what the held box's weight and inertia need."""
    needed = add(as_vector(target.box_acceleration), (0.0, 0.0, GRAVITY))
    return subtract(net_force(senses), scale(needed, touch.mass))


@subroutine
def excess_moment(touch: Touch, senses: Senses, target: Target) -> Vector:
    """N·m that they exert beyond that of its weight, in the left handle's axes."""
    return subtract(unrotate(target.rotation[0], net_moment(senses)), as_vector(touch.moment))


@subroutine
def box_is_hit(
    touch: Touch, senses: Senses, target: Target, support: float, elapsed: float
) -> bool:
    """Whether anything acts on the held box or the arms, but a board with `support` newtons."""
    force = add(excess_force(touch, senses, target), (0.0, 0.0, support))
    if norm(force) > touch.contact_force + touch.friction * support:
        return True
    on_box = norm(excess_moment(touch, senses, target)) / (touch.contact_force + support)
    on_arms = max(senses.unexplained[0], senses.unexplained[1]) / touch.contact_force
    return _is_turned(touch, max(on_box, on_arms), elapsed)


@subroutine
def arm_is_hit(touch: Touch, senses: Senses, target: Target, closing: bool, elapsed: float) -> bool:
    """Whether anything acts on an empty arm, but the box on a handle that is `closing`."""
    axis, lever = grasp_axis(target), 0.0
    for side in range(2):
        force, allowed = row(senses.force, side), touch.contact_force
        if closing:
            normal = dot(force, axis)
            if abs(normal) > _CLOSING * allowed:
                return True
            force = subtract(force, scale(axis, normal))
            allowed += touch.friction * abs(normal)
        if norm(force) > allowed:
            return True
        turning = max(norm(row(senses.moment, side)), senses.unexplained[side])
        lever = max(lever, turning / allowed)
    return _is_turned(touch, lever, elapsed)


@subroutine
def _is_turned(touch: Touch, lever: float, elapsed: float) -> bool:
    """Whether a moment is a contact. `lever` (m) is that moment over the force that is allowed.

    Links that ring on their gears, as when a stuck joint breaks away, feel like a brief one.
    """
    touch.turned_for = (lever > _LEVER) * (touch.turned_for + elapsed)
    return lever > 2.0 * _LEVER or touch.turned_for > _SWING_TIME


@subroutine
def turn_back(touch: Touch, clock: Clock, cause: int, value: float) -> None:
    """Stop the target at once, where it was when the contact began.

    With a `cause` of zero, the move goes on afterward.
    """
    if not touch.cause:
        touch.cause, touch.value = cause, value
        touch.cause_time = max(0.0, clock.running_for - sensing.LAG)
    began = clock.progress - clock.rate * sensing.LAG
    clock.progress = max(clock.earliest, min(began, clock.latest))
    clock.pace = clock.rate = 0.0
    clock.braked_for = 0.0  # or it could not back off
    touch.stage, touch.in_stage, touch.travelled = BACK_OFF, 0.0, 0.0


@subroutine
def back_off(touch: Touch, clock: Clock, target: Target, elapsed: float) -> None:
    speed = max(norm(row(target.velocity, 0)), norm(row(target.velocity, 1)), 1e-9)
    touch.travelled += speed * abs(clock.rate) * elapsed
    easing = min(1.0, 0.2 + 3.0 * (1.0 - touch.travelled / _BACK_DISTANCE))
    pace = min(_BACK_PACE, easing * _BACK_SPEED / speed) * smooth_step(touch.in_stage / _RAMP_TIME)
    clock.pace = -touch.direction * max(pace, 1e-9)
    if touch.travelled >= _BACK_DISTANCE or touch.in_stage > _BACK_TIME or has_arrived(clock):
        touch.stage, touch.in_stage, clock.pace = HALT, 0.0, 0.0


@subroutine
def unload(touch: Touch, anchors: Anchors, senses: Senses, target: Target, elapsed: float) -> None:
    """Give way to whatever still pushes, since the path need not lead away from it."""
    if touch.holding:
        give_way(anchors, _beyond_noise(excess_force(touch, senses, target)), elapsed)
        return
    for side in range(2):
        force = _beyond_noise(row(senses.force, side))
        move_handle(anchors, target, side, scale(force, -YIELD_RATE * elapsed / anchors.stiffness))


@subroutine
def _beyond_noise(force: Vector) -> Vector:
    return scale(force, max(0.0, 1.0 - _YIELD_BEYOND / max(norm(force), 1e-9)))

"""What the stages of a move by feel share: how one follows another, and how it waits for a sign."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers import touch_state as is_
from shelftwin.controllers.arm.kinematics import norm
from shelftwin.controllers.clock import Clock
from shelftwin.controllers.reference import Target
from shelftwin.controllers.sensing import mean
from shelftwin.controllers.touch_state import Touch
from shelftwin.core.jit import subroutine

# All assumed.
PATIENCE = 3.0  # s after which a stage waits no longer for its signal to settle
MEAN_TIME = 0.3  # s over which a signal at rest is averaged: links ring on their gears at 10 Hz
CONFIRM = 0.03  # s for which a touch must last
REST_TIME = 0.3  # s from a halt to its stop
TOUCH_SPEED = 0.02  # m/s at which anything is met
_SPEED_GAIN = 5.0  # m/s faster, for each metre of room


@subroutine
def enter(touch: Touch, clock: Clock, stage: int, until: float) -> None:
    """Begin `stage`, in which the plan runs on or back `until` a time; or waits, if that is now."""
    touch.stage, touch.in_stage, touch.steady = stage, 0.0, 0.0
    until = min(until, touch.end_at)
    clock.earliest, clock.latest = min(clock.progress, until), max(clock.progress, until)
    clock.pace = float(np.sign(until - clock.progress))


@subroutine
def has_lasted(touch: Touch, sign: bool, seconds: float, elapsed: float) -> bool:
    touch.steady = touch.steady + elapsed if sign else 0.0
    return touch.steady >= seconds


@subroutine
def mean_weight(touch: Touch, still: bool, elapsed: float) -> float:
    """This cycle's weight in a running mean, which starts again whenever all is not `still`."""
    has_lasted(touch, still or touch.in_stage > PATIENCE, MEAN_TIME, elapsed)
    return elapsed / touch.steady if touch.steady > 0.0 else 1.0


@subroutine
def gentle_pace(target: Target, room: float) -> float:
    """The pace for handles that are `room` metres from where they may meet something."""
    allowed = TOUCH_SPEED + _SPEED_GAIN * max(room, 0.0)
    return allowed / max(norm(mean(target.velocity)), allowed)


@subroutine
def give_up(touch: Touch, clock: Clock, cause: int, value: float, stage: int) -> None:
    """From `stage` on, undo the move so far."""
    touch.cause, touch.cause_time, touch.value = cause, clock.running_for, value
    touch.direction = -1.0
    back_to = min(touch.approach_at, clock.progress) if stage == is_.LEAVE else clock.progress
    enter(touch, clock, stage, back_to)


@subroutine
def squeeze_for(touch: Touch, mass: float) -> float:
    """N: the plan's squeeze for the plan's mass, and from there by the `GripRule`."""
    planned, more = touch.planned_squeeze, mass - touch.planned_mass
    allowance = max(touch.allowance, planned - touch.per_kg * touch.planned_mass)
    lighter = min(planned, max(touch.least, touch.per_kg * mass + allowance))
    share = max(0.0, min(more / (touch.heaviest - touch.planned_mass), 1.0))
    most = touch.most + share * (touch.most_at_heaviest - touch.most)
    return min(lighter + touch.per_kg * max(more, 0.0), most)

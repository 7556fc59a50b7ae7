"""The plan's clock. It waits while something is felt for, brakes, and runs back along the path."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.fields import Fields
from shelftwin.controllers.reference import Target
from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array

BRAKING_TIME = 0.5  # s from the plan's speed to rest
HISTORY_RATE = 200  # notes of the progress, each second
_JUMP = 0.2  # a change of rate in one cycle that is no acceleration to feed forward


class Clock(Fields):
    """`progress` is the plan's time. It runs at `pace`, from `earliest` to `latest`."""

    progress = pace = earliest = latest = 0.0
    rate = rate_change = 0.0  # the pace, less any braking; and its derivative
    braking = braked_for = 0.0
    running_for = 0.0  # s since the first cycle


@subroutine
def smooth_step(share: float) -> float:
    share = max(0.0, min(share, 1.0))
    return share * share * (3.0 - 2.0 * share)


@subroutine
def tick(clock: Clock, elapsed: float, history: Array) -> None:
    """Let `elapsed` seconds pass, and note the progress in `history`."""
    clock.braked_for += clock.braking * elapsed
    rate = clock.pace * (1.0 - smooth_step(clock.braked_for / BRAKING_TIME))
    change, clock.rate = rate - clock.rate, rate
    clock.rate_change = change / elapsed if elapsed > 0.0 and abs(change) < _JUMP else 0.0
    clock.progress = max(clock.earliest, min(clock.progress + rate * elapsed, clock.latest))

    noted = int(min(clock.running_for * HISTORY_RATE, len(history)))
    clock.running_for += elapsed
    for note in range(noted + 1, int(min(clock.running_for * HISTORY_RATE + 1, len(history)))):
        history[note] = clock.progress


@subroutine
def has_arrived(clock: Clock) -> bool:
    if clock.pace < 0.0:
        return clock.progress <= clock.earliest
    return clock.progress >= clock.latest


@subroutine
def retime(target: Target, clock: Clock) -> None:
    """Turn the target's derivatives by the plan's time into those by real time."""
    rate, change = clock.rate, clock.rate_change
    for at in np.ndindex(2, 7):
        target.accelerations[at] = rate**2 * target.accelerations[at] + change * target.speeds[at]
        target.speeds[at] *= rate
    for i in range(3):
        velocity = 0.5 * (target.velocity[0, i] + target.velocity[1, i])
        target.box_acceleration[i] = rate**2 * target.box_acceleration[i] + change * velocity

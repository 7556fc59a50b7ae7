"""The one safety layer, for the twin and for real arms. It knows only what the joints sense.

Torque and its rate are clipped. Every other limit stops both arms.
"""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.arm.gen3 import ARM_NAMES, SPEED, TORQUE, UPPER
from shelftwin.controllers.grasp import SIDES
from shelftwin.controllers.reference import AXES, GRIP
from shelftwin.controllers.settings import Limits
from shelftwin.core.errors import ShelftwinError
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array

SAFE, BAD_READING, RANGE, SPEEDING, TRACKING, TURNING, CRUSHING, LOST_GRIP, OVERLOAD = range(9)

_SQUEEZE_TOLERANCE = 1.25  # assumed: the springs may add a quarter to the cap before a stop
_LEAST_CLOSING = 0.002  # m, assumed: a box may be this much narrower than the scene says
_OUTWARD_SPEED = 0.01  # rad/s, assumed: above the noise of a joint at rest
_LONGEST_CYCLE = 0.01  # s. A late cycle earns no larger a jump in torque than this one would

Guard = NDArray[np.void]  # one record: the limits, what the layer remembers, and its last finding

_REASONS = {
    BAD_READING: "{arm} joint {joint} gave a reading that is not a number",
    RANGE: "{arm} joint {joint} reached {value_deg:.1f}°, at the end of its range of "
    "±{limit_deg:.1f}°",
    SPEEDING: "{arm} joint {joint} passed its speed limit of {limit:.3g} rad/s",
    TRACKING: "the {arm} handle was {value_mm:.0f} mm from its target: it is blocked or overloaded",
    TURNING: "the {arm} handle was turned {value_deg:.0f}° from its target: it is blocked or "
    "overloaded",
    CRUSHING: "the handles squeezed with {value:.0f} N, over the cap of {limit:.0f} N: what they "
    "hold is wider than the box",
    LOST_GRIP: "the grip on the box was lost: the handles closed {value_mm:.0f} mm past its sides",
    OVERLOAD: "{arm} joint {joint} needed {value:.1f} N·m, over its torque limit of {limit:.1f}",
}


class SafetyStop(ShelftwinError):
    """Both arms must stop. `time` is in seconds since the motion began."""

    def __init__(self, reason: str, time: float) -> None:
        super().__init__(reason, time)
        self.reason = reason
        self.time = time

    def __str__(self) -> str:
        return f"at {self.time:.2f} s, {self.reason}"


def new_guard(limits: Limits, cap: float, stiffness: float) -> Guard:
    """A guard before its first cycle, for a squeeze `cap` (N) and a spring's `stiffness` (N/m)."""
    numbers = asdict(limits) | {"cap": cap, "stiffness": stiffness, "time": math.nan}
    memory = [("torque", float, (2, 7)), ("clipped_for", float, (2, 7))]
    finding = [("arm", int), ("joint", int), ("value", float), ("limit", float)]
    guard = np.zeros(1, [*((name, float) for name in numbers), *memory, *finding])
    for name, number in numbers.items():
        guard[name] = number
    return guard


def describe(fault: int, guard: Guard) -> str:
    """The guard's last finding, in words."""
    found = guard[0]
    return _REASONS[fault].format(
        arm=ARM_NAMES[found["arm"]],
        joint=found["joint"] + 1,
        value=found["value"],
        value_mm=1000 * found["value"],
        value_deg=math.degrees(found["value"]),
        limit=found["limit"],
        limit_deg=math.degrees(found["limit"]),
    )


@kernel
def check_joints(guard: Guard, time: float, position: Array, velocity: Array) -> int:
    """The first fault in a reading, or `SAFE`."""
    own = guard[0]
    for arm in range(2):
        for joint in range(7):
            angle, speed = position[arm, joint], velocity[arm, joint]
            own["arm"], own["joint"] = arm, joint
            if not math.isfinite(time + angle + speed):
                return BAD_READING
            # An arm that was parked inside the margin may still leave it.
            outward = math.copysign(1.0, angle) * speed > _OUTWARD_SPEED
            if abs(angle) > UPPER[joint] - outward * math.radians(own["range_margin_deg"]):
                own["value"], own["limit"] = angle, UPPER[joint]
                return RANGE
            if abs(speed) > own["speed_share"] * SPEED[joint]:
                own["value"], own["limit"] = abs(speed), own["speed_share"] * SPEED[joint]
                return SPEEDING
    return SAFE


@kernel
def check_handles(guard: Guard, target: Array, errors: Array) -> int:
    """The first fault in the handles' `errors` (2, 6) from their `target`, or `SAFE`."""
    own = guard[0]
    closing = 0.0
    for arm in range(2):
        for i in range(3):
            closing += SIDES[arm] * target[arm, AXES + i, 1] * errors[arm, i]
    squeeze, load = target[0, GRIP, 0], target[0, GRIP, 1]
    # With nothing between them, the springs close by 2·squeeze/stiffness. Half of that is a loss.
    if load > 0.0 and closing > max(squeeze / own["stiffness"], _LEAST_CLOSING):
        own["value"] = closing
        return LOST_GRIP
    pressing = squeeze - 0.5 * own["stiffness"] * closing
    if squeeze > 0.0 and pressing > _SQUEEZE_TOLERANCE * own["cap"]:
        own["value"], own["limit"] = pressing, own["cap"]
        return CRUSHING

    for arm in range(2):
        distance = angle = 0.0
        for i in range(3):
            distance += errors[arm, i] * errors[arm, i]
            angle += errors[arm, 3 + i] * errors[arm, 3 + i]
        own["arm"], own["value"] = arm, math.sqrt(distance)
        if not own["value"] <= own["tracking_error"]:
            return TRACKING
        own["value"] = math.sqrt(angle)
        if not own["value"] <= math.radians(own["tracking_error_deg"]):
            return TURNING
    return SAFE


@kernel
def clip_torque(guard: Guard, time: float, support: Array, torque: Array) -> int:
    """Bring `torque` (2, 7) within its limits; `OVERLOAD` if a joint has needed that for too long.

    `support` is the part of it that carries the arms themselves, which is given up last. The first
    cycle has no rate limit: ramping up from zero would let the arms fall.
    """
    own, fault = guard[0], SAFE
    first = math.isnan(own["time"])
    elapsed = 0.0 if first else min(max(0.0, time - own["time"]), _LONGEST_CYCLE)
    jump = math.inf if first else own["torque_rate"] * elapsed
    if math.isfinite(time):
        own["time"] = time
    for arm in range(2):
        share = _affordable(own["torque_share"], support[arm], torque[arm])
        for joint in range(7):
            wanted, last = torque[arm, joint], own["torque"][arm, joint]
            limit = own["torque_share"] * TORQUE[joint]
            clipped_for = own["clipped_for"][arm, joint] + elapsed if abs(wanted) > limit else 0.0
            own["clipped_for"][arm, joint] = clipped_for
            if clipped_for > own["overload_time"]:
                own["arm"], own["joint"] = arm, joint
                own["value"], own["limit"] = abs(wanted), limit
                fault = OVERLOAD
            wanted -= (1.0 - share) * (wanted - support[arm, joint])
            if math.isfinite(wanted):
                last = max(max(-limit, last - jump), min(wanted, min(limit, last + jump)))
            torque[arm, joint] = own["torque"][arm, joint] = last
    return fault


@kernel
def _affordable(torque_share: float, support: Array, torque: Array) -> float:
    """The share of one arm's torque, beyond its support, that every joint can give.

    Scaling it as a whole keeps the handle's force in its direction. Clipping one joint alone would
    let that joint buckle under the push of the others.
    """
    share = 1.0
    for joint in range(7):
        extra = torque[joint] - support[joint]
        room = torque_share * TORQUE[joint] - math.copysign(1.0, extra) * support[joint]
        if abs(extra) > room > 0.0:
            share = min(share, room / abs(extra))
    return share

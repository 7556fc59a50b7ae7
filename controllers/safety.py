"""The one safety layer, for the twin and for real arms. It knows only what the joints sense.

Torque and its rate are clipped. Every other limit stops both arms.
"""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.arm.kinematics import norm
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.grasp import SIDES
from shelftwin.controllers.reference import Target
from shelftwin.controllers.settings import Limits
from shelftwin.core.errors import ShelftwinError
from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import column, dot, row

SAFE, BAD_READING, RANGE, SPEEDING, TRACKING, TURNING, CRUSHING, LOST_GRIP, OVERLOAD = range(9)

_SQUEEZE_TOLERANCE = 1.25  # assumed: the springs may add a quarter to the cap before a stop
_LEAST_CLOSING = 0.002  # m, assumed: a box may be this much narrower than the scene says
_OUTWARD_SPEED = 0.01  # rad/s, assumed: above the noise of a joint at rest
_LONGEST_CYCLE = 0.01  # s. A late cycle earns no larger a jump in torque than this one would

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
        self.reason, self.time = reason, time

    def __str__(self) -> str:
        return f"at {self.time:.2f} s, {self.reason}"


class Guard(Fields):
    """The limits in SI units, what the layer remembers, and its last finding."""

    max_position = max_speed = max_torque = np.zeros((2, 7))
    range_margin = torque_rate = overload_time = max_distance = max_angle = cap = stiffness = 0.0
    time = math.nan
    torque = clipped_for = np.zeros((2, 7))
    arm = joint = value = limit = 0.0


def new_guard(arms: ArmPair, limits: Limits, cap: float, stiffness: float) -> np.recarray:
    """A guard before its first cycle, for a squeeze `cap` (N) and a spring's `stiffness` (N/m)."""
    return Guard.new(
        max_position=[arm.limits.position for arm in arms],
        max_speed=[limits.speed_share * arm.limits.speed for arm in arms],
        max_torque=[limits.torque_share * arm.limits.torque for arm in arms],
        range_margin=math.radians(limits.range_margin_deg),
        torque_rate=limits.torque_rate,
        overload_time=limits.overload_time,
        max_distance=limits.tracking_error,
        max_angle=math.radians(limits.tracking_error_deg),
        cap=cap,
        stiffness=stiffness,
    )


def describe(fault: int, guard: Guard) -> str:
    """The guard's last finding, in words."""
    return _REASONS[fault].format(
        arm=ARM_NAMES[int(guard.arm)],
        joint=int(guard.joint) + 1,
        value=guard.value,
        value_mm=1000 * guard.value,
        value_deg=math.degrees(guard.value),
        limit=guard.limit,
        limit_deg=math.degrees(guard.limit),
    )


@kernel
def check_joints(guard: Guard, time: float, position: Array, velocity: Array) -> int:
    """The first fault in a reading, or `SAFE`."""
    for arm in range(2):
        for joint in range(7):
            angle, speed = position[arm, joint], velocity[arm, joint]
            guard.arm, guard.joint = arm, joint
            if not math.isfinite(time + angle + speed):
                return BAD_READING
            # An arm that was parked inside the margin may still leave it.
            outward = math.copysign(1.0, angle) * speed > _OUTWARD_SPEED
            if abs(angle) > guard.max_position[arm, joint] - outward * guard.range_margin:
                guard.value, guard.limit = angle, guard.max_position[arm, joint]
                return RANGE
            if abs(speed) > guard.max_speed[arm, joint]:
                guard.value, guard.limit = abs(speed), guard.max_speed[arm, joint]
                return SPEEDING
    return SAFE


@kernel
def check_handles(guard: Guard, target: Target, errors: Array) -> int:
    """The first fault in the handles' `errors` (2, 6) from their `target`, or `SAFE`."""
    closing = 0.0
    for arm in range(2):
        closing += SIDES[arm] * dot(column(target.rotation[arm], 1), row(errors, arm))
    squeeze, load = target.squeeze, target.load
    # With nothing between them, the springs close by 2·squeeze/stiffness. Half of that is a loss.
    if load > 0.0 and closing > max(squeeze / guard.stiffness, _LEAST_CLOSING):
        guard.value = closing
        return LOST_GRIP
    pressing = squeeze - 0.5 * guard.stiffness * closing
    if squeeze > 0.0 and pressing > _SQUEEZE_TOLERANCE * guard.cap:
        guard.value, guard.limit = pressing, guard.cap
        return CRUSHING

    for arm in range(2):
        guard.arm, guard.value = arm, norm(row(errors, arm))
        if not guard.value <= guard.max_distance:
            return TRACKING
        guard.value = norm(row(errors[:, 3:], arm))
        if not guard.value <= guard.max_angle:
            return TURNING
    return SAFE


@kernel
def clip_torque(guard: Guard, time: float, feedforward: Array, torque: Array) -> int:
    """Bring `torque` (2, 7) within its limits; `OVERLOAD` if a joint has needed that for too long.

    Its `feedforward` part, which carries the arms themselves, is given up last. The first
    cycle has no rate limit: ramping up from zero would let the arms fall.
    """
    fault = SAFE
    first = math.isnan(guard.time)
    elapsed = 0.0 if first else min(max(0.0, time - guard.time), _LONGEST_CYCLE)
    jump = math.inf if first else guard.torque_rate * elapsed
    if math.isfinite(time):
        guard.time = time
    for arm in range(2):
        share = _torque_scale(guard.max_torque[arm], feedforward[arm], torque[arm])
        for joint in range(7):
            wanted, last = torque[arm, joint], guard.torque[arm, joint]
            limit = guard.max_torque[arm, joint]
            clipped_for = guard.clipped_for[arm, joint] + elapsed if abs(wanted) > limit else 0.0
            guard.clipped_for[arm, joint] = clipped_for
            if clipped_for > guard.overload_time:
                guard.arm, guard.joint = arm, joint
                guard.value, guard.limit = abs(wanted), limit
                fault = OVERLOAD
            wanted -= (1.0 - share) * (wanted - feedforward[arm, joint])
            if math.isfinite(wanted):
                last = max(max(-limit, last - jump), min(wanted, min(limit, last + jump)))
            torque[arm, joint] = guard.torque[arm, joint] = last
    return fault


@kernel
def _torque_scale(limits: Array, feedforward: Array, torque: Array) -> float:
    """The share of one arm's torque, beyond its feedforward, that every joint can give.

    Scaling it as a whole keeps the handle's force in its direction. Clipping one joint alone would
    let that joint buckle under the push of the others.
    """
    share = 1.0
    for joint in range(7):
        extra = torque[joint] - feedforward[joint]
        room = limits[joint] - math.copysign(1.0, extra) * feedforward[joint]
        if abs(extra) > room > 0.0:
            share = min(share, room / abs(extra))
    return share

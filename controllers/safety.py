"""The one safety layer, for the twin and for real arms. It knows only what the joints sense.

Torque and its rate are clipped. Every other limit stops both arms.
"""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers.anchors import pressing
from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.arm.kinematics import norm
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.grasp import SIDES
from shelftwin.controllers.impedance import Impedance
from shelftwin.controllers.motors import Motors
from shelftwin.controllers.reference import Target
from shelftwin.controllers.sensing import Senses
from shelftwin.controllers.settings import Limits
from shelftwin.core.errors import ShelftwinError
from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import column, dot, row

SAFE, BAD_READING, RANGE, SPEEDING, TRACKING, TURNING, CRUSHING, LOST_GRIP, OVERLOAD = range(9)
STRAINED, STUCK, IMPLAUSIBLE = range(9, 12)

_SQUEEZE_TOLERANCE = 1.25  # assumed: the springs may add a quarter to the cap before a stop
_LEAST_CLOSING = 0.002  # m, assumed: a box may be this much narrower than the scene says
_OUTWARD_SPEED = 0.01  # rad/s, assumed: above the noise of a joint at rest
LONGEST_CYCLE = 0.01  # s. A late cycle earns no larger a jump in torque than this one would
# All assumed: how far and for how long a torque sensor may be amiss.
_STRAIN_TOLERANCE, _STRAIN_TIME = 1.05, 0.03  # times the limit, s
_STUCK_TIME, _STUCK_ERROR, _STUCK_CHANGE = 0.03, 3.0, 0.3  # s, N·m, N·m
_STUCK_ANGLE, _FROZEN_ANGLE = 0.001, 0.02  # rad
_IMPLAUSIBLE_TIME = 0.05  # s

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
    STRAINED: "{arm} joint {joint} sensed {value:.1f} N·m, over its torque limit of {limit:.1f}",
    STUCK: "the torque sensor of {arm} joint {joint} is stuck at {value:.2f} N·m",
    IMPLAUSIBLE: "the torque sensor of {arm} joint {joint} is implausible, or the joint is jammed: "
    "it read {value:.1f} N·m under a command of {limit:.1f}",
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
    torque = clipped_for = strained_for = implausible_for = np.zeros((2, 7))
    last_load = last_angle = last_wanted = np.zeros((2, 7))  # when each torque last changed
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


@subroutine
def check_numbers(guard: Guard, time: float, motors: Motors) -> int:
    """`BAD_READING` unless all of a reading is finite, and small enough to reckon with."""
    for arm, joint in np.ndindex(2, 7):
        at = arm, joint
        size = abs(motors.position[at]) + abs(motors.velocity[at]) + abs(motors.torque[at])
        if not (size < 1e6 and math.isfinite(time)):
            guard.arm, guard.joint = arm, joint
            return BAD_READING
    return SAFE


@subroutine
def check_sensors(
    guard: Guard, motors: Motors, law: Impedance, target: Target, elapsed: float
) -> int:
    """The fault in the sensed torques, or `SAFE`."""
    fault = SAFE
    for index in range(14):
        at = arm, joint = divmod(index, 7)
        sensed, limit = motors.torque[at] - motors.offset[at], guard.max_torque[at]
        strained = abs(sensed) > _STRAIN_TOLERANCE * limit
        guard.strained_for[at] = strained * (guard.strained_for[at] + elapsed)
        guard.implausible_for[at] = (motors.excess[at] > 0) * (guard.implausible_for[at] + elapsed)
        if _is_stuck(guard, motors, law, target, at):
            fault, guard.value = STUCK, motors.torque[at]
        elif guard.implausible_for[at] > _IMPLAUSIBLE_TIME and fault != STUCK:
            fault, guard.value, guard.limit = IMPLAUSIBLE, sensed, guard.torque[at]
        elif guard.strained_for[at] > _STRAIN_TIME and not fault:
            fault, guard.value, guard.limit = STRAINED, abs(sensed), limit
        else:
            continue
        guard.arm, guard.joint = arm, joint
    return fault


@subroutine
def _is_stuck(
    guard: Guard, motors: Motors, law: Impedance, target: Target, at: tuple[int, int]
) -> bool:
    """Whether a torque reading has stood still, when that of a sensor with no noise would not."""
    load, angle, wanted = law.load[at], motors.position[at], target.joints[at]
    if motors.unchanged_for[at] == 0.0:
        guard.last_load[at], guard.last_angle[at], guard.last_wanted[at] = load, angle, wanted
    moved = abs(angle - guard.last_angle[at])
    return motors.unchanged_for[at] > _STUCK_TIME and (
        abs(motors.torque[at] - motors.offset[at] - load) > _STUCK_ERROR
        or (moved > _STUCK_ANGLE and abs(load - guard.last_load[at]) > _STUCK_CHANGE)
        or (moved == 0.0 and abs(wanted - guard.last_wanted[at]) > _FROZEN_ANGLE)
    )


@subroutine
def check_joints(guard: Guard, position: Array, velocity: Array) -> int:
    """The first fault in the joints' angles and speeds, or `SAFE`."""
    for arm in range(2):
        for joint in range(7):
            angle, speed = position[arm, joint], velocity[arm, joint]
            guard.arm, guard.joint = arm, joint
            # An arm that was parked inside the margin may still leave it.
            outward = math.copysign(1.0, angle) * speed > _OUTWARD_SPEED
            if abs(angle) > guard.max_position[arm, joint] - outward * guard.range_margin:
                guard.value, guard.limit = angle, guard.max_position[arm, joint]
                return RANGE
            if abs(speed) > guard.max_speed[arm, joint]:
                guard.value, guard.limit = abs(speed), guard.max_speed[arm, joint]
                return SPEEDING
    return SAFE


@subroutine
def check_handles(guard: Guard, target: Target, errors: Array, senses: Senses) -> int:
    """The first fault in the handles' `errors` (2, 6) from their `target` or in their grip."""
    closing = 0.0
    for arm in range(2):
        closing += SIDES[arm] * dot(column(target.rotation[arm], 1), row(errors, arm))
    squeeze, load = target.squeeze_n, target.load
    # With nothing between them, the springs close by 2·squeeze/stiffness. Half of that is a loss.
    felt = min(pressing(senses, target, 0), pressing(senses, target, 1))  # zero, if not by feel
    closed = closing > max(squeeze / guard.stiffness, _LEAST_CLOSING)
    if load > 0.0 and closed and felt <= 0.5 * squeeze:
        guard.value = closing
        return LOST_GRIP
    pressed = max(felt, squeeze - 0.5 * guard.stiffness * closing)
    if squeeze > 0.0 and pressed > _SQUEEZE_TOLERANCE * guard.cap:
        guard.value, guard.limit = pressed, guard.cap
        return CRUSHING

    for arm in range(2):
        guard.arm, guard.value = arm, norm(row(errors, arm))
        if not guard.value <= guard.max_distance:
            return TRACKING
        guard.value = norm(row(errors[:, 3:], arm))
        if not guard.value <= guard.max_angle:
            return TURNING
    return SAFE


@subroutine
def limit_command(guard: Guard, time: float, law: Impedance, friction: Array) -> int:
    """Add `friction` (2, 7) to the law's torque, and bring the sum within its limits.

    The friction is given up first, and the feedforward, which carries the arms themselves, last.
    The first cycle has no rate limit: ramping up from zero would let the arms fall. Returns
    `OVERLOAD` if the law has wanted too much of a joint for too long.
    """
    fault, torque, feedforward = SAFE, law.torque, law.feedforward
    first = math.isnan(guard.time)
    elapsed = 0.0 if first else min(max(0.0, time - guard.time), LONGEST_CYCLE)
    jump, guard.time = math.inf if first else guard.torque_rate * elapsed, time
    for arm in range(2):
        share = _torque_scale(guard.max_torque[arm], feedforward[arm], torque[arm])
        for joint in range(7):
            wanted, limit = torque[arm, joint], guard.max_torque[arm, joint]
            clipped_for = guard.clipped_for[arm, joint] + elapsed if abs(wanted) > limit else 0.0
            guard.clipped_for[arm, joint] = clipped_for
            if clipped_for > guard.overload_time:
                fault, guard.arm, guard.joint = OVERLOAD, arm, joint
                guard.value, guard.limit = abs(wanted), limit
            wanted -= (1.0 - share) * (wanted - feedforward[arm, joint])
            torque[arm, joint] = _clip(guard, arm, joint, wanted + friction[arm, joint], jump)
    return fault


@subroutine
def fall_back(guard: Guard, law: Impedance) -> None:
    """With no reading to go by, ease to the torque that last carried the arms and the box."""
    jump = 0.001 * guard.torque_rate  # one cycle's
    for arm in range(2):
        for joint in range(7):
            law.torque[arm, joint] = _clip(guard, arm, joint, law.load[arm, joint], jump)


@subroutine
def _clip(guard: Guard, arm: int, joint: int, wanted: float, jump: float) -> float:
    """The command for one joint: within its limit, and within `jump` of the last."""
    last, limit = guard.torque[arm, joint], guard.max_torque[arm, joint]
    if math.isfinite(wanted):
        guard.torque[arm, joint] = max(-limit, last - jump, min(wanted, limit, last + jump))
    return guard.torque[arm, joint]


@subroutine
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

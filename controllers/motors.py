"""What lies between a command and a link: a rotor that rubs, a gear that winds up, and delay.

Each rotor obeys B θ'' = u − τ − friction, where τ is the torque that its sensor reads. That one
balance gives the friction (the observer of Le Tien, Albu-Schäffer, De Luca and Hirzinger, IROS
2008), and the speed that the rotor will have when the next command reaches it. Damping acts on that
predicted speed. `controllers.stability` holds the linear analysis that the figures below come from.
"""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.reference import Target
from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array

LEAD = 0.009  # s by which the speed is predicted
LEAD_ROTOR = gen3.by_size(0.4, 0.18)  # kg·m², the middle of the range
COMMAND_RATE = 300.0  # 1/s: the lag with which a command is taken to act
OBSERVER_RATE = 30.0  # 1/s
OBSERVER_SHARE = 0.9  # of the estimate that is made up for; with all of it, a stuck joint hunts
OBSERVER_ROTOR = gen3.by_size(0.56, 0.22)  # the heaviest: a lighter guess takes damping away

FRICTION_LEFT = 0.2  # assumed: the share of all friction that the torque drive does not remove
_STIFFEST = gen3.by_size(16_000, 7000)  # N·m/rad, assumed
_CREEP_SPEED = 0.01  # rad/s, assumed: below it, friction is not fully fed forward
_STALE = 0.02  # s, assumed: a torque that stands for longer is not acted on
_WIND_UP_RATE = 10.0  # 1/s
_MOST_FRICTION, _MOST_OFFSET = 1.9, 2.0  # times the friction in motion, and N·m besides; assumed


class Motors(Fields):
    """The fourteen joints: their figures, the newest reading, and what is estimated from it."""

    rotor = compliance = dry = viscous = offset = command_offset = np.zeros((2, 7))
    most_dry = most_viscous = np.zeros((2, 7))  # more than this is no friction
    lead = 0.0
    trusted = 1.0  # 0 once a torque sensor has failed

    position = velocity = torque = np.zeros((2, 7))  # as read
    last_velocity = last_torque = acceleration = np.zeros((2, 7))
    unchanged_for = np.zeros((2, 7))  # s for which each sensed torque has been the very same
    acting = np.zeros((2, 7))  # the command, less `expected`, as it acts by now
    expected = unexpected = np.zeros((2, 7))  # the friction that is fed forward, and the rest
    at_rest = np.zeros((2, 7))  # 1 where the target stands, and 0 from `_CREEP_SPEED` on
    wind_up = np.zeros((2, 7))  # rad by which each motor is ahead of its link

    link = predicted = friction = np.zeros((2, 7))  # angle, speed, and the torque to add
    excess = np.zeros((2, 7))  # N·m of the estimate that friction cannot account for


def new_motors(arms: ArmPair, drive: str, rigid: bool) -> np.recarray:
    """A Gen3's joints in `drive`, or `rigid` ones: with no flex, no delay and no gear friction."""
    share = 0.0 if rigid else FRICTION_LEFT if drive == "torque" else 1.0
    return Motors.new(
        rotor=[arm.armature for arm in arms],
        compliance=gear_compliance(arms) * (not rigid),
        dry=[np.maximum(share * arm.gear_friction, arm.friction) for arm in arms],
        viscous=[share * arm.viscous_friction for arm in arms],
        offset=[arm.torque_offset for arm in arms],
        command_offset=[arm.torque_offset * (drive == "torque" and not rigid) for arm in arms],
        most_dry=[_MOST_FRICTION * arm.gear_friction + arm.friction + _MOST_OFFSET for arm in arms],
        most_viscous=[_MOST_FRICTION * arm.viscous_friction for arm in arms],
        lead=0.0 if rigid else LEAD,
    )


def gear_compliance(arms: ArmPair) -> Array:
    """(2, 7) rad/(N·m). The published stiffness is the soft end of a range; its middle is used."""
    stiffness = np.array([arm.gear_stiffness for arm in arms])
    middle = (1 / gen3.GEAR_STIFFNESS + 1 / _STIFFEST) / 2
    return np.where(stiffness == gen3.GEAR_STIFFNESS, middle, 1 / stiffness)


@subroutine
def observe(motors: Motors, target: Target, command: Array, elapsed: float) -> None:
    """Take in a reading that came `elapsed` seconds after the last, while `command` (2, 7) stood.

    With no time elapsed, the estimates stay as they are.
    """
    for arm in range(2):
        for joint in range(7):
            at = arm, joint
            speed, wanted = motors.velocity[at], target.speeds[at]
            sensed = motors.torque[at] - motors.offset[at]
            if elapsed > 0.0:
                motors.acceleration[at] = (speed - motors.last_velocity[at]) / elapsed
                motors.last_velocity[at] = speed
            same, motors.last_torque[at] = sensed == motors.last_torque[at], sensed
            motors.unchanged_for[at] = same * (motors.unchanged_for[at] + elapsed)
            fresh = motors.trusted * (motors.unchanged_for[at] < _STALE)
            sent = command[at] - motors.expected[at]
            motors.acting[at] += min(COMMAND_RATE * elapsed, 1.0) * (sent - motors.acting[at])

            planned = target.accelerations[at]
            inertia = OBSERVER_ROTOR[joint] * (motors.acceleration[at] - planned)
            lost = motors.acting[at] - sensed - inertia - motors.rotor[at] * planned
            motors.unexpected[at] += (
                fresh * OBSERVER_RATE * elapsed * (lost - motors.unexpected[at])
            )
            most = motors.most_dry[at] + motors.most_viscous[at] * abs(speed)
            motors.excess[at] = abs(motors.expected[at] + motors.unexpected[at]) - most

            sliding = max(-1.0, min(1.0, wanted / _CREEP_SPEED))
            # A joint that sets off meets friction anew: what it stuck with no longer counts.
            at_rest, was_at_rest = 1.0 - abs(sliding), motors.at_rest[at]
            if at_rest < was_at_rest:
                motors.unexpected[at] *= at_rest / was_at_rest
            motors.at_rest[at] = at_rest
            expected = motors.dry[at] * sliding + motors.viscous[at] * wanted
            motors.expected[at] = expected + motors.command_offset[at]
            unexpected = motors.trusted * max(-most, min(motors.unexpected[at], most))
            motors.friction[at] = motors.expected[at] + OBSERVER_SHARE * unexpected
            net = fresh * (motors.acting[at] - sensed - unexpected)
            motors.predicted[at] = speed + motors.lead * net / LEAD_ROTOR[joint]
            motors.link[at] = motors.position[at] - motors.wind_up[at]


@subroutine
def start(motors: Motors) -> None:
    """Take the first reading for that of arms which have long been held as they are."""
    for at in np.ndindex(2, 7):
        motors.last_velocity[at] = motors.velocity[at]
        motors.acting[at] = motors.torque[at] - motors.offset[at]


@subroutine
def wind_up(motors: Motors, load: Array, elapsed: float) -> None:
    """Follow the gears' twist under the `load` (2, 7) that the model expects of them.

    This is θ* = q* + K⁻¹ g(q*) of Tomei (1991), with the handle's force in g. The sensed torque
    tells the same at rest, but fed back it would take damping away.
    """
    for at in np.ndindex(2, 7):
        twist = motors.compliance[at] * load[at]
        motors.wind_up[at] += _WIND_UP_RATE * elapsed * (twist - motors.wind_up[at])

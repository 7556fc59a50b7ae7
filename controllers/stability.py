"""Whether gains are stable on a real Gen3: the poles of the sampled loop, over its whole ranges.

One arm is linearized at rest. Each joint is Spong's elastic one (1987), with motor θ and link q:

    B θ'' + V θ' + τ = u(t − T)        M q'' + Jᵀ C J q = τ        τ = K (θ − q)

The plant is sampled exactly, and closed with the very difference equations of `controllers.motors`
and `controllers.impedance`. Dry friction, which only damps, is left out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from shelftwin.controllers import motors
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import Arm
from shelftwin.controllers.arm.dynamics import forward_kinematics, handle_jacobian, inverse_dynamics
from shelftwin.controllers.arm.kinematics import DLS_DAMPING
from shelftwin.controllers.settings import Gains
from shelftwin.core.poses import Array

CYCLE = 0.001  # s
STIFFNESSES = gen3.GEAR_STIFFNESS, gen3.by_size(16_000, 7000)  # N·m/rad
ROTORS = gen3.by_size(0.3, 0.14), gen3.by_size(0.56, 0.22)  # kg·m²
DELAYS = 2, 5  # whole cycles from the joint to the controller and back
POSTURES = np.radians([[0, -20, 20, 125, -20, -20, 0], [0, 65, 10, 35, -10, -10, 0]])  # near, far

_VISCOUS = 0.8 * motors.FRICTION_LEFT * gen3.VISCOUS_FRICTION  # the least, of either drive
_GEAR_DAMPING = 1e-4  # s, assumed: damping over stiffness, which is 0.5% of critical at 16 Hz
_CONTACT = np.repeat([1e5, 1e2], 3)  # N/m and N·m/rad, assumed: a plate on a stiff box
_DAMPINGS = ("damping", "rotational_damping", "posture_damping")


class Case(NamedTuple):
    """One arm that the gains must suit. Arrays are (7,)."""

    angles: Array
    stiffness: Array
    rotor: Array
    pressing: bool  # on a box that the other arm holds against it
    delay: int


class Mode(NamedTuple):
    damping_ratio: float  # below zero, it grows
    frequency: float  # Hz


class Margins(NamedTuple):
    """Of the worst case.

    Attributes:
        mode: The least damped one.
        gain: The factor on all gains at which the loop stops being stable, to within 5%.
        delay: The most seconds from reading to torque that it bears, in whole cycles.
    """

    mode: Mode
    gain: float
    delay: float


def corners(delays: tuple[int, ...] = DELAYS) -> Iterator[Case]:
    """Every combination of the ranges' ends, near and far, free and pressing."""
    ends = POSTURES, STIFFNESSES, ROTORS, (False, True), delays
    return itertools.starmap(Case, itertools.product(*ends))


def least_damped(arm: Arm, gains: Gains, delays: tuple[int, ...] = DELAYS) -> Mode:
    return min(least_damped_in(arm, gains, case) for case in corners(delays))


def least_damped_in(arm: Arm, gains: Gains, case: Case) -> Mode:
    poles = np.linalg.eigvals(closed_loop(arm, gains, case)).astype(complex)
    # Poles near 0 are gone within a cycle, and one at 1 is an elbow with no spring.
    rates = np.log(poles[(np.abs(poles) > 0.1) & (np.abs(poles - 1) > 1e-6)]) / CYCLE
    worst = rates[np.argmax(rates.real / np.abs(rates))]
    return Mode(float(-worst.real / abs(worst)), float(abs(worst.imag) / math.tau))


def margins(arm: Arm, gains: Gains) -> Margins:
    """How far stable `gains` are from shaking."""

    def is_stable(factor: float, delay: int) -> bool:
        scaled = Gains(**{name: factor * value for name, value in vars(gains).items()})
        return least_damped(arm, scaled, (delay,)).damping_ratio > 0

    factor, delay = 1.0, DELAYS[-1]
    while factor < 5 and all(is_stable(1.05 * factor, each) for each in DELAYS):
        factor *= 1.05
    while delay < 30 and is_stable(1.0, delay + 1):
        delay += 1
    return Margins(least_damped(arm, gains), factor, delay * CYCLE)


def stable_gains(arm: Arm, gains: Gains) -> Gains | None:
    """Gains that do not shake, with the springs of `gains` if other damping is enough."""
    default = Gains()
    damped = replace(gains, **{name: getattr(default, name) for name in _DAMPINGS})
    softer = Gains(**{name: value / 2 for name, value in vars(default).items()})
    stable = (g for g in (damped, default, softer) if least_damped(arm, g).damping_ratio > 0)
    return next(stable, None)


def closed_loop(arm: Arm, gains: Gains, case: Case) -> Array:
    """The matrix that takes the loop's state from one cycle to the next."""
    inertia, jacobian = _linearized(arm, case.angles)
    damped = jacobian @ jacobian.T + DLS_DAMPING * np.eye(6)
    null = np.eye(7) - jacobian.T @ np.linalg.solve(damped, jacobian)

    def in_joints(linear: float, rotational: float, posture: float) -> Array:
        return jacobian.T * np.repeat([linear, rotational], 3) @ jacobian + posture * null

    spring = in_joints(gains.stiffness, gains.rotational_stiffness, gains.posture_stiffness)
    damper = in_joints(gains.damping, gains.rotational_damping, gains.posture_damping)

    # Each name is the rows that pick its part out of the state, so the law reads as it is run.
    parts = np.vsplit(np.eye(7 * (7 + case.delay)), 7 + case.delay)
    motor, link, speed, link_speed, last_speed, acting, friction, *commands = parts
    sensed = case.stiffness[:, None] * (motor - link)
    acting = acting + motors.COMMAND_RATE * CYCLE * (commands[0] - acting)
    lost = acting - sensed - motors.OBSERVER_ROTOR[:, None] * (speed - last_speed) / CYCLE
    friction = friction + motors.OBSERVER_RATE * CYCLE * (lost - friction)
    predicted = speed + motors.LEAD * (acting - sensed - friction) / motors.LEAD_ROTOR[:, None]
    command = -spring @ motor - damper @ predicted + motors.OBSERVER_SHARE * friction

    plant = _sampled_plant(inertia, jacobian, case)
    moved = plant @ np.vstack([motor, link, speed, link_speed, commands[-1]])
    return np.vstack([moved, speed, acting, friction, command, *commands[:-1]])


def _linearized(arm: Arm, angles: Array) -> tuple[Array, Array]:
    """The links' inertia (7, 7) and the handle's Jacobian (6, 7)."""
    axes, origins = np.zeros((8, 3, 3)), np.zeros((8, 3))
    inertia, jacobian = np.zeros((7, 7)), np.zeros((6, 7))
    forward_kinematics(arm.model, angles, axes, origins)
    handle_jacobian(axes, origins, jacobian)
    for unit, torques in zip(np.eye(7), inertia, strict=True):
        inverse_dynamics(arm.model, axes, origins, np.zeros(7), unit, 0.0, torques)
    return inertia - np.diag(arm.armature), jacobian


def _sampled_plant(inertia: Array, jacobian: Array, case: Case) -> Array:
    """(28, 35) From (θ, q, θ', q') and a torque that is held, to the same a cycle later."""
    springs = np.kron([[1, -1], [-1, 1]], np.diag(case.stiffness))
    springs[7:, 7:] += case.pressing * jacobian.T * _CONTACT @ jacobian
    dampers = _GEAR_DAMPING * springs + np.diag(np.append(_VISCOUS, np.zeros(7)))
    forces = np.hstack([-springs, -dampers, np.eye(14, 7)])
    rates = np.zeros((35, 35))
    rates[:14, 14:28] = np.eye(14)
    rates[14:28] = np.linalg.solve(block_diag(np.diag(case.rotor), inertia), forces)
    return expm(CYCLE * rates)[:28]

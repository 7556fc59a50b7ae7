"""What lies between a backend's calls and MuJoCo: lag, drives and friction; sensors and noise."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import mujoco
import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.bound import Bound, Bundle, bundle
from shelftwin.controllers.fields import Fields
from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array
from shelftwin.twin.model.joints import (
    DRIVES,
    FRICTION_LEFT,
    GEAR_DAMPING,
    SERVO,
    STRIBECK_SPEED,
    TORQUE,
    Gen3Joints,
)
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.perturbed import dry_friction
from shelftwin.twin.model.state import JOINT_COUNT, STATE
from shelftwin.twin.scene.cell import Scene

BLOCK = 64  # steps whose noise is drawn at once
_SAG_PASSES = 4  # each gains two digits


class _State(Fields):
    flexible = 0.0
    stiffness = offset = command = torque = np.zeros((2, 7))
    dry = stiction = viscous = np.zeros((2, 2, 7))  # in the torque drive, then in the others
    noise = np.zeros(3)  # of position, velocity and torque
    sensed = np.zeros((3, 2, 7))


class Actuators(Bound):
    """The fourteen joints of one run. Arrays are (2, 7), and live.

    Attributes:
        mode: `TORQUE`, `CURRENT` or `SERVO` for each joint. It may be changed at any step.
        flexible: Whether these are Gen3 joints, and not ideal ones.
    """

    def __init__(
        self,
        model: mujoco.MjModel,
        data: mujoco.MjData,
        scene: Scene,
        world: ModelError,
        joints: Gen3Joints | None,
        seed: int,
    ) -> None:
        self._model, self._data, self.flexible = model, data, joints is not None
        self._motors = slice(-JOINT_COUNT, None) if joints else slice(JOINT_COUNT)
        own = joints or Gen3Joints(reading_age=0, command_lag=0, velocity_noise=0, torque_noise=0)
        self.mode = np.full((2, 7), DRIVES[own.drive])

        dry = np.array([dry_friction(scene, world, joints, drive) for drive in DRIVES])
        shares = np.reshape([FRICTION_LEFT, 1.0], (2, 1, 1))
        noise = [world.position_noise, math.hypot(world.velocity_noise, own.velocity_noise)]
        ages = round((own.reading_age + world.delay) / model.opt.timestep) + 1
        lags = round(own.command_lag / model.opt.timestep) + 1
        self._state = _State.new(
            flexible=self.flexible,
            stiffness=own.stiffness,
            offset=np.add(own.torque_offset, scene.arms.torque_offset),
            dry=dry,
            stiction=shares * own.friction * (gen3.BREAKAWAY / gen3.GEAR_FRICTION - 1),
            viscous=shares * own.viscous_friction,
            noise=[*noise, own.torque_noise],
        )
        self._commands, self._readings = np.zeros((lags, 2, 7)), np.zeros((ages, 3, 2, 7))
        self._random = np.random.default_rng([world.seed, seed])
        self._noisy = bool(self._state.noise.any())
        self._draws = np.zeros((BLOCK, 3 if joints else 2, 2, 7))

    @cached_property
    def position(self) -> Array:
        """rad on the motor's side of the gear, now."""
        return self._data.qpos[self._motors].reshape(2, 7)

    @cached_property
    def velocity(self) -> Array:
        """rad/s, likewise."""
        return self._data.qvel[self._motors].reshape(2, 7)

    @cached_property
    def command(self) -> Array:
        """Where a command is put. Ideal joints take it at once."""
        return self._state.command[0] if self.flexible else self.motor

    @cached_property
    def motor(self) -> Array:
        """N·m that the motors gave in the last step."""
        return self._data.ctrl.reshape(2, 7)

    @cached_property
    def friction(self) -> Array:
        """N·m of dry friction that the motors could meet in the last step."""
        return self._model.dof_frictionloss[self._motors].reshape(2, 7)

    @cached_property
    def torque(self) -> Array:
        """N·m that the gears truly pass to the links."""
        return self._state.torque[0]

    @cached_property
    def sensed(self) -> Array:
        """(3, 2, 7) Position, velocity and torque as they are read: late, and with noise."""
        return self._state.sensed[0]

    def wind_up(self, sag: bool) -> None:
        """Load the gears with gravity. The links `sag`, or else the motors turn on to hold them."""
        links = STATE.joints(self._data.qpos)
        self.position[:] = links
        if self.flexible and sag:
            for _ in range(_SAG_PASSES):
                links[:] = self.position - self._gravity() / self._state.stiffness[0]
        elif self.flexible:
            self.position[:] += self._gravity() / self._state.stiffness[0]

    def start(self) -> None:
        """Take the first reading, as if the arms had long been held where they are."""
        if self.flexible:
            wound = self._state.stiffness[0] * (self.position - STATE.joints(self._data.qpos))
            self.command[:] = self._commands[:] = (
                wound + (self.mode == TORQUE) * self._state.offset[0]
            )
            self.actuate(0)
        else:
            self.command[:] = self._gravity()
        self.draw_noise()
        sense(0, np.zeros(JOINT_COUNT), *self.arguments())

    @cached_property
    def actuate(self) -> partial[None]:
        """Call it with a step's number, to set flexible joints' motors and friction for it."""
        model = self._model
        friction = self.friction, model.dof_damping[self._motors].reshape(2, 7)
        joints = self.velocity, self.motor, model.actuator_ctrlrange[:, 1].reshape(2, 7)
        arrays = bundle(self._state, self.mode, self._commands, *joints, *friction)
        return bind(_actuate_bundle, arrays, then=(0,))

    def draw_noise(self) -> None:
        """Call it before each step whose number is a multiple of `BLOCK` is sensed."""
        if self._noisy:
            self._random.standard_normal(out=self._draws)

    def arguments(self) -> tuple[Any, ...]:
        """The last arguments of `sense`."""
        data, model = self._data, self._model
        motion = data.qpos, data.qvel, data.qacc, data.ctrl
        ideal = model.actuator_ctrlrange, model.dof_armature, model.dof_frictionloss
        return self._state, self._readings, self._draws, *motion, *ideal

    def _gravity(self) -> Array:
        model, data, torque = self._model, self._data, np.zeros(self._model.nv)
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_comVel(model, data)
        mujoco.mj_rne(model, data, 0, torque)
        return STATE.joints(torque)


@kernel
def _actuate_bundle(arrays: Bundle, step: int) -> None:
    _actuate(step, *arrays.values)


@kernel
def _actuate(
    step: int,
    state: np.recarray,
    modes: NDArray[np.int_],
    commands: Array,
    velocity: Array,
    motor: Array,
    peak: Array,
    dry: Array,
    viscous: Array,
) -> None:
    """`commands` is a ring, whose oldest entry is the one that arrives now."""
    own: _State = state[0]
    newest, oldest = step % len(commands), (step + 1) % len(commands)
    for side in range(2):
        for joint in range(7):
            at, mode = (side, joint), modes[side, joint]
            commands[newest, side, joint] = own.command[at]
            torque = commands[newest if mode == SERVO else oldest, side, joint]
            if mode == TORQUE:  # the drive brings the sensor's reading to the command
                torque -= own.offset[at]
            motor[at] = min(max(torque, -peak[at]), peak[at])

            cell, speed = (int(mode != TORQUE), side, joint), velocity[at] / STRIBECK_SPEED
            stuck = math.exp(-(speed**2)) if abs(speed) < 5 else 0.0
            dry[at], viscous[at] = own.dry[cell] + stuck * own.stiction[cell], own.viscous[cell]


@kernel
def sense(
    step: int,
    constraint_forces: Array,
    state: np.recarray,
    readings: Array,
    draws: Array,
    qpos: Array,
    qvel: Array,
    qacc: Array,
    ctrl: Array,
    ranges: Array,
    armature: Array,
    dry: Array,
) -> None:
    """`readings` is a ring, whose oldest entry is the one that is read now."""
    own: _State = state[0]
    rubbing = 0
    newest, oldest = step % len(readings), max(step + 1 - len(readings), 0) % len(readings)
    draw = step % len(draws)
    for link in range(JOINT_COUNT):
        side, joint = divmod(link, 7)
        motor = link - JOINT_COUNT if own.flexible else link
        if own.flexible:
            twist, rate = qpos[motor] - qpos[link], qvel[motor] - qvel[link]
            torque = own.stiffness[side, joint] * (twist + GEAR_DAMPING * rate)
        else:
            torque = min(max(ctrl[link], ranges[link, 0]), ranges[link, 1])
            torque -= armature[link] * qacc[link]
            if dry[link] > 0:  # dry friction has MuJoCo's first constraints, in the joints' order
                torque += constraint_forces[rubbing]
                rubbing += 1
        own.torque[side, joint] = torque
        readings[newest, 0, side, joint] = qpos[motor]
        readings[newest, 1, side, joint] = qvel[motor]
        readings[newest, 2, side, joint] = torque + own.offset[side, joint]
        for kind in range(3):
            value = readings[oldest, kind, side, joint]
            if own.noise[kind] > 0:
                value += own.noise[kind] * draws[draw, kind, side, joint]
            own.sensed[kind, side, joint] = value

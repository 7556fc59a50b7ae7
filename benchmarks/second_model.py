"""A Gen3's joints built otherwise than the twin's, as a backend of a user's own.

MuJoCo moves only the links and the box. The rotors and their gears are integrated here, four times
a cycle. Friction is Dahl's with a Stribeck peak, where the twin's is a constraint; the gears have a
quarter of the twin's damping; the lag is of first order; readings are rounded, as a real arm's are.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import mujoco
import numpy as np
from numba import njit

from shelftwin.controllers.backend import Reading
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Plan

SUBSTEPS = 4
STEP = 0.001 / SUBSTEPS  # s
PRESLIDING = 1e-4  # rad over which dry friction builds up
GEAR_DAMPING = 5e-5  # s
RESOLUTION = np.array([2e-5, 1e-4, 0.01]).reshape(3, 1)  # rad, rad/s, N·m


@njit(cache=True)
def _substep(figures, state, command, lag, links, link_speeds, applied):  # type: ignore[no-untyped-def]
    stiffness, dry, viscous, rotor = figures
    angle, speed, motor, bristle, torque = state
    for j in range(14):
        twist_rate = speed[j] - link_speeds[j]
        torque[j] = applied[j] = stiffness[j] * (angle[j] - links[j] + GEAR_DAMPING * twist_rate)
        motor[j] += STEP / lag * (command[j] - motor[j])
        level = dry[j] * (1 + 0.4 * math.exp(-abs(speed[j]) / 0.02))
        slide = STEP * speed[j] / PRESLIDING
        bristle[j] = (bristle[j] + slide) / (1 + abs(slide))
        friction = level * bristle[j] + viscous[j] * speed[j]
        speed[j] += STEP * (motor[j] - torque[j] - friction) / rotor[j]
        angle[j] += STEP * speed[j]


class SecondModel:
    """The cell of `world`, with its joints. The arms stand where `plan` begins."""

    def __init__(self, plan: Plan, world: ModelError) -> None:
        true, self._random = world.joints or Gen3Joints(), np.random.default_rng(world.seed)
        scene = replace(plan.scene, arms=replace(plan.scene.arms, joints="ideal"))
        rigid = Twin(scene, replace(world, joints=None))
        rigid.reset(plan.motion.joints[0], plan.start)
        self.drive, self.model = true.drive, mujoco.MjModel.from_xml_string(rigid.xml)
        self.model.opt.timestep, self.model.dof_armature[:14] = STEP, 1e-4
        self.model.opt.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_WARMSTART)
        self.data = data = mujoco.MjData(self.model)
        data.qpos = rigid.data.qpos
        mujoco.mj_forward(self.model, data)

        share = 0.2 if true.drive == "torque" else 1.0
        rubbing = share * np.array([true.friction, true.viscous_friction])
        self._figures = np.reshape([true.stiffness, *rubbing, true.rotor], (4, 14))
        gravity, still = data.qfrc_bias[:14], np.zeros(14)
        wound = data.qpos[:14] + gravity / self._figures[0]
        self._state = np.array([wound, still, gravity, still, gravity])
        self._offset, self._lag = np.ravel(true.torque_offset), true.command_lag
        self._noise = np.array([[0.0], [true.velocity_noise], [true.torque_noise]])
        age = round(1000 * true.reading_age) + 1
        self._readings = deque([self._sense()] * age, age)
        self._links = data.qpos[:14], data.qvel[:14], data.qfrc_applied[:14]

    def read(self) -> Reading:
        return Reading(1e5 + self.data.time, *self._readings[0].reshape(3, 2, 7))

    def write(self, torque: Array) -> None:
        command = torque.ravel() - (self.drive == "torque") * self._offset
        for _ in range(SUBSTEPS):
            _substep(self._figures, self._state, command, self._lag, *self._links)
            mujoco.mj_step(self.model, self.data)
        self._readings.append(self._sense())

    def box_pose(self) -> Pose:
        return Pose(self.data.qpos[14:17], self.data.qpos[17:21])

    def _sense(self) -> Array:
        sensed = self._state[[0, 1, 4]] + self._noise * self._random.standard_normal((3, 14))
        sensed[2] += self._offset
        return np.rint(sensed / RESOLUTION) * RESOLUTION

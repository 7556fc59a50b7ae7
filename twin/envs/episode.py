"""One episode of the env: all that changes from step to step, so that a copy of it goes on alike.

The controller, the safety layer, the loop, the twin and the judge are the very ones of a trial.
Only the targets differ: they come from the actions, through `controllers.servo`.
"""

from __future__ import annotations

import math
from typing import Any

import mujoco
import numpy as np

from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.servo import CartesianServo
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotation_error
from shelftwin.twin.envs.setup import RATE, Setup
from shelftwin.twin.envs.spaces import Vector32, observe
from shelftwin.twin.execution.control import new_controller
from shelftwin.twin.execution.judge import Run, Tolerance, verdict
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.state import STATE

PROGRESS_REWARD, SUCCESS_REWARD, FAILURE_REWARD = 10.0, 10.0, -1.0  # the first is for each metre
METRES_PER_RADIAN = 0.1  # how much a turn counts in the distance to the goal

Info = dict[str, Any]


class Episode:
    """It resets `twin` for `setup`, with noise from `seed`.

    Attributes:
        observation: The newest one.
    """

    def __init__(
        self, twin: Twin, setup: Setup, tolerance: Tolerance, time_limit: float, seed: int
    ) -> None:
        self.twin, self.setup = twin, setup
        self._tolerance, self._time_limit = tolerance, time_limit
        start, goal = setup.start, setup.goal
        control = new_controller(
            twin.scene, setup.grasp, twin.drive, rigid=not twin.joints.flexible
        )
        self._controller = control
        self._servo = CartesianServo(
            *(control.arms, control.grasp, control.box, twin.scene.box.friction, 1 / RATE),
            *(start.position, start.rotation.as_matrix(), setup.gap, setup.joints),
        )
        twin.reset(self._servo.joints, start, goal, seed=seed)
        self._goal_rotation = goal.rotation.as_matrix()
        self._goal_pose = np.concatenate([goal.position, goal.rotation.as_rotvec()])
        self._step = 0
        self._outcome: Info | None = None
        self.observation, self._distance, self._angle = self._look()

    def step(self, command: Array) -> tuple[float, bool, bool, Info]:
        """Follow `command` (7,) for one period; return the reward, the two endings and the info."""
        began, postures = self.twin.time, self.setup.postures
        posture = postures[self._step] if self._step < len(postures) else None
        self._controller.track(self._servo.advance(command, posture), began, began + 1 / RATE)
        stop = drive(self._controller, self.twin)
        self._step += 1

        before = self._distance + METRES_PER_RADIAN * self._angle
        self.observation, self._distance, self._angle = self._look()
        progress = before - (self._distance + METRES_PER_RADIAN * self._angle)
        contacts = self.twin.contacts(since=began)
        touched = {"contacts": tuple(contact.summary() for contact in contacts)}
        if self._outcome is not None:  # it has ended, and nothing more is earned or lost
            return 0.0, True, False, self._outcome | touched

        failed = stop is not None or any(contact.stray_at is not None for contact in contacts)
        late = self._step >= self._time_limit * RATE
        # The judge reads the whole trace, so it is asked only when its answer may matter.
        reason = self._verdict(stop) if failed or late or self._seems_done() else None
        success = reason == ""
        reward = PROGRESS_REWARD * progress + SUCCESS_REWARD * success + FAILURE_REWARD * failed
        outcome = {"is_success": success, "reason": reason if failed or late else ""}
        if success or failed:
            self._outcome = outcome
        return reward, success or failed, late and not (success or failed), outcome | touched

    def _look(self) -> tuple[Vector32, float, float]:
        """The observation, and the box's distance (m) and angle (rad) from the goal."""
        qpos, rotation = self.twin.data.qpos, np.empty((3, 3))
        mujoco.mju_quat2Mat(rotation.ravel(), STATE.box_quat(qpos))
        return (
            observe(self.twin, self._servo, rotation, self._goal_pose),
            math.dist(STATE.box_position(qpos), self.setup.goal.position),
            math.hypot(*rotation_error(self._goal_rotation, rotation)),
        )

    def _seems_done(self) -> bool:
        near = self._distance <= self._tolerance.distance
        square = math.degrees(self._angle) <= self._tolerance.angle_deg
        return near and square and self._servo.opening > 0

    def _verdict(self, stop: SafetyStop | None) -> str:
        twin = self.twin
        run = Run(twin.scene, self.setup.goal, twin.trace(), twin.contacts(), stop)
        return verdict(run, self._tolerance)

"""`shelftwin/ShelfTransfer-v0`: steer the box at 50 Hz, over the controller that `run` uses.

The controller, the safety layer, the loop, the twin and the judge are the very ones of a trial.
Only the targets differ: they come from the actions, through `controllers.servo`.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import gymnasium
import mujoco
import numpy as np
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike

from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.servo import CartesianServo
from shelftwin.core.errors import InputError
from shelftwin.core.poses import PHASES, Array, Pose
from shelftwin.core.so3 import rotation_error
from shelftwin.twin.envs.spaces import Actions, Vector32, observation_space, observe
from shelftwin.twin.execution.control import new_controller
from shelftwin.twin.execution.judge import Run, Tolerance, verdict
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.state import STATE
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.pregrasp import ready_joints
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from shelftwin.twin.rendering.renderer import Renderer

RATE = 50  # actions a second
PROGRESS_REWARD, SUCCESS_REWARD, FAILURE_REWARD = 10.0, 10.0, -1.0  # the first is for each metre
METRES_PER_RADIAN = 0.1  # how much a turn counts in the distance to the goal

_OPTIONS = ("start", "goal", "plan", "world")
_YAW_RANGE_DEG = 45.0
_DRAWS = 100
_OPEN_GAP = 0.015  # m between each handle and the box while there is no squeeze
_TIGHT_GAP = 0.008  # where there is no room for that
_SETTLING = 1.0  # s of open handles after a plan's release

Info = dict[str, Any]
SceneLike = Scene | Mapping[str, Any] | str | os.PathLike[str] | None


class ShelfTransferEnv(gymnasium.Env[Vector32, Vector32], EzPickle):
    """Carry the box to its goal and let go. docs/env.md describes the spaces and the reward.

    Args:
        scene: A `Scene`, the name of a scene file, or a scene's values as plain data.
        world: The errors that the controller does not know of.
        tolerance: How near the goal the box must end.
        time_limit: Simulated seconds after which an episode is truncated.

    Attributes:
        twin: The simulation, with this episode's `trace()` and `contacts()`.
        start, goal: This episode's task.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": RATE}  # noqa: RUF012

    def __init__(
        self,
        scene: SceneLike = None,
        world: ModelError | None = None,
        tolerance: Tolerance | None = None,
        time_limit: float = 30.0,
        render_mode: str | None = None,
        width: int = 640,
        height: int = 480,
    ) -> None:
        EzPickle.__init__(self, scene, world, tolerance, time_limit, render_mode, width, height)
        if render_mode not in (None, "rgb_array"):
            raise InputError(f'render_mode must be "rgb_array" or None, not {render_mode!r}')
        if not time_limit > 0:
            raise InputError(f"time_limit must be a number of seconds above 0, not {time_limit}")
        self.scene = _as_scene(scene)
        self.twin = self._usual_twin = Twin(self.scene, world)
        self.render_mode, self._frame_size = render_mode, (width, height)
        self._tolerance, self._time_limit = tolerance or Tolerance(), time_limit
        self._actions = Actions(self.scene)
        self.action_space, self.observation_space = self._actions.space, observation_space()
        self._renderer: Renderer | None = None

    def action(self, pose: Pose, squeeze: float) -> Vector32:
        """The action that asks for the box at `pose`, held with `squeeze` newtons."""
        rotvec = pose.rotation.as_rotvec()
        return self._actions.encode(pose.position[None], rotvec[None], squeeze)[0]

    def actions(self, plan: Plan) -> Vector32:
        """The actions (N, 7) that carry out `plan` after `reset(options={"plan": plan})`."""
        time = _action_times(plan)
        box = plan.motion.box.at(time)
        squeeze = np.interp(time, plan.motion.time, plan.motion.squeeze)
        return self._actions.encode(box.position, box.rotation.as_rotvec(), squeeze)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Vector32, Info]:
        """Begin with the handles open beside the box.

        `options` may give a "start" and a "goal", each a `Pose` or (level, y, yaw_deg); or a
        "plan", whose task and elbows are then used; and a "world" for this episode alone.
        """
        super().reset(seed=seed)
        options = options or {}
        gap, joints = self._take_task(options)
        self.twin = Twin(self.scene, options["world"]) if "world" in options else self._usual_twin
        self._controller = control = new_controller(self.scene)
        self._servo = CartesianServo(
            *(control.arms, control.grasp, control.box, self.scene.box.friction, 1 / RATE),
            *(self.start.position, self.start.rotation.as_matrix(), gap, joints),
        )
        noise_seed = int(self.np_random.integers(2**32))
        self.twin.reset(self._servo.joints, self.start, self.goal, seed=noise_seed)
        self._goal_rotation = self.goal.rotation.as_matrix()
        self._goal_pose = np.concatenate([self.goal.position, self.goal.rotation.as_rotvec()])
        self._step = 0
        observation, self._distance, self._angle = self._look()
        return observation, {"is_success": False, "reason": "", "contacts": ()}

    def step(self, action: ArrayLike) -> tuple[Vector32, float, bool, bool, Info]:
        command = self._actions.decode(action)
        began, postures = self.twin.time, self._postures
        posture = postures[self._step] if self._step < len(postures) else None
        targets = self._servo.advance(command, posture)
        self._controller.track(targets, began, began + 1 / RATE)
        stop = drive(self._controller, self.twin)
        self._step += 1

        before = self._distance + METRES_PER_RADIAN * self._angle
        observation, self._distance, self._angle = self._look()
        progress = before - (self._distance + METRES_PER_RADIAN * self._angle)
        contacts = self.twin.contacts(since=began)
        failed = stop is not None or any(contact.stray_at is not None for contact in contacts)
        late = self._step >= self._time_limit * RATE
        # The judge reads the whole trace, so it is asked only when its answer may matter.
        reason = self._verdict(stop) if failed or late or self._seems_done() else None
        success = reason == ""
        reward = PROGRESS_REWARD * progress + SUCCESS_REWARD * success + FAILURE_REWARD * failed
        info = {
            "is_success": success,
            "reason": reason if failed or late else "",
            "contacts": tuple(contact.summary() for contact in contacts),
        }
        return observation, reward, success or failed, late and not (success or failed), info

    def render(self) -> Any:
        """An RGB frame (height, width, 3) with the goal drawn in; None without a render mode."""
        if self.render_mode is None:
            return None
        if self._renderer is None:
            from shelftwin.twin.rendering.renderer import Renderer

            self._renderer = Renderer(self.scene, *self._frame_size)
        return self._renderer.frame(self.twin.data.qpos, self.goal)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()

    def _take_task(self, options: Info) -> tuple[float, Array]:
        """Set the start, the goal and the postures; return the open gap and the first joints."""
        if unknown := [key for key in options if key not in _OPTIONS]:
            raise InputError(f"reset has no option {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
        if "plan" not in options:
            self.start, gap, joints = self._place(options.get("start"), "start")
            self.goal, goal_gap, _ = self._place(options.get("goal"), "goal")
            self._postures = np.zeros((0, 2, 7))
            return min(gap, goal_gap), joints
        plan = options["plan"]
        if not isinstance(plan, Plan) or "start" in options or "goal" in options:
            raise InputError('the option "plan" takes a Plan, which has its own start and goal')
        self.start, self.goal = plan.start, plan.goal
        time, rows = _action_times(plan), np.isin(plan.motion.phase, PHASES)
        columns = plan.motion.joints[rows].reshape(-1, 14).T
        postures = [np.interp(time, plan.motion.time[rows], column) for column in columns]
        self._postures = np.transpose(postures).reshape(-1, 2, 7)
        room = plan.motion.standoff[[0, -1], 1].min()
        return _OPEN_GAP if room >= _OPEN_GAP else _TIGHT_GAP, self._postures[0]

    def _place(self, given: Pose | Sequence[Any] | None, end: str) -> tuple[Pose, float, Array]:
        """The given place, or a random one that the arms can grasp; a gap and joints beside it."""
        if given is None:
            return self._random_place()
        if not (
            isinstance(given, Pose) or (isinstance(given, tuple | list) and 0 < len(given) < 4)
        ):
            raise InputError(f"the {end} must be a Pose or (level, y, yaw_deg), not {given!r}")
        pose = given if isinstance(given, Pose) else self.scene.place(*given)
        with suppress(Refusal):
            return pose, _OPEN_GAP, ready_joints(self.scene, pose, _OPEN_GAP)
        try:
            return pose, _TIGHT_GAP, ready_joints(self.scene, pose, _TIGHT_GAP)
        except Refusal as refusal:
            raise Refusal(str(refusal).replace("the start", f"the {end}")) from None

    def _random_place(self) -> tuple[Pose, float, Array]:
        shelf, random = self.scene.shelf, self.np_random
        for _ in range(_DRAWS):
            level = int(random.integers(len(shelf.levels))) + 1
            y, yaw_deg = random.uniform(-1, 1, 2) * (shelf.span, _YAW_RANGE_DEG)
            pose = self.scene.place(level, y, yaw_deg)
            try:
                return pose, _OPEN_GAP, ready_joints(self.scene, pose, _OPEN_GAP)
            except Refusal as refusal:
                last = refusal
        raise Refusal(f"the arms can grasp none of {_DRAWS} random places; at the last, {last}")

    def _look(self) -> tuple[Vector32, float, float]:
        """The observation, and the box's distance (m) and angle (rad) from the goal."""
        qpos, rotation = self.twin.data.qpos, np.empty((3, 3))
        mujoco.mju_quat2Mat(rotation.ravel(), STATE.box_quat(qpos))
        return (
            observe(self.twin, self._servo, rotation, self._goal_pose),
            math.dist(STATE.box_position(qpos), self.goal.position),
            math.hypot(*rotation_error(self._goal_rotation, rotation)),
        )

    def _seems_done(self) -> bool:
        near = self._distance <= self._tolerance.distance
        square = math.degrees(self._angle) <= self._tolerance.angle_deg
        return near and square and self._servo.opening > 0

    def _verdict(self, stop: SafetyStop | None) -> str:
        run = Run(self.scene, self.goal, self.twin.trace(), self.twin.contacts(), stop)
        return verdict(run, self._tolerance)


def _as_scene(scene: SceneLike) -> Scene:
    if isinstance(scene, str | os.PathLike):
        return Scene.load(scene)
    return Scene.from_dict(scene) if isinstance(scene, Mapping) else scene or Scene()


def _action_times(plan: Plan) -> Array:
    """When each action is due on the plan's clock, from the grasp until the box has settled."""
    time = plan.motion.time[np.isin(plan.motion.phase, PHASES)]
    return np.arange(time[0], time[-1] + _SETTLING, 1 / RATE)

"""`shelftwin/ShelfTransfer-v0`: steer the box at 50 Hz, over the controller that `run` uses."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from shelftwin.controllers.bound import Bound
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.twin.envs.episode import Episode, Info
from shelftwin.twin.envs.setup import RATE, action_times, facing, set_up
from shelftwin.twin.envs.spaces import Actions, Vector32, observation_space
from shelftwin.twin.envs.window import Window
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from shelftwin.twin.rendering.renderer import Renderer

SceneLike = Scene | Mapping[str, Any] | str | os.PathLike[str] | None
Value = TypeVar("Value")

_RENDER_MODES = ("rgb_array", "human")


@dataclass(frozen=True, eq=False)
class EnvState:
    """A moment of an episode, with the draws to come. It can be pickled, and set many times."""

    episode: Episode
    random: np.random.Generator


class ShelfTransferEnv(gymnasium.Env[Any, Vector32], Bound):
    """Carry the box to its goal and let go. docs/env.md describes the spaces and the reward.

    A copy or a pickle, even from the middle of an episode, goes on bit for bit.

    Args:
        scene: A `Scene`, the name of a scene file or a recipe, or a scene's values as plain data.
        world: The errors that the controller does not know of.
        tolerance: How near the goal the box must end.
        time_limit: Simulated seconds after which an episode is truncated.
        drive: "torque" or "current", as for `Twin`.
        list_contacts: Whether `info` has the "contacts", whose number varies from step to step.
    """

    metadata = {"render_modes": list(_RENDER_MODES), "render_fps": RATE}  # noqa: RUF012

    def __init__(
        self,
        scene: SceneLike = None,
        world: ModelError | None = None,
        tolerance: Tolerance | None = None,
        time_limit: float = 30.0,
        render_mode: str | None = None,
        width: int = 640,
        height: int = 480,
        drive: str | None = None,
        list_contacts: bool = True,
    ) -> None:
        if render_mode not in (None, *_RENDER_MODES):
            raise InputError(
                f'render_mode must be "rgb_array", "human" or None, not {render_mode!r}'
            )
        if not (isinstance(time_limit, int | float | np.number) and time_limit > 0):
            raise InputError(f"time_limit must be a number of seconds above 0, not {time_limit!r}")
        self.scene, self._drive, self._list_contacts = _as_scene(scene), drive, list_contacts
        self._usual_twin = Twin(self.scene, _as(ModelError, "world", world), drive)
        self.render_mode, self._frame_size = render_mode, (width, height)
        self._tolerance, self._time_limit = _as(Tolerance, "tolerance", tolerance), time_limit
        self._actions = Actions(self.scene)
        self.action_space, self.observation_space = self._actions.space, observation_space()
        self._current: Episode | None = None
        if render_mode == "human":
            Window(RATE)  # a missing extra is named now

    @property
    def twin(self) -> Twin:
        """The simulation, with this episode's `trace()` and `contacts()`."""
        return self._current.twin if self._current else self._usual_twin

    @property
    def start(self) -> Pose:
        return self._episode.setup.start

    @property
    def goal(self) -> Pose:
        return self._episode.setup.goal

    def action(self, pose: Pose, squeeze: float) -> Vector32:
        """The action that asks for the box at `pose`, held with `squeeze` newtons."""
        rotvec = pose.rotation.as_rotvec()
        return self._actions.encode(pose.position[None], rotvec[None], squeeze)[0]

    def actions(self, plan: Plan) -> Vector32:
        """The actions (N, 7) that carry out `plan` after `reset(options={"plan": plan})`."""
        time = action_times(plan)
        box = facing(plan).motion.box.at(time)
        squeeze = np.interp(time, plan.motion.time, plan.motion.squeeze)
        return self._actions.encode(box.position, box.rotation.as_rotvec(), squeeze)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Begin with the handles open beside the box.

        `options` may give a "start" and a "goal", each a `Pose`, a PLACE or (level, y, yaw_deg); or
        a "plan", whose task, grasp and elbows are then used; and a "world" for this episode alone.
        """
        super().reset(seed=seed)
        options, twin = options or {}, self._usual_twin
        setup = set_up(self.scene, options, self.np_random)
        for end in (setup.start, setup.goal):
            self.action(end, 0.0)  # it raises if no action stands for that place
        if "world" in options:
            twin = Twin(self.scene, _as(ModelError, "world", options["world"]), self._drive)
        noise_seed = int(self.np_random.integers(2**32))
        self._current = Episode(twin, setup, self._tolerance, self._time_limit, noise_seed)
        return self._observe(), self._told({"is_success": False, "reason": "", "contacts": ()})

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, Info]:
        reward, terminated, truncated, info = self._episode.step(self._actions.decode(action))
        return self._observe(), reward, terminated, truncated, self._told(info)

    def get_state(self) -> EnvState:
        """All that decides what follows: physics, controller, delays, noise and random draws."""
        return copy.deepcopy(EnvState(self._episode, self.np_random))

    def set_state(self, state: EnvState) -> Any:
        """Go back to `state`, from this env or another of its scene; return the observation."""
        if not isinstance(state, EnvState) or state.episode.twin.scene != self.scene:
            raise InputError("set_state takes what get_state gave, in an env of the same scene")
        state = copy.deepcopy(state)
        self._current, self.np_random = state.episode, state.random
        return self._observe()

    def render(self) -> Any:
        """With "rgb_array", a frame (height, width, 3) with the goal drawn in; otherwise None."""
        return self._frame() if self.render_mode == "rgb_array" else None

    def close(self) -> None:
        for name in ("_renderer", "_window"):
            if name in vars(self):
                vars(self).pop(name).close()

    @property
    def _episode(self) -> Episode:
        if self._current is None:
            raise ResetNeeded("there is no episode yet; call env.reset() first")
        return self._current

    def _observe(self) -> Any:
        if self.render_mode == "human":
            self._window.show(self._frame())
        return self._episode.observation

    def _told(self, info: Info) -> Info:
        if not self._list_contacts:
            del info["contacts"]
        return info

    def _frame(self) -> Any:
        qpos = self._episode.twin.data.qpos
        return self._renderer.frame(qpos[: self.twin.layout.nq], self.goal)

    @cached_property
    def _renderer(self) -> Renderer:
        from shelftwin.twin.rendering.renderer import Renderer

        return Renderer(self.scene, *self._frame_size)

    @cached_property
    def _window(self) -> Window:
        return Window(RATE)


def _as_scene(scene: SceneLike) -> Scene:
    if isinstance(scene, str | os.PathLike):
        return Scene.load(scene)
    return Scene.from_dict(scene) if isinstance(scene, Mapping) else _as(Scene, "scene", scene)


def _as(kind: type[Value], name: str, value: object) -> Value:
    """A dataset keeps an env's arguments as plain data, so a value may come as its keywords."""
    if value is None or isinstance(value, Mapping):
        return kind(**(value or {}))
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}(...), not {value!r}")
    return value

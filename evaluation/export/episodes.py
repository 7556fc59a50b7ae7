"""A run's successes as episodes of the env, which is what every dataset holds.

Each trial's plan is fed to the env again, so the observations and rewards are the env's own.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.core.poses import Array
from shelftwin.evaluation.jobs.outputs import REPORT
from shelftwin.evaluation.jobs.runner import Workers, run_jobs
from shelftwin.evaluation.reports.run import FORMAT
from shelftwin.evaluation.tasks import file_name
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv
from shelftwin.twin.envs.spaces import Vector32
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.execution.trial import saved_plan
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.scene.cell import Scene

T = TypeVar("T")

_TIME_LIMIT = 3600.0  # s; a slow plan is not cut short
_FIX = "name a folder that `shelftwin run` wrote"


@dataclass(frozen=True)
class Export:
    """Where the dataset is, the tasks in it, and why each other task of the run is not."""

    folder: Path
    tasks: tuple[str, ...]
    left_out: dict[str, str]


class SavedTrial(NamedTuple):
    """A success: its trace, and in an arranging job the item that it moved."""

    trace: Path
    item: str | None


@dataclass(frozen=True)
class SavedRun:
    """What a run's report says: `statuses` of all its trials, and its `successes`, by task."""

    folder: Path
    scene: Scene
    method: str
    statuses: dict[str, str]
    successes: dict[str, SavedTrial]

    @classmethod
    def read(cls, folder: FilePath) -> SavedRun:
        file = Path(folder, REPORT)
        if not file.is_file():
            raise InputError.at(folder, f"there is no {REPORT} in it; {_FIX}")
        try:
            report = json.loads(read_text(file))
            if report["format"] != FORMAT:
                raise ValueError(f"its format is {report['format']}, so upgrade shelftwin")
            if report["command"] != "run":
                raise ValueError(f"it is from `shelftwin {report['command']}`")
            scene, method = Scene.from_dict(report["scene"]), str(report["method"])
            statuses = {trial["id"]: str(trial["status"]) for trial in report["trials"]}
            items = {trial["id"]: trial.get("item") for trial in report["trials"]}
            if any(Path(task).name != task or task == ".." for task in statuses):
                raise ValueError("a task's id is a path")
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError.at(file, f"cannot be exported ({cause}); {_FIX}") from error
        successes = {
            task: SavedTrial(Path(folder, file_name(task), "trace.npz").absolute(), items[task])
            for task, status in statuses.items()
            if status == "success"
        }
        if not successes:
            raise InputError.at(folder, "no trial in it succeeded, so there is nothing to export")
        return cls(Path(folder), scene, method, statuses, successes)

    def each_episode(
        self, work: Callable[[SavedTrial], T | str], add: Callable[[str, T], None], jobs: int | None
    ) -> dict[str, str]:
        """`add` what `work` makes of each success, in the report's order; return those left out.

        Where `work` returns text, that is why the trial gives no episode.
        """
        due, early, faults = list(reversed(self.successes)), {}, {}

        def store(task: str, result: T | str) -> dict[str, str]:
            early[task] = result
            while due and due[-1] in early:  # the order must not depend on which worker was quicker
                if isinstance(episode := early.pop(name := due.pop()), str):
                    faults[name] = episode
                else:
                    add(name, episode)
            return {}

        run_jobs(work, self.successes, Workers(jobs), store=store, label="episodes")
        if len(faults) == len(self.successes):
            first = next(iter(faults.values()))
            raise InputError.at(self.folder, f"no trial succeeds in the env: {first}")
        return {
            task: f"in the env, {faults[task]}" if task in faults else status
            for task, status in self.statuses.items()
            if status != "success" or task in faults
        }

    def exported(self, target: Path, left_out: Mapping[str, str]) -> Export:
        tasks = tuple(task for task in self.statuses if task not in left_out)
        return Export(target, tasks, dict(left_out))


@dataclass(frozen=True, eq=False)
class Rollout:
    """A plan's N steps to success. `observations` and `qpos` have N + 1 rows, from the reset."""

    plan: Plan
    observations: Vector32
    qpos: Array
    actions: Vector32
    rewards: Array

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        """(N,) Whether each step ended in success."""
        return np.arange(len(self.actions)) == len(self.actions) - 1

    def every(self, steps: int) -> Rollout:
        """With `steps` steps to each: the last action of those, and the sum of their rewards."""
        rows = np.append(np.arange(0, len(self.actions), steps), len(self.actions))
        actions, rewards = self.actions[rows[1:] - 1], np.add.reduceat(self.rewards, rows[:-1])
        return Rollout(self.plan, self.observations[rows], self.qpos[rows], actions, rewards)


def roll_out(scene: Scene, trial: SavedTrial) -> Rollout | str:
    """The trial's plan in the env, or why that fails."""
    if trial.item is not None:
        trace, others = Trace.load(trial.trace), scene.moving(trial.item).item_boxes()
        poses = {name: trace.box_pose(0, box) for box, name in enumerate(others, 1)}
        scene = scene.moving(trial.item, poses)
    env, plan = env_of(scene), saved_plan(trial.trace, scene)
    try:
        actions = env.actions(plan)
        observation, info = env.reset(seed=0, options={"plan": plan})
    except (InputError, Refusal) as error:
        return str(error)
    observations, qpos, rewards = [observation], [_qpos(env)], []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        qpos.append(_qpos(env))
        rewards.append(reward)
        if terminated or truncated:
            break
    if not info["is_success"]:
        return str(info["reason"]) or "the box is not at its goal when the plan ends"
    actions = actions[: len(rewards)]
    return Rollout(plan, np.array(observations), np.array(qpos), actions, np.array(rewards))


@lru_cache(maxsize=1)
def env_of(scene: Scene) -> ShelfTransferEnv:
    return ShelfTransferEnv(scene, time_limit=_TIME_LIMIT)


def _qpos(env: ShelfTransferEnv) -> Array:
    return np.array(env.twin.data.qpos[: env.twin.layout.nq])

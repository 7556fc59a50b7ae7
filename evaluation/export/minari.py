"""The successful trials of a run, as a Minari dataset for offline learning.

Each trial's plan is fed to the env again, so the observations and rewards are the env's own.
"""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from shelftwin.core.errors import InputError, MissingExtra
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.evaluation.jobs.outputs import REPORT
from shelftwin.evaluation.jobs.runner import Workers, run_jobs
from shelftwin.evaluation.reports.run import FORMAT
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv
from shelftwin.twin.execution.trial import saved_plan
from shelftwin.twin.scene.cell import Scene

DEFAULT_ID = "shelftwin/transfer-v0"

_ID = re.compile(r"([-\w]{2,60}/){0,4}[-\w]{1,60}-v(0|[1-9][0-9]{0,8})")
_TIME_LIMIT = 3600.0  # s; a slow plan is not cut short
_FIX = "name a folder that `shelftwin run` wrote"


@dataclass(frozen=True)
class Export:
    """Where the dataset is, the tasks in it, and why each other task of the run is not."""

    folder: Path
    tasks: tuple[str, ...]
    left_out: dict[str, str]


@dataclass(frozen=True)
class _Run:
    scene: Scene
    method: str
    statuses: dict[str, str]


def export_minari(
    run: FilePath,
    dataset_id: str = DEFAULT_ID,
    root: FilePath | None = None,
    jobs: int | None = None,
) -> Export:
    """Write an episode for each success in the folder `run`, in the order of its report.

    `root` is the folder of datasets; by default Minari's own, where `minari.load_dataset` looks.
    A dataset that is already there is never replaced.
    """
    try:
        import h5py  # noqa: F401  (Minari imports it only as it writes)
        from minari.storage import get_dataset_path
    except ImportError as error:
        raise MissingExtra.of("minari", "a Minari dataset") from error
    if not _ID.fullmatch(dataset_id):
        raise InputError(f"{dataset_id!r} is not a Minari id; write it like {DEFAULT_ID}")
    source = _read_run(Path(run))
    target = Path(get_dataset_path() if root is None else root, dataset_id)
    if target.exists():
        raise InputError.at(
            target, "this dataset exists; give the id a higher version, or delete it"
        )
    traces = {
        task: Path(run, task, "trace.npz").absolute()
        for task, status in source.statuses.items()
        if status == "success"
    }
    if not traces:
        raise InputError.at(run, "no trial in it succeeded, so there is nothing to export")
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".", dir=target.parent) as scratch:
        staged = Path(scratch, "dataset")
        reasons = _write(_new_storage(staged, dataset_id, source), source.scene, traces, jobs)
        if all(reasons.values()):
            raise InputError.at(run, f"no trial succeeds in the env: {reasons[next(iter(traces))]}")
        staged.rename(target)
    outcomes = source.statuses | {
        task: why and f"in the env, {why}" for task, why in reasons.items()
    }
    tasks = tuple(task for task, why in outcomes.items() if not why)
    return Export(target, tasks, {task: why for task, why in outcomes.items() if why})


def _read_run(folder: Path) -> _Run:
    file = folder / REPORT
    if not file.is_file():
        raise InputError.at(folder, f"there is no {REPORT} in it; {_FIX}")
    try:
        report = json.loads(read_text(file))
        if report["format"] != FORMAT:
            raise ValueError(f"its format is {report['format']}, so upgrade shelftwin")
        if report["command"] != "run":
            raise ValueError(f"it is from `shelftwin {report['command']}`")
        scene = Scene.from_dict(report["scene"])
        statuses = {trial["id"]: str(trial["status"]) for trial in report["trials"]}
        if any(Path(task).name != task or task == ".." for task in statuses):
            raise ValueError("a task's id is a path")
        # The mesh folder is for looks, and may not be where the dataset is used.
        scene = replace(scene, arms=replace(scene.arms, meshes=None))
        return _Run(scene, str(report["method"]), statuses)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError.at(file, f"cannot be exported ({cause}); {_FIX}") from error


def _new_storage(folder: Path, dataset_id: str, source: _Run) -> Any:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    folder.mkdir()
    env = _env(source.scene)
    spec = EnvSpec(
        "shelftwin/ShelfTransfer-v0",
        entry_point="shelftwin:ShelfTransferEnv",
        kwargs={"scene": asdict(source.scene)},
    )
    storage = MinariStorage.new(folder / "data", env.observation_space, env.action_space, spec)
    storage.update_metadata(
        {
            "dataset_id": dataset_id,
            "minari_version": minari.__version__,
            "algorithm_name": f"shelftwin {source.method}",
            "description": "Synthetic: two simulated Kinova Gen3 arms move a box on a shelf.",
            "requirements": ["shelftwin"],
        }
    )
    return storage


def _write(storage: Any, scene: Scene, traces: dict[str, Path], jobs: int | None) -> dict[str, str]:
    """Add each task's episode, and return why each failed in the env; "" if it did not."""
    from minari.data_collector import EpisodeBuffer

    due, early = list(reversed(traces)), {}

    def store(task: str, result: tuple[str, dict[str, Any]]) -> dict[str, str]:
        early[task] = result
        while due and due[-1] in early:  # the order must not depend on which worker was quicker
            reason, episode = early.pop(name := due.pop())
            if not reason:
                storage.update_episodes([EpisodeBuffer(**episode)])
                storage.update_episode_metadata([{"task": name}], [storage.total_episodes - 1])
        return {"reason": result[0]}

    work = partial(_episode, scene)
    results = run_jobs(work, traces, Workers(jobs), store=store, label="episodes")
    return {task: result["reason"] for task, result in results.items()}


def _episode(scene: Scene, trace: Path) -> tuple[str, dict[str, Any]]:
    """Why the plan in `trace` fails in the env, or "", and its episode as Minari's arrays."""
    env, plan = _env(scene), saved_plan(trace, scene)
    try:
        actions = env.actions(plan)
    except InputError as error:
        return str(error), {}
    first, _ = env.reset(seed=0, options={"plan": plan})
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if any(steps[-1][2:4]):
            break
    observations, rewards, terminations, truncations, infos = zip(*steps, strict=True)
    if not infos[-1]["is_success"]:
        return infos[-1]["reason"] or "the box is not at its goal when the plan ends", {}
    return "", {
        "observations": np.array([first, *observations]),
        "actions": actions[: len(steps)],
        "rewards": np.array(rewards),
        "terminations": np.array(terminations),
        "truncations": np.array(truncations),
        "infos": {"is_success": np.array([False, *(info["is_success"] for info in infos)])},
    }


@lru_cache(maxsize=1)
def _env(scene: Scene) -> ShelfTransferEnv:
    return ShelfTransferEnv(scene, time_limit=_TIME_LIMIT)

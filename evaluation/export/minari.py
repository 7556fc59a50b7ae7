"""The successful trials of a run, as a Minari dataset for offline learning."""

from __future__ import annotations

import re
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from gymnasium.envs.registration import EnvSpec

from shelftwin.core.errors import InputError, MissingExtra
from shelftwin.core.io.atomic import new_folder
from shelftwin.core.io.text import FilePath
from shelftwin.evaluation.export.episodes import Export, Rollout, SavedRun, env_of, roll_out
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from minari.dataset.minari_storage import MinariStorage

DEFAULT_ID = "shelftwin/transfer-v0"

_ID = re.compile(r"([-\w]{2,60}/){0,4}[-\w]{1,60}-v(0|[1-9][0-9]{0,8})")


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
    source = SavedRun.read(run)
    if any(trial.item for trial in source.successes.values()):
        problem = "each move of an arranging job has its own scene, and a Minari dataset has one"
        raise InputError.at(run, f"{problem}; export it with --format lerobot")
    # The mesh folder is for looks, and may not be where the dataset is used.
    scene = replace(source.scene, arms=replace(source.scene.arms, meshes=None))
    target = Path(get_dataset_path() if root is None else root, dataset_id)
    with new_folder(target, "give the id a higher version, or delete it") as folder:
        storage = _new_storage(folder, dataset_id, scene, source.method)
        left_out = source.each_episode(partial(roll_out, scene), partial(_add, storage), jobs)
    return source.exported(target, left_out)


def _new_storage(folder: Path, dataset_id: str, scene: Scene, method: str) -> MinariStorage:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    folder.mkdir()
    env = env_of(scene)
    spec = EnvSpec(
        "shelftwin/ShelfTransfer-v0",
        entry_point="shelftwin:ShelfTransferEnv",
        kwargs={"scene": asdict(scene)},
    )
    storage = MinariStorage.new(folder / "data", env.observation_space, env.action_space, spec)
    storage.update_metadata(
        {
            "dataset_id": dataset_id,
            "minari_version": minari.__version__,
            "algorithm_name": f"shelftwin {method}",
            "description": "Synthetic: two simulated Kinova Gen3 arms move a box on a shelf.",
            "requirements": ["shelftwin"],
        }
    )
    return storage


def _add(storage: MinariStorage, task: str, rollout: Rollout) -> None:
    from minari.data_collector import EpisodeBuffer

    episode = EpisodeBuffer(
        observations=rollout.observations,
        actions=rollout.actions,
        rewards=list(rollout.rewards),
        terminations=list(rollout.succeeded),
        truncations=[False] * len(rollout.actions),
        infos={"is_success": np.append(False, rollout.succeeded)},
    )
    storage.update_episodes([episode])
    storage.update_episode_metadata([{"task": task}], [storage.total_episodes - 1])

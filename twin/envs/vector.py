"""Many envs at once, for `gymnasium.make_vec`: each core steps an equal share of them.

The controller must answer every physics step. That rules out `mujoco.rollout`, which takes its
torques in advance, and `mujoco.batch`, whose threads would wait on Python each millisecond.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import joblib
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from shelftwin.core.errors import InputError
from shelftwin.twin.envs.episode import Info
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv
from shelftwin.twin.envs.vector_worker import WorkerGroup

_MASK = "reset_mask"


class ShelfTransferVectorEnv(VectorEnv):
    """`num_envs` copies of `ShelfTransferEnv`. The results do not depend on `jobs`.

    Args:
        jobs: The processes to use, this one included; by default one for each core.
        autoreset_mode: As in Gymnasium's own vector envs.
        **kwargs: For each `ShelfTransferEnv`.
    """

    metadata = ShelfTransferEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        jobs: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **kwargs: Any,
    ) -> None:
        jobs = joblib.cpu_count() if jobs is None else jobs
        if num_envs < 1 or jobs < 1:
            raise InputError(f"num_envs and jobs must be 1 or more, not {num_envs} and {jobs}")
        bounds = np.linspace(0, num_envs, min(jobs, num_envs) + 1).round().astype(int).tolist()
        self._shares = [slice(*ends) for ends in pairwise(bounds)]
        self._sizes = np.diff(bounds).tolist()
        self._workers = WorkerGroup(
            [partial(_share, size, autoreset_mode, kwargs) for size in self._sizes]
        )

        local = self._workers.local
        self.num_envs, self.metadata, self.render_mode = num_envs, local.metadata, local.render_mode
        self.single_action_space = local.single_action_space
        self.single_observation_space = local.single_observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._observations = [
            np.zeros((size, *local.observation_space.shape[1:]), np.float32) for size in self._sizes
        ]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[NDArray, Info]:
        """Env i takes `seed + i`, or its own of a list. A "reset_mask" option picks the envs."""
        options = dict(options or {})
        mask = np.asarray(options.pop(_MASK, np.ones(self.num_envs)), dtype=bool)
        if isinstance(seed, int | np.integer):
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs or mask.shape != (self.num_envs,):
            raise InputError(f"a list of seeds, or a {_MASK}, needs {self.num_envs} entries")
        results = self._workers.run(
            partial(_reset, seeds[share], options, mask[share]) for share in self._shares
        )
        for index, (observations, _) in enumerate(results):
            if observations is not None:
                self._observations[index] = observations
        infos = _join_infos([info for _, info in results], self._sizes)
        return np.concatenate(self._observations), infos

    def step(self, actions: ArrayLike) -> tuple[NDArray, NDArray, NDArray, NDArray, Info]:
        actions = np.asarray(actions, dtype=float)
        if actions.shape != self.action_space.shape or not np.isfinite(actions).all():
            raise InputError(f"actions must be finite numbers of shape {self.action_space.shape}")
        results = self._workers.run(
            partial(SyncVectorEnv.step, actions=actions[share]) for share in self._shares
        )
        *columns, infos = map(list, zip(*results, strict=True))
        self._observations = columns[0]
        observations, rewards, terminated, truncated = map(np.concatenate, columns)
        return observations, rewards, terminated, truncated, _join_infos(infos, self._sizes)

    def render(self) -> tuple[Any, ...]:
        """A frame from each env."""
        return self.call("render")

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each env's answer to the method `name`, or its attribute of that name."""
        results = self._workers.run(partial(_call, name, args, kwargs) for _ in self._shares)
        return tuple(answer for answers in results for answer in answers)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **_: Any) -> None:
        if hasattr(self, "_workers"):
            self._workers.close()


def _share(size: int, mode: AutoresetMode | str, kwargs: dict[str, Any]) -> SyncVectorEnv:
    return SyncVectorEnv([partial(ShelfTransferEnv, **kwargs)] * size, autoreset_mode=mode)


def _reset(seeds: list, options: Info, mask: NDArray, envs: SyncVectorEnv) -> tuple[Any, Info]:
    return envs.reset(seed=seeds, options=options | {_MASK: mask}) if mask.any() else (None, {})


def _call(name: str, args: tuple, kwargs: dict[str, Any], envs: SyncVectorEnv) -> tuple[Any, ...]:
    return envs.call(name, *args, **kwargs)


def _join_infos(infos: Sequence[Info], sizes: Sequence[int]) -> Info:
    """The shares' batched infos as one; a share that lacks a key gets Gymnasium's filler."""
    joined: Info = {}
    for key, sample in {key: value for info in infos for key, value in info.items()}.items():
        if isinstance(sample, dict):
            joined[key] = _join_infos([info.get(key, {}) for info in infos], sizes)
        else:
            filler = None if sample.dtype == object else 0
            joined[key] = np.concatenate(
                [
                    info[key] if key in info else np.full(size, filler, sample.dtype)
                    for info, size in zip(infos, sizes, strict=True)
                ]
            )
    return joined

"""Do the same work on many items: here, in worker processes or on a Dask cluster."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from shelftwin.core.errors import InputError
from shelftwin.evaluation.jobs import pools
from shelftwin.evaluation.jobs.journal import Journal, Result, plain

T = TypeVar("T")

DECISIVE = ("shelftwin", "mujoco")  # another version of one of these gives other results


@dataclass(frozen=True)
class Workers:
    """Where a job runs. The results do not depend on it.

    Attributes:
        jobs: How many processes share the work; by default one for each core.
        cluster: The address of a Dask scheduler, whose workers take the place of the processes.
        resume: Whether to keep the results that the journal holds, and do only the rest.
    """

    jobs: int | None = None
    cluster: str | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs must be at least 1, not {self.jobs}")

    def check(self) -> None:
        """Raise now if the cluster will not do, before earlier results are cleared away."""
        if self.cluster is not None:
            pools.check_cluster(self.cluster, {name: version(name) for name in DECISIVE})


def run_jobs(
    work: Callable[[T], Any],
    items: Mapping[str, T],
    workers: Workers,
    *,
    journal: Path | None = None,
    store: Callable[[str, Any], Result] | None = None,
    label: str = "trials",
) -> dict[str, Result]:
    """The result of `work(item)` for each item, by key and in the items' order.

    Args:
        work: A picklable function, such as a `functools.partial`. Each worker unpickles it once.
            Its result must depend on the item alone, and it may run where our files are not.
        items: The picklable items, by key.
        workers: Where to run.
        journal: The file that takes each result as it finishes, and that a job resumes from.
        store: Called in this process with each key and what `work` returned, to write its files
            and to return the result to keep. Without it, `work` returns that result itself.
        label: What the progress bar counts.

    A result is a dict that JSON can hold; NumPy's values and tuples come back as plain ones.
    """
    log = None if journal is None else Journal(journal, versions(), work, items)
    done = log.resume() if log and workers.resume else {}
    if log and not workers.resume:
        log.start()
    left = {key: item for key, item in items.items() if key not in done}
    try:
        with (
            _Bar(label, len(items), len(done)) as bar,
            closing(pools.results(work, left, workers.jobs, workers.cluster)) as results,
        ):
            for key, value in results:
                done[key] = plain(store(key, value) if store else value)
                if log:
                    log.add(key, done[key])
                bar.update()
    except (KeyboardInterrupt, pools.WorkerLost) as stop:
        if log and len(items) > 1:
            stop.add_note(f"{len(done)} of {len(items)} are done: add --resume to do the rest.")
        raise
    return {key: done[key] for key in items}


def versions() -> dict[str, str]:
    """The versions that a result may depend on."""
    packages = (*DECISIVE, "numpy", "scipy", "numba")
    return {"python": sys.version.split()[0], **{name: version(name) for name in packages}}


def watched() -> bool:
    """Whether a progress bar may be drawn: in piped output it would run into the results."""
    return sys.stdout.isatty() and sys.stderr.isatty()


class _Bar(tqdm):
    monitor_interval = 0  # no thread of its own, so that workers can be forked

    def __init__(self, label: str, total: int, done: int) -> None:
        super().__init__(
            desc=label,
            total=total,
            initial=done,
            unit="",
            leave=False,
            disable=not (total and watched()),
            miniters=1,
            smoothing=0.05,
        )

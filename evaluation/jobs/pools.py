"""The three places where a job's work can run. Each yields (key, value) as the items finish.

Only a few items are handed out at a time, so memory does not grow with the job.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from multiprocessing.context import BaseContext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import joblib
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from shelftwin.core.errors import InputError, MissingExtra, ShelftwinError

if TYPE_CHECKING:
    from distributed import Client

Work = Callable[[Any], Any]
Finished = Generator[tuple[str, Any], None, None]

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
QUEUED = 2  # items a worker, so that none waits for its next
CONNECT_SECONDS = 10

_one_at_a_time = threading.Lock()


class WorkerLost(ShelftwinError):
    """The job stopped because its workers, or the way to them, failed."""


def results(
    work: Work, items: Mapping[str, Any], jobs: int | None, cluster: str | None
) -> Finished:
    processes = min(jobs or joblib.cpu_count(), len(items))
    if cluster is not None and items:
        return _on_cluster(work, items, cluster)
    if processes > 1:
        return _in_processes(work, items, processes)
    return _here(work, items)


def _here(work: Work, items: Mapping[str, Any]) -> Finished:
    # A sum split over BLAS threads rounds differently, so every place uses one thread.
    with threadpool_limits(1):
        for key, item in items.items():
            yield key, work(item)


def _in_processes(work: Work, items: Mapping[str, Any], count: int) -> Finished:
    packed, waiting = cloudpickle.dumps(work), iter(items.items())
    running: dict[Future[Any], str] = {}
    try:
        with _pool(count) as pool:
            while True:
                for key, item in islice(waiting, QUEUED * count - len(running)):
                    running[pool.submit(_call, packed, item)] = key
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
    except BrokenExecutor as error:
        raise WorkerLost("a worker process died; if memory ran out, lower --jobs.") from error


@contextmanager
def _pool(count: int) -> Iterator[ProcessPoolExecutor]:
    """Worker processes, which are killed at the end of the block and leave no scratch files."""
    threads_before = set(threading.enumerate())
    with tempfile.TemporaryDirectory(prefix="shelftwin-", ignore_cleanup_errors=True) as scratch:
        settings = {"initializer": _start_worker, "initargs": (os.getpid(), scratch)}
        pool = ProcessPoolExecutor(count, context=_context(), env=ONE_THREAD, **settings)
        try:
            with _children_ignore_interrupts():
                pool.submit(int)  # the first call starts every process
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
            for thread in set(threading.enumerate()) - threads_before:
                thread.join(1)  # if Python exits first, the pool reports its locks as leaked


def _context() -> BaseContext | None:
    """Forking spares each worker our imports. It is safe on Linux, in a process with one thread."""
    threads = Path("/proc/self/task")
    alone = threads.is_dir() and len(list(threads.iterdir())) == 1
    return multiprocessing.get_context("fork") if alone else None


def check_cluster(address: str, versions: Mapping[str, str]) -> None:
    """Raise unless the scheduler answers, and it and its workers have these packages' versions."""

    def differences() -> list[str]:  # sent by value, as shelftwin may be the missing one
        from importlib.metadata import distributions

        def found(name: str) -> str:
            return next((package.version for package in distributions(name=name)), "none")

        wrong = (name for name in versions if found(name) != versions[name])
        return [f"{name} {versions[name]} (it has {found(name)})" for name in wrong]

    with _connect(address) as client:
        nodes = {address: client.run_on_scheduler(differences)}
        nodes |= client.run(differences, on_error="ignore")
    for node, lacking in nodes.items():
        if lacking:
            fix = "start the cluster from the same environment as this command"
            raise InputError(f"the cluster's node {node} lacks {' and '.join(lacking)}; {fix}")


def _connect(address: str) -> Client:
    try:
        import distributed
    except ImportError:
        raise MissingExtra.of("cluster", "--cluster") from None
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        fix = "give the address that `dask scheduler` printed, such as tcp://HOST:8786"
        raise InputError(f"no Dask scheduler answers at {address}; {fix}") from error


def _on_cluster(work: Work, items: Mapping[str, Any], address: str) -> Finished:
    packed, waiting = cloudpickle.dumps(work), iter(items.items())
    running: dict[Any, str] = {}
    with _connect(address) as client:
        import distributed

        if not client.nthreads():
            logging.getLogger(__name__).warning("Waiting for a worker to join %s.", address)
        finished = distributed.as_completed(loop=client.loop)
        try:
            while True:
                room = QUEUED * max(1, sum(client.nthreads().values())) - len(running)
                for key, item in islice(waiting, max(0, room)):
                    finished.add(future := client.submit(_call, packed, item, pure=False))
                    running[future] = key
                if not running:
                    return
                future = next(finished)
                yield running.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise WorkerLost(f"the cluster at {address} failed: {error}.") from error


def _call(packed: bytes, item: Any) -> Any:
    # A Dask worker may have several threads, but cached models hold scratch space.
    with _one_at_a_time:
        work = _unpack(packed)
        with threadpool_limits(1):
            return work(item)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Work:
    return pickle.loads(packed)


def _start_worker(parent: int, scratch: str) -> None:
    def end_with_the_parent() -> None:  # which cannot say so if it is killed
        while os.getppid() == parent:
            time.sleep(1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    tempfile.tempdir = scratch
    if os.name == "posix":
        threading.Thread(target=end_with_the_parent, daemon=True).start()


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Processes started in this block ignore Ctrl-C, and leave it to their parent to stop them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)

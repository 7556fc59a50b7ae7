"""Objects that each live in a process of their own, and are all called at once."""

from __future__ import annotations

import pickle
import signal
import traceback
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from joblib.externals.loky.backend import get_context

from shelftwin.core.errors import ShelftwinError

Outcome = tuple[Any, Exception | None]


class WorkerGroup:
    """One member for each of the picklable `makers`. The first, `local`, stays in this process.

    Members have a `close` method. The processes are fresh interpreters that do not import the
    user's script, so it needs no `__main__` guard, and they end when this one does.
    """

    def __init__(self, makers: Sequence[Callable[[], Any]]) -> None:
        self.local = makers[0]()  # first, so that a wrong argument starts no process
        self._pipes: list[Connection] = []
        processes: list[BaseProcess] = []
        self.close = weakref.finalize(self, _dismiss, self.local, self._pipes, processes)
        context = get_context("loky")
        for make in makers[1:]:
            ours, theirs = context.Pipe()
            with theirs:
                process = context.Process(target=_serve, args=(make, theirs), daemon=True)
                process.start()
            self._pipes.append(ours)
            processes.append(process)

    def run(self, calls: Iterable[Callable[[Any], Any]]) -> list[Any]:
        """`call(member)` for each member's own picklable call. An error in one is raised here."""
        if not self.close.alive:
            raise ShelftwinError("this vector env is closed; make a new one")
        own, *others = calls
        requests = [pickle.dumps(call) for call in others]
        try:
            for pipe, request in zip(self._pipes, requests, strict=True):
                pipe.send_bytes(request)
            outcomes = [_attempt(own, self.local), *(pipe.recv() for pipe in self._pipes)]
        except BaseException as error:
            self.close()  # the members are no longer in step
            if isinstance(error, EOFError | OSError):
                raise ShelftwinError("a process of the vector env died; make a new one") from error
            raise
        for _, failure in outcomes:
            if failure is not None:
                raise failure
        return [result for result, _ in outcomes]


def _attempt(call: Callable[[Any], Any], member: Any) -> Outcome:
    try:
        return call(member), None
    except Exception as error:
        return None, error


def _serve(make: Callable[[], Any], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    with closing(make()) as member, suppress(EOFError, ConnectionError):
        while True:
            result, error = _attempt(pipe.recv(), member)
            if error is not None:  # a traceback does not survive pickling
                error.add_note("".join(traceback.format_tb(error.__traceback__)))
            pipe.send((result, error))


def _dismiss(local: Any, pipes: list[Connection], processes: list[BaseProcess]) -> None:
    local.close()
    for pipe, process in zip(pipes, processes, strict=True):
        pipe.close()
        process.terminate()
        process.join()

"""Starting the control loop in a process of its own, and stopping the arms if it cannot."""

from __future__ import annotations

import math
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NamedTuple

from shelftwin.controllers.safety import SafetyStop
from shelftwin.hardware.kortex import client, schema
from shelftwin.hardware.kortex.client import Clients
from shelftwin.hardware.kortex.cyclic import CYCLE
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.realtime import log, priority
from shelftwin.hardware.realtime.job import LoopJob
from shelftwin.hardware.realtime.loop import PING, READY, SIGNALS, Ended

_POLL = 0.004  # s
_EXIT_TIME = 15.0  # s for the loop to log out; an arm that does not answer takes several
# -P: a file in the working folder must not stand in for a module that the loop imports.
_COMMAND = (sys.executable, "-P", "-c", "from shelftwin.hardware.realtime.loop import main; main()")


class RunOutcome(NamedTuple):
    """How a run ended."""

    stop: SafetyStop | None  # why it ended early, if it did
    doubts: list[str]  # why an arm is not known to hold its position
    signals: list[int]  # those that this process got, and has not acted on


def supervise(job: LoopJob, progress: Callable[[float], object]) -> RunOutcome:
    """Run `job` to its end, and tell `progress` how many seconds of it are done.

    Ctrl-C and SIGTERM end the run, not this process, once the arms may be moving.
    """
    log.create(job.log, math.ceil(job.controller.duration / CYCLE) + 1)
    with _loop_process() as (process, line):
        if early := _start(job, line):
            return RunOutcome(early, [], [])
        with client.connected(job.logins) as arms, _signals_sent_to(line) as caught:
            ended = None
            with priority.real_time(priority.WATCHDOG):
                try:
                    ended = _watch(line, arms, job.timing.patience, progress)
                finally:
                    if not isinstance(ended, Ended):
                        process.kill()  # first, so that it cannot wake and command the arms again
                    doubts = client.hold(arms)
            stop = ended.stop if isinstance(ended, Ended) else ended
            outcome = RunOutcome(stop and _with_faults(stop, arms), doubts, caught)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_TIME)
            return outcome


@contextmanager
def _loop_process() -> Iterator[tuple[subprocess.Popen, Connection]]:
    ours, theirs = Pipe()
    with theirs:
        # In a session of its own, a signal to our whole process group cannot take both of us.
        process = subprocess.Popen(
            [*_COMMAND, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    with process, ours:
        try:
            yield process, ours
        finally:
            process.kill()


def _start(job: LoopJob, line: Connection) -> SafetyStop | None:
    """Hand over the job and wait until the loop is ready. No arm changes its mode meanwhile."""
    try:
        line.send(job)
        answer = line.recv()
    except (EOFError, OSError):
        return SafetyStop("the control loop's process died before anything moved", 0.0)
    return None if answer == READY else answer.stop


def _watch(
    line: Connection, arms: Clients, patience: float, progress: Callable[[float], object]
) -> Ended | SafetyStop:
    """The loop's last message, or the stop that its death or its silence calls for."""
    done, unanswered = 0.0, 0
    # Polls are counted, not seconds: if the whole computer stalls, the loop is not to blame.
    while unanswered * _POLL < patience:
        try:
            if not unanswered:
                time.sleep(_POLL)
                with suppress(OSError):  # its last message may still wait to be read
                    line.send(PING)
            if select.select([line], [], [], _POLL)[0]:
                if isinstance(answer := line.recv(), Ended):
                    return answer
                done, unanswered = answer, 0
                progress(done)
            else:
                unanswered += 1
        except (EOFError, OSError):
            return SafetyStop("the control loop's process died", done)
        for arm in arms:
            with suppress(ArmError):  # the loop sees such trouble too, and `hold` logs in again
                arm.keep_alive()
    return SafetyStop("the control loop stopped answering, and was killed", done)


@contextmanager
def _signals_sent_to(line: Connection) -> Iterator[list[int]]:
    """Turn each signal that would end or suspend this process into a request to stop."""
    caught: list[int] = []

    def pass_on(number: int, _: object) -> None:
        caught.append(number)
        with suppress(OSError):
            line.send(SIGNALS[signal.Signals(number)])

    # Only the main thread may handle signals. Elsewhere they end us, which the loop notices.
    numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, pass_on) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _with_faults(stop: SafetyStop, arms: Clients) -> SafetyStop:
    """An arm that faults may only turn the next command down; its fault banks say why."""
    reason = stop.reason
    for arm in arms:
        with suppress(ArmError):
            faults = ", ".join(schema.alarms(arm.feedback()))
            if faults not in reason:
                reason = f"{arm.login} is in fault ({faults}); {reason}"
    return SafetyStop(reason, stop.time)

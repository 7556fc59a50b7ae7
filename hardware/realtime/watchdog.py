"""Starting the control loop in a process of its own, and stopping the arms if it cannot."""

from __future__ import annotations

import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from shelftwin.controllers.safety import SafetyStop
from shelftwin.hardware.kortex import client, modes, schema
from shelftwin.hardware.kortex.client import Clients
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.realtime import log, priority
from shelftwin.hardware.realtime.alarm import SILENCE, Alarm, silent
from shelftwin.hardware.realtime.job import Ended, LoopJob
from shelftwin.hardware.realtime.loop import PING, READY, SIGNALS

_POLL = 0.004  # s
_EXIT_TIME = 15.0  # s for the loop to log out; an arm that does not answer takes several
# -P: a file in the working folder must not stand in for a module that the loop imports.
_COMMAND = (sys.executable, "-P", "-c", "from shelftwin.hardware.realtime.loop import main; main()")


def supervise(
    job: LoopJob, progress: Callable[[float], object], locks: Sequence[int] = ()
) -> tuple[Ended, list[int]]:
    """Run `job` to its end, and tell `progress` how many seconds of it are done.

    Ctrl-C and SIGTERM end the run, not this process, once the arms may be moving; the signals that
    came are returned. The loop shares our `locks`, so that they outlast us if it does.
    """
    log.create(job.log, job.cycles + 1)
    with _loop_process(locks) as (process, line):
        if early := _start(job, line):
            return early, []
        with client.connected(job.logins) as arms, _signals_sent_to(line) as caught:
            alarm, ended = Alarm(), None
            with priority.real_time(priority.WATCHDOG):
                try:
                    ended = _watch(line, arms, job.timing.patience, progress, alarm)
                finally:
                    if not isinstance(ended, Ended):
                        process.kill()  # first, so that it cannot wake and command the arms again
                        ended = Ended(ended, _hold(arms, alarm))
                    alarm.ring("; ".join(ended.doubts))
                    alarm.conclude(ended.doubts)
            if ended.stop and not ended.doubts:
                ended = ended._replace(stop=_with_faults(ended.stop, arms))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_TIME)
            return ended, caught


def _hold(arms: Clients, alarm: Alarm) -> list[str]:
    failures: list[str] = []

    def listen() -> None:
        time.sleep(_POLL)
        alarm.ring("; ".join(failures) or silent(arms))

    return client.in_background(lambda: modes.hold(arms, failures.append), listen)


@contextmanager
def _loop_process(locks: Sequence[int]) -> Iterator[tuple[subprocess.Popen, Connection]]:
    ours, theirs = Pipe()
    with theirs:
        # In a session of its own, a signal to our whole process group cannot take both of us.
        process = subprocess.Popen(
            [*_COMMAND, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno(), *locks],
            start_new_session=True,
        )
    with process, ours:
        try:
            yield process, ours
        finally:
            process.kill()


def _start(job: LoopJob, line: Connection) -> Ended | None:
    """Hand over the job and wait until the loop is ready. No arm changes its mode meanwhile."""
    try:
        line.send(job)
        answer = line.recv()
    except (EOFError, OSError):
        return Ended(SafetyStop("the control loop's process died before anything moved", 0.0))
    return None if answer == READY else answer


def _watch(
    line: Connection,
    arms: Clients,
    patience: float,
    progress: Callable[[float], object],
    alarm: Alarm,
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
                done, unanswered = answer.progress, 0
                alarm.ring(answer.doubt)
                progress(done)
            elif (unanswered := unanswered + 1) * _POLL > SILENCE:
                alarm.ring("the control loop fell silent")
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

"""The control loop's own process, which `hardware.realtime.watchdog` starts and watches.

The two talk over one connection. The watchdog sends a `LoopJob`, and the loop answers `READY`. From
then on the watchdog sends `PING`, which the loop answers with its time, or a reason to stop. The
loop's last message is `Ended`. Whichever of the two outlives the other stops the arms.
"""

from __future__ import annotations

import gc
import signal
import sys
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.io.atomic import write_text
from shelftwin.hardware.kortex import client
from shelftwin.hardware.kortex.cyclic import CyclicCodec
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.realtime import log, priority
from shelftwin.hardware.realtime.backend import KortexBackend
from shelftwin.hardware.realtime.job import LoopJob

READY, PING = "ready", None
SIGNALS = {
    signal.SIGINT: "stopped by Ctrl-C",
    signal.SIGTERM: "stopped by SIGTERM",
    signal.SIGHUP: "stopped because the terminal closed",
    signal.SIGTSTP: "stopped by Ctrl-Z",
    signal.SIGQUIT: "stopped by SIGQUIT",
}

_UNWATCHED = 0.5  # s without a ping, after which the watchdog counts as gone
_MOVED = np.radians(1.0)  # assumed: more than a held joint creeps, less than a plan's margin


class Ended(NamedTuple):
    stop: SafetyStop | None


class Heartbeat:
    """The loop's end of the connection.

    Attributes:
        reason: Why the loop must stop, once there is a reason.
        orphaned: Whether the watchdog is gone, so that nobody else will write the trace.
    """

    def __init__(self, line: Connection, patience: float) -> None:
        self._line, self._limit = line, max(patience, _UNWATCHED)
        self._pinged = time.monotonic()
        self.reason: str | None = None
        self.orphaned = False

    def fileno(self) -> int:
        return self._line.fileno()

    def attend(self, time_now: float, ready: bool) -> None:
        try:
            if ready:
                self.reason = self._line.recv() or self.reason
                self._line.send(time_now)
                self._pinged = time.monotonic()
            elif time.monotonic() - self._pinged > self._limit:
                self.reason, self.orphaned = "the supervising process stopped answering", True
        except (EOFError, OSError):
            self.reason, self.orphaned = "the supervising process died", True
        if self.reason:
            raise SafetyStop(self.reason, time_now)


def run(job: LoopJob, line: Connection) -> None:
    """Carry out `job`. However that ends, both arms are told to hold their position."""
    job.controller.warm_up()
    start = job.plan.motion.joints[0]
    cycle = CyclicCodec(job.drive, start, np.array(job.plan.scene.arms.torque_offset))
    writer = log.Writer(job.log)
    with client.connected(job.logins) as arms:
        heartbeat = Heartbeat(line, job.timing.patience)
        backend = KortexBackend(arms, cycle, job.timing, writer, heartbeat)
        if np.abs(backend.look().position - start).max() > _MOVED:
            raise ArmError("an arm has moved since the plan was made; run it again")
        line.send(READY)
        # Nothing moves before the first ping, which shows that the watchdog is awake.
        heartbeat.attend(0.0, ready=True)
        for number, reason in SIGNALS.items():
            signal.signal(number, lambda *_, why=reason: setattr(heartbeat, "reason", why))
        with priority.real_time(priority.LOOP if job.timing.period else None):
            stop = control(job, backend)
            with suppress(OSError):
                line.send(Ended(stop))
            doubts = backend.leave(job.controller.hold)
    if heartbeat.orphaned:
        _leave_word(job, stop, doubts)


def control(job: LoopJob, backend: KortexBackend) -> SafetyStop | None:
    """Enter torque control and follow the plan. Whatever goes wrong is returned, not raised."""
    try:
        backend.enter()
        return drive(job.controller, backend)
    except SafetyStop as stop:
        return stop
    except ArmError as error:
        return SafetyStop(str(error), backend.time)
    except BaseException as error:
        place = traceback.extract_tb(error.__traceback__, limit=-1)[0]
        where = f"{place.filename}, line {place.lineno}"
        return SafetyStop(f"the control loop failed with {error!r} in {where}", backend.time)


def _leave_word(job: LoopJob, stop: SafetyStop | None, doubts: list[str]) -> None:
    """Write what the watchdog's process would have: the trace, and how the run ended."""
    from shelftwin.twin.execution.execute import judge_record

    write_text(job.folder / "stop.txt", "\n".join([str(stop), *doubts, ""]))
    judge_record(job.record(stop, {})).save(job.folder)


def main() -> None:
    """The process's entry point. Its argument is the connection's file descriptor."""
    with Connection(int(sys.argv[1])) as line, suppress(EOFError, OSError):
        gc.disable()  # a collection takes milliseconds, and the loop makes no reference cycles
        job = line.recv()
        try:
            run(job, line)
        except SafetyStop as stop:
            line.send(Ended(stop))
        except ArmError as error:
            line.send(Ended(SafetyStop(str(error), 0.0)))

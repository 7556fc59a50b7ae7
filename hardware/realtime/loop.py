"""The control loop's own process, which `hardware.realtime.watchdog` starts and watches.

The two talk over one connection. The watchdog sends a `LoopJob`, and the loop answers `READY`. From
then on the watchdog sends `PING` or a reason to stop, and the loop answers with its `Status`. Its
last message is `Ended`. Whichever of the two outlives the other stops the arms.
"""

from __future__ import annotations

import gc
import os
import signal
import sys
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

from shelftwin.controllers.controller import Controller
from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.io.atomic import write_text
from shelftwin.hardware.identification.touch_control import TouchGuard
from shelftwin.hardware.kortex import client
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.realtime import log, priority
from shelftwin.hardware.realtime.alarm import Alarm, silent
from shelftwin.hardware.realtime.backend import KortexBackend
from shelftwin.hardware.realtime.job import Ended, LoopJob

READY, PING = "ready", None
SIGNALS = {
    signal.SIGINT: "stopped by Ctrl-C",
    signal.SIGTERM: "stopped by SIGTERM",
    signal.SIGHUP: "stopped because the terminal closed",
    signal.SIGTSTP: "stopped by Ctrl-Z",
    signal.SIGQUIT: "stopped by SIGQUIT",
}

_UNWATCHED = 0.5  # s without a ping, after which the watchdog counts as gone


class Status(NamedTuple):
    progress: float  # s on the plan's clock
    doubt: str | None  # why the alarm should ring


class Heartbeat:
    """The loop's end of the connection. A reason to stop has the controller brake.

    Attributes:
        reason: Why the loop must stop, once there is a reason.
        doubt: Why position mode is in doubt, once it is.
        watched: The arms whose silence is a doubt: none until they leave position mode.
        alarm: The loop's own, once the watchdog is gone.
    """

    def __init__(self, line: Connection, controller: Controller, patience: float) -> None:
        self._line, self._controller, self._limit = line, controller, max(patience, _UNWATCHED)
        self._descriptor, self._pinged, self._braking = line.fileno(), time.monotonic(), False
        self.reason: str | None = None
        self.doubt: str | None = None
        self.watched: client.Clients = ()
        self.alarm: Alarm | None = None

    def fileno(self) -> int:
        return self._descriptor

    def attend(self, ready: bool) -> None:
        if self.alarm:
            self.alarm.ring(self.doubt or silent(self.watched))
            return
        try:
            if ready:
                self.reason = self._line.recv() or self.reason
                self._line.send(
                    Status(self._controller.progress, self.doubt or silent(self.watched))
                )
                self._pinged = time.monotonic()
            elif time.monotonic() - self._pinged > self._limit:
                self._orphan("the supervising process stopped answering")
        except (EOFError, OSError):
            self._orphan("the supervising process died")
        if self.reason and not self._braking:
            self._braking = True
            self._controller.brake(self.reason)

    def _orphan(self, reason: str) -> None:
        self.reason, self.alarm = self.reason or reason, Alarm()
        self._descriptor, _ = os.pipe()  # never ready, where a dead connection always is


def run(job: LoopJob, line: Connection) -> None:
    """Carry out `job`. Once the arms are ours, they are told to hold however that ends."""
    job.controller.warm_up()
    writer, heartbeat = log.Writer(job.log), Heartbeat(line, job.controller, job.timing.patience)
    with client.connected(job.logins) as arms:
        start = job.plan.motion.joints[0]
        backend = KortexBackend(
            arms, job.controller, job.drive, start, job.timing, writer, heartbeat
        )
        line.send(READY)
        # Nothing moves before the first ping, which shows that the watchdog is awake.
        heartbeat.attend(ready=True)
        if heartbeat.reason:
            raise ArmError(heartbeat.reason)
        for number, reason in SIGNALS.items():
            signal.signal(number, lambda *_, why=reason: setattr(heartbeat, "reason", why))
        with priority.real_time(priority.LOOP if job.timing.period else None):
            backend.claim()
            heartbeat.watched = arms
            stop = control(job, backend)
            doubts = backend.leave(lambda doubt: setattr(heartbeat, "doubt", doubt))
            ended = Ended(stop, doubts, job.controller.felt)
            with suppress(OSError):
                line.send(ended)
    if heartbeat.alarm:
        heartbeat.alarm.conclude(doubts)
        _leave_word(job, ended)


def control(job: LoopJob, backend: KortexBackend) -> SafetyStop | None:
    """Enter torque control and follow the plan. Whatever goes wrong is returned, not raised."""
    try:
        backend.enter()
        if job.presses is None:
            return drive(job.controller, backend)
        return drive(job.controller, TouchGuard(backend, job.controller, job.presses))
    except ArmError as error:
        return SafetyStop(str(error), backend.time)
    except BaseException as error:
        place = traceback.extract_tb(error.__traceback__, limit=-1)[0]
        where = f"{place.filename}, line {place.lineno}"
        return SafetyStop(f"the control loop failed with {error!r} in {where}", backend.time)


def _leave_word(job: LoopJob, ended: Ended) -> None:
    """Write what the watchdog's process would have: the trace, and how the run ended."""
    from shelftwin.twin.execution.execute import judge_record

    record = job.record(ended, {})
    judge_record(record).save(job.folder)
    write_text(job.folder / "stop.txt", f"{record.stop or 'the motion ended'}\n")
    with suppress(OSError):
        print(f"The run has ended: {record.stop or 'its motion is done'}.", file=sys.stderr)


def main() -> None:
    """The process's entry point. Its argument is the connection's file descriptor."""
    with Connection(int(sys.argv[1])) as line, suppress(EOFError, OSError):
        gc.disable()  # a collection takes milliseconds, and the loop makes no reference cycles
        job = line.recv()
        try:
            run(job, line)
        except ArmError as error:  # no joint has left position mode
            line.send(Ended(SafetyStop(str(error), 0.0)))

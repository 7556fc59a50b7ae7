"""Two real Gen3 arms as a robot: look, find a way, rehearse, and only then move."""

from __future__ import annotations

import getpass
import os
import signal
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.errors import InputError
from shelftwin.hardware.kortex import client, schema
from shelftwin.hardware.kortex.client import PASSWORD_VARIABLE, Login
from shelftwin.hardware.kortex.cyclic import Drive
from shelftwin.hardware.preflight import PreflightReport, preflight, recover
from shelftwin.hardware.realtime import watchdog
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.realtime.job import LoopJob
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.execute import execute, judge_record
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.transit import at_pace, check_pace, with_transit
from shelftwin.twin.scene.cell import Scene

_SURVEY_CYCLES = 100


@dataclass(frozen=True, eq=False)
class Deployment:
    """A plan as the arms would run it from where they stand, and the twin's run of just that."""

    survey: PreflightReport
    rehearsal: Trial

    @property
    def plan(self) -> Plan:
        return self.rehearsal.plan


class Kortex:
    """The arms at the hosts `left` and `right`. Entering a `with` block tries the logins.

    Args:
        password: By default that in SHELFTWIN_PASSWORD, or else it is asked for.
        drive: "torque", or "current" with friction compensation.
        pace: The share of each plan's speed at which it is run.
        exercise: Whether every joint first swings to and fro, for `calibrate`.
        folder: Where `run` keeps its logs. By default, a new temporary folder.
        timing: `Timing.lockstep()` runs a lock-step emulator as fast as it goes.
    """

    def __init__(
        self,
        scene: Scene,
        left: str,
        right: str,
        *,
        username: str = "admin",
        password: str | None = None,
        drive: str = "torque",
        pace: float = 0.5,
        exercise: bool = False,
        folder: str | os.PathLike[str] | None = None,
        tcp_port: int = schema.TCP_PORT,
        udp_port: int = schema.UDP_PORT,
        timing: Timing = Timing(),  # noqa: B008 (frozen)
    ) -> None:
        check_pace(pace)
        if drive not in (names := [each.value for each in Drive]):
            raise InputError(f"the drive must be {' or '.join(map(repr, names))}, not {drive!r}")
        logins = [
            Login(side, host, "", username, tcp_port, udp_port)
            for side, host in zip(ARM_NAMES, (left, right), strict=True)
        ]
        password = _password(username) if password is None else password
        self._logins = tuple(replace(login, password=password) for login in logins)
        self.scene, self.drive, self.pace, self.timing = scene, Drive(drive), pace, timing
        self.exercise, self._folder = exercise, folder
        self._last_stop: SafetyStop | None = None
        self._signals: list[int] = []

    def __enter__(self) -> Kortex:
        with client.connected(self._logins):
            self._last_stop = None
            return self

    def __exit__(self, *_: object) -> None:
        """No session stays open between calls, and every run ends in position mode."""

    def survey(self, cycles: int = _SURVEY_CYCLES) -> PreflightReport:
        """The arms' state, the link's timing and the torque offsets. Nothing moves."""
        with client.connected(self._logins) as arms:
            return preflight(arms, self.scene, self.timing, cycles)

    def recover(self) -> list[str]:
        """Clear faults and restore position mode. Returns why that is in doubt, if it is."""
        with client.connected(self._logins) as arms:
            return recover(arms)

    def run(self, plan: Plan) -> Record:
        """`prepare`, then `carry_out`, with no question asked. It is what `execute` calls.

        Ctrl-C and SIGTERM have their usual effect, once the arms hold and the trace is saved.
        """
        deployment = self.prepare(plan)
        if self._folder is not None:
            Path(self._folder).mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix="shelftwin-run-", dir=self._folder)
        record = self.carry_out(deployment, folder)
        if self._signals:
            judge_record(record).save(folder)
            signal.raise_signal(self._signals[0])
        return record

    def prepare(self, plan: Plan, undo_crash: bool = True) -> Deployment:
        """All but move. Raises `Refusal` if the arms are unfit or the rehearsal fails.

        With `undo_crash`, joints that an earlier run left pushing go back to position mode.
        A fault is never cleared here: somebody should look at its cause first.
        """
        if self._last_stop is not None:  # so that a script's loop over its tasks goes no further
            raise Refusal(f"the last run was stopped ({self._last_stop}); look at the cell first")
        if plan.scene != self.scene:
            raise InputError("the plan was made for another scene than these arms stand in")
        if undo_crash:
            with client.connected(self._logins) as arms:
                client.hold(arms)
        found = self.survey()
        if problems := found.at_level("problem"):
            raise Refusal(". ".join(problems))
        whole = at_pace(with_transit(plan, found.position, self.exercise), self.pace)
        rehearsal = execute(whole, Twin(self.scene))
        if rehearsal.reason:
            raise Refusal(f"the rehearsal in the twin failed: {rehearsal.reason}")
        return Deployment(found, rehearsal)

    def carry_out(
        self,
        deployment: Deployment,
        folder: str | os.PathLike[str],
        progress: Callable[[float], object] = lambda seconds: None,
    ) -> Record:
        """Move the arms, with the log in `folder`. A stop, even by a signal, is only recorded."""
        job = self.job(deployment.plan, Path(folder))
        stop, doubts, self._signals = watchdog.supervise(job, progress)
        if doubts:
            alarm = f"PRESS THE EMERGENCY STOP, as position mode is in doubt: {'; '.join(doubts)}"
            print(alarm, file=sys.stderr, flush=True)
            before = stop or SafetyStop("the motion ended", job.controller.duration)
            stop = SafetyStop(f"{before.reason}. {alarm}", before.time)
        self._last_stop = stop
        details = {
            "hosts": [login.host for login in self._logins],
            "pace": self.pace,
            "position_mode_confirmed": not doubts,
            "torque_offsets_nm": deployment.survey.offsets.round(3).tolist(),
            "warnings": deployment.survey.at_level("warning"),
            "rehearsal": deployment.rehearsal.metrics,
            "log": str(job.log),
        }
        return job.record(stop, details)

    def job(self, plan: Plan, folder: Path) -> LoopJob:
        """What the loop's process is given to run `plan`."""
        believed = plan.scene
        if self.drive is Drive.CURRENT:  # the observer already makes up for friction
            believed = replace(believed, arms=replace(believed.arms, friction=((0.0,) * 7,) * 2))
        controller = controller_for(replace(plan, scene=believed))
        return LoopJob(plan, controller, self._logins, self.drive, self.timing, folder.absolute())


def _password(username: str) -> str:
    if (password := os.environ.get(PASSWORD_VARIABLE)) is not None:
        return password
    try:
        if sys.stdin and sys.stdin.isatty():
            return getpass.getpass(f"Password of {username!r} on both arms: ")
    except EOFError:
        pass
    raise InputError(
        f"the arms need a password: set {PASSWORD_VARIABLE}, or run this in a terminal"
    )

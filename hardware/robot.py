"""Two real Gen3 arms as a robot: look, find a way, rehearse, and only then move."""

from __future__ import annotations

import getpass
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import ArrayLike

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.felt import Felt
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose, frozen_array
from shelftwin.hardware import free_motion, interrupted, pairing
from shelftwin.hardware.identification.touch_plan import TOUCHES, touch_plan
from shelftwin.hardware.interrupted import InterruptedMove
from shelftwin.hardware.kortex import client, modes, ownership, schema
from shelftwin.hardware.kortex.client import PASSWORD_VARIABLE, Clients, Login
from shelftwin.hardware.kortex.cyclic import Drive
from shelftwin.hardware.preflight import PreflightReport, preflight
from shelftwin.hardware.realtime import log, watchdog
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.realtime.job import LoopJob
from shelftwin.hardware.rehearsal import rehearse
from shelftwin.twin.execution.control import check_gains, controller_for
from shelftwin.twin.execution.execute import judge_record
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.transit import at_pace, check_pace, with_transit
from shelftwin.twin.scene.cell import Scene

_SURVEY_CYCLES = 100

FolderPath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Deployment:
    """A plan as the arms would run it from where they stand.

    Attributes:
        survey: What was found on the arms just before.
        plan: With the transit, at the chosen pace.
        rehearsal: The twin's run of just that. None for a recovery, whose path has had one, and
            for touches, which end where the contact is felt.
        resumes: For a recovery, the move that was stopped.
        presses: For touches, the times (N, 2) at which each begins and would turn back.
    """

    survey: PreflightReport
    plan: Plan
    rehearsal: Trial | None = None
    resumes: interrupted.Resumption | None = None
    presses: Array | None = None


class Kortex:
    """The arms at the hosts `left` and `right`.

    Only the methods that move them, and `recover`, change a mode. Entering a `with` block tries the
    logins; from its first move to its end, this computer's other runs are refused.

    Args:
        password: By default that in SHELFTWIN_PASSWORD, or else it is asked for.
        drive: "torque", or "current" with friction compensation.
        pace: The share of each plan's speed at which it is run.
        exercise: Whether every joint first swings to and fro, for `calibrate`.
        folder: Where runs keep their logs. By default, each in a new temporary folder.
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
        folder: FolderPath | None = None,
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
        self._block: ExitStack | None = None  # of the `with` block, inside one
        self._locks: list[int] = []

    def __enter__(self) -> Kortex:
        with client.connected(self._logins):
            self._last_stop, self._block = None, ExitStack()
            return self

    def __exit__(self, *_: object) -> None:
        """No session stays open between calls, and every run ends in position mode."""
        if self._block:
            self._block.close()
        self._block = None

    def survey(self, cycles: int = _SURVEY_CYCLES) -> PreflightReport:
        """The arms' state, the link's timing and the torque sensors. Nothing moves."""
        with client.connected(self._logins) as arms:
            return preflight(arms, self.scene, self.timing, cycles)

    def joints(self) -> Array:
        """Where the arms stand, as (2, 7) rad."""
        return self.survey().position

    def pair(self, left_serial: str | None = None, seconds: float = 60.0) -> tuple[str, str]:
        """The serial numbers of the left and the right arm, for the scene's `arms.serials`.

        The left is the one with `left_serial`, or else the one that a hand pushes within `seconds`.
        """
        with client.connected(self._logins) as arms:
            return pairing.pair(arms, left_serial, seconds)

    def recover(self) -> list[str]:
        """Clear faults and restore position mode. Returns why that is in doubt, if it is."""
        with self._owned(), client.connected(self._logins) as arms:
            _require_undriven(arms)
            return modes.clear_faults(arms)

    def run(self, plan: Plan) -> Record:
        """`prepare`, then `carry_out`, with no question asked. It is what `execute` calls.

        Ctrl-C and SIGTERM have their usual effect, once the arms hold and the trace is saved.
        """
        return self._run(lambda: self.prepare(plan))

    def put_back(self) -> Trial:
        """Take the box that a stop left held back to where it was picked up, and let go of it."""
        return judge_record(self._run(self.prepare_recovery))

    def finish(self) -> Trial:
        """Take the box that a stop left held on to its goal."""
        return judge_record(self._run(lambda: self.prepare_recovery(finish=True)))

    def touch(self, count: int = TOUCHES) -> Trial:
        """Touch the handles together in `count` postures. Give the trace to `calibrate`."""
        return judge_record(self._run(lambda: self.prepare_touches(count)))

    def move_to(self, joints: ArrayLike, box: Pose | None = None) -> Array:
        """Go to `joints` (2, 7) with empty hands, clear of the scene and of its box at `box`.

        Returns the links' angles as they are then measured. Raises `Refusal` before moving if there
        is no safe way, and `SafetyStop` if the move is stopped.
        """
        goal, box = frozen_array("joints", joints, (2, 7)), box or free_motion.no_box(self.scene)
        if stop := self.run(free_motion.standing_at(self.scene, goal, box)).stop:
            raise stop
        return self.survey().links

    def prepare(self, plan: Plan, undo_crash: bool = True) -> Deployment:
        """All but move. Raises `Refusal` if the arms are unfit or the rehearsal fails.

        With `undo_crash`, joints that a crashed run left pushing are no reason to refuse:
        `carry_out` will put them in position mode. A fault is never cleared by either, since
        somebody should look at its cause first.
        """
        if replace(plan.scene, box=self.scene.box, items=self.scene.items) != self.scene:
            raise InputError("the plan was made for another scene than these arms stand in")
        found = self._fit_to_move(plan.scene, undo_crash)
        whole = at_pace(with_transit(plan, found.position, self.exercise), self.pace)
        # Any other timing is for an emulator, whose clock waits for a busy computer.
        round_trip = found.round_trip if self.timing == Timing() else 0.0
        return Deployment(found, whole, rehearse(whole, self.drive.value, round_trip))

    def prepare_recovery(self, finish: bool = False) -> Deployment:
        """As `prepare`, for `put_back` or `finish`."""
        move = InterruptedMove.load(self._note)
        found = self._fit_to_move(move.plan.scene, recovering=True)
        resumption = move.resumed(found.position, found.grip is not None, finish)
        return Deployment(found, resumption.plan, resumes=resumption)

    def prepare_touches(self, count: int = TOUCHES) -> Deployment:
        """As `prepare`, for `touch`."""
        found = self._fit_to_move(self.scene)
        plan, presses = touch_plan(self.scene, found.position, count, self.pace)
        return Deployment(found, plan, presses=presses)

    def carry_out(
        self,
        deployment: Deployment,
        folder: FolderPath,
        progress: Callable[[float], object] = lambda seconds: None,
    ) -> Record:
        """Move the arms, with the log in `folder`. A stop, even by a signal, is only recorded."""
        survey, resumes, note = deployment.survey, deployment.resumes, self._note
        move = resumes.move if resumes else self._as_noted(deployment)
        job = replace(
            self.job(deployment.plan, folder, move.felt),
            timing=self.timing.over_link(survey.round_trip),
            presses=deployment.presses,
        )
        with self._owned():
            with client.connected(self._logins) as arms:
                _require_undriven(arms)  # the user may have taken long over the question
                if survey.crashed and (doubts := modes.hold(arms)):
                    raise Refusal(f"what a crashed run left cannot be undone: {'; '.join(doubts)}")
            move.save(note)
            ended, self._signals = watchdog.supervise(job, progress, self._locks)
            details = {
                "hosts": [login.host for login in self._logins],
                "pace": self.pace,
                "torque_offsets_nm": None if survey.grip else survey.offsets.round(3).tolist(),
                "warnings": survey.at_level("warning"),
                "rehearsal": deployment.rehearsal and deployment.rehearsal.metrics,
                "log": str(job.log),
            }
            record = job.record(ended, details)
            if record.stop is None:
                interrupted.forget(note)
                if resumes and resumes.lost:
                    return replace(record, stop=SafetyStop(interrupted.LOST, record.trace.time[-1]))
            elif (reached := log.last_progress(job.log)) is not None:
                reached = resumes.original_time(reached) if resumes else reached
                replace(move, progress=reached, felt=ended.felt or move.felt).save(note)
        self._last_stop = record.stop
        return record

    def job(self, plan: Plan, folder: FolderPath, felt: Felt | None = None) -> LoopJob:
        """What the loop's process is given to run `plan`."""
        controller, folder = controller_for(plan, self.drive.value, felt), Path(folder).absolute()
        return LoopJob(plan, controller, self._logins, self.drive, self.timing, folder)

    @property
    def _note(self) -> Path:
        return interrupted.note_folder(ownership.key(self._logins[0]))

    def _as_noted(self, deployment: Deployment) -> InterruptedMove:
        """With the sensors' offsets as surveyed: they cannot be measured with a box in hand."""
        plan, offsets = deployment.plan, deployment.survey.offsets.tolist()
        scene = replace(plan.scene, arms=replace(plan.scene.arms, torque_offset=offsets))
        return InterruptedMove(replace(plan, scene=scene), self.drive.value)

    def _run(self, prepare: Callable[[], Deployment]) -> Record:
        with self._owned():
            deployment = prepare()
            if self._folder is not None:
                Path(self._folder).mkdir(parents=True, exist_ok=True)
            folder = tempfile.mkdtemp(prefix="shelftwin-run-", dir=self._folder)
            record = self.carry_out(deployment, folder)
        if self._signals:
            judge_record(record).save(folder)
            if record.stop:  # the script ends here, and will not print it
                print(f"Stopped {record.stop}.", file=sys.stderr, flush=True)
            signal.raise_signal(self._signals[0])
        return record

    def _fit_to_move(
        self, scene: Scene, undo_crash: bool = True, recovering: bool = False
    ) -> PreflightReport:
        """The survey before a move. Raises `Refusal` for anything that forbids one."""
        # So that a script's loop over its tasks goes no further.
        if self._last_stop is not None and not recovering:
            raise Refusal(f"the last run was stopped ({self._last_stop}); look at the cell first")
        check_gains(scene)
        with self._owned(), client.connected(self._logins) as arms:
            found = preflight(arms, scene, self.timing, _SURVEY_CYCLES, undo_crash)
        problems = [f for f in found.findings if f.level == "problem"]
        if problems := [f for f in problems if not (recovering and f.topic == "box")]:
            raise Refusal(". ".join(map(str, problems)))
        return found

    @contextmanager
    def _owned(self) -> Iterator[None]:
        """Have the arms' locks: to the end of the `with` block inside one, and else for now."""
        with ExitStack() as for_now:
            if not self._locks:
                holder = self._block or for_now
                self._locks = holder.enter_context(ownership.locked(self._logins))
                holder.callback(self._locks.clear)
            yield


def _require_undriven(arms: Clients) -> None:
    for arm, driven in zip(arms, client.on_each(arms, ownership.is_driven), strict=True):
        if driven:
            raise Refusal(f"{arm.login}: {ownership.DRIVEN}")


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

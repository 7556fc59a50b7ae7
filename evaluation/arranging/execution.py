"""An arranging job from its goals to a folder of results: look, plan, then move box by box."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from tqdm import tqdm

from shelftwin.core.errors import ShelftwinError
from shelftwin.core.poses import Pose
from shelftwin.evaluation.arranging.goals import check_goals
from shelftwin.evaluation.arranging.outcome import Outcome
from shelftwin.evaluation.arranging.planning import Arrangement, ItemRefusal, Move, plan_moves
from shelftwin.evaluation.jobs import steps
from shelftwin.evaluation.jobs.attempt import Attempt, JobSpec, attempting, load_planner
from shelftwin.evaluation.jobs.batch import make_room, store
from shelftwin.evaluation.jobs.journal import plain
from shelftwin.evaluation.jobs.looking import RENDERED, Lookout, lookout
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.rigs import Rig, TwinRig, report_keys
from shelftwin.evaluation.jobs.runner import watched
from shelftwin.evaluation.reports.arrangement import (
    SEEN,
    SEEN_PICTURE,
    VIDEO,
    write_arrangement_page,
)
from shelftwin.evaluation.reports.run import write_report
from shelftwin.evaluation.tasks import Task
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Refusal

if TYPE_CHECKING:
    from shelftwin.twin.rendering.video import Clip

_FILMED_ROWS = slice(None, None, 10)  # of a trace: 100 a second is more than a video shows


def write_plans(spec: JobSpec, goals: Mapping[str, Pose], outputs: Outputs) -> Outcome:
    """`plan --arrange`: write each move's box path and the report."""
    check_goals(spec.scene, goals)
    outputs.begin([])
    outcome = Outcome(spec.scene, goals)
    if job := _planned(spec, outcome, TwinRig(), None, outputs):
        for number, move in enumerate(job.moves, start=1):
            with attempting(_task(number, move)) as attempt:
                _add_move(attempt, move)
                steps.add_plan_files(attempt, spec, move.whole)
            outcome.trials.append(plain(store(outputs, attempt)))
    write_report(outputs, "plan", spec, outcome.trials, arrangement=outcome.summary())
    return outcome


def run_arrangement(
    spec: JobSpec,
    goals: Mapping[str, Pose],
    outputs: Outputs,
    rig: Rig,
    announce: Callable[[Arrangement], object] = lambda job: None,
    film_speed: float = 1.0,
) -> Outcome:
    """`run --arrange`: `announce` the checked job, then make its moves until one goes wrong."""
    check_goals(spec.scene, goals)
    if isinstance(rig, TwinRig) and (rig.poses or spec.see == RENDERED):
        rig.set_out(spec.scene)
    outcome, clips = Outcome(spec.scene, goals), []
    with lookout(spec, rig) as camera:
        outputs.begin([VIDEO, SEEN, SEEN_PICTURE])
        try:
            if job := _planned(spec, outcome, rig, camera, outputs):
                announce(job)
                clips = _Run(spec, outcome, rig, camera, outputs).carry_out(job)
            if clips:
                _film(outputs, outcome, clips, film_speed)
        finally:
            keys = report_keys(rig) | {"arrangement": outcome.summary()}
            write_report(outputs, "run", spec, outcome.trials, **keys)
            write_arrangement_page(outputs, spec, outcome, rig)
    return outcome


def rehearse(job: Arrangement, rig: TwinRig) -> None:
    """Carry the whole job out in the twin, and raise an `ItemRefusal` if a move fails there."""
    for number, move in enumerate(job.moves, start=1):
        if reason := rig.carry_out(move.whole).reason:
            cause = f"move {number}, of {move.item}, failed its rehearsal in the twin: {reason}"
            raise ItemRefusal(move.item, cause)


def _vet_for_arms(job: Arrangement, drive: str) -> None:
    """Real arms check each move as it comes. This finds a late refusal before the first."""
    from shelftwin.hardware.rehearsal import gen3_twin
    from shelftwin.twin.execution.control import check_gains

    try:
        check_gains(job.scene)
    except Refusal as refusal:
        raise ItemRefusal(job.moves[0].item, str(refusal)) from None
    rehearse(job, TwinRig(drive, gen3_twin(job.scene, drive).world))


def _planned(
    spec: JobSpec, outcome: Outcome, rig: Rig, camera: Lookout | None, outputs: Outputs
) -> Arrangement | None:
    """The checked job; or None, with the refusal entered in `outcome`."""
    try:
        starts = _seen_starts(outcome, camera, outputs) if camera else {}
        load_planner(spec)
        began = time.perf_counter()
        outcome.job = plan_moves(spec, outcome.goals, starts, rig.joints(), camera)
        outcome.planning_seconds = time.perf_counter() - began
        if outcome.job.moves and not isinstance(rig, TwinRig):
            _vet_for_arms(outcome.job, rig.drive)
    except ItemRefusal as refusal:
        outcome.refuse(refusal)
        return None
    return outcome.job


def _seen_starts(outcome: Outcome, camera: Lookout, outputs: Outputs) -> dict[str, Pose]:
    sighting = camera.look()
    with TemporaryDirectory(prefix="shelftwin-") as scratch:
        sighting.save(Path(scratch, SEEN))
        for file in Path(scratch).iterdir():
            outputs.write(file.name, file.read_bytes())
    starts = {item: box.pose for item, box in sighting.boxes.items()}
    outcome.locate(starts, "seen")
    for item, doubt in sighting.doubts.items():
        more = [other for other in sighting.doubts if other != item]
        also = f". Also in doubt: {', '.join(more)}" if more else ""
        raise ItemRefusal(item, f"the camera is in doubt about {item}: {doubt}{also}")
    return starts


class _Run:
    def __init__(
        self, spec: JobSpec, outcome: Outcome, rig: Rig, camera: Lookout | None, outputs: Outputs
    ) -> None:
        self._spec, self._outcome, self._outputs = spec, outcome, outputs
        self._rig, self._camera = rig, camera
        self._clips: list[Clip] = []

    def carry_out(self, job: Arrangement) -> list[Clip]:
        """Make the moves, and return their clips if a video is wanted."""
        quiet = not (watched() and isinstance(self._rig, TwinRig))  # real arms show their own bar
        for number, move in enumerate(tqdm(job.moves, "moves", leave=False, disable=quiet), 1):
            make_room(self._outputs, self._rig, str(number))
            with attempting(_task(number, move)) as attempt:
                _add_move(attempt, move)
                self._make(move, attempt, f"{number} of {len(job.moves)}: {move.item}")
            self._outcome.enter(store(self._outputs, attempt))
            if attempt.record["status"] != "success":
                break
        return self._clips

    def _make(self, move: Move, attempt: Attempt, caption: str) -> None:
        rig, outcome = self._rig, self._outcome
        if self._camera and (doubt := self._camera.doubts.get(move.item)):
            raise Refusal(f"the camera is in doubt about {move.item}: {doubt}")
        if isinstance(rig, TwinRig):
            trial = rig.carry_out(move.whole)
            outcome.locate(rig.poses, "simulated")
        else:
            trial = rig.carry_out(move.whole, self._outputs.folder / attempt.task.id)
            if len(trial.trace) and not rig.dry_run:
                known = "unknown" if trial.reason else "inferred"
                outcome.locate({move.item: trial.trace.box_pose(-1)}, known)
        attempt.add_trial(trial)
        outcome.enter(attempt.record)  # the arms moved: report that, even after Ctrl-C
        if self._camera:
            seen = self._camera.check_move(attempt, move.item, move.plan.goal)
            if not isinstance(rig, TwinRig):
                outcome.locate(seen, "seen")
        steps.add_trial_files(attempt, replace(self._spec, video=False), move.whole, trial)
        if self._spec.video and len(trial.trace) > 1:
            self._clips.append(_clip(trial, caption))


def _task(number: int, move: Move) -> Task:
    return Task(str(number), move.plan.start, move.plan.goal)


def _add_move(attempt: Attempt, move: Move) -> None:
    attempt.record |= {"item": move.item, "parks": move.parks}
    attempt.record["seconds"]["plan"] = move.seconds
    attempt.add_plan(move.plan)


def _clip(trial: Trial, caption: str) -> Clip:
    from shelftwin.twin.rendering.video import Clip

    plan, trace = trial.plan, trial.trace
    time, qpos = trace.time[_FILMED_ROWS].copy(), trace.qpos[_FILMED_ROWS].copy()
    return Clip(plan.scene, time, qpos, plan.goal, plan.path, caption)


def _film(outputs: Outputs, outcome: Outcome, clips: list[Clip], speed: float) -> None:
    from shelftwin.twin.rendering import video

    try:
        with outputs.writing(VIDEO) as scratch:
            video.write_clips(scratch, clips, progress=watched(), speed=speed)
    except ShelftwinError as error:
        outcome.trials[-1]["notes"].append(f"no video: {error}")

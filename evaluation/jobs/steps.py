"""What `plan` and `run` do with one task.

Nothing here writes to the output folder, since a worker may be on another machine.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from multiprocessing import parent_process
from pathlib import Path

from shelftwin.core.errors import ShelftwinError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.jobs import looking
from shelftwin.evaluation.jobs.attempt import (
    Attempt,
    JobSpec,
    attempting,
    load_free_planner,
    timed_plan,
    write_video,
)
from shelftwin.evaluation.jobs.rigs import TwinRig
from shelftwin.evaluation.jobs.runner import watched
from shelftwin.evaluation.jobs.transits import with_transits
from shelftwin.evaluation.metrics import path_metrics
from shelftwin.evaluation.reports.trial_plots import trial_plot
from shelftwin.evaluation.tasks import Task, numbers_of
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Plan


def bend(spec: JobSpec, task: Task) -> Attempt:
    """`plan --free`: a box path, with no scene."""
    load_free_planner(spec)
    with attempting(task) as attempt:
        with attempt.timing("plan"):
            path = spec.free_path(task)
        _add_box_path(attempt, spec, path)
    return attempt


def plan(spec: JobSpec, task: Task) -> Attempt:
    """`plan`: a box path that the arms can follow."""
    with attempting(task) as attempt:
        add_plan_files(attempt, spec, timed_plan(attempt, spec))
    return attempt


def run(spec: JobSpec, task: Task) -> Attempt:
    """`run`: a plan, carried out in the twin."""
    truth = {spec.scene.box.name: task.start} if spec.see == looking.RENDERED else None
    rig = TwinRig(spec.drive, poses=truth)
    with attempting(task) as attempt, looking.lookout(spec, rig) as lookout:
        plan_and_run(attempt, spec, rig.carry_out, lookout)
    return attempt


def plan_and_run(
    attempt: Attempt,
    spec: JobSpec,
    carry_out: Callable[[Plan], Trial],
    lookout: looking.Lookout | None,
) -> None:
    """Look if there is a camera, plan, move, and look again."""
    box = spec.scene.box.name
    if lookout:
        looking.keep(attempt, "before", sighting := lookout.look())
        attempt.task = replace(attempt.task, start=sighting.poses(box)[box])
        attempt.record["start"] = numbers_of(attempt.task.start)
    made = timed_plan(attempt, spec)
    if lookout:
        made = with_transits(made, lookout.joints(), lookout.viewpoint({box: made.goal}))
    attempt.add_trial(trial := carry_out(made))
    if lookout:
        lookout.check_move(attempt, box, made.goal)
    add_trial_files(attempt, spec, made, trial)


def add_plan_files(attempt: Attempt, spec: JobSpec, made: Plan) -> None:
    _add_box_path(attempt, spec, made.path)
    _add_joints(attempt, spec, made)


def add_trial_files(attempt: Attempt, spec: JobSpec, made: Plan, trial: Trial) -> None:
    attempt.add_path(f"{attempt.task.id}/plan.csv", made.path)
    _add_joints(attempt, spec, made)
    with attempt.folder() as folder:
        trial.save(folder)
        if len(trial.trace) > 1:
            (folder / "plot.svg").write_text(trial_plot(trial), encoding="utf-8")
            if spec.video:
                _add_video(attempt, trial, folder / "video.mp4")


def _add_box_path(attempt: Attempt, spec: JobSpec, path: PoseTrajectory) -> None:
    task = attempt.task
    if not isinstance(spec.source, PoseTrajectory):
        attempt.record["metrics"] |= path_metrics(path, task.start, task.goal, spec.source)
    attempt.record["metrics"]["duration_s"] = path.duration
    attempt.add_path(f"{task.id}.csv", path)


def _add_joints(attempt: Attempt, spec: JobSpec, made: Plan) -> None:
    if not (spec.joints_csv or spec.joints_bag):
        return
    from shelftwin.evaluation.export.joints import write_joint_bag, write_joint_csv

    with attempt.folder() as folder:
        if spec.joints_csv:
            write_joint_csv(made, folder / "joints.csv")
        if spec.joints_bag:
            write_joint_bag(made, folder / "joints_bag")


def _add_video(attempt: Attempt, trial: Trial, file: Path) -> None:
    try:
        write_video(file, trial, progress=watched() and not parent_process())
    except ShelftwinError as error:
        attempt.record["notes"].append(f"no video: {error}")

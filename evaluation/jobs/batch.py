"""`plan` and `run` for a list of tasks: from the tasks to a folder of results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from shelftwin.evaluation.jobs import steps
from shelftwin.evaluation.jobs.attempt import Attempt, JobSpec, attempting
from shelftwin.evaluation.jobs.journal import JOURNAL, Result, plain
from shelftwin.evaluation.jobs.looking import check_one_box, lookout
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.rigs import ArmsRig, Rig, TwinRig, report_keys
from shelftwin.evaluation.jobs.runner import Workers, run_jobs
from shelftwin.evaluation.reports.run import write_report, write_run_page
from shelftwin.evaluation.tasks import Task, by_id, file_name
from shelftwin.twin.planning.plan import Plan, Refusal

if TYPE_CHECKING:
    from shelftwin.twin.execution.trial import Trial


def plan_tasks(
    spec: JobSpec, tasks: Sequence[Task], outputs: Outputs, workers: Workers, free: bool = False
) -> list[Result]:
    """Write each task's box path and the report, and return the report's trials."""
    step, names = steps.bend if free else steps.plan, [f"{task.id}.csv" for task in tasks]
    trials = _share_out(partial(step, spec), tasks, names, outputs, workers, "plans")
    write_report(outputs, "plan", spec, trials, free=free)
    return trials


def run_tasks(
    spec: JobSpec, tasks: Sequence[Task], outputs: Outputs, workers: Workers
) -> list[Result]:
    """Carry the tasks out in the twin, write their files and the reports, and return the trials."""
    check_one_box(spec)
    with lookout(spec, rig := TwinRig(spec.drive)):
        pass  # a source that cannot be opened stops the job before any result is set aside
    files = ("scene.xml", "trace.npz", "plan.csv", "plot.svg", "video.mp4")
    names = [f"{task.id}/{file}" for task in tasks for file in files]
    trials = _share_out(partial(steps.run, spec), tasks, names, outputs, workers, "trials")
    _write_reports(outputs, spec, trials, rig)
    return trials


def run_on_arms(
    spec: JobSpec, tasks: Sequence[Task], outputs: Outputs, rig: ArmsRig
) -> list[Result]:
    """As `run_tasks`, but on real arms: in order, and no further than the first that goes wrong."""
    done: dict[str, Result] = {}

    def carry_out(attempt: Attempt, plan: Plan) -> Trial:
        trial = rig.carry_out(plan, outputs.folder / file_name(attempt.task.id))
        done[attempt.task.id] = attempt.record  # the arms moved: report that, even after Ctrl-C
        return trial

    check_one_box(spec)
    with lookout(spec, rig) as camera:
        outputs.begin([])
        try:
            for task in tasks:
                make_room(outputs, rig, file_name(task.id))
                with attempting(task) as attempt:
                    if any(record["status"] != "success" for record in done.values()):
                        raise Refusal(
                            "an earlier task did not succeed, so the box may be elsewhere"
                        )
                    steps.plan_and_run(attempt, spec, partial(carry_out, attempt), camera)
                done[task.id] = store(outputs, attempt)
        finally:
            trials = [plain(record) for record in done.values()]
            _write_reports(outputs, spec, trials, rig)
    return trials


def make_room(outputs: Outputs, rig: Rig, name: str) -> None:
    """Free the folder in which arms will keep their log; for good, if they are to move."""
    if isinstance(rig, ArmsRig):
        (outputs.vacate if rig.dry_run else outputs.keep)(name)


def store(outputs: Outputs, attempt: Attempt) -> Result:
    for name, content in attempt.files.items():
        outputs.write(file_name(name), content)
    return attempt.record


def _write_reports(outputs: Outputs, spec: JobSpec, trials: Sequence[Result], rig: Rig) -> None:
    write_report(outputs, "run", spec, trials, **report_keys(rig))
    write_run_page(outputs, spec, trials, rig)


def _share_out(
    work: Callable[[Task], Attempt],
    tasks: Sequence[Task],
    names: Sequence[str],
    outputs: Outputs,
    workers: Workers,
    label: str,
) -> list[Result]:
    def stored(_: str, attempt: Attempt) -> Result:
        return store(outputs, attempt)

    items, journal = by_id(tasks), outputs.folder / JOURNAL
    workers.check()
    outputs.begin(map(file_name, names), workers.resume)
    return list(run_jobs(work, items, workers, journal=journal, store=stored, label=label).values())

"""`plan` and `run` for a list of tasks: from the tasks to a folder of results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.evaluation.jobs import attempt as runs
from shelftwin.evaluation.jobs.attempt import Attempt, JobSpec
from shelftwin.evaluation.jobs.journal import Result, plain
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.runner import JOURNAL, Workers, run_jobs
from shelftwin.evaluation.reports.run import write_report, write_run_page
from shelftwin.evaluation.tasks import Task, by_id
from shelftwin.twin.planning.plan import Plan, Refusal

if TYPE_CHECKING:
    from shelftwin.twin.execution.trial import Trial


def plan_tasks(
    spec: JobSpec, tasks: Sequence[Task], outputs: Outputs, workers: Workers, free: bool = False
) -> list[Result]:
    """Write each task's box path and the report, and return the report's trials."""
    step, names = runs.bend if free else runs.plan, [f"{task.id}.csv" for task in tasks]
    trials = _share_out(partial(step, spec), tasks, names, outputs, workers, "plans")
    write_report(outputs, "plan", spec, trials, free=free)
    return trials


def run_tasks(
    spec: JobSpec, tasks: Sequence[Task], outputs: Outputs, workers: Workers
) -> list[Result]:
    """Carry the tasks out in the twin, write their files and the reports, and return the trials."""
    files = ("scene.xml", "trace.npz", "plan.csv", "plot.svg", "video.mp4")
    names = [f"{task.id}/{file}" for task in tasks for file in files]
    trials = _share_out(partial(runs.run, spec), tasks, names, outputs, workers, "trials")
    write_report(outputs, "run", spec, trials, backend="sim")
    write_run_page(outputs, spec, trials, "in the twin")
    return trials


def run_on_arms(
    spec: JobSpec,
    tasks: Sequence[Task],
    outputs: Outputs,
    carry_out: Callable[[Plan, Path], Trial],
    dry_run: bool,
) -> list[Result]:
    """As `run_tasks`, but on real arms: in order, and no further than the first that goes wrong.

    `carry_out(plan, folder)` moves the arms, and keeps a log in the folder as it does.
    """
    outputs.begin([])
    done: dict[str, Result] = {}
    try:
        for task in tasks:
            (outputs.vacate if dry_run else outputs.keep)(task.id)
            with runs.attempting(task) as attempt:
                if any(record["status"] != "success" for record in done.values()):
                    raise Refusal("an earlier task did not succeed, so the box may be elsewhere")
                made = runs.timed_plan(attempt, spec)
                attempt.add_trial(trial := carry_out(made, outputs.folder / task.id))
                done[task.id] = attempt.record  # the arms moved: report that, even after Ctrl-C
                runs.add_trial_files(attempt, spec, made, trial)
            done[task.id] = attempt.record
            for name, content in attempt.files.items():
                outputs.write(name, content)
    finally:
        trials = [plain(record) for record in done.values()]
        write_report(outputs, "run", spec, trials, backend="kortex", dry_run=dry_run)
        where = "in the twin only, as a dry run" if dry_run else "through the Kortex backend"
        write_run_page(outputs, spec, trials, where)
    return trials


def _share_out(
    work: Callable[[Task], Attempt],
    tasks: Sequence[Task],
    names: Sequence[str],
    outputs: Outputs,
    workers: Workers,
    label: str,
) -> list[Result]:
    def store(_: str, attempt: Attempt) -> Result:
        for name, content in attempt.files.items():
            outputs.write(name, content)
        return attempt.record

    items, journal = by_id(tasks), outputs.folder / JOURNAL
    workers.check()
    outputs.begin(names, workers.resume)
    return list(run_jobs(work, items, workers, journal=journal, store=store, label=label).values())

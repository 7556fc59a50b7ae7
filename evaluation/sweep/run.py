"""Will it work on my robot? Plans made for the scene are carried out in worlds that differ from it.

First, trials with all the errors at once give the success rate. Then each error in turn is raised
alone, on a few tasks, until they fail.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache, lru_cache, partial
from itertools import cycle
from pathlib import Path

from scipy.signal import butter, sosfiltfilt

from shelftwin.evaluation.jobs.attempt import JobSpec, attempting, timed_plan
from shelftwin.evaluation.jobs.journal import JOURNAL, Result, resumes_first_format
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.runner import Workers, run_jobs
from shelftwin.evaluation.reports.run import write_report
from shelftwin.evaluation.sweep.analysis import Findings, analyse
from shelftwin.evaluation.sweep.factors import FACTORS, checked, draw, model_error
from shelftwin.evaluation.sweep.page import write_sweep_page
from shelftwin.evaluation.sweep.study import Study
from shelftwin.evaluation.tasks import Task, by_id
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Plan

LIMITS_JOURNAL = "journal-limits.jsonl"
HALVINGS = 6
MOST_SHAKE, SHAKE_ABOVE = 0.3, 20.0  # N·m r.m.s. in a command, and Hz

_plan_once = lru_cache(maxsize=16)(JobSpec.plan)  # for the many trials of a few given tasks


@dataclass(frozen=True)
class Probe:
    """A search on one task: from no error toward `extreme`. `seed` draws its joints."""

    task: Task
    factor: str
    extreme: float
    seed: int = 0


def usual_joints(folder: Path, resume: bool) -> str:
    """Drawn ones, unless a sweep goes on that shelftwin 0.1.0 began on the scene's."""
    return "scene" if resumes_first_format(folder, resume) else "drawn"


def sweep(
    spec: JobSpec, tasks: Sequence[Task], study: Study, outputs: Outputs, workers: Workers
) -> Findings:
    """Run the study, and write `report.json` and `report.html`."""
    ranges, tasks = checked(study.ranges, spec.scene), list(by_id(tasks).values())
    workers.check()
    outputs.begin([], workers.resume)

    numbered = {str(n): (n, task) for n, task in zip(range(1, study.trials + 1), cycle(tasks))}
    work = partial(_drawn_trial, spec, study)
    trials = list(run_jobs(work, numbered, workers, journal=outputs.folder / JOURNAL).values())

    planned = {trial["task"] for trial in trials if trial["seconds"]["execute"]}
    probed = [task for task in tasks if task.id in planned][: study.probes]
    searches = run_jobs(
        partial(_search, spec, study),
        _probes(probed, study, spec),
        workers,
        journal=outputs.folder / LIMITS_JOURNAL,
        label="limits",
    )
    findings = analyse(trials, list(searches.values()), ranges, spec.scene)
    asked = asdict(study) | {"ranges": ranges}
    write_report(outputs, "sweep", spec, trials, study=asked, **findings.summary())
    write_sweep_page(outputs, spec, study, findings)
    return findings


def largest_passing(
    fails: Callable[[float], str], nominal: float, extreme: float
) -> tuple[float, float | None, str]:
    """The farthest value seen to pass, the nearest seen to fail (or None), and why that failed.

    `fails` gives the reason, or "". It halves the square root of the error, not the error itself,
    so that a small limit is found as finely as a large one.
    """

    def value(root: float) -> float:
        return nominal + root**2 * (extreme - nominal)

    if not (reason := fails(extreme)):
        return extreme, None, ""
    passing, failing = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (passing + failing) / 2
        if why := fails(value(middle)):
            failing, reason = middle, why
        else:
            passing = middle
    return value(passing), value(failing), reason


def shaking(trace: Trace) -> str:
    """How the commands shook, if they did: a loop that is unstable can still place a box."""
    high_pass = butter(4, SHAKE_ABOVE, "high", fs=1 / (trace.time[1] - trace.time[0]), output="sos")
    most = sosfiltfilt(high_pass, trace.ctrl, axis=0).std(axis=0).max()
    if most <= MOST_SHAKE:
        return ""
    return f"a joint's command shook by {most:.2f} N·m r.m.s. above {SHAKE_ABOVE:g} Hz"


def _probes(tasks: Sequence[Task], study: Study, spec: JobSpec) -> dict[str, Probe]:
    drawn = study.joints == "drawn"
    return {
        f"{task.id} {factor.name} {extreme:g}": Probe(task, factor.name, extreme, drawn * seed)
        for seed, task in enumerate(tasks, start=spec.options.seed << 32)
        for factor in (FACTORS[name] for name in study.searched)
        for extreme in factor.widest(spec.scene)
        if extreme != factor.nominal(spec.scene)
    }


def _drawn_trial(spec: JobSpec, study: Study, numbered: tuple[int, Task]) -> Result:
    number, task = numbered
    errors = draw(checked(study.ranges, spec.scene), spec.options.seed, number)
    seed = spec.options.seed << 32 | number
    world = model_error(errors, seed, study.joints_of(spec.scene, seed))
    with attempting(task) as attempt:
        attempt.add_trial(_carry_out(timed_plan(attempt, spec, _plan_once), world, study))
    drawn = {"id": str(number), "task": task.id, "errors": errors, "world": asdict(world)}
    return attempt.record | drawn


def _search(spec: JobSpec, study: Study, probe: Probe) -> Result:
    task, factor = probe.task, FACTORS[probe.factor]
    own = study.joints_of(spec.scene, probe.seed)
    hardest = study.shakiest_joints(spec.scene) if factor.name == "delay" else [own]
    plan = _plan_once(spec, task)

    @cache
    def fails(value: float) -> str:
        errors = {factor.name: [value * sign for sign in factor.signs]}
        for joints in hardest:
            trial = _carry_out(plan, model_error(errors, joints=joints), study)
            if why := trial.reason or (factor.name == "delay" and shaking(trial.trace)):
                return why
        return ""

    nominal = factor.nominal(spec.scene)
    if factor.name == "delay":  # only whole steps are simulated, and the joints' own is no nominal
        passed, failed, reason = largest_passing(lambda ms: fails(round(ms)), 0.0, probe.extreme)
        passed, failed = round(passed), failed and round(failed)
    elif without_error := _without_error(spec, study, task, own):
        passed, failed, reason = nominal, nominal, f"with no error at all, {without_error}"
    else:
        passed, failed, reason = largest_passing(fails, nominal, probe.extreme)
    return {
        "task": task.id,
        "factor": factor.name,
        "side": "high" if probe.extreme > nominal else "low",
        "passed": passed,
        "failed": failed,
        "reason": reason,
    }


@lru_cache(maxsize=1)
def _without_error(spec: JobSpec, study: Study, task: Task, joints: Gen3Joints | None) -> str:
    """Why the task fails even with no error; "" if it does not."""
    return _carry_out(_plan_once(spec, task), ModelError(joints=joints), study).reason


def _carry_out(plan: Plan, world: ModelError, study: Study) -> Trial:
    tolerance = Tolerance(study.tolerance_mm / 1000, study.tolerance_deg)
    return execute(plan, Twin(plan.scene, world), tolerance)

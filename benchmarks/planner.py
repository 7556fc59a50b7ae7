"""Measure method `gmm-scene`: its success in physics, its paths, and its refusals.

python -m benchmarks.planner combined scenes obstacle --tasks 100 --seed 7
python -m benchmarks.planner take.csv      # a pose file: learn from it, then the combined tasks
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.planner_cases import SUITES, Case, on_shelf
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.evaluation.methods import box_path
from shelftwin.evaluation.metrics import path_metrics
from shelftwin.gmm.learn import fit_skill
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.planning.planner import plan_in_scene, warm_up

Figures = dict[str, list[float]]


def measure(case: Case, args: argparse.Namespace, figures: Figures) -> tuple[str, str]:
    """The outcome of one case and its reason; its figures are added to `figures`."""
    warm_up(case.scene)
    began = time.process_time()
    try:
        plan = plan_in_scene(case.skill, case.scene, case.start, case.goal)
    except Refusal as refusal:
        figures["refusal, s"].append(time.process_time() - began)
        with suppress(Refusal):
            plan_in_scene(
                case.skill, case.scene, case.start, case.goal, PlanOptions(effort=args.effort)
            )
            return "refused, though a longer search finds a way", str(refusal)
        return "refused", str(refusal)
    figures["planning, s"].append(time.process_time() - began)
    _measure_path(case, plan, figures)
    if args.paths_only:
        return "planned", ""
    with Twin(case.scene) as robot:
        trial = execute(plan, robot)
    figures["execution, s"].append(trial.seconds)
    figures["placement error, mm"].append(trial.metrics["position_error_mm"])
    return trial.status, trial.reason


def _measure_path(case: Case, plan: Plan, figures: Figures) -> None:
    metrics = path_metrics(plan.path, case.start, case.goal, case.skill)
    figures["transport, s"].append(plan.figures["transport_s"])
    figures["linear jerk, m/s³"].append(metrics["linear_jerk_m_s3"])
    for unit in ("mm", "deg"):
        ends = (metrics[f"{end}_error_{unit}"] for end in ("start", "goal"))
        figures[f"boundary error, {unit}"].append(max(ends))
    stills = (metrics[f"{phase}_deviation_mm"] for phase in ("grasp", "release"))
    figures["phase deviation, mm"].append(max(stills))
    if case.goal.position[2] > case.start.position[2]:
        published = box_path("gmm", case.skill, case.scene, case.start, case.goal)
        theirs = path_metrics(published, case.start, case.goal, case.skill)
        figures["upward shape deviation"].append(metrics["shape_deviation"])
        figures["upward shape deviation of gmm"].append(theirs["shape_deviation"])


def report(suite: str, args: argparse.Namespace) -> None:
    if suite in SUITES:
        cases = list(SUITES[suite](args.tasks, args.seed))
    else:
        cases = on_shelf(fit_skill([read_poses(suite)]), args.tasks, args.seed)
    print(f"\n{suite}: {len(cases)} tasks, seed {args.seed}")
    figures: Figures = defaultdict(list)
    outcomes: dict[str, int] = defaultdict(int)
    for number, case in enumerate(cases, start=1):
        outcome, reason = measure(case, args, figures)
        outcomes[outcome] += 1
        if reason:
            print(f"  task {number} {outcome}: {reason}", flush=True)
    for outcome, count in outcomes.items():
        print(f"  {outcome}: {count} ({count / len(cases):.1%})")
    for name, values in figures.items():
        median, mean, most = np.median(values), np.mean(values), max(values)
        print(f"  {name:30} median {median:<9.3g} mean {mean:<9.3g} most {most:.3g}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=list(SUITES), help="names or pose files")
    parser.add_argument("--tasks", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=10, help="of the search after a refusal")
    parser.add_argument("--paths-only", action="store_true", help="do not execute the plans")
    args = parser.parse_args()
    with threadpool_limits(1):
        for suite in args.suites:
            report(suite, args)


if __name__ == "__main__":
    main()

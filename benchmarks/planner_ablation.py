"""What each part of `gmm-scene` adds: the share of tasks with an accepted plan, part by part.

python -m benchmarks.planner_ablation --tasks 40 --seed 7 [--take take.csv]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import suppress

from threadpoolctl import threadpool_limits

from benchmarks.planner_cases import SUITES, Case, on_shelf
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.evaluation.methods import plan_task
from shelftwin.gmm.decomposition import Style, decompose
from shelftwin.gmm.learn import fit_skill
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.gauss_newton import STEPS
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.pregrasp import pregrasp_at
from shelftwin.twin.planning.refine import Refiner
from shelftwin.twin.planning.search import solve


def published(case: Case) -> bool:
    return plan_task("gmm", case.skill, case.scene, case.start, case.goal) is not None


def fitted(case: Case, freedom: float) -> bool:
    scene, margin = case.scene, case.scene.planner.margin
    pregrasps = (
        pregrasp_at(scene, case.start, margin, "start"),
        pregrasp_at(scene, case.goal, margin, "goal"),
    )
    curve = decompose(case.skill).reparameterize(case.start, case.goal, Style(follow=0.0))
    refiner = Refiner(clearance_of(scene, margin), pregrasps, freedom)
    found = refiner.retry_ends(refiner.refine(curve, curve, STEPS))
    return found.iterate.violation is None


def searched(case: Case, effort: float) -> bool:
    decomposition, margin = decompose(case.skill), case.scene.planner.margin
    return solve(decomposition, case.scene, case.start, case.goal, margin, effort) is not None


PARTS: dict[str, Callable[[Case], bool]] = {
    "`gmm`, at a margin of 2 mm": published,
    "Travel apart from shape; only the elbows move": lambda case: fitted(case, 1e-4),
    "+ the components move": lambda case: fitted(case, 1.0),
    "+ the shape is scaled": lambda case: searched(case, 0.1),
    "+ detours and further tries": lambda case: searched(case, 1.0),
}


def share_planned(part: Callable[[Case], bool], cases: list[Case]) -> float:
    planned = 0
    for case in cases:
        with suppress(Refusal):
            planned += part(case)
    return planned / len(cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--take", help="a pose file to learn a further skill from")
    args = parser.parse_args()
    with threadpool_limits(1):
        names = ("combined", "scenes", "obstacle")
        suites = {name: list(SUITES[name](args.tasks, args.seed)) for name in names}
        if args.take:
            suites["take"] = on_shelf(fit_skill([read_poses(args.take)]), args.tasks, args.seed)
        print(f"| Planner | {' | '.join(suites)} |\n|---|{'---|' * len(suites)}")
        for name, part in PARTS.items():
            shares = (f"{share_planned(part, cases):.0%}" for cases in suites.values())
            print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()

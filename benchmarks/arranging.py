"""Random arranging jobs in the default shelf: how many are done, and what planning them costs.

    python benchmarks/arranging.py [--jobs 50] [--seed 0] [--joints gen3] [--plan-only]

A job has three to six cartons of different sizes and masses, in some of nine slots. Their goals
are those slots shuffled, so that swaps and rings are the rule; every other job adds an empty slot.
Planning a job of six is timed in CPU seconds, against planning its own moves one by one: "cold",
in a copy of the process from before the job, and "warm", with the grasps that the job has cached.
With `gen3`, each job has joints from a real arm's whole ranges, unknown to the controller.
"""

from __future__ import annotations

import argparse
import statistics
from collections import Counter
from itertools import product
from multiprocessing import get_context
from time import process_time

import numpy as np

import shelftwin as st
from shelftwin.evaluation.arranging.execution import rehearse
from shelftwin.evaluation.jobs.rigs import TwinRig

SLOTS = list(product((1, 2, 3), (-0.31, 0.0, 0.31)))  # level, y


def random_job(rng: np.random.Generator, joints: str) -> tuple[st.Scene, dict[str, st.Pose], int]:
    """The scene, the goals, and the fewest moves: one a box, and one more for each ring."""
    count = int(rng.integers(3, 7))
    slots = [SLOTS[k] for k in rng.permutation(len(SLOTS))[: count + int(rng.integers(2))]]
    while ((to := rng.permutation(len(slots))[:count]) == np.arange(count)).any():
        pass

    def place(slot: int) -> str:
        level, y = slots[slot]
        return f"{level},{y + rng.uniform(-0.005, 0.005):.4f},{rng.uniform(-10, 10):.1f}"

    sizes = rng.uniform([0.10, 0.14, 0.11], [0.13, 0.19, 0.13], (count, 3)).round(3)
    items = [
        st.Item(f"box {k + 1}", place(k), tuple(size), round(rng.uniform(0.3, 1.2), 2))
        for k, size in enumerate(sizes)
    ]
    scene = st.Scene(arms=st.Arms(joints=joints), items=tuple(items))
    wanted = zip(scene.item_poses(), map(place, to), strict=True)
    goals = {name: scene.moving(name).parse_place(text) for name, text in wanted}
    return scene, goals, count + rings(to.tolist())


def rings(to: list[int]) -> int:
    def begins_a_ring(first: int) -> bool:
        box = to[first]
        while first < box < len(to):
            box = to[box]
        return box == first

    return sum(map(begins_a_ring, range(len(to))))


def singly(tasks: list[tuple[st.Scene, st.Pose, st.Pose]]) -> float:
    skill, began = st.Skill.bundled(), process_time()
    for task in tasks:
        st.plan(skill, *task)
    return process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--joints", choices=("ideal", "gen3"), default="ideal")
    parser.add_argument("--plan-only", action="store_true")
    args = parser.parse_args()
    skill, rng = st.Skill.bundled(), np.random.default_rng(args.seed)
    st.plan_arrangement(skill, *random_job(np.random.default_rng(12345), args.joints)[:2])  # warm
    counts, ratios, moves, seconds = Counter[str](), [], 0, 0.0
    for number in range(1, args.jobs + 1):
        scene, goals, fewest = random_job(rng, args.joints)
        world = st.ModelError.draw(scene, 1000 * args.seed + number)
        joints = world.joints if args.joints == "gen3" else None
        rig = TwinRig(joints.drive, world) if joints else TwinRig()
        try:
            with get_context("fork").Pool(1) as before:
                outcome, began = "refused", process_time()
                job = st.plan_arrangement(skill, scene, goals)
                whole = process_time() - began
                if len(goals) == 6:
                    tasks = [(m.plan.scene, m.plan.start, m.plan.goal) for m in job.moves]
                    ratios.append([whole / before.apply(singly, [tasks]), whole / singly(tasks)])
            counts["with the fewest moves"] += len(job.moves) == fewest
            moves, seconds, outcome = moves + len(job.moves), seconds + job.duration, "failed"
            if not args.plan_only:
                rehearse(job, rig)
            outcome = "planned" if args.plan_only else "completed"
        except st.Refusal as refusal:
            print(f"job {number} {outcome}: {refusal}", flush=True)
        counts[outcome] += 1
    print(f"Of {args.jobs} jobs:", ", ".join(f"{n} {what}" for what, n in sorted(counts.items())))
    print(f"{moves} moves, {3600 * moves / seconds:.0f} an hour as planned")
    for kind, each in zip(("cold", "warm"), zip(*ratios, strict=True), strict=False):
        print(
            f"Planning a job of six, over its single moves, {kind} ({len(each)} jobs): "
            f"median {statistics.median(each):.2f}, at most {max(each):.2f}"
        )


if __name__ == "__main__":
    main()

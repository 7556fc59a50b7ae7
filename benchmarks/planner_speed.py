"""Planning time beside the first release's, task by task in one run.

python -m benchmarks.planner_speed PYTHON --tasks 100 --seed 7

PYTHON is the interpreter of an environment in which the first release is installed. Times are CPU
seconds on one thread, with the kernels loaded and the scene's models built. A refusal counts at
the time that it took.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import IO

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.planner_cases import SUITES, Case
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.planner import plan_in_scene, warm_up
from shelftwin.twin.scene.cell import Obstacle

Timing = tuple[float, bool]  # seconds, and whether there was a plan

# Reads a task from each line, and answers with its `Timing`.
_RELEASE = """
import json, sys, time
import shelftwin as st
from twin.planning.planner import plan_in_scene, warm_up

skill = st.Skill.bundled()
for line in sys.stdin:
    blocks, ends = json.loads(line)
    scene = st.Scene(obstacles=[st.Obstacle(*block) for block in blocks])
    warm_up(scene)
    began, planned = time.process_time(), True
    try:
        plan_in_scene(skill, scene, *(st.Pose(*end) for end in ends))
    except st.Refusal:
        planned = False
    print(json.dumps([time.process_time() - began, planned]), flush=True)
"""


def ours(case: Case) -> Timing:
    warm_up(case.scene)
    began, planned = time.process_time(), True
    try:
        plan_in_scene(case.skill, case.scene, case.start, case.goal)
    except Refusal:
        planned = False
    return time.process_time() - began, planned


def theirs(case: Case, pipes: tuple[IO[str], IO[str]]) -> Timing:
    blocks = [(block.size, block.position) for block in case.scene.obstacles]
    ends = [(end.position.tolist(), end.quat_wxyz.tolist()) for end in (case.start, case.goal)]
    print(json.dumps([blocks, ends]), file=pipes[0], flush=True)
    seconds, planned = json.loads(pipes[1].readline())
    return seconds, planned


@contextmanager
def release(python: str) -> Iterator[tuple[IO[str], IO[str]]]:
    """The pipes to and from the first release, which is kept from importing this checkout."""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    command, pipe = [python, "-I", "-c", _RELEASE], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env=os.environ | threads
    ) as child:
        assert child.stdin and child.stdout
        yield child.stdin, child.stdout


def write_torus(file: Path, rings: int = 100, slices: int = 50) -> None:
    """An upright ring, 0.11 m across, in 10,000 triangles. No part of it is flat or convex."""
    around, tube = np.meshgrid(
        *(np.arange(count) / count * 2 * np.pi for count in (rings, slices)), indexing="ij"
    )
    radius = 0.035 + 0.02 * np.cos(tube)
    points = np.stack([0.02 * np.sin(tube), radius * np.cos(around), radius * np.sin(around)], -1)
    lines = [f"v {x:.9f} {y:.9f} {z:.9f}" for x, y, z in points.reshape(-1, 3)]
    for ring, k in product(range(rings), range(slices)):
        corners = ((ring, k), (ring + 1, k), (ring + 1, k + 1), (ring, k + 1))
        lines.append("f " + " ".join(str(1 + i % rings * slices + j % slices) for i, j in corners))
    file.write_text("\n".join(lines), encoding="ascii")


def with_mesh(case: Case, file: Path) -> Case:
    """The case with the mesh in its block's place."""
    mesh = Obstacle(position=case.scene.obstacles[0].position, file=str(file))
    return replace(case, scene=replace(case.scene, obstacles=(mesh,)))


def report(name: str, pairs: list[tuple[Timing, Timing]], baseline: str) -> None:
    table = np.array(pairs, dtype=float)
    (new, old), planned = np.median(table[..., 0], axis=0), table[..., 1].sum(axis=0).astype(int)
    print(
        f"{name}: median {new:.3f} s against {old:.3f} s for {baseline}, a ratio of "
        f"{new / old:.2f}; {planned[0]} and {planned[1]} of {len(pairs)} planned",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter that has the first release")
    parser.add_argument("--tasks", type=int, default=100, help="and half as many obstacles")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with threadpool_limits(1), release(args.python) as pipes:
        for suite, count in (("combined", args.tasks), ("obstacle", args.tasks // 2)):
            cases = list(SUITES[suite](count, args.seed))
            pairs = [(ours(case), theirs(case, pipes)) for case in [cases[-1], *cases]]
            report(suite, pairs[1:], "the release")  # the first loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            write_torus(file := Path(folder, "ring.obj"))
            pairs = [(ours(with_mesh(case, file)), ours(case)) for case in cases]
            report("mesh", pairs, "a cuboid")


if __name__ == "__main__":
    main()

"""Planning time beside the first release's, task by task in one run.

python -m benchmarks.planner_speed PYTHON --tasks 100 --seed 7 [--mesh pod_lowres.stl]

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


def as_mesh(case: Case, file: Path) -> Case:
    """The case with its block replaced by the ellipsoid inside it, in 10,000 triangles."""
    (block,), rings, slices = case.scene.obstacles, 51, 100
    polar, around = np.meshgrid(
        np.linspace(0, np.pi, rings + 1), np.arange(slices) / slices * 2 * np.pi, indexing="ij"
    )
    unit = [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    points = np.stack(unit, axis=-1).reshape(-1, 3) * np.array(block.size) / 2
    lines = [f"v {x:.9f} {y:.9f} {z:.9f}" for x, y, z in points]
    for ring, k in product(range(rings), range(slices)):
        a, b = 1 + ring * slices + k, 1 + ring * slices + (k + 1) % slices
        lines += [f"f {a} {a + slices} {b}"] * (ring > 0)
        lines += [f"f {b} {a + slices} {b + slices}"] * (ring < rings - 1)
    file.write_text("\n".join(lines), encoding="ascii")
    mesh = Obstacle(position=block.position, file=str(file))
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
    parser.add_argument("--tasks", type=int, default=100)
    parser.add_argument("--meshes", type=int, default=10, help="tasks to repeat with a mesh")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with threadpool_limits(1), release(args.python) as pipes:
        for suite in ("combined", "obstacle"):
            cases = list(SUITES[suite](args.tasks, args.seed))
            pairs = [(ours(case), theirs(case, pipes)) for case in [cases[-1], *cases]]
            report(suite, pairs[1:], "the release")  # the first loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            file, few = Path(folder, "block.obj"), cases[: args.meshes]
            report("mesh", [(ours(as_mesh(case, file)), ours(case)) for case in few], "a cuboid")


if __name__ == "__main__":
    main()

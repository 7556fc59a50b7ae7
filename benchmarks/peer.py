"""Simulated seconds for each wall second on one core, beside robosuite's TwoArmLift.

robosuite needs an older MuJoCo, so it has an environment of its own:

    python -m venv peer && peer/bin/pip install robosuite==1.5.2 mujoco==3.3.7
    python benchmarks/peer.py peer/bin/python

The two take turns on the same core. Start-up, planning and resets are left out on both sides.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import shelftwin as st
from shelftwin.evaluation.jobs.pools import ONE_THREAD
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv

Timing = dict[str, Any]


def timed(simulate: Callable[[], float]) -> Timing:
    wall, cpu = time.perf_counter(), time.process_time()
    simulated = simulate()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {"simulated": simulated, "wall": wall, "cpu": cpu}


def trial(twin: st.Twin, plan: st.Plan) -> float:
    """A whole trial: control, contact monitoring, the trace and the verdict."""
    return float(st.execute(plan, twin).trace.time[-1])


def episode(env: ShelfTransferEnv, actions: Any) -> float:
    for action in actions:
        if any(env.step(action)[2:4]):
            break
    return env.twin.time


def ask(peer: subprocess.Popen[str]) -> Timing:
    assert peer.stdin and peer.stdout
    print(file=peer.stdin, flush=True)
    for line in peer.stdout:
        if line.startswith("{"):
            return json.loads(line)
    raise SystemExit("robosuite did not answer; is it installed for that Python?")


def measure(python: Path, rounds: int) -> list[dict[str, Timing]]:
    scene, skill = st.Scene(), st.Skill.bundled()
    twin, env = st.Twin(scene), ShelfTransferEnv(scene)
    command = [python, Path(__file__).with_name("peer_robosuite.py")]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    results = []
    with subprocess.Popen(command, env=os.environ | ONE_THREAD, **pipes) as peer:
        for task in st.random_tasks(scene, rounds + 1, seed=0):
            plan = st.plan(skill, scene, start=task.start, goal=task.goal)
            env.reset(options={"plan": plan})
            results.append(
                {
                    "robosuite": ask(peer),
                    "shelftwin trial": timed(partial(trial, twin, plan)),
                    "shelftwin env": timed(partial(episode, env, env.actions(plan))),
                }
            )
    return results[1:]  # the first round compiles, on both sides


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path, help="the Python that has robosuite")
    parser.add_argument("--rounds", type=int, default=9)
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # the peer inherits it
    rounds = measure(args.python, args.rounds)

    peer = rounds[0]["robosuite"]
    print(f"{peer['versions']}, {peer['controller']}, step {1000 * peer['timestep']:g} ms")
    print(f"shelftwin {st.__version__}, step {1000 * st.Twin().model.opt.timestep:g} ms")
    print(f"Simulated seconds a second in {len(rounds)} rounds, and the ratio to robosuite")
    print(f"{'':22}{'median':>8}{'ratio':>8}{'best':>8}{'ratio':>8}")
    for clock in ("wall", "cpu"):
        speeds = {
            name: [each[name]["simulated"] / each[name][clock] for each in rounds]
            for name in rounds[0]
        }
        for name, own in speeds.items():
            cells = (
                f"{of(own):8.1f}{of(own) / of(speeds['robosuite']):8.1f}" for of in (median, max)
            )
            print(f"{clock:6}{name:16}{''.join(cells)}")


if __name__ == "__main__":
    main()

"""What executing a trial costs, against plain MuJoCo replaying its torques; and how well it lands.

    python -m benchmarks.execution [--trials 20] [--seed 0]

Each trial's execution (control, contact monitoring and the trace) is followed at once by its
replay, so that both meet the same machine. Each is taken three times, and the quickest counts.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from time import process_time

import mujoco
import numpy as np

from benchmarks.emulated import random_plans
from shelftwin.twin.envs.shelf_transfer import RATE, ShelfTransferEnv
from shelftwin.twin.execution.execute import execute, warm_up
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.scene.cell import Box, Scene

REPEATS = 3
PIECE = 100  # steps
COMPILE = """
from time import process_time
from shelftwin.twin.execution.execute import warm_up
from shelftwin.twin.model.compiled import Scene, compile_model
compile_model(Scene())
began = process_time()
warm_up()
print(process_time() - began)
"""


def replay(model: mujoco.MjModel, trace: Trace) -> float:
    """CPU seconds for the barest loop that replays `trace`."""
    data, torques = mujoco.MjData(model), np.ascontiguousarray(trace.ctrl[:-1])
    data.qpos, data.qvel = trace.qpos[0], trace.qvel[0]
    ctrl, step = data.ctrl, mujoco.mj_step
    began = process_time()
    for torque in torques:
        ctrl[:] = torque
        step(model, data)
    seconds = process_time() - began
    if not (data.qpos == trace.qpos[-1]).all():
        raise SystemExit("a trace did not replay bit for bit")
    return seconds


def replay_with_rotors(model: mujoco.MjModel, trace: Trace) -> float:
    """The same for Gen3 joints. They replay only to the solver's tolerance, so in short pieces."""
    data, motor, seconds = mujoco.MjData(model), trace.extras, 0.0
    ctrl, step = data.ctrl, mujoco.mj_step
    for first in range(0, len(trace) - 1, PIECE):
        data.qpos = np.append(trace.qpos[first], motor["motor_position"][first])
        data.qvel = np.append(trace.qvel[first], motor["motor_velocity"][first])
        model.dof_frictionloss[-14:] = motor["motor_friction"][first]
        torques = np.ascontiguousarray(motor["motor_torque"][first : first + PIECE])
        began = process_time()
        for torque in torques:
            ctrl[:] = torque
            step(model, data)
        seconds += process_time() - began
    return seconds


def speed(all_plans: list[Plan], joints: str) -> None:
    scene, times, steps = Scene(), np.zeros((len(all_plans), REPEATS, 2)), 0
    again = replay_with_rotors if joints == "gen3" else replay
    for seed, (plan, takes) in enumerate(zip(all_plans, times, strict=True)):
        twin = Twin(scene, ModelError.draw(scene, seed) if joints == "gen3" else None)
        for take in takes:
            began = process_time()
            trial = execute(plan, twin)
            take[:] = process_time() - began, again(twin.model, trial.trace)
        steps += len(trial.trace)
    ours, plain = times.min(axis=1).T
    print(f"{joints} joints")
    print(f"execute, judging included: {1e6 * ours.sum() / steps:.1f} µs a step")
    print(f"plain replay:              {1e6 * plain.sum() / steps:.1f} µs a step")
    print(f"ratio: {ours.sum() / plain.sum():.2f}, and {max(ours / plain):.2f} for the worst trial")


def through_the_env(all_plans: list[Plan]) -> None:
    env = ShelfTransferEnv()
    env.reset(seed=0)
    for label, with_elbows in (("the plan", True), ("its start and goal alone", False)):
        successes = steps = 0
        began = process_time()
        for plan in all_plans:
            with suppress(Refusal):
                ends = {"start": plan.start, "goal": plan.goal}
                env.reset(options={"plan": plan} if with_elbows else ends)
                for action in env.actions(plan):
                    *_, terminated, _, info = env.step(action)
                    steps += 1
                    if terminated:
                        successes += info["is_success"]
                        break
        pace = steps / RATE / (process_time() - began)
        print(f"env, reset with {label}: {successes} of {len(all_plans)}, {pace:.0f} × real time")


def placement(count: int, seed: int) -> None:
    for mass, size in ((0.3, (0.08, 0.14, 0.11)), (1.0, Box().size), (2.0, (0.14, 0.26, 0.14))):
        scene = replace(Scene(), box=Box(size=size, mass=mass))
        trials = [execute(plan, Twin(scene)) for plan in random_plans(scene, count, seed)]
        median, worst = np.percentile([t.metrics["position_error_mm"] for t in trials], [50, 100])
        successes = sum(trial.status == "success" for trial in trials)
        print(
            f"{mass} kg, {size} m: {successes} of {len(trials)} plans succeed; "
            f"median error {median:.2f} mm, worst {worst:.2f} mm"
        )


def compile_time() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for label in ("first", "second"):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = subprocess.check_output([sys.executable, "-c", COMPILE], env=environment)
            print(f"compiling, {label} start: {float(seconds):.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warm_up()
    all_plans = list(random_plans(Scene(), args.trials, args.seed))
    speed(all_plans, "ideal")
    speed(all_plans, "gen3")
    through_the_env(all_plans)
    placement(args.trials, args.seed)
    compile_time()


if __name__ == "__main__":
    main()

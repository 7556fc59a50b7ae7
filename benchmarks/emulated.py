"""Run random tasks through the sockets against the emulator, and compare with the twin.

    python -m benchmarks.emulated [--tasks 10] [--scene kallax] [--delay-ms 2 --loss 0.01]

Each is a whole deployment, from the arms' rest posture. The emulator's own box and contacts are
the judge, not what the client infers.
"""

from __future__ import annotations

import argparse
import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from shelftwin.evaluation.tasks import random_tasks
from shelftwin.gmm.skill import Skill
from shelftwin.hardware.emulator.faults import FaultInjection
from shelftwin.hardware.emulator.server import Emulator
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.rehearsal import gen3_twin
from shelftwin.hardware.robot import Kortex
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Scene


def random_plans(scene: Scene, count: int, seed: int) -> Iterator[Plan]:
    """The plans of those of `count` random tasks that the planner accepts."""
    for task in random_tasks(scene, count, seed):
        with suppress(Refusal):
            yield plan_in_scene(Skill.bundled(), scene, task.start, task.goal)


def emulator_for(
    plan: Plan, cell: Scene | None = None, lockstep: bool = True, **settings: Any
) -> Emulator:
    """An emulator on free ports, with the box where `plan` starts."""
    # An unpaced client would keep an urgent emulator on its core for good.
    settings |= {"lockstep": lockstep, "urgent": not lockstep, "tcp_port": 0, "udp_port": 0}
    return Emulator(cell or plan.scene, plan.start, password="secret", **settings)


def arms_of(emulator: Emulator, scene: Scene, **settings: Any) -> Kortex:
    settings = {"password": "secret", "pace": 1.0, "timing": Timing.lockstep(), **settings}
    settings |= {"tcp_port": emulator.tcp_port, "udp_port": emulator.udp_port}
    return Kortex(scene, *emulator.hosts, **settings)


def deploy(plan: Plan, emulator: Emulator, **settings: Any) -> Trial:
    """Carry out `plan`, and let the emulated cell come to rest."""
    with emulator, tempfile.TemporaryDirectory() as folder:
        trial = execute(plan, arms_of(emulator, plan.scene, folder=folder, **settings))
        while emulator.cell.held_since is not None and not emulator.settled:
            time.sleep(0.02)
    return trial


def arm_collisions(emulator: Emulator) -> list[tuple[str, str]]:
    """What the arms have touched, apart from a handle on the box."""
    return [
        contact.parts
        for contact in emulator.cell.twin.contacts()
        if not contact.is_grip and any(part.startswith(("left", "right")) for part in contact.parts)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2718)
    parser.add_argument("--scene", default="default")
    parser.add_argument("--delay-ms", type=float, default=0.0)
    parser.add_argument("--loss", type=float, default=0.0)
    parser.add_argument("--drive", default="torque")
    parser.add_argument("--real-time", action="store_true", help="in place of lock-step")
    args = parser.parse_args()
    # In lock-step a lost datagram costs one whole wait.
    timing = Timing() if args.real_time else Timing.lockstep(0.02 if args.loss else 0.25)
    scene, allowed, successes, farthest = Scene.load(args.scene), Tolerance(), 0, 0.0
    trouble = FaultInjection(delay=args.delay_ms / 1000, loss=args.loss)
    for k, plan in enumerate(random_plans(scene, args.tasks, args.seed)):
        emulator = emulator_for(plan, lockstep=not args.real_time, trouble=replace(trouble, seed=k))
        trial = deploy(plan, emulator, drive=args.drive, timing=timing)
        box, collisions = emulator.cell.twin.box_pose(), arm_collisions(emulator)
        miss, angle = box.error_to(plan.goal)
        in_twin = execute(plan, gen3_twin(scene, drive=args.drive)).trace.box_pose(-1)
        apart, _ = box.error_to(in_twin)
        placed = miss <= allowed.distance and math.degrees(angle) <= allowed.angle_deg
        successes += placed and not collisions and not trial.reason
        farthest = max(farthest, apart)
        print(
            f"{k + 1:3} {trial.status}: {1000 * miss:.2f} mm from the goal, {1000 * apart:.3f} mm "
            f"from the twin's box {trial.reason} {collisions or ''}",
            flush=True,
        )
    print(f"{successes} of {args.tasks} succeeded, at most {1000 * farthest:.3f} mm from the twin")


if __name__ == "__main__":
    main()

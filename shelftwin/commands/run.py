"""`shelftwin run`: plan tasks and carry them out, in the twin or on real arms."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common, kortex, planning

if TYPE_CHECKING:
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.tasks import Task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--start PLACE --goal PLACE | --tasks FILE | ...) [options]"
    parser.epilog = "example: shelftwin run --start 1,0 --goal 3,0.2,30 --video -o out"
    common.add_output(parser, "shelftwin-run")
    parser.add_argument("--video", action="store_true", help="write DIR/<id>/video.mp4")
    parser.add_argument(
        "--backend",
        choices=("sim", "kortex"),
        default="sim",
        help="the twin (default), or two real Gen3 arms",
    )
    planning.add_tasks(parser).add_argument(
        "--plan", type=Path, metavar="FILE", help="follow the box path in this pose file"
    )
    planning.add_planner(parser)
    planning.add_joint_exports(parser)
    common.add_workers(parser)
    kortex.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.jobs.batch import run_on_arms, run_tasks
    from shelftwin.evaluation.jobs.outputs import PAGE

    spec, tasks = _job(args)
    outputs = planning.outputs(args, "run")
    if args.backend == "kortex":
        planning.reject(args, ["cluster", "resume"], "on real arms")
        with kortex.executor(args, spec.scene) as carry_out:
            trials = run_on_arms(spec, tasks, outputs, carry_out, args.dry_run)
    else:
        kortex.check_unused(args)
        trials = run_tasks(spec, tasks, outputs, common.workers(args))
    verb = "succeeded in rehearsal" if args.dry_run else "succeeded"
    return planning.conclude(trials, verb, args.output / PAGE)


def _job(args: argparse.Namespace) -> tuple[JobSpec, list[Task]]:
    from shelftwin.core.io.pose_csv import read_poses
    from shelftwin.evaluation.tasks import Task

    if planning.task_source(args) == "plan":
        path = read_poses(args.plan)
        return planning.job_spec(args, path), [Task.along(path)]
    spec = planning.job_spec(args)
    return spec, planning.tasks(args, spec.scene)

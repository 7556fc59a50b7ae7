"""`shelftwin run`: plan tasks and carry them out, in the twin or on real arms."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common, kortex, planning

if TYPE_CHECKING:
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.jobs.rigs import Rig
    from shelftwin.evaluation.tasks import Task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--start PLACE --goal PLACE | --tasks FILE | ...) [options]"
    parser.epilog = "example: shelftwin run --start 1,0 --goal 3,0.2,30 --video -o out"
    common.add_output(parser, "shelftwin-run")
    parser.add_argument("--video", action="store_true", help="film each task, or a whole --arrange")
    parser.add_argument(
        "--backend",
        choices=("sim", "kortex"),
        default="sim",
        help="the twin (default), or two real Gen3 arms",
    )
    tasks = planning.add_tasks(parser)
    tasks.add_argument(
        "--plan", type=Path, metavar="FILE", help="follow the box path in this pose file"
    )
    planning.add_arrange(tasks)
    camera = parser.add_argument_group("camera", 'It needs the "camera" extra, and tagged boxes.')
    camera.add_argument(
        "--see",
        metavar="SOURCE",
        help="take the starts from a picture, a folder, a device, a stream or `twin`, and look "
        "again after each move",
    )
    camera.add_argument("--camera", metavar="NAME", help="which of the scene's cameras that is")
    planning.add_planner(parser)
    planning.add_joint_exports(parser)
    common.add_workers(parser)
    kortex.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.arranging.execution import run_arrangement
    from shelftwin.evaluation.jobs.batch import run_on_arms, run_tasks
    from shelftwin.evaluation.jobs.outputs import PAGE
    from shelftwin.evaluation.jobs.rigs import ArmsRig

    spec, tasks = _job(args)
    goals = None if args.arrange is None else planning.goals(args, spec.scene)
    outputs, page = planning.outputs(args, "run"), args.output / PAGE
    verb = "succeeded in rehearsal" if args.dry_run else "succeeded"
    with _rig(args, spec) as rig:
        if goals is not None:
            outcome = run_arrangement(spec, goals, outputs, rig, planning.announce)
            return planning.conclude_arranging(outcome, verb, page)
        if isinstance(rig, ArmsRig):
            return planning.conclude(run_on_arms(spec, tasks, outputs, rig), verb, page)
    return planning.conclude(run_tasks(spec, tasks, outputs, common.workers(args)), verb, page)


@contextmanager
def _rig(args: argparse.Namespace, spec: JobSpec) -> Iterator[Rig]:
    from shelftwin.evaluation.jobs.rigs import ArmsRig, TwinRig

    if args.backend == "kortex":
        planning.reject(args, ["cluster", "resume"], "on real arms")
        with kortex.executor(args, spec.scene) as arms:
            yield ArmsRig(arms, arms.joints, dry_run=args.dry_run, drive=spec.drive)
        return
    kortex.check_unused(args)
    if spec.scene.arms.joints == "ideal":
        planning.reject(args, ["drive"], 'on ideal joints, only with arms.joints = "gen3"')
    yield TwinRig(spec.drive)


def _job(args: argparse.Namespace) -> tuple[JobSpec, list[Task]]:
    from shelftwin.core.io.pose_csv import read_poses
    from shelftwin.evaluation.tasks import Task

    _check_camera(args)
    source = planning.task_source(args)
    path = read_poses(args.plan) if source == "plan" else None
    spec = planning.job_spec(args, path)
    spec = replace(spec, drive=args.drive or spec.drive, see=args.see, camera=args.camera)
    if path is not None:
        return spec, [Task.along(path)]
    return spec, [] if source == "arrange" else planning.tasks(args, spec.scene)


def _check_camera(args: argparse.Namespace) -> None:
    """Real pictures take the place of --start. In the twin, it says where the box truly is."""
    from shelftwin.evaluation.jobs.looking import RENDERED

    if args.see is not None:
        planning.reject(args, ["plan"], "with --see, as a given path has its own start")
    if args.see not in (None, RENDERED):
        planning.reject(args, ["start"], "with --see, which finds the start")
        if args.backend == "sim":
            planning.reject(args, ["tasks", "random"], "in the twin with real pictures")
        args.start = args.goal  # until it is seen

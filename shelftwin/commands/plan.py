"""`shelftwin plan`: box paths for new tasks."""

from __future__ import annotations

import argparse

from shelftwin.commands import common, planning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--start PLACE --goal PLACE | --tasks FILE | ...) [options]"
    parser.epilog = "example: shelftwin plan --start 1,0 --goal 3,0.2,30 -o plans"
    common.add_output(parser, "shelftwin-plan")
    parser.add_argument(
        "--free", action="store_true", help="only bend the skill: no shelf, no arms, no checks"
    )
    planning.add_tasks(parser)
    planning.add_planner(parser)
    planning.add_joint_exports(parser)
    common.add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.jobs.batch import plan_tasks
    from shelftwin.evaluation.jobs.outputs import REPORT

    if args.free:
        planning.reject(args, ["margin", "effort", "joints", "bag"], "with --free")
    spec = planning.job_spec(args)
    tasks = planning.tasks(args, spec.scene)
    outputs = planning.outputs(args, "plan")
    trials = plan_tasks(spec, tasks, outputs, common.workers(args), args.free)
    return planning.conclude(trials, "planned", args.output / REPORT)

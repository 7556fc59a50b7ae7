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
    planning.add_arrange(planning.add_tasks(parser))
    planning.add_planner(parser)
    planning.add_joint_exports(parser)
    common.add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.jobs.batch import plan_tasks
    from shelftwin.evaluation.jobs.outputs import REPORT

    if args.free:
        planning.reject(args, ["margin", "effort", "joints", "bag", "arrange"], "with --free")
    spec = planning.job_spec(args)
    outputs = planning.outputs(args, "plan")
    if planning.task_source(args) == "arrange":
        from shelftwin.evaluation.arranging.execution import write_plans

        outcome = write_plans(spec, planning.goals(args, spec.scene), outputs)
        return planning.conclude_arranging(outcome, "planned", args.output / REPORT)
    tasks = planning.tasks(args, spec.scene)
    trials = plan_tasks(spec, tasks, outputs, common.workers(args), args.free)
    return planning.conclude(trials, "planned", args.output / REPORT)

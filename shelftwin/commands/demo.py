"""`shelftwin demo`: the whole job once, from demonstrations to a video."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from shelftwin.commands import common, planning

if TYPE_CHECKING:
    from shelftwin.gmm.skill import Skill

PLOT = "plot.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output(parser, "shelftwin-demo")
    for end, default in (("start", "on the lowest level"), ("goal", "on the highest")):
        meaning = f"{common.PLACE_HELP} (default: {default})"
        parser.add_argument(f"--{end}", metavar="PLACE", help=meaning)
    common.add_scene(parser)
    common.add_skill(parser)
    common.add_seed(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.jobs.batch import run_tasks
    from shelftwin.evaluation.jobs.outputs import PAGE
    from shelftwin.evaluation.jobs.runner import Workers
    from shelftwin.evaluation.reports.demo_plot import demo_plot
    from shelftwin.evaluation.tasks import Task, parse_place
    from shelftwin.twin.planning.plan import PlanOptions

    scene = common.scene(args)
    span, top = scene.shelf.span, len(scene.shelf.levels)
    start = f"1,{0.6 * span:g},15" if args.start is None else args.start
    goal = f"{top},{-0.7 * span:g},-25" if args.goal is None else args.goal
    task = Task("1", parse_place(start, scene), parse_place(goal, scene))
    spec = JobSpec(scene, skill := _learn(args), options=PlanOptions(seed=args.seed), video=True)

    print(f"Planning, running and filming a move from {start} to {goal} (level, y, yaw).")
    print("A first start also compiles the planner and the controller ...", flush=True)
    outputs = planning.outputs(args, "run")
    (trial,) = run_tasks(spec, [task], outputs, Workers())
    with outputs.writing(PLOT) as scratch:
        demo_plot(scene, skill, task, args.output / task.id).savefig(scratch, dpi=130)
    written = (args.output / name for name in (f"{task.id}/video.mp4", PLOT, PAGE))
    return planning.conclude([trial], "succeeded", *(file for file in written if file.exists()))


def _learn(args: argparse.Namespace) -> Skill:
    from shelftwin.gmm.bundled import FILES, learn_bundled

    if args.skill is not None:
        return common.skill(args)
    print(f"Learning from {len(FILES)} synthetic demonstrations of one move, level 1 to level 2.")
    return learn_bundled()

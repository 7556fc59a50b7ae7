"""`shelftwin benchmark`: every method on the paper's protocol."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common, planning

if TYPE_CHECKING:
    from shelftwin.gmm.skill import Skill

MOST_TRIALS = 10_000  # the interval of a rate is then within one point


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: shelftwin benchmark --planner mine.py:Straight --physics -o results"
    common.add_output(parser, "shelftwin-benchmark")
    parser.add_argument(
        "--trials",
        type=common.whole_number(1, MOST_TRIALS),
        default=50,
        metavar="N",
        help="tasks in each random condition (default: 50, as in the paper)",
    )
    parser.add_argument(
        "--physics", action="store_true", help="also have the two arms carry out every path"
    )
    parser.add_argument(
        "--method",
        action="append",
        metavar="M",
        help="compare only this one, and any others named so (default: gmm-scene, gmm, "
        "gmm-means, dmp, tpgmm and promp)",
    )
    parser.add_argument(
        "--planner",
        action="append",
        default=[],
        metavar="FILE.py:Class",
        help="add a planner of your own; module:Class works too",
    )
    common.add_scene(parser)
    common.add_skill(parser)
    parser.add_argument(
        "--demos",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="recordings to learn from, in the scene's frame, in place of --skill",
    )
    common.add_seed(parser)
    common.add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.benchmark.protocol import Protocol
    from shelftwin.evaluation.benchmark.run import run_protocol
    from shelftwin.evaluation.jobs.outputs import PAGE, Outputs
    from shelftwin.evaluation.methods import METHODS

    methods = (*(args.method or METHODS), *args.planner)
    asked = (methods, args.trials, args.seed, args.physics)
    protocol = Protocol(_skill(args), common.scene(args), *asked)
    inputs = filter(None, [args.scene, args.skill, *(args.demos or [])])
    outputs = Outputs(args.output, "benchmark", inputs)
    results = run_protocol(protocol, outputs, common.workers(args))
    print(f"{results}\n\nSee {args.output / PAGE}")
    return 0


def _skill(args: argparse.Namespace) -> Skill:
    if args.demos is None:
        return common.skill(args)
    from shelftwin.recordings.learn import learn

    planning.reject(args, ["skill"], "with --demos, from which a skill is learned")
    return learn(args.demos)

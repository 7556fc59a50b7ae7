"""`shelftwin sweep`: how much the real cell may differ from the scene."""

from __future__ import annotations

import argparse
import textwrap

from shelftwin.commands import common, planning

WIDTH = 90


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options]"
    parser.epilog = "example: shelftwin sweep --trials 100 --vary mass=50 --vary base=1 -o sweep"
    common.add_output(parser, "shelftwin-sweep")
    group = parser.add_argument_group("errors")
    group.add_argument(
        "--trials",
        type=common.whole_number(1, planning.MOST_TASKS),
        default=500,
        metavar="N",
        help="how many worlds to draw (default: 500); each has a random task unless you give some",
    )
    group.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=RANGE",
        help="an error's range, as LOW:HIGH, one number for up to that far each way, or off",
    )
    group.add_argument("--only", action="store_true", help="study only the errors named by --vary")
    group.add_argument("--list", action="store_true", help="list the errors and their defaults")
    group.add_argument(
        "--probes",
        type=common.whole_number(0, 1000),
        metavar="N",
        help="on how many tasks to search each error's limits (default: 3; 1 below 100 trials)",
    )
    for unit, default in (("mm", 10.0), ("deg", 3.0)):
        group.add_argument(
            f"--tolerance-{unit}",
            type=float,
            default=default,
            metavar="X",
            help=f"how near the goal the box must end (default: {default:g})",
        )
    planning.add_tasks(parser, drawn=False)
    planning.add_planner(parser)
    common.add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.jobs.outputs import PAGE
    from shelftwin.evaluation.reports.tables import aligned
    from shelftwin.evaluation.sweep.factors import DEFAULT_RANGES, FACTORS, Study, parse_range
    from shelftwin.evaluation.sweep.page import legend, table, verdict
    from shelftwin.evaluation.sweep.run import sweep

    if args.list:
        listing = [
            [f.name, f.meaning, f.unit, f.show_range(f.default) if f.default else "off"]
            for f in FACTORS.values()
        ]
        print(aligned([["Name", "Error", "Unit", "Default"], *listing], left=4))
        return 0
    spec = planning.job_spec(args)
    named = dict(parse_range(setting, spec.scene) for setting in args.vary)
    ranges, searched = (named, named) if args.only else (DEFAULT_RANGES | named, FACTORS)
    probes = (3 if args.trials >= 100 else 1) if args.probes is None else args.probes
    study = Study(
        args.trials, ranges, probes, tuple(searched), args.tolerance_mm, args.tolerance_deg
    )
    tasks = planning.tasks(args, spec.scene, drawn=args.trials)
    findings = sweep(spec, tasks, study, planning.outputs(args, "sweep"), common.workers(args))
    print(
        "\n".join(textwrap.fill(line, WIDTH) for line in verdict(findings, study)),
        aligned(table(findings), left=1),
        textwrap.fill(legend(findings), WIDTH),
        f"See {args.output / PAGE}",
        sep="\n\n",
    )
    return 0

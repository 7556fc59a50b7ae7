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
        default=3,
        metavar="N",
        help="on how many tasks to search each error's limits (default: 3)",
    )
    group.add_argument(
        "--joints",
        choices=("drawn", "scene"),
        help="a real Gen3's, drawn anew for each trial (the default), or those of the scene",
    )
    group.add_argument(
        "--drive", choices=("torque", "current"), help="only this one (default: each in turn)"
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
    from shelftwin.evaluation.sweep.factors import FACTORS, STAND_INS, parse_range
    from shelftwin.evaluation.sweep.page import legend, table, verdict
    from shelftwin.evaluation.sweep.run import sweep, usual_joints
    from shelftwin.evaluation.sweep.study import Study

    spec = planning.job_spec(args)
    study = Study(
        args.trials,
        probes=args.probes,
        tolerance_mm=args.tolerance_mm,
        tolerance_deg=args.tolerance_deg,
        joints=args.joints or usual_joints(args.output, args.resume),
        drive=args.drive,
    )
    if args.list:
        usual = study.varying({}, False, spec.scene).ranges
        shown = dict.fromkeys(STAND_INS, "the joints' own")
        shown |= {name: FACTORS[name].show_range(span) for name, span in usual.items()}
        listing = [[name, f.meaning, f.unit, shown.get(name, "off")] for name, f in FACTORS.items()]
        print(aligned([["Name", "Error", "Unit", "Default"], *listing], left=4))
        return 0
    named = dict(parse_range(setting, spec.scene) for setting in args.vary)
    study = study.varying(named, args.only, spec.scene)
    tasks = planning.tasks(args, spec.scene, drawn=args.trials)
    findings = sweep(spec, tasks, study, planning.outputs(args, "sweep"), common.workers(args))
    print("\n".join(textwrap.fill(line, WIDTH) for line in verdict(findings, study)), end="\n\n")
    if len(rows := table(findings)) > 1:
        print(aligned(rows, left=1), textwrap.fill(legend(findings), WIDTH), sep="\n\n", end="\n\n")
    print(f"See {args.output / PAGE}")
    return 0

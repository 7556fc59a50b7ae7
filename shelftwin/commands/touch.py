"""Touch the two handles together in many postures, so that `calibrate` finds the right base."""

from __future__ import annotations

import argparse

from shelftwin.commands import common, kortex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Take the box away, and jog both arms into the open first."
    common.add_scene(parser)
    common.add_output(parser, "shelftwin-touch")
    parser.add_argument(
        "--count",
        type=common.whole_number(1, 60),
        default=20,
        metavar="N",
        help="how many touches (default: 20)",
    )
    group = kortex.add_addresses(parser)
    kortex.add_motion(group)
    group.add_argument("--dry-run", action="store_true", help="do all but move")


def run(args: argparse.Namespace) -> int:
    from shelftwin.twin.planning.plan import Refusal

    with kortex.robot(args, common.scene(args)) as arms:
        try:
            deployment = arms.prepare_touches(args.count)
            motion = f"{args.count} touches in at most {deployment.plan.motion.box.duration:.0f} s"
            kortex.announce(deployment, [("box", "must be out of the cell"), ("motion", motion)])
            if args.dry_run:
                print("Dry run: nothing moved.")
                return 0
            kortex.confirm(args)
            trial = kortex.move(arms, deployment, args.output)
        except Refusal as refusal:
            print(f"Refused: {refusal}.")
            return 1
    trial.save(args.output)
    if trial.reason:
        print(f"Failed: {trial.reason}.")
    scene = f" --scene {args.scene}" if args.scene else ""
    print(f"{len(trial.trace.extras['touches'])} of {args.count} touches were felt.")
    print(f"Next: shelftwin calibrate {args.output}{scene}")
    return 1 if trial.reason else 0

"""Tie each real arm's serial number to its side, so that swapped addresses are refused."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from shelftwin.commands import common, kortex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: shelftwin pair --scene cell.toml --left A --right B -o cell.toml"
    common.add_scene(parser)
    kortex.add_addresses(parser).add_argument(
        "--left-serial",
        metavar="TEXT",
        help="the left arm's serial number, in place of a push on that arm",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("paired.toml"),
        metavar="FILE",
        help="the scene file to write (default: paired.toml)",
    )


def run(args: argparse.Namespace) -> int:
    scene = common.scene(args)
    with kortex.robot(args, scene) as arms:
        if args.left_serial is None:
            print(
                "Stand behind the arms, looking along the scene's x, and push gently on the wrist "
                "of the LEFT one. Neither will move.",
                flush=True,
            )
        serials = arms.pair(args.left_serial)
        paired = replace(scene, arms=replace(scene.arms, serials=serials))
        arms.scene = paired
        swapped = any(f.topic == "identity" and f.level != "ok" for f in arms.survey().findings)
    written = kortex.write_scene(args, paired)
    left, right = (args.right, args.left) if swapped else (args.left, args.right)
    print(f"The left arm is {serials[0]}, at {left}. The right arm is {serials[1]}, at {right}.")
    if swapped:
        print(f"The addresses were swapped: from now on, give --left {left} --right {right}.")
    print(written)
    return 0

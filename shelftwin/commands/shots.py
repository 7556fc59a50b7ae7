"""`shelftwin shots SOURCE --arm left ...`: collect the shots for `hand-eye` on real arms."""

from __future__ import annotations

import argparse
import shlex
import sys
from typing import TYPE_CHECKING

from shelftwin.commands import common, hand_eye, kortex

if TYPE_CHECKING:
    from shelftwin.core.poses import Array


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="the camera: a device, a stream's address, or a folder that its pictures arrive in",
    )
    parser.add_argument(
        "--arm",
        choices=("left", "right"),
        required=True,
        help="the one that carries the tag, or with --on-wrist the camera",
    )
    hand_eye.add_target(parser)
    parser.add_argument(
        "--count",
        type=common.whole_number(5, 200),
        default=20,
        metavar="N",
        help="how many shots to take (default: 20)",
    )
    parser.add_argument(
        "--turn-deg",
        type=float,
        default=25.0,
        metavar="DEG",
        help="the most that the flange turns from where it starts (default: 25)",
    )
    common.add_scene(parser)
    common.add_output(parser, "shots")
    kortex.add_motion(kortex.add_addresses(parser))


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from shelftwin.controllers.arm.gen3 import ARM_NAMES
    from shelftwin.controllers.safety import SafetyStop
    from shelftwin.core.io.camera_info import read_camera_info
    from shelftwin.hardware.shots import Target, collect_shots
    from shelftwin.perception.sources import open_source
    from shelftwin.twin.planning.plan import Refusal
    from shelftwin.twin.rendering.mounting import flange_pose

    scene, lens = common.scene(args), read_camera_info(args.intrinsics)
    target = Target(args.arm, lens, args.tag_size, args.on_wrist, args.tag_id)
    source = open_source(args.source, lens.size)

    def confirm(postures: Array) -> None:
        side = ARM_NAMES.index(args.arm)
        places = [flange_pose(scene.arm_pair()[side], each[side]).position for each in postures]
        room = " × ".join(f"{span:.2f}" for span in np.ptp(places, axis=0))
        swing = np.degrees(np.ptp(postures, axis=0).max())
        print(
            f"The camera sees the tag. The {args.arm} arm will visit {len(postures)} postures."
            f"\nIts flange turns by up to {args.turn_deg:g}° and roams through {room} m; a joint "
            f"swings through {swing:.0f}°."
            "\nIt avoids only what the scene holds: mind the tag's mount, and any cable.",
            flush=True,
        )
        kortex.confirm(args)

    with kortex.robot(args, scene) as arms:
        try:
            file = collect_shots(
                arms, source, target, args.output, args.count, args.turn_deg, confirm, print
            )
        except (Refusal, SafetyStop) as cause:
            print(f"The shots were not all taken: {cause}", file=sys.stderr)
            return 1
    words = [file, "--intrinsics", args.intrinsics, "--tag-size", args.tag_size]
    words += ["--on-wrist"] * args.on_wrist + ["--tag-id", args.tag_id] * (args.tag_id is not None)
    print(f"Next: shelftwin hand-eye {shlex.join(map(str, words))}")
    return 0

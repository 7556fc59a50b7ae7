"""`shelftwin hand-eye SHOTS.csv --intrinsics FILE --tag-size M`: where the camera is."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "shots",
        type=Path,
        metavar="SHOTS.csv",
        help="rows of image,x,y,z,qw,qx,qy,qz: a picture of one tag, and the flange's pose then",
    )
    add_target(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("camera.json"),
        metavar="FILE",
        help="the camera's pose and the residuals, as JSON (default: camera.json)",
    )


def add_target(parser: argparse.ArgumentParser) -> None:
    """The options that say which camera sees which tag."""
    parser.add_argument(
        "--intrinsics",
        type=Path,
        required=True,
        metavar="FILE",
        help="the camera's ROS camera_info, as YAML or INI",
    )
    parser.add_argument(
        "--tag-size",
        type=float,
        required=True,
        metavar="M",
        help="the black square's edge, in metres",
    )
    parser.add_argument(
        "--tag-id",
        type=common.whole_number(0, 586),
        metavar="ID",
        help="the tag to use, if the pictures show several",
    )
    parser.add_argument(
        "--on-wrist",
        action="store_true",
        help="the camera is on the flange and the tag stands still (default: the reverse)",
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.core.errors import InputError
    from shelftwin.perception.shots import hand_eye

    if args.output.resolve() in (args.shots.resolve(), args.intrinsics.resolve()):
        raise InputError.at(args.output, "this is an input; write to another file")
    found = hand_eye(args.shots, args.intrinsics, args.tag_size, args.on_wrist, args.tag_id)
    found.save(args.output)
    print(f"Used {found.used} of {found.used + len(found.set_aside)} shots.")
    for name, cause in found.set_aside.items():
        print(f"  set aside {name}: {cause}")
    print(f"Residual: {found.residual}. On shots held out: {found.held_out}.")
    frame = "the flange's frame" if found.on_wrist else "the frame of the poses"
    print(f"The optical frame (z forward, x right, y down) in {frame}, to {found.error}:")
    print(f"  position = [{', '.join(f'{value:.5f}' for value in found.position)}]")
    print(f"  rpy_deg = [{', '.join(f'{value:.3f}' for value in found.rpy_deg)}]")
    for warning in found.warnings:
        print(f"warning: {warning}")
    print(f"Wrote {args.output}")
    return 0

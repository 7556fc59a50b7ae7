"""`shelftwin locate IMAGE --scene FILE -o SEEN.json`: the boxes' poses, from a picture."""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common, planning

if TYPE_CHECKING:
    from shelftwin.perception.sighting import Sighting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="IMAGE",
        help="a picture; or a folder, a device, a stream's address, or `twin` for a rendered one",
    )
    common.add_scene(parser)
    parser.add_argument("--camera", metavar="NAME", help="which of the scene's cameras took it")
    parser.add_argument(
        "--joints",
        type=_angles,
        metavar="RAD,...",
        help="for a wrist camera: its arm's 7 angles at that time, or both arms' 14",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("seen.json"),
        metavar="FILE",
        help="the poses, as JSON (default: seen.json)",
    )
    parser.add_argument(
        "--picture",
        type=Path,
        metavar="FILE",
        help="the picture with what was found drawn on it (default: the output's name with .png)",
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.core.errors import InputError

    drawn = args.picture or args.output.with_suffix(".png")
    if args.picture is None and (_same(drawn, args.source) or _same(drawn, args.output)):
        drawn = args.output.with_suffix(".found.png")
    for output in (args.output, drawn):
        if _same(output, args.source):
            raise InputError.at(output, "this is the picture to be read; write to another file")
    if _same(drawn.parent, args.source):
        raise InputError.at(drawn, "it would be taken for the camera's; write to another folder")

    sighting = _look(args)
    sighting.save(args.output, drawn)
    ids = Counter(tag.id for shot in sighting.shots for tag in shot.tags)
    listed = (f"{each} ({count} times)" if count > 1 else str(each) for each, count in ids.items())
    print(f"Tags: {', '.join(listed) or 'none'}")
    for name, box in sighting.boxes.items():
        place = ", ".join(f"{value:.4f}" for value in box.pose.position)
        yaw = math.degrees(box.pose.rotation.as_rotvec()[2])
        print(
            f"{name}: on {box.surface} at ({place}) ±{1000 * box.error:.1f} mm, "
            f"yaw {yaw:.1f}° ±{math.degrees(box.yaw_error):.1f}°",
            *box.notes,
            sep="\n  note: ",
        )
    print(f"Wrote {args.output} and {drawn}", flush=True)
    for name, cause in sighting.doubts.items():
        print(f"{name}: no pose: {cause}", file=sys.stderr)
    if not sighting.sought:
        print("For poses, add --scene FILE, with tagged boxes and a [[camera]].", file=sys.stderr)
    return 1 if sighting.doubts or not ids else 0


def _look(args: argparse.Namespace) -> Sighting:
    from shelftwin.perception.libraries import require_extra
    from shelftwin.perception.locate import sight_tags
    from shelftwin.perception.observer import TWIN, Observer
    from shelftwin.perception.sources import open_source

    if args.scene is None and args.source != TWIN:
        planning.reject(args, ["camera", "joints"], "without --scene")
        require_extra()
        return sight_tags(open_source(args.source).read())
    with Observer(common.scene(args), args.source, args.camera) as observer:
        return observer.look(args.joints)


def _angles(text: str) -> list[list[float]]:
    try:
        angles = [float(word) for word in text.split(",")]
    except ValueError:
        angles = []
    if len(angles) not in (7, 14) or not all(abs(angle) <= 2 * math.tau for angle in angles):
        raise argparse.ArgumentTypeError("give 7 or 14 angles in radians, with commas between")
    return [angles[:7], angles[-7:]]


def _same(path: Path, other: Path | str) -> bool:
    return os.path.realpath(path) == os.path.realpath(other)

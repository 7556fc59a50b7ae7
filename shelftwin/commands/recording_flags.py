"""The flags that `learn`, `convert` and `inspect` share: what a recording does not say itself."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common
from shelftwin.core.errors import InputError

if TYPE_CHECKING:
    from shelftwin.core.poses import Pose
    from shelftwin.recordings.options import ReadOptions


def _numbers(count: int) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        try:
            if len(numbers := tuple(map(float, text.split(",")))) == count:
                return numbers
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {count} numbers parted by commas")

    return parse


def add_conventions(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where the file does not say, or is wrong").add_argument
    add("--length-unit", metavar="UNIT", help="m, dm, cm, mm, in or ft")
    add("--time-unit", metavar="UNIT", help="s, ms, us or ns")
    add("--angle-unit", metavar="UNIT", help="rad or deg")
    add(
        "--rotation",
        metavar="FORM",
        help="wxyz or xyzw for a quaternion; rotvec; or the order of Euler angles, "
        "like XYZ about the moving axes or xyz about the fixed ones",
    )
    add("--rate", type=float, metavar="HZ", help="rows a second, in place of any time column")
    add("--columns", metavar="NAMES", help="the columns' names, like t_ms,x,y,z,qx,qy,qz,qw")
    add("--frame", metavar="NAME", help="the TF frame to give poses in (default: the root)")
    add("--take", type=int, metavar="N", help="read only this one of a file's several takes")


def add_choice(parser: argparse.ArgumentParser) -> Callable[..., object]:
    add = parser.add_argument_group("the box").add_argument
    add(
        "--body",
        metavar="NAME",
        help="a rigid body, topic or TF frame; or how its markers' names start",
    )
    add(
        "--markers", metavar="A,B,C", help="three or more markers on the box; * stands for anything"
    )
    return add


def add_all(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add every flag; more may be added to the last group, on cleaning, with the result."""
    add = add_choice(parser)
    for name, role in (("x", "depth axis, into the shelf"), ("y", "grasp axis, to the left")):
        add(f"--{name}-axis", metavar="FROM,TO", help=f"its {role}: two markers, or a body's axis")
    add(
        "--centre",
        type=_numbers(3),
        metavar="X,Y,Z",
        help="its centre from the markers' or the body's, along its axes, in m",
    )
    add = parser.add_argument_group("where the recording stands in the cell").add_argument
    add("--up", metavar="AXIS", help="the file's axis that points up: y, or --up=-z")
    add("--start", metavar="PLACE", help=f"where the box began: {common.PLACE_HELP}")
    add("--goal", metavar="PLACE", help="where it ended")
    add(
        "--toward-shelf", metavar="AXIS", help="the file's axis, or X,Y,Z, that points at the shelf"
    )
    common.add_scene(parser)
    add_conventions(parser)
    add = parser.add_argument_group("cleaning").add_argument
    add("--between", type=_numbers(2), metavar="T0,T1", help="use only these seconds of each file")
    add("--max-gap", type=float, metavar="S", help="the longest gap to fill (default: 0.25)")
    return add


def options(args: argparse.Namespace) -> ReadOptions:
    from shelftwin.recordings.options import ReadOptions

    values = {name: getattr(args, name, None) for name in ReadOptions.names()}
    if values["start"] or values["goal"] or getattr(args, "scene", None):
        scene = common.scene(args)
        values |= {end: scene.parse_place(at) for end in ("start", "goal") if (at := values[end])}
    return ReadOptions.of(**values)


def say_where(args: argparse.Namespace, start: Pose, goal: Pose) -> None:
    """With --scene, say what the move's ends rest on in that scene."""
    if args.scene:
        scene = common.scene(args)
        under = [scene.surface_under(pose) for pose in (start, goal)]
        first, last = (surface.part if surface else "nothing" for surface in under)
        fix = "; --start moves it to a place" * (under[0] is None)
        print(f"In {args.scene}, the box starts on {first} and ends on {last}{fix}")


def refuse_overwriting(recordings: list[str], *outputs: Path | None) -> None:
    """A recording cannot be made again, so no output may take its place."""
    for output in outputs:
        if output and output.resolve() in {Path(name).resolve() for name in recordings}:
            raise InputError.at(output, "this is a recording to be read; write to another file")

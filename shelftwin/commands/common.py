"""The options that several commands share, and the values that they name.

The library is imported inside the functions that need it, so that `--help` stays quick.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shelftwin.evaluation.jobs.runner import Workers
    from shelftwin.gmm.skill import Skill
    from shelftwin.twin.scene.cell import Scene

PLACE_HELP = "LEVEL,Y[,YAW_DEG], with a surface's name for LEVEL if you like, or x,y,z,qw,qx,qy,qz"


def whole_number(least: int, most: int) -> Callable[[str], int]:
    """An argparse type for a whole number from `least` to `most`."""

    def parse(text: str) -> int:
        try:
            if least <= int(text) <= most:
                return int(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")

    return parse


def scene_file(name: str) -> Path:
    """An argparse type for a scene file, or the name of a recipe."""
    from shelftwin.core.errors import InputError
    from shelftwin.twin.scene import recipes

    try:
        return Path(recipes.find(name))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_scene(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scene",
        type=scene_file,
        metavar="FILE",
        help="a scene file, or a recipe's name, such as kallax (default: the built-in scene)",
    )


def add_skill(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--skill",
        type=Path,
        metavar="FILE",
        help="a skill from `shelftwin learn` (default: the bundled one, from synthetic takes)",
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=whole_number(0, 2**32 - 1),
        default=0,
        metavar="N",
        help="seeds every random choice (default: 0)",
    )


def add_output(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(default),
        metavar="DIR",
        help=f"the folder to write to (default: {default})",
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many tasks")
    group.add_argument(
        "--jobs",
        type=whole_number(1, 4096),
        metavar="N",
        help="worker processes (default: one a core); the results do not depend on it",
    )
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="work on the Dask cluster with this scheduler"
    )
    group.add_argument(
        "--resume", action="store_true", help="continue the interrupted job in the output folder"
    )


def scene(args: argparse.Namespace) -> Scene:
    from shelftwin.twin.scene.cell import Scene

    return Scene() if args.scene is None else Scene.load(args.scene)


def skill(args: argparse.Namespace) -> Skill:
    from shelftwin.gmm.skill import Skill

    return Skill.bundled() if args.skill is None else Skill.load(args.skill)


def workers(args: argparse.Namespace) -> Workers:
    from shelftwin.evaluation.jobs.runner import Workers

    return Workers(jobs=args.jobs, cluster=args.cluster, resume=args.resume)

"""`shelftwin learn`: recordings in, a skill file out."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import common, recording_flags
from shelftwin.core.errors import InputError
from shelftwin.core.io.text import first_bytes


def _components(text: str) -> int | str:
    return text if text == "auto" else common.whole_number(2, 100)(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="recordings, in any format that `inspect` reads")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("skill.json"),
        metavar="SKILL.json",
        help="the skill file to write (default: skill.json)",
    )
    add(
        "--components",
        type=_components,
        default=15,
        metavar="G",
        help='how many Gaussians to fit, or "auto" (default: 15)',
    )
    add("--plot", type=Path, metavar="FILE.png", help="draw the demonstrations and the components")
    # No part of learning is random, but a script may pass one seed to every command.
    add("--seed", type=int, help=argparse.SUPPRESS)
    add_cleaning = recording_flags.add_all(parser)
    add_cleaning("--whole", action="store_true", help="never split a file into repetitions")
    add_cleaning(
        "--drop-odd", action="store_true", help="leave out a take that disagrees with the others"
    )


def _refuse_to_replace_a_take(output: Path) -> None:
    """`-o take*.c3d` names the first take as the output, and a take cannot be made again."""
    if output.suffix != ".json" and output.is_file() and first_bytes(output, 1) not in b"{":
        raise InputError.at(output, "this exists and is not a skill; name a .json file with -o")


def run(args: argparse.Namespace) -> int:
    from shelftwin.recordings.learn import skill_of
    from shelftwin.recordings.pipeline import demonstrations

    recording_flags.refuse_overwriting(args.files, args.output, args.plot)
    _refuse_to_replace_a_take(args.output)
    shown = demonstrations(args.files, recording_flags.options(args), print)
    skill = skill_of(shown, args.components)
    recording_flags.say_where(args, skill.start, skill.goal)
    if args.plot:
        from shelftwin.evaluation.reports.recording_plots import plot_skill, save

        save(plot_skill(skill, shown), args.plot)
        print(f"Drew {args.plot}")
    skill.save(args.output)
    count = f"{len(shown)} demonstration{'s' * (len(shown) > 1)}"
    print(
        f"Wrote {args.output}: {len(skill.mixture)} components from {count}, {skill.duration:.1f} s"
    )
    return 0

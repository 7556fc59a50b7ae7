"""`shelftwin inspect`: what a recording holds."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import recording_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="Motive or Vicon CSV, Qualisys TSV, C3D, TRC, TUM, EuRoC, rostopic CSV, a ROS bag or "
        "MCAP, a NumPy array, 3×4 or 4×4 matrices, or a table with a header",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the paths and gaps")
    recording_flags.add_choice(parser)
    recording_flags.add_conventions(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.recordings.detect import read_takes, refuse_idle_options, takes_in_words
    from shelftwin.recordings.selection import choose_box
    from shelftwin.recordings.summary import summary

    recording_flags.refuse_overwriting([args.file], args.plot)
    options = recording_flags.options(args)
    recording, *others = takes = read_takes(args.file, options.conventions)
    refuse_idle_options(args.file, [recording.idle])
    print(*summary(recording), sep="\n")
    if others:
        print(f"takes    {takes_in_words(takes)}; this is the first, and --take N picks another")
    box, fit = choose_box(recording, options.choice) if args.body or args.markers else (None, None)
    if fit is not None:
        print(*(f"box      {note}" for note in fit.notes()), sep="\n")
    if args.plot:
        from shelftwin.evaluation.reports.recording_plots import plot_recording, save

        save(plot_recording(recording, box), args.plot)
        print(f"Drew {args.plot}")
    return 0

"""`shelftwin convert`: a recording in, a pose file out."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import recording_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a recording, in any format that `inspect` reads")
    add("-o", "--output", type=Path, required=True, metavar="POSES.csv", help="the file to write")
    recording_flags.add_all(parser)


def run(args: argparse.Namespace) -> int:
    from shelftwin.core.io.pose_csv import write_poses
    from shelftwin.recordings.pipeline import poses

    recording_flags.refuse_overwriting([args.file], args.output)
    track = poses(args.file, recording_flags.options(args), print)
    recording_flags.say_where(args, track.pose(0), track.pose(-1))
    write_poses(args.output, track)
    print(f"Wrote {args.output}: {len(track):,} poses over {track.duration:.2f} s")
    return 0

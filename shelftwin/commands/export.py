"""`shelftwin export DIR`: the successful trials of a run, as a Minari or a LeRobot dataset."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import common, planning

LEROBOT_FOLDER = Path("shelftwin-lerobot")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: shelftwin export out --format lerobot -o dataset"
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="what `shelftwin run` wrote")
    add("--format", choices=["minari", "lerobot"], default="minari", help="(default: minari)")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="Minari's folder of datasets (default: $MINARI_DATASETS_PATH, or ~/.minari/datasets), "
        f"or the new LeRobot dataset (default: {LEROBOT_FOLDER})",
    )
    add(
        "--jobs",
        type=common.whole_number(1, 4096),
        metavar="N",
        help="worker processes (default: one a core); the dataset does not depend on it",
    )
    add = parser.add_argument_group("Minari").add_argument
    add("--id", metavar="ID", help="the dataset's id (default: shelftwin/transfer-v0)")
    add = parser.add_argument_group("LeRobot").add_argument
    add("--fps", type=int, metavar="N", help="frames a second: 5, 10, 25 or 50 (default: 25)")
    add("--width", type=int, metavar="PIXELS", help="of the pictures (default: 640)")
    add(
        "--camera",
        action="append",
        metavar="NAME",
        help="film with only this one, and any others named so (default: all of the scene's)",
    )


def run(args: argparse.Namespace) -> int:
    if args.format == "lerobot":
        from shelftwin.evaluation.export.lerobot import export_lerobot

        planning.reject(args, ["id"], "on a LeRobot dataset")
        given = {"fps": args.fps, "width": args.width, "cameras": args.camera, "jobs": args.jobs}
        given = {name: value for name, value in given.items() if value is not None}
        made = export_lerobot(args.folder, args.output or LEROBOT_FOLDER, **given)
        loader = f"LeRobotDataset('local/shelftwin', root={str(made.folder)!r})"
    else:
        from shelftwin.evaluation.export.minari import DEFAULT_ID, export_minari

        planning.reject(args, ["fps", "width", "camera"], "without --format lerobot")
        dataset_id = DEFAULT_ID if args.id is None else args.id
        made = export_minari(args.folder, dataset_id, args.output, args.jobs)
        where = "" if args.output is None else f", with MINARI_DATASETS_PATH={args.output}"
        loader = f"minari.load_dataset({dataset_id!r}){where}"
    for task, why in made.left_out.items():
        print(f"{task}: left out: {why}")
    total = len(made.tasks) + len(made.left_out)
    print(f"{len(made.tasks)} of {total} trials are episodes in {made.folder}")
    print(f"Load it with {loader}")
    return 0

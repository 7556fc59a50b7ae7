"""`shelftwin export DIR`: the successful trials of a run, as a Minari dataset."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="what `shelftwin run` wrote")
    parser.add_argument(
        "--id", metavar="ID", help="the dataset's Minari id (default: shelftwin/transfer-v0)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder of datasets (default: $MINARI_DATASETS_PATH, or ~/.minari/datasets)",
    )
    parser.add_argument(
        "--jobs",
        type=common.whole_number(1, 4096),
        metavar="N",
        help="worker processes (default: one a core); the dataset does not depend on it",
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.export.minari import DEFAULT_ID, export_minari

    dataset_id = DEFAULT_ID if args.id is None else args.id
    made = export_minari(args.folder, dataset_id, args.output, args.jobs)
    for task, why in made.left_out.items():
        print(f"{task}: left out: {why}")
    total = len(made.tasks) + len(made.left_out)
    print(f"{len(made.tasks)} of {total} trials are episodes in {made.folder}")
    where = "" if args.output is None else f", with MINARI_DATASETS_PATH={args.output}"
    print(f"Load it with minari.load_dataset({dataset_id!r}){where}")
    return 0

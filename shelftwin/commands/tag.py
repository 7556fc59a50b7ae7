"""`shelftwin tag ID --size M -o FILE`: a tag to print."""

from __future__ import annotations

import argparse
from pathlib import Path

from shelftwin.commands import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "id", type=common.whole_number(0, 586), metavar="ID", help="0 to 586, in the family 36h11"
    )
    parser.add_argument(
        "--size", type=float, required=True, metavar="M", help="the black square's edge, in metres"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a .pdf to print at true scale, or a .png of the tag alone (default: tag-ID.pdf)",
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.core.tags import Tag
    from shelftwin.perception.printing import write_tag

    tag, file = Tag(args.id, args.size), args.output or Path(f"tag-{args.id}.pdf")
    write_tag(file, tag)
    print(f"Wrote {file}. Printed, its black square must measure {1000 * tag.size:g} mm.")
    print(f"In the scene: tag = {{ id = {tag.id}, size = {tag.size:g} }}")
    return 0

"""`shelftwin view DIR`: replay saved trials in the browser."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path

from shelftwin.commands import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="what `shelftwin run` wrote, or one trial of it"
    )
    parser.add_argument(
        "--port",
        type=common.whole_number(0, 65000),
        default=8080,
        metavar="N",
        help="the port on 127.0.0.1, or the next free one (default: 8080)",
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.twin.rendering.viewer import Viewer

    with Viewer(args.folder, args.port) as viewer, suppress(KeyboardInterrupt):
        print(f"Open {viewer.url} in a browser. Ctrl-C stops the viewer.", flush=True)
        viewer.serve()
    return 0

"""`shelftwin recipe`: list the cells that ship with the package, or copy one to edit."""

from __future__ import annotations

import argparse
import shlex

from shelftwin.commands import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the recipe to copy (default: list them all)"
    )
    common.add_output(parser, ".")


def run(args: argparse.Namespace) -> int:
    from shelftwin.twin.scene import recipes

    if args.name is None:
        for name in recipes.names():
            print(f"{name:<15}{recipes.summary(name)}")
        print("\nUse one with --scene NAME, or copy it to edit with `shelftwin recipe NAME`.")
    else:
        file = recipes.copy_recipe(args.name, args.output)
        print(
            f"Wrote {file}. Edit it, and look at it with: shelftwin check {shlex.quote(str(file))}"
        )
    return 0

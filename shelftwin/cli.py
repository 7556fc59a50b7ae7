"""The `shelftwin` command. It imports the chosen command alone, so that `--help` is quick."""

from __future__ import annotations

import argparse
import difflib
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

COMMANDS = {
    "demo": "learn, plan and run one task, and write its video",
    "learn": "fit a skill to recordings of a box move",
    "plan": "plan box paths for new tasks",
    "run": "plan tasks and carry them out, in the twin or on real arms",
    "benchmark": "compare the planners on the paper's protocol",
    "sweep": "measure how much the real cell may differ from the scene",
    "recipe": "list the cells that ship with the package, or copy one to edit",
    "check": "draw a scene's cell, and map where the box can be held",
    "inspect": "say what a recording holds",
    "convert": "write a recording as a pose file",
    "tag": "print an AprilTag for a box",
    "locate": "find the boxes in a picture",
    "hand-eye": "find where a camera is, from pictures of a tag",
    "shots": "collect the pictures for hand-eye on real arms",
    "emulate": "serve two emulated arms on loopback",
    "doctor": "check two arms' connection, faults, timing and torque offsets",
    "pair": "tie each real arm's serial number to its side",
    "recover": "put back a box that a stop left held, or finish its move",
    "touch": "touch the two handles together, for calibrate to find the right base",
    "calibrate": "fit the twin to traces of real arms",
    "view": "replay a trial in the browser",
    "export": "write successful trials as a Minari or LeRobot dataset",
}

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class Parser(argparse.ArgumentParser):
    """A parser with short errors, for which "-0.5,0,0.3" is a value and not an option."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when the next option is added.
        super().__init__(*args, **{"allow_abbrev": False, **kwargs})
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: --"):
            typed = message.split()[2].split("=")[0]
            message += _suggestion(typed, list(self._option_string_actions))
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee `{self.prog} --help`.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every console has ° and ±
    if not words or words[0] not in COMMANDS:
        _overview(words)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are too small for threads
    try:
        status = _run(words[0], words[1:])
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        advice = getattr(interrupt, "__notes__", [])
        print("\nInterrupted.", *advice, file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return PIPE_CLOSED
    return status


def _run(name: str, words: list[str]) -> int:
    import logging

    from shelftwin.core.errors import ShelftwinError

    logging.basicConfig(format="warning: %(message)s")
    command = importlib.import_module(f"shelftwin.commands.{name.replace('-', '_')}")
    summary = COMMANDS[name]
    parser = Parser(prog=f"shelftwin {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    command.add_arguments(parser)
    try:
        return int(command.run(parser.parse_args(words)))
    except ShelftwinError as error:
        problem = " ".join([str(error), *getattr(error, "__notes__", [])])
    except OSError as error:
        if error.filename is None:
            raise
        problem = f"{error.filename}: {error.strerror}"
    print(f"{parser.prog}: error: {problem}", file=sys.stderr)
    return BAD_INPUT


def _overview(words: list[str]) -> NoReturn:
    """Answer a call that names no command: with the help, the version or an error."""
    table = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog="shelftwin",
        usage="shelftwin COMMAND [options]",
        description="Learn a box move from demonstrations, and have two Kinova Gen3 arms do it."
        f"\n\ncommands:\n{table}",
        epilog="Start with `shelftwin demo`. `shelftwin COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    if words and not words[0].startswith("-"):
        parser.error(f"there is no command {words[0]!r}{_suggestion(words[0], list(COMMANDS))}")
    if parser.parse_args(words).version:
        from importlib.metadata import version

        print(f"shelftwin {version('shelftwin')}")
        parser.exit()
    parser.print_help(sys.stderr)
    parser.exit(BAD_INPUT)


def _suggestion(typed: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(typed, known, n=1)
    return f"; did you mean {nearest[0]}?" if nearest else ""

"""An output folder that holds no stale result, and in which no file of the user's is lost.

A hidden list names each file that shelftwin wrote there, with a checksum. A new job removes the
listed files that nobody has changed since. Any other file in its way is renamed, never replaced.
"""

from __future__ import annotations

import json
import logging
import os
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing, write_text
from shelftwin.evaluation.jobs.journal import is_journal
from shelftwin.evaluation.jobs.runner import JOURNAL

LISTING, LOCK = ".shelftwin-files", ".shelftwin-lock"
REPORT, PAGE = "report.json", "report.html"

_log = logging.getLogger("shelftwin")


class Outputs:
    """The folder that one command writes to. Names are relative to it, with "/" between parts.

    Args:
        folder: It is made if it is not there.
        command: Files that another command wrote stay, so that `run` leaves the plans of `plan`.
        inputs: Files that the command reads, which must stay as they are.
    """

    def __init__(self, folder: Path, command: str, inputs: Iterable[Path] = ()) -> None:
        self.folder = folder
        self._command = command
        self._inputs = {path.resolve() for path in inputs}
        self._listed: dict[str, tuple[str, str]] = {}  # each file's command and checksum

    def begin(self, names: Iterable[str], resume: bool = False) -> None:
        """Clear the way for the files `names`, unless a job is resumed."""
        names = [REPORT, PAGE, *names]
        for path in (self.folder / name for name in (JOURNAL, *names)):
            if path.resolve() in self._inputs:
                raise InputError.at(path, "a result would replace this input; choose another -o")
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError.at(self.folder, "this is a file; -o takes the name of a folder")
        self._claim()
        self._listed = dict(self._read_listing())
        self._write_listing()  # without any line that a kill cut short
        if resume and (self.folder / JOURNAL).exists():
            return
        for name, (command, _) in list(self._listed.items()):
            if command == self._command:
                self._remove_if_ours(name)
        for name in names:
            self.vacate(name)
        self.vacate_journal(JOURNAL)
        self._write_listing()

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as scratch:
            scratch.write_bytes(content)

    def keep(self, name: str, content: bytes) -> None:
        """Write a file that no later job removes: what real arms did cannot be made again."""
        with replacing(self.folder / name) as scratch:
            scratch.write_bytes(content)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, whose file becomes `name` if the block succeeds."""
        self.vacate(name)
        with replacing(self.folder / name) as scratch:
            yield scratch
            # Listed before it appears: a kill in between then leaves nothing that seems a user's.
            self._listed[name] = (self._command, _checksum(scratch))
            with (self.folder / LISTING).open("a", encoding="utf-8") as listing:
                listing.write(self._line(name))

    def vacate(self, name: str) -> None:
        """Free a name: remove our own earlier file, and rename any other."""
        self._remove_if_ours(name)
        path = self.folder / name
        in_the_way = path.parent if path.parent.is_file() else path
        if in_the_way.exists():
            endings = (".old" if number == 1 else f".{number}.old" for number in count(1))
            spares = (in_the_way.with_name(in_the_way.name + ending) for ending in endings)
            spare = in_the_way.rename(next(spare for spare in spares if not spare.exists()))
            _log.warning("%s was in the way, and is now %s.", in_the_way, spare.name)

    def vacate_journal(self, name: str) -> None:
        """As `vacate`. A journal keeps growing, so its head marks it as ours, not a checksum."""
        if is_journal(self.folder / name):
            (self.folder / name).unlink()
        self.vacate(name)

    def _claim(self) -> None:
        """Make the folder, and keep other processes' jobs out of it for as long as `self` lives."""
        lock = self.folder / LOCK
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(lock, os.O_WRONLY | os.O_CREAT, 0o666)
        except OSError as error:
            problem = f"this folder cannot be written to ({error.strerror}); choose another -o"
            raise InputError.at(self.folder, problem) from error
        weakref.finalize(self, os.close, descriptor)
        with suppress(AttributeError, OSError):  # Windows and some network drives have no locks
            try:
                os.lockf(descriptor, os.F_TLOCK, 0)
            except (BlockingIOError, PermissionError):
                problem = "another job is writing to this folder; wait for it, or choose another -o"
                raise InputError.at(self.folder, problem) from None

    def _remove_if_ours(self, name: str) -> None:
        path, (_, checksum) = self.folder / name, self._listed.pop(name, ("", ""))
        if not checksum or not path.is_file() or path.resolve() in self._inputs:
            return
        if _checksum(path) == checksum:
            path.unlink()
            with suppress(OSError):  # a folder that holds anything else stays
                for parent in Path(name).parents[:-1]:
                    (self.folder / parent).rmdir()

    def _read_listing(self) -> Iterator[tuple[str, tuple[str, str]]]:
        listing = self.folder / LISTING
        for line in listing.read_bytes().splitlines() if listing.is_file() else []:
            with suppress(TypeError, ValueError):  # a line that a kill cut short
                name, command, checksum = json.loads(line)
                if (self.folder / name).resolve().is_relative_to(self.folder.resolve()):
                    yield name, (command, checksum)

    def _write_listing(self) -> None:
        write_text(self.folder / LISTING, "".join(map(self._line, self._listed)))

    def _line(self, name: str) -> str:
        return json.dumps([name, *self._listed[name]]) + "\n"


def _checksum(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return f"{path.stat().st_size}:{crc:08x}"

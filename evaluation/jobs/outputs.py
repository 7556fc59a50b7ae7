"""An output folder in which no old result passes for a new one, and none is lost unawares.

A hidden list names each file that shelftwin wrote there, with a checksum. A new job moves the
listed files that nobody has changed since into a numbered folder under `results.old`. Any other
file in its way is renamed, never replaced.
"""

from __future__ import annotations

import json
import logging
import os
import shutil
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing, write_text
from shelftwin.evaluation.jobs.journal import JOURNAL, is_journal

LISTING, LOCK = ".shelftwin-files", ".shelftwin-lock"
REPORT, PAGE = "report.json", "report.html"
EARLIER = "results.old"  # no task's id may end like this
KEPT_JOBS = 5
_FOR_GOOD = "kept"  # in place of a checksum

_log = logging.getLogger("shelftwin")


class _Listed(NamedTuple):
    command: str
    checksum: str


class Outputs:
    """The folder that one command writes to. Names are relative to it, with "/" between parts.

    Args:
        folder: It is made if it is not there.
        command: Its name. The paths of `plan` stay in place for other commands, which may run them.
        inputs: Files that the command reads, which must stay as they are.
    """

    def __init__(self, folder: Path, command: str, inputs: Iterable[Path] = ()) -> None:
        self.folder = folder
        self._command = command
        self._inputs = {path.resolve() for path in inputs}
        self._listed: dict[str, _Listed] = {}

    def begin(self, names: Iterable[str], resume: bool = False) -> None:
        """Clear the way for the files `names`, unless a job is resumed."""
        names = [REPORT, PAGE, JOURNAL, *names]
        for path in (self.folder / name for name in names):
            if path.resolve() in self._inputs:
                raise InputError.at(path, "a result would replace this input; choose another -o")
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError.at(self.folder, "this is a file; -o takes the name of a folder")
        self._claim()
        self._listed = _read_listing(self.folder)
        if not (resume and (self.folder / JOURNAL).exists()):
            self._set_aside()
            for name in names:
                self.vacate(name)
        _write_listing(self.folder, self._listed)  # also drops a line that a kill cut short

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as scratch:
            scratch.write_bytes(content)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, whose file becomes `name` if the block succeeds."""
        self.vacate(name)
        with replacing(self.folder / name) as scratch:
            yield scratch
            # Listed before it appears: a kill in between then leaves nothing that seems a user's.
            self._list(name, _checksum(scratch))

    def keep(self, name: str) -> Path:
        """Free a name for a folder that no later job removes: real arms' work cannot be redone."""
        self.vacate(name)
        self._list(name, _FOR_GOOD)
        return self.folder / name

    def vacate(self, name: str) -> None:
        """Free a name: remove our own file, and rename any other."""
        if (listed := self._listed.pop(name, None)) and self._is_ours(name, listed):
            _remove(self.folder, name)
        path = self.folder / name
        in_the_way = path.parent if path.parent.is_file() else path
        if in_the_way.exists():
            endings = (".old" if number == 1 else f".{number}.old" for number in count(1))
            spares = (in_the_way.with_name(in_the_way.name + ending) for ending in endings)
            spare = in_the_way.rename(next(spare for spare in spares if not spare.exists()))
            _log.warning("%s was in the way, and is now %s.", in_the_way, spare.name)

    def _is_ours(self, name: str, listed: _Listed) -> bool:
        path = self.folder / name
        return _is_unchanged(path, listed) and path.resolve() not in self._inputs

    def _list(self, name: str, checksum: str) -> None:
        self._listed[name] = listed = _Listed(self._command, checksum)
        with (self.folder / LISTING).open("a", encoding="utf-8") as listing:
            listing.write(json.dumps([name, *listed]) + "\n")

    def _set_aside(self) -> None:
        """Move the last job's results to a folder of their own. What must stay here is copied."""
        found = self._last_results()
        leaving = {name for name, listed in found.items() if not self._stays(name, listed)}
        commands = {found[name].command for name in leaving}
        job = {name: listed for name, listed in found.items() if listed.command in commands}
        self._listed = {name: listed for name, listed in found.items() if name not in leaving}
        if not job:
            return
        if not (self.folder / EARLIER).is_dir():
            self.vacate(EARLIER)
        earlier = _numbered(self.folder / EARLIER)
        aside = self.folder / EARLIER / str(int(earlier[-1].name) + 1 if earlier else 1)
        _write_listing(aside, job)
        for name in job:
            if any(parent.as_posix() in job for parent in Path(name).parents):
                continue  # it goes with its folder
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            if name in leaving:
                shutil.move(self.folder / name, aside / name)
                _remove(self.folder, name)
            else:
                copy = shutil.copytree if (self.folder / name).is_dir() else shutil.copy2
                copy(self.folder / name, aside / name)
        _log.warning("The earlier results are now in %s. The last %d are kept.", aside, KEPT_JOBS)
        self._prune([*earlier, aside])

    def _last_results(self) -> dict[str, _Listed]:
        """The listed files that are as we wrote them, and the journals that hold a result."""
        found = {
            name: listed
            for name, listed in self._listed.items()
            if _is_unchanged(self.folder / name, listed)
            or (listed.checksum == _FOR_GOOD and (self.folder / name).exists())
        }
        for path in filter(is_journal, sorted(self.folder.glob("journal*.jsonl"))):
            with path.open("rb") as file:
                is_empty = not (file.readline() and file.readline())
            if is_empty:
                path.unlink()
            else:  # it grows, so its head marks it as ours, not a checksum
                found[path.name] = _Listed("", _checksum(path))
        return found

    def _stays(self, name: str, listed: _Listed) -> bool:
        to_be_run = listed.command == "plan" != self._command and name != REPORT
        return to_be_run or self._holds_input(self.folder / name)

    def _holds_input(self, path: Path) -> bool:
        return any(each.is_relative_to(path.resolve()) for each in self._inputs)

    def _prune(self, jobs: list[Path]) -> None:
        """Remove all but the newest, sparing real arms' jobs and what the user added or changed."""
        listings = {folder: _read_listing(folder) for folder in jobs}
        removable = [
            folder
            for folder, listing in listings.items()
            if listing and all(listed.checksum != _FOR_GOOD for listed in listing.values())
        ]
        for folder in removable[:-KEPT_JOBS]:
            if not self._holds_input(folder):
                for name, listed in listings[folder].items():
                    if _is_unchanged(folder / name, listed):
                        _remove(folder, name)
                (folder / LOCK).unlink(missing_ok=True)
                _remove(folder.parent, f"{folder.name}/{LISTING}")
                _log.warning("The oldest, in %s, were removed.", folder)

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


def _numbered(folder: Path) -> list[Path]:
    found = (path for path in folder.glob("*") if path.name.isdecimal())
    return sorted(found, key=lambda path: int(path.name))


def _remove(folder: Path, name: str) -> None:
    """Remove a file, and the folders below `folder` that this leaves empty."""
    (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()


def _read_listing(folder: Path) -> dict[str, _Listed]:
    listing, listed = folder / LISTING, {}
    for line in listing.read_bytes().splitlines() if listing.is_file() else []:
        with suppress(TypeError, ValueError):  # a line that a kill cut short
            name, command, checksum = json.loads(line)
            if folder.resolve() in (folder / name).resolve().parents:
                listed[name] = _Listed(command, checksum)
    return listed


def _write_listing(folder: Path, listed: dict[str, _Listed]) -> None:
    lines = (json.dumps([name, *entry]) + "\n" for name, entry in listed.items())
    write_text(folder / LISTING, "".join(lines))


def _is_unchanged(path: Path, listed: _Listed) -> bool:
    return path.is_file() and _checksum(path) == listed.checksum


def _checksum(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return f"{path.stat().st_size}:{crc:08x}"

"""A file of results, one JSON line each, appended as they finish so that a job can resume."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.evaluation.jobs.migration import first_digests

FORMAT = 2
JOURNAL = "journal.jsonl"

Result = dict[str, Any]


@dataclass(frozen=True)
class Journal:
    """The results of `work` on `items`. Its first line holds their digest, and the `versions`."""

    path: Path
    versions: Mapping[str, str]
    work: object
    items: Mapping[str, object]

    def start(self) -> None:
        """Begin afresh."""
        header = {"format": FORMAT, "job": digest(self.work, self.items), "versions": self.versions}
        write_text(self.path, json.dumps(header) + "\n")

    def resume(self) -> dict[str, Result]:
        """The results so far, by key. With no journal yet, begin afresh."""
        if not self.path.exists():
            self.start()
        lines = self._whole_lines()
        try:
            self._check(next(lines, {}))
            return {line["key"]: line["result"] for line in lines}
        except (KeyError, TypeError):
            raise self._unusable("it is damaged") from None

    def add(self, key: str, result: Result) -> None:
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.write(json.dumps({"key": key, "result": result}) + "\n")

    def _whole_lines(self) -> Iterator[Result]:
        with self.path.open("r+b") as file:
            for number, line in enumerate(file, start=1):
                if number > 1 and not line.endswith(b"\n"):  # cut short by a kill or a full disk
                    file.truncate(file.tell() - len(line))
                    return
                try:
                    yield dict(json.loads(line))
                except (TypeError, ValueError):
                    raise self._unusable("it is damaged", number) from None

    def _check(self, header: Result) -> None:
        other = "it was begun with other tasks, options, scene or skill"
        if header.get("format") == 1:
            if header["job"] not in first_digests(self.versions, self.work, self.items):
                raise self._unusable(f"{other}, or with other versions of Python or a library")
            return
        if header.get("format") != FORMAT:
            raise self._unusable("this version of shelftwin did not write it")
        if header["job"] != digest(self.work, self.items):
            raise self._unusable(other)
        for name, now in self.versions.items():
            if (then := header["versions"][name]) != now:
                raise self._unusable(f"it was begun with {name} {then}, and this is {now}")

    def _unusable(self, cause: str, line: int | None = None) -> InputError:
        fix = "repeat the first command exactly, or leave out --resume to start again"
        return InputError.at(self.path, f"cannot resume this job, since {cause}; {fix}", line)


def digest(*values: object) -> str:
    """A short text that is the same for equal values, in any process and wherever our code lies."""
    return hashlib.sha256(json.dumps(values, default=_described).encode()).hexdigest()[:32]


def _described(value: Any) -> object:
    """What JSON does not know, in terms that it does. A field at its default is left out."""
    if isinstance(value, type | FunctionType):
        ours = value.__module__.startswith("shelftwin.")
        return value.__qualname__ if ours else f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if is_dataclass(value):
        held = ((key, getattr(value, key.name)) for key in fields(value) if key.compare)
        return {
            key.name: now
            for key, now in held
            if key.default is MISSING or digest(now) != digest(key.default)
        }
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def is_journal(path: Path) -> bool:
    return _begins(path, rb'\{"format": \d+, "job": "')


def resumes_first_format(folder: Path, resume: bool) -> bool:
    """Whether a job goes on that shelftwin 0.1.0 began, and so must keep that one's defaults."""
    return resume and _begins(folder / JOURNAL, rb'\{"format": 1, "job": "')


def _begins(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(40)) is not None


def plain(result: Result) -> Result:
    """`result` with lists and Python numbers in place of tuples and NumPy's values."""
    return json.loads(json.dumps(result, default=lambda value: value.tolist()))

"""A file of results, one JSON line each, appended as they finish so that a job can resume."""

from __future__ import annotations

import hashlib
import io
import json
import pickle
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text

FORMAT = 1

Record = dict[str, Any]


class Journal:
    """The results of one job. Its first line holds `job`, a digest of all that decides them."""

    def __init__(self, path: Path, job: str) -> None:
        self.path = path
        self.job = job

    def start(self) -> None:
        """Begin afresh."""
        write_text(self.path, json.dumps({"format": FORMAT, "job": self.job}) + "\n")

    def resume(self) -> dict[str, Record]:
        """The results so far, by key. With no journal yet, begin afresh."""
        if not self.path.exists():
            self.start()
        lines = self._whole_lines()
        self._check(next(lines, {}))
        try:
            return {line["key"]: line["result"] for line in lines}
        except KeyError:
            raise self._unusable("it is damaged") from None

    def add(self, key: str, result: Record) -> None:
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.write(json.dumps({"key": key, "result": result}) + "\n")

    def _whole_lines(self) -> Iterator[Record]:
        with self.path.open("r+b") as file:
            for number, line in enumerate(file, start=1):
                if number > 1 and not line.endswith(b"\n"):  # cut short by a kill or a full disk
                    file.truncate(file.tell() - len(line))
                    return
                try:
                    yield dict(json.loads(line))
                except (TypeError, ValueError):
                    raise self._unusable("it is damaged", number) from None

    def _check(self, header: Record) -> None:
        if header.get("format") != FORMAT:
            raise self._unusable("this version of shelftwin did not write it")
        if header.get("job") != self.job:
            raise self._unusable("it was begun with other tasks, options, scene, skill or versions")

    def _unusable(self, cause: str, line: int | None = None) -> InputError:
        fix = "repeat the first command exactly, or leave out --resume to start again"
        return InputError.at(self.path, f"cannot resume this job, since {cause}; {fix}", line)


def digest(*values: object) -> str:
    """A short text that is the same for equal values, in any process."""
    description = io.BytesIO()
    _Describer(description).dump(values)
    return hashlib.sha256(description.getvalue()).hexdigest()[:32]


class _Describer(pickle.Pickler):
    """Writes values alone. A plain pickle also shows what is cached, and what is shared."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.fast = True

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType) and value.__module__ != "builtins":
            return str, (f"{value.__module__}.{value.__qualname__}",)
        if is_dataclass(value):
            return tuple, ([type(value), *(getattr(value, each.name) for each in fields(value))],)
        return NotImplemented


def is_journal(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(rb'\{"format": \d+, "job": "', file.read(40)) is not None


def plain(result: Record) -> Record:
    """`result` with lists and Python numbers in place of tuples and NumPy's values."""
    return json.loads(json.dumps(result, default=lambda value: value.tolist()))

"""What the user may say of some recordings. The names are those of the command line's flags."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.recordings.cleaning import MAX_GAP
from shelftwin.recordings.conventions import Conventions
from shelftwin.recordings.registration import Placement
from shelftwin.recordings.selection import Choice


@dataclass(frozen=True)
class Cutting:
    """What the user says of which parts of the takes to use.

    Attributes:
        between: Two times, in s from a file's first row; what is outside them is left out.
        max_gap: The longest gap to fill, in s.
        whole: Whether each file is one demonstration, even if it brings the box back.
        drop_odd: Whether to leave out a demonstration that disagrees with the others.
    """

    between: tuple[float, float] | None = None
    max_gap: float = MAX_GAP
    whole: bool = False
    drop_odd: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.max_gap <= 60:
            raise InputError(f"the longest gap must be between 0 and 60 s, not {self.max_gap}")
        if self.between and not (len(self.between) == 2 and self.between[0] < self.between[1]):
            raise InputError("--between takes two times in seconds, the earlier first")


_PARTS = (Conventions, Choice, Cutting, Placement)


@dataclass(frozen=True)
class ReadOptions:
    """How to read the files, what the box is in them, what to cut, and where they stand."""

    conventions: Conventions = field(default_factory=Conventions)
    choice: Choice = field(default_factory=Choice)
    cutting: Cutting = field(default_factory=Cutting)
    placement: Placement = field(default_factory=Placement)

    @classmethod
    def of(cls, **values: Any) -> ReadOptions:
        """The options from the fields of the four parts, by name; None stands for the default."""
        parts: list[Any] = []
        for name in ("markers", "columns"):
            if isinstance(values.get(name), str):
                values[name] = values[name].split(",")
        for kind in _PARTS:
            own = {f.name: values.pop(f.name, None) for f in fields(kind)}
            parts.append(kind(**{k: _hashable(v) for k, v in own.items() if v is not None}))
        if values:
            raise InputError(f"{min(values)} is not an option; there are {', '.join(cls.names())}")
        return cls(*parts)

    @staticmethod
    def names() -> list[str]:
        return [f.name for kind in _PARTS for f in fields(kind)]


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | np.ndarray) else value

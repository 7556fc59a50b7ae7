"""What a setting's values must be. Each error carries its key, such as `box.mass`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TypeGuard

import numpy as np

from shelftwin.core.errors import InputError


class SettingError(InputError):
    """A wrong value, with the `keys` that would mend it. `index` counts a list's entries."""

    def __init__(self, problem: str, *keys: str, index: int | None = None) -> None:
        super().__init__(problem)
        self.keys, self.index = keys, index


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, in `unit`."""

    low: float
    high: float
    unit: str = ""

    def number(self, key: str, value: object) -> float:
        if not _is_number(value):
            fix = "; write it like 0.5, with no unit" if isinstance(value, str) else ""
            raise SettingError(f"{key} must be a number, not {shown(value)}{fix}", key)
        if not self.low <= value <= self.high:
            span = f"{self.low:g} and {self.high:g} {self.unit}".rstrip()
            in_mm = self.unit == "m" and self.high < abs(value) <= 1000 * self.high
            fix = "; lengths are in metres" if in_mm else ""
            raise SettingError(f"{key} must be between {span}, not {shown(value)}{fix}", key)
        return float(value)

    def numbers(self, key: str, values: object, count: int | None = None) -> tuple[float, ...]:
        """A list of `count` numbers, or of one or more."""
        items = _items(values)
        if not items or count not in (None, len(items)):
            wanted = f"a list of {count or 'one or more'} numbers in square brackets"
            raise SettingError(f"{key} must be {wanted}, not {shown(values)}", key)
        return tuple(self.number(key, item) for item in items)

    def per_joint(self, key: str, values: object) -> tuple[tuple[float, ...], ...]:
        """(2, 7), from 7 numbers that both arms share or from 7 for each."""
        items = _items(values)
        rows = items if len(items) == 2 else [items, items]
        if any(len(_items(row)) != 7 for row in rows):
            wanted = "a list of 7 numbers, or two such lists (left, right)"
            raise SettingError(f"{key} must be {wanted}, not {shown(values)}", key)
        return tuple(self.numbers(key, row) for row in rows)


# Wide enough for any cell that two Gen3s could serve, and narrow enough to catch millimetres.
COORDINATE = Range(-10.0, 10.0, "m")
SIZE = Range(0.001, 10.0, "m")
PART_SIZE = Range(0.001, 2.0, "m")
DISTANCE = Range(0.0, 10.0, "m")


def finite(name: str, value: object) -> float:
    """`value` as a float, for an argument that may be any real number."""
    if not _is_number(value) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {shown(value)}")
    return float(value)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _items(values: object) -> list[object]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    return list(values) if isinstance(values, list | tuple) else []


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."

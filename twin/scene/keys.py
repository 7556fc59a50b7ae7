"""How a section of the scene declares its keys, and the checks for those that are no numbers."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from shelftwin import assets
from shelftwin.core.ranges import Range, SettingError, shown

Vector = tuple[float, ...]
PerJoint = tuple[Vector, ...]  # (2, 7), left arm first

ANGLE = Range(-360.0, 360.0, "degrees")
ZERO = (0.0, 0.0, 0.0)

_DEFAULTS = tomllib.loads((assets.FOLDER / "scene.toml").read_text(encoding="utf-8"))
_LONGEST_NAME = 80


def key(
    name: str,
    check: Callable[..., object],
    *arguments: object,
    default: object = None,
    **notes: object,
) -> Any:
    """A field for the key `section.key`, with the check that makes it a value.

    Its default is the one in `assets/scene.toml`, or else `default`. If that is None, the key may
    be left out. `notes` are for `toml_file`.
    """
    section, short = name.split(".")
    default = _DEFAULTS.get(section, {}).get(short, default)

    def checked(value: object) -> object:
        return None if value is None and default is None else check(name, value, *arguments)

    return field(default=checked(default), metadata={"check": checked, **notes})


@dataclass(frozen=True)
class Section:
    """A table of the scene file, which checks its keys when it is made."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            if entry.init:
                value = entry.metadata["check"](getattr(self, entry.name))
                object.__setattr__(self, entry.name, value)

    def _require(self, section: str, **examples: str) -> None:
        for name, example in examples.items():
            if getattr(self, name) is None:
                problem = f"this {section} has no {name}; add {name} = {example}"
                raise SettingError(problem, section)


def one_of(key: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        wanted = " or ".join(f'"{choice}"' for choice in choices)
        raise SettingError(f"{key} must be {wanted}, not {shown(value)}", key)
    return value


def path(key: str, value: object) -> str | None:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        raise SettingError(f"{key} must be a path in quotes, not {shown(value)}", key)
    return os.fspath(value)


def label(key: str, value: object) -> str:
    """A name that fits on a line of a message, and in a PLACE."""
    text = value.strip() if isinstance(value, str) else ""
    if not 0 < len(text) <= _LONGEST_NAME or not text.isprintable() or "," in text:
        wanted = f"up to {_LONGEST_NAME} characters in quotes, with no comma"
        raise SettingError(f"{key} must be {wanted}, not {shown(value)}", key)
    return text

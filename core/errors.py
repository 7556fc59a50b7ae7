"""The errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations

from os import PathLike


class ShelftwinError(Exception):
    """Something that is not a bug in shelftwin; the message says what to do about it."""


class InputError(ShelftwinError, ValueError):
    """A file or an argument is wrong."""

    @classmethod
    def at(cls, path: str | PathLike[str], problem: str, line: int | None = None) -> InputError:
        """The error for `problem` in a file; `problem` ends with the fix. Lines count from 1."""
        place = f"{path}" if line is None else f"{path}, line {line}"
        return cls(f"{place}: {problem}")


class MissingExtra(ShelftwinError, ImportError):
    """A feature needs a package that is not installed."""

    @classmethod
    def of(cls, extra: str, purpose: str) -> MissingExtra:
        return cls(
            f'{purpose} needs the "{extra}" extra: in the shelftwin folder, '
            f'run `pip install ".[{extra}]"` (or `uv sync --extra {extra}`)'
        )

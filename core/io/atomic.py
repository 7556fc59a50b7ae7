"""Writing a file so that a reader sees the old one or the whole new one, never a part."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from shelftwin.core.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise InputError.at(target, "this is a folder; name a file to write")
    scratch = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError.at(target, f"cannot be written ({cause}); choose another place") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def new_folder(path: str | os.PathLike[str], fix: str) -> Iterator[Path]:
    """Yield a scratch path at which to make a folder, which becomes `path` if the block succeeds.

    Nothing is replaced: `fix` says what to do if `path` exists.
    """
    target = Path(path)
    if target.exists():
        raise InputError.at(target, f"this exists, and is never overwritten; {fix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".", dir=target.parent) as scratch:
            yield (staged := Path(scratch, target.name).absolute())
            staged.rename(target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError.at(target, f"cannot be written ({cause}); choose another place") from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")

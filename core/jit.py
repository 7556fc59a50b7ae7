"""Compiling with numba, with a disk cache that is never stale and never required.

numba's own cache looks only at the file of the function itself, though the machine code also holds
every kernel it calls and every constant it reads. So each kernel is cached in a folder that is
named after all of those.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config  # its settings are made at import, so type checkers miss them
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = __name__.partition(".")[0]


def kernel(function: Function) -> Function:
    """Compile a function at its first call, or load it from the cache."""
    folder = None
    with suppress(OSError):  # typed at a prompt, so never cached
        source = Path(inspect.getfile(function)).resolve()
        folder = _cache_folder(source, function.__name__, _digest(function))
    usual, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(function, cache=folder is not None, **_OPTIONS))
    finally:
        _CONFIG.CACHE_DIR = usual


def subroutine(function: Function) -> Function:
    """A function for kernels to call. From Python it runs uncompiled.

    It has no entry point and no cache of its own, so it compiles in about half a kernel's time.
    """
    with suppress(OSError):
        _digest(function)
    return register_jitable(**_OPTIONS)(function)


def pack(*records: Mapping[str, Any]) -> np.recarray:
    """One array of `records` with the same names and shapes; a kernel reads `packed[0].name`.

    A call hands over one array where it would hand over many, and the shapes are compiled in.
    """
    fields = [(name, float, np.shape(value)) for name, value in records[0].items()]
    return np.array([tuple(record.values()) for record in records], fields).view(np.recarray)


def bind(function: Callable[..., Any], *fixed: object, then: tuple[object, ...]) -> partial[Any]:
    """A kernel with its first arguments fixed, compiled now for further ones like `then`.

    A plain call looks up the type of every argument, which takes longer than a control cycle's
    arithmetic. This one does not, so later arrays must have the dtype and the number of dimensions
    of those in `then`. Nothing checks that; their strides are free.
    """
    if not is_jitted(function):  # NUMBA_DISABLE_JIT is set, for debugging
        return partial(function, *fixed)
    later = [
        numba.typeof(value).copy(layout="A")
        if isinstance(value, np.ndarray)
        else numba.typeof(value)
        for value in then
    ]
    return partial(cast(Any, function).compile((*map(numba.typeof, fixed), *later)), *fixed)


def _digest(function: Callable[..., Any]) -> str:
    """Name all that goes into a function's machine code, and note that on it for its callers."""
    # Read now: by the first call, an upgrade may have replaced the file that was imported.
    source = Path(inspect.getfile(function)).read_bytes()
    ingredients = b"".join([source, *_ingredients(function.__globals__)])
    vars(function)["digest"] = digest = hashlib.sha256(ingredients).hexdigest()[:16]
    return digest


def _ingredients(namespace: Mapping[str, Any], nested: bool = False) -> Iterator[bytes]:
    """The constants and the kernels in a module, and in those of our modules that it names."""
    for value in namespace.values():
        if is_jitted(value) or inspect.isfunction(value):
            yield vars(getattr(value, "py_func", value)).get("digest", "").encode()
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, tuple):
            yield from _ingredients(dict(enumerate(value)), nested=True)  # type: ignore[arg-type]
        elif isinstance(value, int | float):
            yield repr(value).encode()
        elif isinstance(value, ModuleType) and value.__name__.startswith(_PACKAGE) and not nested:
            yield from _ingredients(vars(value), nested=True)


def _cache_folder(source: Path, name: str, digest: str) -> Path | None:
    """The first writable place for a kernel's machine code, cleared of old and damaged files."""
    install = hashlib.sha256(bytes(source.parent)).hexdigest()[:16]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    homes = [source.parent / "__pycache__", Path(user, _PACKAGE, install)]
    if _CONFIG.CACHE_DIR:
        homes.insert(0, Path(_CONFIG.CACHE_DIR, _PACKAGE, install))
    for home in homes:
        with suppress(OSError):
            folder = home / f"{source.stem}.{name}" / digest
            for other in folder.parent.glob("*"):
                if other != folder or not all(map(_is_whole, other.glob("*/*.nb[ic]"))):
                    shutil.rmtree(other, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return folder
    return None


def _is_whole(file: Path) -> bool:
    """Whether a pickle was written to its end, which a power cut can prevent."""
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - 1))
        return stream.read() == pickle.STOP

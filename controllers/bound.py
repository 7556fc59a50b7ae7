"""Handing many arrays to a kernel cheaply, and copying the objects that do so."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import Any, Protocol

from numba import types
from numba.experimental import structref
from numba.extending import is_jitted

from shelftwin.core.jit import kernel


class Bound:
    """An object whose cached properties are views and bound kernels.

    A copy or a pickle leaves those out, so that it makes its own, of its own arrays.
    """

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


class Bundle(Protocol):
    """Values that a kernel takes as one pointer. Each array that is passed alone costs 0.1 µs."""

    values: Any


def bundle(*values: object) -> Bundle:
    return _bundle(values) if is_jitted(_bundle) else SimpleNamespace(values=values)


@structref.register
class _BundleType(types.StructRef):
    pass


class _Bundle(structref.StructRefProxy):
    values: Any


structref.define_proxy(_Bundle, _BundleType, ["values"])


@kernel
def _bundle(values: tuple[object, ...]) -> Bundle:
    return _Bundle(values)

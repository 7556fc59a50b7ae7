"""Copying objects whose kernels are bound to their arrays."""

from __future__ import annotations

from functools import cached_property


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

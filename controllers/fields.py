"""State that compiled code keeps between cycles, declared so that mypy sees its fields."""

from __future__ import annotations

import numpy as np

from shelftwin.core.jit import pack


class Fields:
    """A subclass lists a NumPy record's fields, each with its first value. All are floats."""

    @classmethod
    def new(cls, count: int = 1, **values: object) -> np.recarray:
        """`count` equal records. A kernel reads one just as it would read an instance."""
        first = {name: value for name, value in vars(cls).items() if not name.startswith("_")}
        return np.repeat(pack(first | values), count).view(np.recarray)

"""Units and ways to write a rotation, and what the user may say of them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from shelftwin.core.errors import InputError

SCALES = {
    "length": {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "angle": {"rad": 1.0, "deg": np.pi / 180},
}
_SPELLINGS = {
    "m": "met(er|re)s?",
    "dm": "decimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "in": "inch(es)?",
    "ft": "f(oo|ee)t",
    "s": "sec(ond)?s?",
    "ms": "msecs?|millis(ec(ond)?s?)?",
    "us": "[µμ]s|usecs?|micros(ec(ond)?s?)?",
    "ns": "nsecs?|nanos(ec(ond)?s?)?",
    "rad": "radians?",
    "deg": "°|degrees?",
}
QUATERNION_ORDERS = ("wxyz", "xyzw")
_EULER_ORDER = re.compile(r"(?!.*(.).*\1)([xyz]{3}|[XYZ]{3})")
RATES = (0.1, 1e6)  # Hz


def unit_named(word: str) -> str | None:
    """The short name of a unit in `SCALES`, however it is spelt."""
    word = word.strip().lower()
    return next((u for u, long in _SPELLINGS.items() if re.fullmatch(f"{u}|{long}", word)), None)


def is_euler_order(form: str) -> bool:
    return _EULER_ORDER.fullmatch(form) is not None


@dataclass(frozen=True)
class Conventions:
    """What the user knows of a file. Each value overrules the file, or is an error.

    Attributes:
        rotation: "wxyz" or "xyzw" for a quaternion, "rotvec", or the order of Euler angles as
            SciPy spells it: "XYZ" about the moving axes, "xyz" about the fixed ones.
        rate: Rows a second, in place of any clock that the file has.
        columns: Names for the columns of a table or array.
        frame: The TF frame to give poses in, in place of the root of the tree.
        take: Which of a file's several takes to read, from 1.
    """

    length_unit: str | None = None
    time_unit: str | None = None
    angle_unit: str | None = None
    rotation: str | None = None
    rate: float | None = None
    columns: tuple[str, ...] = ()
    frame: str | None = None
    take: int | None = None

    def __post_init__(self) -> None:
        for quantity, scales in SCALES.items():
            if (unit := self.unit(quantity)) not in (None, *scales):
                raise InputError(f"the {quantity} unit is one of {', '.join(scales)}, not {unit!r}")
        form = self.rotation or "rotvec"
        if form not in (*QUATERNION_ORDERS, "rotvec") and not is_euler_order(form):
            raise InputError(f"a rotation is wxyz, xyzw, rotvec or an order like XYZ, not {form!r}")
        if self.rate is not None and not RATES[0] <= self.rate <= RATES[1]:
            raise InputError(f"the rate must be between 0.1 and 1,000,000 Hz, not {self.rate}")
        if self.take is not None and not (isinstance(self.take, Integral) and self.take >= 1):
            raise InputError(f"a take is named by its number, from 1, not {self.take!r}")

    def unit(self, quantity: str) -> str | None:
        unit: str | None = getattr(self, f"{quantity}_unit")
        return unit

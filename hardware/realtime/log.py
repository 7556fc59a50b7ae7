"""The log of a run on real arms: a `.npy` file that is mapped into the control loop's memory.

Writing a row makes no system call, and what is written outlives the process, however it ends.
`numpy.load` reads the file at any moment; rows that were never reached have a time of NaN.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.core.io.atomic import replacing

_BOTH_ARMS = (float, (2, 7))
ROW = np.dtype(
    [
        ("time", float),  # s, counted in cycles
        ("wall", float),  # s, on the computer's clock
        ("position", *_BOTH_ARMS),
        ("velocity", *_BOTH_ARMS),
        ("command", *_BOTH_ARMS),
        ("torque", *_BOTH_ARMS),
        ("age", np.int32, (2,)),  # each arm's requests since the one that this feedback answers
        ("progress", float),  # s, on the plan's clock, which may slow down or wait
        ("holding", bool),  # whether the controller had the box in its grip
    ]
)


def create(path: Path, rows: int) -> None:
    """Write an empty log in full, so that a full disk shows before anything moves."""
    empty = np.zeros(rows, ROW)
    empty["time"] = np.nan
    _save(path, empty)


def finish(path: Path) -> NDArray[np.void]:
    """Cut the log down to the rows that were written, and return them."""
    rows = np.load(path)
    rows = rows[np.isfinite(rows["time"])]
    _save(path, rows)
    return rows


def last_progress(path: Path) -> float | None:
    """How far along its plan a finished log's run came; None if it never began."""
    rows = np.load(path, mmap_mode="r")
    return float(rows["progress"][-1]) if len(rows) else None


def _save(path: Path, rows: NDArray[np.void]) -> None:
    with replacing(path) as scratch:
        np.save(scratch, rows)


class Writer:
    """Fills a log that `create` made, row by row."""

    def __init__(self, path: Path) -> None:
        rows = np.asarray(np.load(path, mmap_mode="r+"))
        rows["wall"] = 0.0  # touches every page now, not in the loop
        self._time, *self._columns = (rows[name] for name in ROW.names or ())
        self._count = 0

    def add(self, time: float, *values: ArrayLike) -> None:
        """Write one row, with the values in the order of `ROW`."""
        for column, value in zip(self._columns, values, strict=True):
            column[self._count] = value
        self._time[self._count] = time  # last, so that a row with a time is whole
        self._count += 1

"""Turning each press back as soon as the plates touch, and finding those moments in the log."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.backend import Backend, Reading
from shelftwin.controllers.controller import Controller
from shelftwin.core.poses import Array

# All assumed.
_TOUCH = 4.0  # N more than before the press, on both handles
_OVERSHOOT = 12.0  # N more that the contact stop allows in a press, since a touch is felt late
_JUMP = 0.01  # s by which the plan's clock leaps at a touch, at the least


class TouchGuard:
    """Stands between a `controller` and its `backend`, and turns each press back at the touch.

    `presses` (N, 2) are the plan's times at which each begins and turns. Its way out mirrors its
    way in, so skipping from the one to the other leaves the target where it is.
    """

    def __init__(self, backend: Backend, controller: Controller, presses: Array) -> None:
        self.drive, self.write = backend.drive, backend.write
        self._backend, self._controller, self._presses = backend, controller, presses.tolist()
        self._before = np.zeros((2, 3))
        self._ends: float | None = None  # of the press that is under way, by the plan's clock

    def read(self) -> Reading:
        controller = self._controller
        if self._ends is not None and controller.progress > self._ends:
            self._ends = None
            controller.expect_contact(0.0)
        if self._presses:
            (begins, turns), now = self._presses[0], controller.progress
            if now < begins:
                self._before[:] = controller.force
            elif self._ends is None:
                self._ends = 2 * turns - begins
                controller.expect_contact(_OVERSHOOT)
            elif now > turns - _JUMP:
                del self._presses[0]
            elif np.square(controller.force - self._before).sum(axis=1).min() > _TOUCH**2:
                controller.skip_to(2 * turns - now)
        return self._backend.read()


def touch_rows(progress: Array) -> NDArray[np.intp]:
    """The last cycle of each press that ended in a touch, from the log's `progress`."""
    return np.flatnonzero(np.diff(progress) > _JUMP)

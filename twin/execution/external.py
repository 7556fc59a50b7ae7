"""Running a plan on a backend of the user's own: anything with `read`, `write` and `drive`.

Nothing is taken on trust. Readings are checked and copied, and however the run ends, the last
torque that was written is one that holds the arms and the box still.
"""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.backend import Backend, Reading
from shelftwin.controllers.controller import Controller
from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.twin.execution.control import check_gains, controller_for
from shelftwin.twin.execution.measured import measured_record
from shelftwin.twin.execution.record import Record
from shelftwin.twin.model.joints import checked_drive
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.planning.transit import with_transit

_ARRAYS = ("position", "velocity", "torque")
# All assumed.
_THERE = 0.02  # rad from the first posture; the gears' wind-up and a last move's rest are less
_MOVED = 0.05  # rad that a joint may drift between the look and the first cycle
_LONGEST_GAP = 0.05  # s between two readings
_MOST_REPEATS = 100  # readings in a row with the same time
_HOLD_CYCLES, _BLIND_CYCLES = 400, 20  # after a stop: with readings, and without
_CTRL_C = "stopped by Ctrl-C"


class CheckedBackend:
    """A user's `backend`, with its time counted from the first cycle, and a log of every cycle.

    Whatever goes wrong in it is raised as a `SafetyStop`.
    """

    def __init__(self, backend: Backend) -> None:
        lacking = [name for name in ("read", "write", "drive") if not hasattr(backend, name)]
        if lacking:
            raise InputError(
                f"a backend needs read(), write(torque) and drive, and this "
                f"{type(backend).__name__} has no {' or '.join(lacking)}"
            )
        self.drive, self._backend = checked_drive(backend.drive), backend
        self._row = np.zeros((4, 2, 7))  # as in `_ARRAYS`, and then the command
        self.reading = Reading(0.0, *self._row[:3])
        self.times: list[float] = []
        self.rows: list[Array] = []
        self._origin, self._repeats = math.nan, 0

    def look(self) -> Array:
        """(2, 7) Where the arms stand. Raises `InputError` for a reading of the wrong form."""
        self._take(self._backend.read())
        return self.reading.position.copy()

    def read(self) -> Reading:
        reading, before = self.reading, self.reading.time
        try:
            time = self._take(self._backend.read())
        except Exception as error:
            raise self._stop(f"the backend's read() failed with {error!r}") from error
        if math.isnan(self._origin):
            self._origin = time
        gap = time - self._origin - before
        self._repeats = self._repeats + 1 if gap == 0 else 0
        if not 0 <= gap <= _LONGEST_GAP:
            raise self._stop(f"the backend's clock jumped by {gap:.3g} s")
        if self._repeats > _MOST_REPEATS:
            raise self._stop(f"the backend's clock stood still for {_MOST_REPEATS} readings")
        reading.time = time - self._origin
        return reading

    def write(self, torque: Array) -> None:
        self._row[3] = torque
        try:
            self._backend.write(torque.copy())
        except Exception as error:
            raise self._stop(f"the backend's write() failed with {error!r}") from error
        self.times.append(self.reading.time)
        self.rows.append(self._row.copy())

    def _stop(self, reason: str) -> SafetyStop:
        return SafetyStop(reason, self.reading.time)

    def _take(self, reading: Reading) -> float:
        """Copy in a reading's arrays, and return its time."""
        try:
            for name, row in zip(_ARRAYS, self._row, strict=False):
                if np.shape(values := getattr(reading, name)) != (2, 7):
                    raise ValueError(f"its {name} has the shape {np.shape(values)}")
                row[...] = values
            return float(reading.time)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                "read() must return an object with a time in seconds, and position, velocity and "
                f"torque, each of shape (2, 7): {error}"
            ) from error


def run_on(backend: Backend, plan: Plan) -> Record:
    """Lead the arms from where they stand into `plan`, and carry it out.

    Raises `Refusal` or `InputError` before any torque is written. After that, a failure is in the
    record. Ctrl-C brakes along the path, and has its usual effect once the arms are at rest.
    """
    arms = CheckedBackend(backend)
    check_gains(plan.scene)
    here, first = arms.look(), plan.motion.joints[0]
    if np.isfinite(here).all() and np.abs(gen3.nearest_turn(here, first) - first).max() > _THERE:
        plan = with_transit(plan, here)
    controller = controller_for(plan, arms.drive)
    controller.warm_up()

    began = perf_counter()
    with _braking_on_ctrl_c(controller):
        try:
            stop = _first_cycle(controller, arms, here) or drive(controller, arms)
        except BaseException:
            _come_to_rest(controller, arms)
            _hand_over(backend)
            raise
        moving = len(arms.times)
        if stop:
            _come_to_rest(controller, arms)
        if doubt := _hand_over(backend):
            stop = SafetyStop(f"{stop.reason}. Then {doubt}" if stop else doubt, arms.reading.time)

    time = np.array(arms.times[:moving])
    position, velocity, torque, command = np.reshape(arms.rows[:moving], (-1, 4, 2, 7)).swapaxes(
        0, 1
    )
    return measured_record(
        *(plan, time, position, velocity, command, torque),
        stop=stop,
        seconds=perf_counter() - began,
        felt=controller.felt,
        progress=controller.progress_at(time),
        details={"box_held": controller.holding},
    )


def _first_cycle(controller: Controller, arms: CheckedBackend, here: Array) -> SafetyStop | None:
    """Planning a transit takes time, so make sure that the arms are still where they were."""
    try:
        reading = arms.read()
        moved = np.abs(gen3.nearest_turn(reading.position, here) - here)
        if np.isfinite(reading.position).all() and not moved.max() <= _MOVED:
            return SafetyStop("the arms moved, or misread, before any torque was written", 0.0)
        arms.write(controller.step(reading))
    except SafetyStop as stop:
        return stop
    return None


def _come_to_rest(controller: Controller, arms: CheckedBackend) -> None:
    """Hold while there are readings, and end on a torque that only carries the arms and the box."""
    if not arms.rows:  # they were never ours
        return
    with suppress(SafetyStop):
        for _ in range(_HOLD_CYCLES):
            arms.write(controller.hold(arms.read()))
        return
    with suppress(SafetyStop):
        for _ in range(_BLIND_CYCLES):
            arms.write(controller.hold(Reading(math.nan, np.full((2, 7), math.nan))))


def _hand_over(backend: Backend) -> str:
    """Call the backend's own `hold`, if it has one. Return what went wrong with that."""
    try:
        if callable(hold := getattr(backend, "hold", None)):
            hold()
    except Exception as error:
        return f"the backend's hold() failed with {error!r}"
    return ""


@contextmanager
def _braking_on_ctrl_c(controller: Controller) -> Iterator[None]:
    """Put off the first Ctrl-C until the block's end. A second one acts at once."""
    usual, pressed = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def brake(*_: object) -> None:
        pressed.append(signal.signal(signal.SIGINT, usual))
        controller.brake(_CTRL_C)

    signal.signal(signal.SIGINT, brake)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        signal.raise_signal(signal.SIGINT)

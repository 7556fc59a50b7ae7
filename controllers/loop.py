"""The control loop. The backend sets its pace: a physics step, or a real millisecond."""

from __future__ import annotations

from shelftwin.controllers.backend import Backend
from shelftwin.controllers.controller import Controller
from shelftwin.controllers.safety import SafetyStop


def drive(controller: Controller, backend: Backend) -> SafetyStop | None:
    """Read, control and write until the motion ends, or until a stop, which it returns.

    After a stop, it is for the caller to leave real arms holding their position.
    """
    read, step, write = backend.read, controller.step, backend.write
    end = controller.until - 1e-9  # for rounding
    try:
        while not (reading := read()).time >= end:  # a time that is NaN goes on to be refused
            write(step(reading))
            if controller.done:
                break
    except SafetyStop as stop:
        return stop
    return None

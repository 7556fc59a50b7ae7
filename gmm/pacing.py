"""A path's clock: evenly spaced rows, named phases, and another pace along the same way."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from shelftwin.core.errors import InputError
from shelftwin.core.poses import PHASES, Array, PoseTrajectory
from shelftwin.gmm.phases import find_phases, name_phases
from shelftwin.gmm.skill import LONGEST, RATE

LEAST_RATE = 100.0  # Hz, promised of every plan
WAY_POINTS = 0.11  # s; between rows farther apart, a spline could swing where no row ever went


def paced(
    path: PoseTrajectory, duration: float | None = None, speed: float | None = None
) -> PoseTrajectory:
    """The same path, evenly timed from zero at `LEAST_RATE` or more, and with its phases.

    Its transport takes `duration` seconds or runs `speed` times as fast, if one is given.
    Rows that sample a curve are joined by a spline, and way-points by straight lines.
    """
    if duration is None and speed is None and _is_paced(path):
        return path
    given = path
    if np.diff(path.time).max() > WAY_POINTS:
        path = path.at(path.time[0] + _clock(path.duration))
    begins, ends = transport_of(path if given.phase is None else given)
    own = np.array([0.0, begins, ends, path.duration])
    stretch = (duration or (ends - begins) / (speed or 1.0)) - (ends - begins)
    knots = own + np.array([0.0, 0.0, stretch, stretch])
    clock = _clock(knots[-1])
    spline = CubicSpline(path.time - path.time[0], np.column_stack([path.position, path.quat_wxyz]))
    rows = spline(np.interp(clock, knots, own))
    return PoseTrajectory(clock, rows[:, :3], rows[:, 3:], name_phases(clock, knots[1], knots[2]))


def transport_of(path: PoseTrajectory) -> tuple[float, float]:
    """When the transport begins and ends, from the first row: all along, if nothing moves."""
    try:
        begins, ends = find_phases(path)
    except InputError:
        return 0.0, path.duration
    return begins - float(path.time[0]), ends - float(path.time[0])


def _is_paced(path: PoseTrajectory) -> bool:
    steps = np.diff(path.time)
    even = np.ptp(steps) < 1e-6 * steps[0] and steps[0] <= (1 + 1e-6) / LEAST_RATE
    named = path.phase is not None and np.isin(path.phase, PHASES).all()
    return bool(path.time[0] == 0 and even and named)


def _clock(duration: float) -> Array:
    if duration > LONGEST:
        raise InputError(f"the path would take {duration:g} s; the limit is {LONGEST:g} s")
    return np.linspace(0.0, duration, max(int(np.ceil(duration * RATE - 1e-6)), 3) + 1)

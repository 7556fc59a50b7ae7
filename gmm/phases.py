"""Finding where a demonstration's grasp ends and its release begins."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.poses import PHASES, Array, PoseTrajectory
from shelftwin.gmm.coordinates import IN_METRES, to_coordinates

LEAST_MOVE = 0.005  # m, assumed: a box that stays this near its first pose was not moved
NUDGE = 0.008  # m, assumed: closing the handles may shift the box this far
REST_SHARE = 0.015  # of the top speed; below it the box counts as still
SHORTEST_PAUSE = 0.4  # s, assumed
WINDOW_SHARE = 0.02  # of the move's duration, over which speed is measured


def find_phases(track: PoseTrajectory) -> tuple[float, float]:
    """The times at which the transport begins and ends, on the track's own clock.

    The transport runs from the last rest near the first pose to the first rest near the last.
    With no rest there, it takes in that end of the track. Phases that the track names are kept.
    """
    time = track.time
    if track.phase is not None and (named := time[track.phase == "transport"]).size > 1:
        return float(named[0]), float(named[-1])
    x = to_coordinates(track, track.pose(0).rotation) * IN_METRES
    noise = jitter_of(x)
    from_first, from_last = (np.linalg.norm(x - x[row], axis=1) for row in (0, -1))
    if from_first.max() < max(LEAST_MOVE, 8 * noise):
        raise InputError(
            f"the box never moves more than {1000 * from_first.max():.1f} mm; "
            "check that this is the moving body, and that its positions are in metres"
        )
    near = min(NUDGE + 5 * noise, 0.4 * from_first.max())
    left = int(np.argmax(from_first > near))
    arrived = len(x) - 1 - int(np.argmax(from_last[::-1] > near))
    left, arrived = min(left, arrived), max(left, arrived)
    excess = _excess_speed(time, x, WINDOW_SHARE * (time[arrived] - time[left]), noise)
    begins, ends = (
        _first_rest(time[way], _through_pauses(time[way], x[way], excess[way], noise))
        for way in (slice(left, None, -1), slice(arrived, None))
    )
    return begins, ends


def name_phases(time: Array, begins: float, ends: float) -> NDArray[np.str_]:
    """(N,) Each time's phase, for a transport that `begins` and `ends` then."""
    return np.array(PHASES)[(time >= begins - 1e-9).astype(int) + (time > ends + 1e-9)]


def window_means(time: Array, x: Array, at: Array, width: float) -> Array:
    """(M, K) The means of x (N, K) over windows centred on `at`, which narrow near the ends.

    It takes time in proportion to N + M whatever the width, and the rows may be unevenly spaced.
    """
    time, at = time - time[0], at - time[0]  # a clock that counts from 1970 has few digits to spare
    steps = np.diff(time)[:, None]
    slopes = np.diff(x, axis=0) / steps
    areas = np.vstack([np.zeros_like(x[:1]), np.cumsum(steps * (x[1:] + x[:-1]) / 2, axis=0)])

    def integral(to: Array) -> Array:
        row = np.clip(np.searchsorted(time, to) - 1, 0, len(time) - 2)
        lag = (to - time[row])[:, None]
        return areas[row] + lag * (x[row] + slopes[row] * lag / 2)

    half = np.clip(np.minimum(at, time[-1] - at), width * 1e-3, width / 2)
    return (integral(at + half) - integral(at - half)) / (2 * half[:, None])


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _through_pauses(time: Array, x: Array, excess: Array, noise: float) -> Array:
    """`excess`, on the way from the move to one end, as if the box had not paused on that way.

    A rest just off the end is a pause if it lies toward the move. A nudge goes sideways.
    """
    excess, way = excess.copy(), x[0] - x[-1]
    for first, after in runs(excess < 0):
        offset = x[first:after].mean(axis=0) - x[-1]
        along = offset @ way / max(float(np.linalg.norm(way)), 1e-12)
        on_the_way = along > max(0.001, 3 * noise, 0.8 * float(np.linalg.norm(offset)))
        if after < len(x) and on_the_way and abs(time[after] - time[first]) > SHORTEST_PAUSE:
            excess[:after] = abs(excess[:after])
    return excess


def _first_rest(time: Array, excess: Array) -> float:
    """The time, between rows, at which `excess` first falls to zero; else the last time."""
    row = 1 + int(np.argmax(np.append(excess[1:], -1.0) < 0))
    if row == len(time):
        return float(time[-1])
    return float(np.interp(0.0, [excess[row], max(excess[row - 1], 0.0)], time[[row, row - 1]]))


def _excess_speed(time: Array, x: Array, window: float, noise: float) -> Array:
    """(N,) How much faster the box moves than one at rest seems to."""
    step = float(np.median(np.diff(time)))
    window = max(window, step)
    # Both windows stay whole at the track's ends, where noise would otherwise pass for motion.
    margin = min(1.5 * window, (time[-1] - time[0]) / 2)
    at = np.clip(time, time[0] + margin, time[-1] - margin)
    later, sooner = (window_means(time, x, at + lag, window) for lag in (window, -window))
    speed = np.linalg.norm(later - sooner, axis=1) / (2 * window)
    jitter = noise * np.sqrt(2 * step / window) / (2 * window)
    return speed - max(REST_SHARE * speed.max(), 2 * jitter)


def jitter_of(x: Array) -> float:
    """The size of the tracker's jitter, from fourth differences, which smooth motion hardly has."""
    if len(x) < 20:
        return 0.0
    return float(np.median(np.linalg.norm(np.diff(x, 4, axis=0), axis=1)) / np.sqrt(70))

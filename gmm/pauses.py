"""Pauses in mid-move, which are no part of a skill."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from shelftwin.core.poses import PoseTrajectory
from shelftwin.gmm.coordinates import IN_METRES, to_coordinates, to_poses
from shelftwin.gmm.phases import SHORTEST_PAUSE, find_phases, jitter_of, window_means

# Assumed, for a box held still and for one that sways in the hands: it stays within this share of
# the move's size for this share of the transport.
HOLDS = ((0.015, 0.10), (0.05, 0.20))
_SAMPLES = 400
_END = 0.06  # of the transport
_MOST = 20  # pauses in one take


def without_pauses(track: PoseTrajectory) -> tuple[PoseTrajectory, list[float]]:
    """The track as if the box had gone straight on at each pause, and the seconds cut from each."""
    cuts: list[float] = []
    while len(cuts) < _MOST and (shorter := _without_longest(track)):
        cuts.append(track.duration - shorter.duration)
        track = shorter
    return track, cuts


def _without_longest(track: PoseTrajectory) -> PoseTrajectory | None:
    origin = track.pose(0).rotation
    rows = to_coordinates(track, origin)
    time, step = np.linspace(*find_phases(track), _SAMPLES, retstep=True)
    x = window_means(track.time, rows * IN_METRES, time, float(step))
    distances = cdist(x, x)
    least = 3 * jitter_of(rows * IN_METRES)
    holds = [(max(size * distances.max(), least), share) for size, share in HOLDS]
    excess, first, last, radius = max((*_longest_stay(distances < r, s), r) for r, s in holds)
    if excess < 1:
        return None
    # The box crosses the place of the pause in as long as it took over the same way on either side.
    centre = np.median(x[first : last + 1], axis=0)
    near = np.linalg.norm(x - centre, axis=1) < 2 * radius
    around = np.argmin([*near[:first][::-1], False]) + np.argmin([*near[last + 1 :], False])
    crossing = step * np.clip(around, 2, (last - first) / 3)
    cut = time[last] - time[first] - crossing
    if cut < SHORTEST_PAUSE:
        return None
    before, after = track.time < time[first], track.time > time[last]
    bridge = time[first] + crossing * np.array([0.0, 0.5, 1.0])
    times = np.concatenate([track.time[before], bridge, track.time[after] - cut])
    rows = np.vstack([rows[before], np.array([x[first], centre, x[last]]) / IN_METRES, rows[after]])
    phase = track.phase
    if phase is not None:
        phase = np.concatenate([phase[before], ["transport"] * len(bridge), phase[after]])
    return PoseTrajectory.of(times, *to_poses(rows, origin), phase)


def _longest_stay(near: NDArray[np.bool_], share: float) -> tuple[float, int, int]:
    """The longest stay near one sample, over `share` of them all; and its first and last sample.

    `near` (M, M) says which samples are near which. A move gathers pace and dies away slowly, so a
    stay at either end counts half.
    """
    index = np.arange(len(near))
    first = np.where(~near & (index < index[:, None]), index, -1).max(axis=1) + 1
    last = np.where(~near & (index > index[:, None]), index, len(near)).min(axis=1) - 1
    at_end = np.minimum(first, index[-1] - last) < _END * len(near)
    excess = (last - first) / (share * len(near)) / (1 + at_end)
    best = excess.argmax()
    return float(excess[best]), int(first[best]), int(last[best])

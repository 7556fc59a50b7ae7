"""Finding the demonstrations in a take, and the one among them that is unlike the rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.gmm.alignment import LONGEST_REST
from shelftwin.gmm.coordinates import IN_METRES, LEVER, arc_length, mean_pose, to_coordinates
from shelftwin.gmm.phases import runs, window_means
from shelftwin.recordings.cleaning import part
from shelftwin.recordings.recording import Mask

REST = 0.4  # s, assumed: a box that was put down lies still for this long
REST_SPREAD = 0.002  # m, assumed: and within this, which a box in the air seldom does
HOME = 0.05  # m, assumed: a person puts the box back this near to where it started
KEPT_REST = 1.0  # s, published: of grasp and of release
ODD_FACTOR, ODD_LEAST = 3.0, 0.02  # an odd take is this many times, and metres, farther off
_WAY = 0.01  # m from a rest, at which the box shows the way that it came or went
_STEP = 0.025  # s, of the clock on which rests are found


def repetitions(track: PoseTrajectory) -> list[PoseTrajectory]:
    """Each move from the first place to a rest elsewhere, without the trips back.

    A take that never brings the box back is one demonstration, whatever pauses it holds.
    """
    time = np.arange(track.time[0], track.time[-1], _STEP)
    if len(time) * _STEP < 3 * REST:
        return [track]
    poses = np.column_stack([track.position, 2 * LEVER * track.quat_wxyz])
    x = window_means(track.time, poses, time, 4 * _STEP)
    away = np.linalg.norm(x[:, :3] - x[0, :3], axis=1)
    resting, trips = _resting(x), runs(away > HOME)
    moves, home = [], 0
    for leaves, returns in trips:
        if goal := _put_down(x, resting, slice(leaves, returns), -1):
            nearest = home + int(away[home:leaves].argmin())
            start = _put_down(x, resting, slice(home, leaves), 0) or (nearest,)
            moves.append((start[0], goal[1] - 1, returns < len(time)))
        home = returns
    if not any(returned for _, _, returned in moves):
        return [track]
    rows = (np.searchsorted(track.time, time[[first, last]]) for first, last, _ in moves)
    return [part(track, slice(max(first - 1, 0), last + 1)) for first, last in rows]


def _resting(x: Array) -> Mask:
    half = round(REST / _STEP / 2)
    windows = sliding_window_view(np.pad(x, ((half, half), (0, 0)), mode="edge"), 2 * half + 1, 0)
    spread = np.linalg.norm(np.ptp(windows, axis=2), axis=1)
    return spread < min(REST_SPREAD + 1.5 * np.percentile(spread, 3), 4 * REST_SPREAD)


def _put_down(x: Array, resting: Mask, rows: slice, otherwise: int) -> tuple[int, int] | None:
    """Of the rests among `rows`, the one at which the box stood, rather than paused in the air.

    A box that is put down leaves the way it came, where one that pauses goes on. If none does, it
    is the first or the last, as `otherwise` is 0 or -1. Of several at that place, the longest.
    """
    rests = [(rows.start + first, rows.start + after) for first, after in runs(resting[rows])]
    if not rests:
        return None
    position = x[:, :3]
    turned = [rest for rest in rests if _turns_back(position, rest[0])]
    place = position[max(turned or [rests[otherwise]], key=np.ptp)[0]]
    there = [rest for rest in rests if np.linalg.norm(position[rest[0]] - place) < REST_SPREAD]
    return max(there, key=np.ptp)


def _turns_back(position: Array, row: int) -> bool:
    ways = []
    for side in (position[row::-1] - position[row], position[row:] - position[row]):
        lengths = np.linalg.norm(side, axis=1)
        if not (far := lengths > _WAY).any():
            return False
        ways.append(side[far.argmax()] / lengths[far.argmax()])
    return bool(ways[0] @ ways[1] > 0.5)


def trimmed(track: PoseTrajectory, begins: float, ends: float) -> PoseTrajectory:
    """Less the idle time around a transport. A rest short enough to be the grasp is kept whole."""
    first = begins - KEPT_REST if begins - track.time[0] > LONGEST_REST else -np.inf
    last = ends + KEPT_REST if track.time[-1] - ends > LONGEST_REST else np.inf
    rows = np.searchsorted(track.time, [first, last], side="right")
    return part(track, slice(max(rows[0] - 1, 0), rows[1] + 1))


def odd_ones(tracks: Sequence[PoseTrajectory]) -> dict[int, float]:
    """The tracks whose paths are unlike the rest, and by how much (root mean square, m).

    Paths are compared at equal shares of their length, so timing plays no part. Of two that
    disagree outright, the second is named.
    """
    if len(tracks) < 2:
        return {}
    origin = mean_pose([track.pose(0) for track in tracks]).rotation
    paths = np.array([_evenly(t.time, to_coordinates(t, origin) * IN_METRES) for t in tracks])
    usual = np.median(paths, axis=0) if len(tracks) > 2 else paths[0]
    misses = np.sqrt(((paths - usual) ** 2).sum(axis=2).mean(axis=1))
    if len(tracks) == 2:
        limit = np.linalg.norm(np.ptp(usual, axis=0)) / 3
        return {1: float(misses[1])} if misses[1] > limit else {}
    odd = {}
    for index, miss in enumerate(misses):
        others = float(np.percentile(np.delete(misses, index), 60))
        if miss > max(ODD_FACTOR * others, ODD_LEAST):
            odd[index] = float(miss)
    return odd


def _evenly(time: Array, x: Array) -> Array:
    """(100, K) Points at equal distances along a path, smoothed so that jitter adds no length."""
    x = window_means(time, x, np.linspace(time[0], time[-1], 200), np.ptp(time) / 50)
    along = arc_length(x)
    marks = np.linspace(0.0, along[-1], 100)
    return np.column_stack([np.interp(marks, along, column) for column in x.T])

"""Mending one recorded body: its clock, its quaternions' signs, its spikes and its gaps.

Nothing is smoothed: a row that is sound comes out as it went in.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.gmm.coordinates import LEVER
from shelftwin.recordings.recording import Body, Mask

MAX_GAP = 0.25  # s, assumed: a hand's path over this long follows from how it begins and ends
LONGEST = 86_400.0  # s, of a recording
SPIKE = 0.004  # m, assumed: a smaller departure is left to the fit
SPIKE_SPAN = 0.025  # s, assumed: of the running median, to either side
ACCELERATION = 10.0  # m/s², assumed: more than a carried box has
TOP_SPEED = 10.0  # m/s, assumed
STILL = 0.005  # m, assumed: a box that is this near to where it was lost did not move meanwhile


@dataclass
class Log:
    """What was done to one file, and where in the file each moment stands.

    `is_cut` says that `body` holds only the rows between the times that the user gave.
    """

    path: FilePath
    body: Body
    notes: list[str] = field(default_factory=list)
    is_cut: bool = False

    def count(self, count: int, done: str, thing: str, detail: str = "") -> None:
        if count:
            self.notes.append(f"{done} {count:,} {thing}{'s' * (count != 1)}{detail}")

    def error(self, problem: str, at: float) -> InputError:
        """The error for a problem `at` seconds after the first row."""
        lines, row = self.body.lines, abs(self.body.time - self.body.time.min() - at).argmin()
        return InputError.at(self.path, problem, None if lines is None else lines[row])


def sound_rows(log: Log) -> PoseTrajectory:
    """The rows in which the body was seen, one for each moment, in seconds from the first row."""
    body = log.body
    time = body.time - body.time.min()
    rows = np.flatnonzero(body.seen)
    if len(rows) < 2 or np.ptp(time[rows]) == 0:
        raise log.error("the box is seen at fewer than two moments; check the body and the time", 0)
    if time.max() > LONGEST:
        problem = f"the clock runs for {time.max():.3g} s, and the limit is a day"
        raise log.error(f"{problem}; check this row, or give --time-unit", time.max())
    unseen = int(rows[0] + len(time) - 1 - rows[-1])
    log.count(unseen, "left out", "row", " with no pose, at the ends")
    rows = _in_order(rows, time, log)
    again = np.diff(time[rows]) == 0
    moved = np.linalg.norm(np.diff(body.position[rows], axis=0), axis=1) > 10 * STILL
    if (again & moved).sum() > len(rows) / 10:
        problem = "many rows share a time but not a place; are they several bodies?"
        at = time[rows[(again & moved).argmax()]]
        raise log.error(f"{problem} Name each row's in a column called body", at)
    log.count(int(again.sum()), "dropped", "repeated time stamp")
    rows = rows[np.append(True, ~again)]
    return PoseTrajectory(time[rows], body.position[rows], body.quat_wxyz[rows])


def _in_order(rows: NDArray[np.intp], time: Array, log: Log) -> NDArray[np.intp]:
    """A row that came a little late is put in its place; a clock that starts again is an error."""
    steps, lines = np.diff(time[rows]), log.body.lines
    late = int((steps < 0).sum())
    if _steps_back(steps).any() or late > len(steps) / 4:
        fix = "give each take a file, in rising time, or keep one stretch with --between"
        problem = f"time steps back by {-steps.min():g} s; {fix}"
        line = None if lines is None else lines[rows[steps.argmin() + 1]]
        raise InputError.at(log.path, problem, line)
    log.count(late, "put in order", "late row")
    return rows[np.argsort(time[rows], kind="stable")]


def _steps_back(steps: Array) -> Mask:
    return steps < -5 * np.median(abs(steps))


def stretch_between(body: Body, between: tuple[float, float]) -> slice | None:
    """Where the clock steps back: the rows in one unbroken stretch that two times mean, if any.

    The times count from the first row, or from the earliest, or on through each step back. The
    first of these that finds about the most rows is taken.
    """
    steps = np.diff(body.time)
    if not len(steps) or not (back := _steps_back(steps)).any():
        return None
    unbroken = np.append(0.0, np.cumsum(np.where(back, np.median(abs(steps)), steps)))
    stretches = np.split(np.arange(len(unbroken)), np.flatnonzero(back) + 1)
    found = []
    for time in (body.time - body.time[0], body.time - body.time.min(), unbroken):
        inside = (between[0] - 1e-6 <= time) & (time <= between[1] + 1e-6)
        for rows in (stretch[inside[stretch]] for stretch in stretches):
            if len(rows) > 1 and np.ptp(time[rows]) >= 0.9 * np.ptp(time[inside]):
                found.append(rows)
    most = max(map(len, found), default=0)
    return next((slice(rows[0], rows[-1] + 1) for rows in found if len(rows) >= 0.9 * most), None)


def sign_flips(body: Body) -> int:
    """How often the recorded quaternion changes sign. A `PoseTrajectory` mends that by itself."""
    quats = body.quat_wxyz[body.seen]
    return int((np.einsum("ij,ij->i", quats[1:], quats[:-1]) < 0).sum())


def part(track: PoseTrajectory, rows: slice | Mask) -> PoseTrajectory:
    return PoseTrajectory(track.time[rows], track.position[rows], track.quat_wxyz[rows])


def typical_step(time: Array) -> float:
    return float(np.median(np.diff(time)))


def without_spikes(track: PoseTrajectory, log: Log) -> PoseTrajectory:
    """Less the rows in which the pose darts away and comes back."""
    step = typical_step(track.time)
    half = int(np.clip(round(SPIKE_SPAN / step), 3, 100))
    if len(track) < 6 * half:
        return track
    x = _trace(track)
    strides = np.linalg.norm(np.diff(x, axis=0, prepend=x[:1]), axis=1)
    usual = _running_median(strides, 2 * half)  # noise and speed both show in it
    away = np.sqrt(sum((column - _running_median(column, half)) ** 2 for column in x.T))
    # The median cuts the corner where the box turns back, and lags at the two ends.
    corner = np.minimum(ACCELERATION * (half * step) ** 2 / 8, 2 * half * usual)
    at_end = np.minimum(np.arange(len(x)), np.arange(len(x))[::-1]) < half
    spikes = away > SPIKE + corner + usual * (3 + half * at_end)
    expected = usual * np.diff(track.time, prepend=0.0) / step
    leaps = np.flatnonzero(strides > 2 * SPIKE + 5 * expected)
    for out, back in pairwise(leaps):  # a longer spike: a leap, and soon the leap that undoes it
        undone = np.linalg.norm(x[out] - x[out - 1] + x[back] - x[back - 1]) < strides[out] / 2
        if undone and track.time[back] - track.time[out] < MAX_GAP and not spikes[out - 1]:
            spikes[out:back] = True
    if spikes.sum() > len(track) / 2:
        return track
    log.count(int(spikes.sum()), "removed a spike in", "row")
    return part(track, ~spikes)


def _running_median(x: Array, half: int) -> Array:
    """The median of the `half` rows on either side; of a wide window, at every few rows only."""
    windows = sliding_window_view(np.pad(x, half, mode="reflect"), 2 * half + 1)
    rows = np.append(np.arange(0, len(x) - 1, max(half // 3, 1)), len(x) - 1)
    return np.interp(np.arange(len(x)), rows, np.sort(windows[rows])[:, half])


def _trace(track: PoseTrajectory) -> Array:
    """(N, 9) The position, and the tips of two axes: numbers that move as far as the box does."""
    axes = track.rotation.as_matrix()[:, :, :2].reshape(-1, 6)
    return np.column_stack([track.position, LEVER * axes])


def longest_gap(track: PoseTrajectory, max_gap: float) -> float:
    """The longest step that is not a long gap. A slow tracker may always lose two rows."""
    return max(max_gap, 3.5 * typical_step(track.time))


def refuse_breaks(track: PoseTrajectory, max_gap: float, log: Log) -> None:
    """Raise if the box moved during a long gap, or if it leaps."""
    steps, time = np.diff(track.time), track.time
    strides = np.linalg.norm(np.diff(_trace(track), axis=0), axis=1)
    for row in np.flatnonzero((steps > longest_gap(track, max_gap)) & (strides > STILL))[:1]:
        problem = f"the box is lost for {steps[row]:.2f} s from {time[row]:.2f} s, while it moves"
        fix = f"record it again, or allow so long a gap with --max-gap {steps[row] + 0.01:.2f}"
        raise log.error(f"{problem}; {fix}", time[row])
    for row in np.flatnonzero(strides > 10 * STILL + TOP_SPEED * steps)[:1]:
        problem = f"the box leaps by {strides[row]:.2f} m at {time[row + 1]:.2f} s"
        fix = "check the units and the tracking, or leave this out with --between"
        raise log.error(f"{problem}; {fix}", time[row + 1])


def with_gaps_filled(track: PoseTrajectory, log: Log) -> PoseTrajectory:
    """With rows at the track's own rate in each of its gaps."""
    steps, step = np.diff(track.time), typical_step(track.time)
    rows = np.flatnonzero(steps > 1.9 * step)
    counts = np.minimum(np.round(steps[rows] / step).astype(int), 32) - 1  # enough for a cubic
    ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    lags = ranks * np.repeat(steps[rows] / (counts + 1), counts)
    return _filled(track, np.repeat(track.time[rows], counts) + lags, log)


def with_blanks_filled(track: PoseTrajectory, max_gap: float, log: Log) -> PoseTrajectory:
    """With the rows that the file left blank, but for those in a long gap."""
    blank = np.setdiff1d(log.body.time - log.body.time.min(), track.time)
    blank = blank[(track.time[0] < blank) & (blank < track.time[-1])]
    steps = np.diff(track.time)
    long = steps > longest_gap(track, max_gap)
    detail = f" unfilled, of up to {steps.max():.2f} s; see --max-gap"
    log.count(int(long.sum()), "warning: left", "long gap", detail)
    return _filled(track, blank[~long[np.searchsorted(track.time, blank) - 1]], log)


def _filled(track: PoseTrajectory, times: Array, log: Log) -> PoseTrajectory:
    """With rows at `times` too, on cubics that meet each gap's ends at the speed found there."""
    if not len(times):
        return track
    x = np.column_stack([track.position, track.quat_wxyz])

    def at(moments: Array) -> Array:
        return np.column_stack([np.interp(moments, track.time, column) for column in x.T])

    rows = np.searchsorted(track.time, times)
    lost, found = track.time[rows - 1], track.time[rows]
    # Speeds are taken over a span in proportion to the gap, so that noise is not magnified.
    span = np.minimum((found - lost) / 2, MAX_GAP / 2)
    before, after = x[rows - 1], x[rows]
    gain = ((found - lost) / (2 * span) * (found - lost < 4 * MAX_GAP))[:, None]
    leaving = gain * (3 * before - 4 * at(lost - span) + at(lost - 2 * span))
    arriving = gain * (4 * at(found + span) - 3 * after - at(found + 2 * span))
    s, chord = ((times - lost) / (found - lost))[:, None], after - before
    new = before + s * chord + s * (1 - s) * ((1 - s) * (leaving - chord) - s * (arriving - chord))
    longest = 1000 * (found - lost).max()
    log.count(len(np.unique(rows)), "filled", "gap", f", of up to {longest:.0f} ms")
    x = np.insert(x, rows, new, axis=0)
    return PoseTrajectory(np.insert(track.time, rows, times), x[:, :3], x[:, 3:])

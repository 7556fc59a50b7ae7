"""Putting demonstrations of unequal length and rate on one clock, phase by phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.gmm.coordinates import IN_METRES, arc_length, to_coordinates, to_poses
from shelftwin.gmm.pauses import without_pauses
from shelftwin.gmm.phases import find_phases, name_phases, window_means

TRANSPORT_STEPS = 200  # whatever the tracker's rate, so the fit's cost does not grow with it
LONGEST_REST = 2.5  # s, assumed: a box that lies still for longer is waiting, not being grasped
FARTHEST = 1e7  # m; map coordinates stay below it
WIDEST_TURN = np.radians(355)  # at a whole turn, a rotation vector no longer has an axis


def align(
    tracks: Sequence[PoseTrajectory],
) -> tuple[tuple[PoseTrajectory, ...], tuple[float, float, float]]:
    """The tracks on one clock from zero, and the times at which the three phases end.

    Pauses are cut out, and each phase of each track is stretched evenly to its mean duration.
    """
    if not tracks:
        raise InputError("there is nothing to learn from; give at least one demonstration")
    tracks, pauses = zip(*(_checked(track, n) for n, track in enumerate(tracks, 1)), strict=True)
    bounds = np.array([_bounds(track) for track in tracks])
    durations = np.diff(bounds).mean(axis=0)
    steps = np.round(TRANSPORT_STEPS * durations / durations[1]).astype(int)
    ends = np.cumsum([0.0, *np.where(steps > 0, durations, 0.0)])
    time = _spaced(ends, steps)
    phase = name_phases(time, ends[1], ends[2])
    aligned = []
    for track, own in zip(tracks, bounds, strict=True):
        origin, width = track.pose(0).rotation, (own[2] - own[1]) / TRANSPORT_STEPS
        x = window_means(track.time, to_coordinates(track, origin), _spaced(own, steps), width)
        aligned.append(PoseTrajectory.of(time, *to_poses(x, origin), phase))
    aligned = _in_step(aligned, [bool(cuts) for cuts in pauses])
    return tuple(aligned), (float(ends[1]), float(ends[2]), float(ends[3]))


def _spaced(bounds: Array, steps: NDArray[np.int_]) -> Array:
    """Times that cut each of the three phases between `bounds` (4,) into its number of steps."""
    grasp, transport, release = map(np.linspace, bounds[:-1], bounds[1:], steps + 1)
    return np.concatenate([grasp[:-1], transport, release[1:]])


def _in_step(takes: list[PoseTrajectory], paused: list[bool]) -> list[PoseTrajectory]:
    """The aligned takes, with those that paused moving in the rhythm of those that did not.

    A person slows down into a pause and gathers pace after it, which no cut undoes. So such a take
    is timed anew, to have come the same share of its way as the others at each moment.
    """
    if not any(paused):
        return takes
    time, moving = takes[0].time, np.asarray(takes[0].phase) == "transport"
    ways = [to_coordinates(take, take.pose(0).rotation)[moving] * IN_METRES for take in takes]
    # A little of time itself keeps each share rising.
    shares = np.array([arc_length(way) + 1e-4 * np.linspace(0, 1, len(way)) for way in ways])
    shares /= shares[:, -1:]
    usual = (shares if all(paused) else shares[np.logical_not(paused)]).mean(axis=0)

    def retimed(take: PoseTrajectory, own: Array) -> PoseTrajectory:
        moments = time.copy()
        moments[moving] = np.interp(usual, own, time[moving])
        return replace(take.at(moments), time=time, phase=take.phase)

    return [retimed(t, own) if p else t for t, own, p in zip(takes, shares, paused, strict=True)]


def _checked(track: PoseTrajectory, number: int) -> tuple[PoseTrajectory, list[float]]:
    """The track without its pauses, and their lengths; an error names the demonstration."""
    try:
        _check(track)
        return without_pauses(track)
    except InputError as error:
        raise InputError(f"demonstration {number}: {error}") from None


def _bounds(track: PoseTrajectory) -> Array:
    """(4,) When the track's grasp, transport and release begin, and when its release ends."""
    begins, ends = find_phases(track)
    rest = min(LONGEST_REST, ends - begins)
    return np.clip([begins - rest, begins, ends, ends + rest], track.time[0], track.time[-1])


def _check(track: PoseTrajectory) -> None:
    if (farthest := np.abs(track.position).max()) > FARTHEST:
        raise InputError(f"a position of {farthest:g} is too far away; positions are in metres")
    if (track.quat_wxyz @ track.quat_wxyz[0]).min() < np.cos(WIDEST_TURN / 2):
        raise InputError("the box turns all the way round; learn from a shorter part of the take")

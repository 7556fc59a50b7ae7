"""Putting demonstrations of unequal length and rate on one clock, phase by phase."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.gmm.coordinates import to_coordinates, to_poses
from shelftwin.gmm.phases import find_phases, name_phases, window_means

TRANSPORT_STEPS = 200  # whatever the tracker's rate, so the fit's cost does not grow with it
LONGEST_REST = 2.5  # s, assumed: a box that lies still for longer is waiting, not being grasped
FARTHEST = 1e7  # m; map coordinates stay below it
WIDEST_TURN = np.radians(355)  # at a whole turn, a rotation vector no longer has an axis


def align(
    tracks: Sequence[PoseTrajectory],
) -> tuple[tuple[PoseTrajectory, ...], tuple[float, float, float]]:
    """The tracks on one clock from zero, and the times at which the three phases end.

    Each phase of each track is stretched evenly to that phase's mean duration.
    """
    if not tracks:
        raise InputError("there is nothing to learn from; give at least one demonstration")
    bounds = np.array([_bounds(track, number) for number, track in enumerate(tracks, 1)])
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
    return tuple(aligned), (float(ends[1]), float(ends[2]), float(ends[3]))


def _spaced(bounds: Array, steps: NDArray[np.int_]) -> Array:
    """Times that cut each of the three phases between `bounds` (4,) into its number of steps."""
    grasp, transport, release = map(np.linspace, bounds[:-1], bounds[1:], steps + 1)
    return np.concatenate([grasp[:-1], transport, release[1:]])


def _bounds(track: PoseTrajectory, number: int) -> Array:
    """(4,) When the track's grasp, transport and release begin, and when its release ends."""
    try:
        _check(track)
        begins, ends = find_phases(track)
    except InputError as error:
        raise InputError(f"demonstration {number}: {error}") from None
    rest = min(LONGEST_REST, ends - begins)
    return np.clip([begins - rest, begins, ends, ends + rest], track.time[0], track.time[-1])


def _check(track: PoseTrajectory) -> None:
    if (farthest := np.abs(track.position).max()) > FARTHEST:
        raise InputError(f"a position of {farthest:g} is too far away; positions are in metres")
    if (track.quat_wxyz @ track.quat_wxyz[0]).min() < np.cos(WIDEST_TURN / 2):
        raise InputError("the box turns all the way round; learn from a shorter part of the take")

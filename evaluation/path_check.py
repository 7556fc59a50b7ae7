"""Whether a box path succeeds: one test for every method, which shares no code with a planner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import Fixture, with_article

# Assumed, since the paper gives no tolerances.
END_DISTANCE, END_ANGLE_DEG = 0.010, 5.0
SINKING = 0.002  # m
SWEEP = 0.0001  # m; near a surface, no point of the box moves farther between two tests
_NEAR = 0.05  # m; farther off, the gap between bounding boxes stands for the distance


@dataclass(frozen=True)
class Hit:
    """When the box first sinks too far into something, what that is, and where its centre is."""

    time: float
    part: str
    position: tuple[float, ...]


def judge(path: PoseTrajectory, scene: Scene, start: Pose, goal: Pose) -> tuple[str, Hit | None]:
    """Why the path fails, or "" if it succeeds, and its first hit."""
    faults = []
    for name, row, wanted in (("start", 0, start), ("goal", -1, goal)):
        distance, angle = path.pose(row).error_to(wanted)
        if distance > END_DISTANCE or np.degrees(angle) > END_ANGLE_DEG:
            faults.append(
                f"misses the {name} by {1000 * distance:.1f} mm and {np.degrees(angle):.1f}°"
            )
    if hit := first_hit(path, scene):
        faults.append(f"hits {hit.part} at {hit.time:.2f} s")
    return f"the box {' and '.join(faults)}" if faults else "", hit


def first_hit(path: PoseTrajectory, scene: Scene) -> Hit | None:
    """The first moment, between rows too, at which the box is more than `SINKING` in anything.

    The depth changes no faster than the box's fastest point moves. So a step can hide a hit only
    if its ends' depths and its length allow one, and only such steps are halved.
    """
    parts = [*(with_article(solid.part) for solid in _solids(scene)), "the floor"]
    time, sunk, swept = path.time, depths(path, scene), _swept(path, scene)
    while True:
        kept = int(np.argmax(np.append(sunk.max(axis=1), np.inf) > SINKING)) + 1
        time, sunk = time[:kept], sunk[:kept]
        whole, vertical = (np.diff(np.interp(time, path.time, so_far)) for so_far in swept)
        moves = np.column_stack([*(len(parts) - 1) * [whole], vertical])  # the floor has no edge
        doubtful = ((sunk[:-1] + sunk[1:] + moves > 2 * SINKING) & (moves > SWEEP)).any(axis=1)
        middles = (time[:-1] + time[1:]) / 2
        rows = np.flatnonzero(doubtful & (time[:-1] < middles) & (middles < time[1:]))
        if not rows.size:
            break
        time = np.insert(time, rows + 1, middles[rows])
        sunk = np.insert(sunk, rows + 1, depths(_at(path, middles[rows]), scene)[1:], axis=0)
    if sunk[-1].max() <= SINKING:
        return None
    position = _at(path, time[-1:]).position[1]
    return Hit(float(time[-1]), parts[int(sunk[-1].argmax())], tuple(position.tolist()))


def depths(path: PoseTrajectory, scene: Scene) -> Array:
    """(N, F + 1) How deep the box is in each fixture, each item and the floor.

    Where it is clear, this is negative, and the box is at least that far away.
    """
    axes, solids = path.rotation.as_matrix(), _solids(scene)
    half = np.abs(axes) @ scene.box.size / 2
    low, high = path.position - half, path.position + half
    sunk = np.empty((len(path), len(solids)))
    for column, solid in zip(sunk.T, solids, strict=True):
        column[:] = np.minimum(high - solid.bounds[0], solid.bounds[1] - low).min(axis=1)
        if (close := column > -_NEAR).any():
            column[close] = solid.depths(scene.box.size, path.position[close], axes[close])
    return np.column_stack([sunk, -low[:, 2]])


def _solids(scene: Scene) -> tuple[Fixture, ...]:
    return (*scene.fixtures(), *scene.item_fixtures())


def _swept(path: PoseTrajectory, scene: Scene) -> Array:
    """(2, N) The farthest that any point of the box can have gone by each row, and gone in z."""
    turns = (path.rotation[1:] * path.rotation[:-1].inv()).magnitude()
    # Straight between quaternions, the box turns at most 4/π times as fast as on average.
    arcs = 4 / np.pi * turns * np.linalg.norm(scene.box.size) / 2
    shifts = np.diff(path.position, axis=0)
    moves = np.array([np.linalg.norm(shifts, axis=1), np.abs(shifts[:, 2])]) + arcs
    return np.cumulative_sum(moves, axis=1, include_initial=True)


def _at(path: PoseTrajectory, time: Array) -> PoseTrajectory:
    """The poses at these times, after a spare first row, since a track has two or more."""
    return path.at(np.append(path.time[0] - 1.0, time))

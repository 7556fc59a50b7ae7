"""From a tracker's frame to the cell's: which way is up, where the shelf is, where the box starts.

Every step is rigid, so the demonstrations keep their shape.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose, PoseTrajectory, frozen_array
from shelftwin.gmm.coordinates import mean_pose
from shelftwin.gmm.phases import window_means

CLEAR_MOVE = 0.08  # m, assumed: a level move this long shows a direction
SQUARE = np.radians(10)  # assumed: a lab's axes this near to the shelf's were meant to match them
LIFT = 0.008  # m, assumed: the least by which a box is lifted off a board
_AXES = dict(zip("xyz", np.eye(3), strict=True))


@dataclass(frozen=True)
class Placement:
    """What the user says of where a recording stands.

    Attributes:
        up: The file's axis that points up, such as "y" or "-z".
        toward_shelf: The direction in the file's axes that is the cell's x: "-y" or "1,0.3,0".
        centre: The box's centre from the body's origin, along the box's axes, in m.
        start, goal: Where in the cell the demonstrations began and ended.
    """

    up: str | None = None
    toward_shelf: str | None = None
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)
    start: Pose | None = None
    goal: Pose | None = None

    def __post_init__(self) -> None:
        for text in (self.up, self.toward_shelf):
            if text is not None:
                direction(text)
        if abs(frozen_array("centre", self.centre, (3,))).max() > 2:
            raise InputError("the centre is over 2 m from the body's origin; give it in metres")
        for place in (self.start, self.goal):
            if not isinstance(place, Pose | None):
                raise InputError(f"a place is a Pose, such as scene.place(1), not {place!r}")
        if self.goal is not None and self.start is None:
            raise InputError("--goal needs --start, the place where the demonstrations began")


def direction(text: str) -> Array:
    """The unit vector that "y", "-z" or "1,0.5,0" names."""
    word = text.strip().lower().removeprefix("+")
    if word.removeprefix("-") in _AXES:
        return -_AXES[word[1]] if word[0] == "-" else _AXES[word].copy()
    try:
        vector = np.array([float(part) for part in word.split(",")])
    except ValueError:
        vector = np.zeros(3)
    if len(vector) != 3 or not 1e-9 < abs(vector).max() < 1e9:
        raise InputError(f"{text!r} is no direction; give an axis, like y or -z, or three numbers")
    return vector / np.linalg.norm(vector)


def lifted_along(track: PoseTrajectory) -> str | None:
    """The axis, such as z or -y, that the move shows to point up; None if it leaves any doubt.

    The box must leave along that axis, arrive against it, and be drawn out across it by more
    than it is lifted. Without the last, a slide out and in would pass for a lift.
    """
    path = _smooth_path(track)
    from_ends = [path - path[0], path[::-1] - path[-1]]
    exits = [way[(np.linalg.norm(way, axis=1) > LIFT).argmax()] for way in from_ends]
    for name in ("z", "y", "x", "-z", "-y", "-x"):
        up = direction(name)
        height = path @ up
        lift = height.max() - max(height[0], height[-1])
        leaves_upward = all(way @ up > 0.7 * np.maximum(np.linalg.norm(way), LIFT) for way in exits)
        drawn_out = np.linalg.norm(_pull_out(path - np.outer(height, up)))
        if leaves_upward and drawn_out > max(CLEAR_MOVE, 1.5 * lift):
            return name
    return None


def sinks_along(track: PoseTrajectory, up: str) -> bool:
    """Whether the box would leave both its places downward, which no box on a board can."""
    path = _smooth_path(track)
    for way in (path - path[0], path[::-1] - path[-1]):
        first = way[(np.linalg.norm(way, axis=1) > 2 * LIFT).argmax()]
        if first @ direction(up) > -0.7 * max(float(np.linalg.norm(first)), LIFT):
            return False
    return True


def stand_up(track: PoseTrajectory, up: str, *, box_axes_known: bool) -> PoseTrajectory:
    """The track with z up. Unless the box's axes are known, they are renamed like the world's."""
    turn = _upright(up)
    return _moved(track, turn, Rotation.identity() if box_axes_known else turn.inv())


def register(
    tracks: Sequence[PoseTrajectory], up: str, placement: Placement, *, square: bool, aim: bool
) -> tuple[list[PoseTrajectory], list[str]]:
    """Upright tracks in the cell's frame, all moved alike, and notes on how.

    Args:
        up: The file's axis that was up, since `placement.toward_shelf` is in the file's axes.
        square: Whether the box's axes are unknown, so that it is taken to start square to the
            shelf, or as `placement.start` says.
        aim: Whether to find the direction of the shelf, if it is not given.
    """
    start, notes = mean_pose([track.pose(0) for track in tracks]), []
    wanted = placement.start or Pose(start.position)
    yaw = 0.0
    if placement.toward_shelf is not None:
        toward = _upright(up).apply(direction(placement.toward_shelf))
        if abs(toward[2]) > 0.7:
            raise InputError("--toward-shelf points up or down; give a level direction")
        yaw = -_bearing(toward)
    elif aim:
        yaw, evidence = _find_yaw(tracks, start, placement, box_axes_known=not square)
        if evidence is None:
            notes.append("assumed the file's x points at the shelf; see --toward-shelf")
        elif yaw:
            notes.append(f"turned the recording by {np.degrees(yaw):.1f}° about z, {evidence}")
    turn = Rotation.from_rotvec([0.0, 0.0, yaw])
    axes = (turn * start.rotation).inv() * wanted.rotation if square else Rotation.identity()
    tracks = [_moved(track, turn, axes, placement.centre) for track in tracks]
    centre = start.position + (start.rotation * axes).apply(placement.centre)
    pivot = placement.start.position if placement.start else centre
    shift = pivot - np.mean([track.position[0] for track in tracks], axis=0)
    tracks = [replace(track, position=track.position + shift) for track in tracks]
    if placement.goal is not None:
        notes.append(_goal_note(tracks, wanted, placement.goal))
    return tracks, notes


def _find_yaw(
    tracks: Sequence[PoseTrajectory], start: Pose, placement: Placement, *, box_axes_known: bool
) -> tuple[float, str | None]:
    """The turn about z that brings the recording's axes to the cell's, and what shows it."""
    if box_axes_known:
        wanted = _bearing(placement.start.rotation.apply(_AXES["x"])) if placement.start else 0.0
        return wanted - _bearing(start.rotation.apply(_AXES["x"])), "going by the box's axes"
    if placement.start and placement.goal:
        shown = np.mean([track.position[-1] for track in tracks], axis=0) - start.position
        named = placement.goal.position - placement.start.position
        if min(np.hypot(*shown[:2]), np.hypot(*named[:2])) > 2 * CLEAR_MOVE:
            return _wrapped(_bearing(named) - _bearing(shown)), "going by the start and the goal"
    if (yaw := yaw_of_pull_out(tracks)) is None:
        return 0.0, None
    quarters = round(yaw / (np.pi / 2)) * np.pi / 2
    yaw = quarters if abs(yaw - quarters) < SQUARE else yaw
    return yaw, "so that the pull-out is along -x; see --toward-shelf"


def yaw_of_pull_out(tracks: Sequence[PoseTrajectory]) -> float | None:
    """The turn about z that makes the box come out along -x; None if it is not pulled out."""
    out = np.mean([_pull_out(_smooth_path(track) * [1, 1, 0]) for track in tracks], axis=0)
    return -_bearing(-out) if np.linalg.norm(out) >= CLEAR_MOVE else None


def _goal_note(tracks: Sequence[PoseTrajectory], start: Pose, goal: Pose) -> str:
    end = mean_pose([track.pose(-1) for track in tracks])
    distance, angle = end.error_to(goal)
    miss = f"{1000 * distance:.0f} mm and {np.degrees(angle):.1f}°"
    note = f"the demonstrations end {miss} from --goal"
    if distance > CLEAR_MOVE + 0.25 * start.error_to(goal)[0]:
        moved = ", ".join(f"{x:.2f}" for x in end.position - start.position)
        raise InputError(f"{note}, having moved by ({moved}) m; check the places, --scene and --up")
    return note


def _upright(up: str) -> Rotation:
    """The shortest turn that takes `up` to z."""
    vector = direction(up)
    if vector[2] < -0.999999:
        return Rotation.from_rotvec([np.pi, 0.0, 0.0])
    return Rotation.from_quat([*np.cross(vector, _AXES["z"]), 1 + vector[2]])


def _moved(
    track: PoseTrajectory, turn: Rotation, axes: Rotation, centre: Sequence[float] = (0.0, 0.0, 0.0)
) -> PoseTrajectory:
    """The track in a world turned by `turn`, of a box with these axes and then this centre."""
    if not (turn.magnitude() or axes.magnitude() or any(centre)):
        return track
    rotation = turn * track.rotation * axes
    position = track.position @ turn.as_matrix().T + rotation.apply(centre)
    return PoseTrajectory.of(track.time, position, rotation)


def _smooth_path(track: PoseTrajectory) -> Array:
    time = np.linspace(track.time[0], track.time[-1], 400)
    return window_means(track.time, track.position, time, track.duration / 200)


def _pull_out(level: Array) -> Array:
    """(3,) The farthest that a level path (N, 3) gets from the straight line between its ends."""
    level, net = level - level[0], level[-1] - level[0]
    aside = level - np.outer(np.clip(level @ net / max(net @ net, 1e-12), 0.0, 1.0), net)
    return aside[np.linalg.norm(aside, axis=1).argmax()]


def _bearing(vector: Array) -> float:
    return float(np.arctan2(vector[1], vector[0]))


def _wrapped(angle: float) -> float:
    return (angle + np.pi) % (2 * np.pi) - np.pi

"""Having the arms carry the box along a path that was planned without the scene."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain, islice

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm.coordinates import IN_METRES, end_coordinates, to_coordinates
from shelftwin.gmm.curve import Curve, SpeedProfile, distance_along
from shelftwin.gmm.decomposition import heading
from shelftwin.gmm.pacing import transport_of
from shelftwin.twin.model.compiled import part_name
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.grasping import Hold, holds
from shelftwin.twin.planning.places import overlaps
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.planning.refine import Candidate, Refiner
from shelftwin.twin.planning.schedule import schedule
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import with_article

# The protocol's tolerances for a path: at its ends, and for sinking into anything.
END_DISTANCE, END_ANGLE, SINKING = 0.010, np.radians(5.0), 0.002
MARGIN = 0.002  # m: a given path may pass close by, but the box is lifted this far off a board
NUDGE = 0.012  # m by which the path may be shifted to gain that margin
FREEDOM = 0.25  # against a path of our own, which may also move to ease the joints
SMOOTHING = 0.001  # m by which the smooth curve should follow the given rows
STILL = 0.003  # m: a grasp or release in which the box stirs less than this is spent at rest
OTHER_GRASPS = 1  # to try, if the best cannot follow the path
SAMPLES = 601


def follow_path(
    path: PoseTrajectory,
    scene: Scene,
    start: Pose,
    goal: Pose,
    *,
    method: str,
    options: PlanOptions = PlanOptions(),
) -> Plan:
    """The plan for a given path: smoothed, lifted off a board that it slides on, and slowed.

    Raises `Refusal`, with the path attached, if it misses its ends or cannot be carried out.
    """
    try:
        return _follow(path, scene, start, goal, method, options)
    except Refusal as refusal:
        raise Refusal(str(refusal), path=path) from None


def _follow(
    path: PoseTrajectory, scene: Scene, start: Pose, goal: Pose, method: str, options: PlanOptions
) -> Plan:
    for end, row, pose in (("start", 0, start), ("goal", -1, goal)):
        distance, angle = path.pose(row).error_to(pose)
        if distance > END_DISTANCE or angle > END_ANGLE:
            miss = f"{1000 * distance:.0f} mm and {np.degrees(angle):.1f}°"
            raise Refusal(f"the path misses its {end} by {miss}")
    margin = MARGIN if options.margin is None else options.margin
    first, last = _seated(scene, start, start), _seated(scene, path.pose(-1), goal)
    choices = holds(scene, [first, last], margin, may_turn=False)
    best = next(choices)
    _check_box(path, scene, {scene.support(first), scene.support(last)})
    curve, profile = _smoothed(path, first, last)
    refusals = []
    for hold in chain([best], islice(choices, OTHER_GRASPS)):
        try:
            found = _refined(scene, curve, hold, margin)
            break
        except Refusal as refusal:
            refusals.append(refusal)
    else:
        raise refusals[0]
    notes = []
    if found.departure > SMOOTHING:
        notes.append(f"the path was shifted by up to {1000 * found.departure:.0f} mm to keep clear")
    return schedule(found, (start, goal), method, options.timed(profile), notes)


def _refined(scene: Scene, curve: Curve, hold: Hold, margin: float) -> Candidate:
    taking, leaving = hold.pregrasps
    refiner = Refiner(clearance_of(scene, margin), hold.grasp, (taking, leaving), FREEDOM)
    found = refiner.retry_ends(refiner.refine(curve, curve))
    if found.iterate.violation is not None:
        raise Refusal(f"the arms cannot follow the path: {found.trouble}")
    if found.departure > NUDGE + margin:
        unmoved = refiner.refine(curve, curve, steps=0)
        cause = unmoved.trouble if unmoved.iterate.violation else "the joints would have to jump"
        raise Refusal(f"the arms cannot follow the path: {cause}")
    return found


def _seated(scene: Scene, pose: Pose, place: Pose) -> Pose:
    """`pose` with its level position and yaw kept, and sitting squarely on what `place` is on."""
    if (surface := scene.surface_under(place)) is None:
        return place
    axes = place.rotation.as_matrix()
    upright = int(np.abs(axes[2]).argmax())
    level, _ = Rotation.align_vectors([0, 0, np.sign(axes[2, upright])], axes[:, upright])
    turn = Rotation.from_rotvec([0.0, 0.0, heading(pose, place)])
    height = surface.height + scene.box.size[upright] / 2
    return Pose.of([*pose.position[:2], height], turn * level * place.rotation)


def _check_box(path: PoseTrajectory, scene: Scene, supports: set[str | None]) -> None:
    """Refuse a path on which the box itself hits something; sliding on its boards is mended."""
    along = distance_along(to_coordinates(path, path.pose(0).rotation))
    steps = np.linspace(0.0, along[-1], int(min(along[-1] / SINKING, 5000)) + 2)
    path = path.at(np.unique([*np.interp(steps, along, path.time), *path.time[[0, -1]]]))
    boards = {part_name(name) for name in supports if name}
    for row, part, depth, underneath in overlaps(scene, path.position, path.rotation.as_matrix()):
        if depth > (NUDGE - MARGIN if underneath and part in boards else SINKING):
            raise Refusal(
                f"the box would hit {with_article(part)}, {path.time[row]:.2f} s into the path"
            )


def _smoothed(path: PoseTrajectory, first: Pose, last: Pose) -> tuple[Curve, SpeedProfile]:
    """The moving part of the path as a curve from `first` to `last`, and its own speed profile."""
    x = to_coordinates(path, first.rotation)
    begins, ends = _moving_time(path, x)
    share = np.linspace(0.0, 1.0, SAMPLES)
    x = np.column_stack([np.interp(begins + share * (ends - begins), path.time, c) for c in x.T])
    misses = end_coordinates(first, last, x[-1, 3:]) - x[[0, -1]]
    x += (1 - minimum_jerk(5 * np.column_stack([share, 1 - share]))) @ misses
    profile = SpeedProfile.of([distance_along(x)], ends - begins)
    for count in (24, 36, 54):
        scatter = np.tile(np.diag((SMOOTHING / IN_METRES) ** 2), (count, 1, 1))
        curve = Curve.through(profile.progress, x, first.rotation, scatter)
        if np.linalg.norm((curve.at(profile.progress) - x) * IN_METRES, axis=1).max() < SMOOTHING:
            break
    return curve, replace(profile, duration=max(profile.duration, 0.1))


def _moving_time(path: PoseTrajectory, x: Array) -> tuple[float, float]:
    """When the box leaves its first pose and when it has reached its last."""
    rows = np.searchsorted(path.time, path.time[0] + np.array(transport_of(path))).clip(
        0, len(x) - 1
    )
    stirred = np.linalg.norm((x[rows] - x[[0, -1]]) * IN_METRES, axis=1) > STILL
    begins, ends = path.time[np.where(stirred, [0, -1], rows)]
    return (begins, ends) if begins < ends else (path.time[0], path.time[-1])

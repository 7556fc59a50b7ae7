"""Taking hold of a resting box: whether it can be done, and from how far off the handles come."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning.collision import TOUCH, clearance_of
from shelftwin.twin.planning.constraints import Review
from shelftwin.twin.planning.gauss_newton import Layout, optimize
from shelftwin.twin.planning.places import check_place
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.redundancy import choose_joints
from shelftwin.twin.planning.waypoints import APPROACH, Course, Hold
from shelftwin.twin.scene.cell import Scene

GAP = 0.02  # m, assumed: room for a box that is 5 mm and 2° from where it should be
LEAST_ROOM = 0.002  # m that the arms must keep, where the place leaves no room for the margin
# Shares of the full standoff (back, gap), tried in turn where there is little room.
_STANDOFFS = ((1.0, 1.0), (0.4, 1.0), (0.0, 1.0), (1.0, 0.4), (0.0, 0.4))


def hold_at(scene: Scene, pose: Pose, margin: float, end: str) -> Hold:
    """How to take or leave the box at `pose`, the task's `end`; or a `Refusal`."""
    check_place(scene, pose, margin, end)
    behind = (scene.box.size[0] + scene.handle.size[0]) / 2 + 0.01
    # The grasp alone comes first: it is the cheapest to refuse, and sets the room that there is.
    grasp = _stand_by(scene, pose, margin, Hold(), end)
    _check_wrists(grasp, pose)
    found = []
    for back, gap in _STANDOFFS:
        with suppress(Refusal):
            found.append(_stand_by(scene, pose, margin, Hold(back * behind, gap * GAP), end))
            if _room(found[-1]) >= _room(grasp) - 0.001:
                break
    if not found:
        found.append(_stand_by(scene, pose, margin, Hold(0.0, GAP / 4), end))
    best = max(found, key=_room)
    return replace(best.course.holds[0], joints=best.stance.joints[-1])


def ready_joints(scene: Scene, pose: Pose, gap: float) -> Array:
    """(2, 7) Angles that put the handles beside the box at `pose`, `gap` metres from its sides."""
    margin = scene.planner.margin
    check_place(scene, pose, margin, "start")
    return _stand_by(scene, pose, margin, Hold(0.0, gap), "start").stance.joints[0]


def _room(review: Review) -> float:
    return min(review.course.holds[0].room, review.clearance.margin)


def _stand_by(scene: Scene, pose: Pose, margin: float, hold: Hold, end: str) -> Review:
    """The arms through an approach. Its hold says how much room they have, if not the margin."""
    marks = np.append(APPROACH if hold.gap else APPROACH[:1], 0.0)
    x = np.tile([*pose.position, 0.0, 0.0, 0.0], (len(marks), 1))
    course = Course(scene, pose.rotation, marks, x, (hold, hold))
    clearance, layout = clearance_of(scene, margin), Layout.at_rest(course)
    review = optimize(layout, clearance, course, choose_joints(course, margin), steps=8)
    if review.breach is not None:
        tight = replace(hold, room=max(review.room, min(LEAST_ROOM, margin)))
        review = Review(clearance, replace(course, holds=(tight, tight)), review.stance)
    if review.breach is not None:
        raise Refusal(f"the box cannot be held at the {end}: {review.breach.words}")
    return review


def _check_wrists(review: Review, pose: Pose) -> None:
    scene = review.course.scene
    clearance = clearance_of(scene, 0.0, holding=False)
    gaps = clearance.gaps(review.stance.joints[-1:], pose.position[None], pose.quat_wxyz[None])
    for k in np.flatnonzero(gaps.distances < TOUCH).tolist():
        parts = set(clearance.parts(gaps, k))
        if "box" in parts and any(part.endswith("bracelet") for part in parts):
            raise Refusal(
                "the box is so deep that it would touch the wrists; raise handle.reach to about "
                f"{scene.box.size[0] / 2 + 0.02:g}"
            )

"""Taking hold of a resting box: whether it can be done, and from how far off the handles come."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning.collision import TOUCH, clearance_of
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.gauss_newton import Problem, optimize
from shelftwin.twin.planning.places import check_place
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.redundancy import choose_joints
from shelftwin.twin.planning.waypoints import APPROACH, PreGrasp, WaypointPath
from shelftwin.twin.scene.cell import Scene

GAP = 0.02  # m, assumed: room for a box that is 5 mm and 2° from where it should be
LEAST_ROOM = 0.002  # m that the arms must keep, where the place leaves no room for the margin
# Shares of the full standoff (back, gap), tried in turn where there is little room.
_STANDOFFS = ((1.0, 1.0), (0.4, 1.0), (0.0, 1.0), (1.0, 0.4), (0.0, 0.4))


def pregrasp_at(scene: Scene, pose: Pose, margin: float, end: str) -> PreGrasp:
    """How to take or leave the box at `pose`, the task's `end`; or a `Refusal`."""
    check_place(scene, pose, margin, end)
    behind = (scene.box.size[0] + scene.handle.size[0]) / 2 + 0.01
    # The grasp alone comes first: it is the cheapest to refuse, and sets the room that there is.
    grasp = _approach(scene, pose, margin, PreGrasp(), end)
    _check_wrists(grasp)
    found = []
    for back, gap in _STANDOFFS:
        with suppress(Refusal):
            found.append(_approach(scene, pose, margin, PreGrasp(back * behind, gap * GAP), end))
            if _room(found[-1]) >= _room(grasp) - 0.001:
                break
    if not found:
        found.append(_approach(scene, pose, margin, PreGrasp(0.0, GAP / 4), end))
    best = max(found, key=_room)
    return replace(best.path.pregrasps[0], joints=best.state.joints[-1])


def ready_joints(scene: Scene, pose: Pose, gap: float) -> Array:
    """(2, 7) Angles that put the handles beside the box at `pose`, `gap` metres from its sides."""
    margin = scene.planner.margin
    check_place(scene, pose, margin, "start")
    return _approach(scene, pose, margin, PreGrasp(0.0, gap), "start").state.joints[0]


def _room(iterate: Iterate) -> float:
    return min(iterate.path.pregrasps[0].room, iterate.clearance.margin)


def _approach(scene: Scene, pose: Pose, margin: float, pregrasp: PreGrasp, end: str) -> Iterate:
    """The arms through an approach. Its pre-grasp has their room, if that is not the margin."""
    s = np.append(APPROACH if pregrasp.gap else APPROACH[:1], 0.0)
    x = np.tile([*pose.position, 0.0, 0.0, 0.0], (len(s), 1))
    path = WaypointPath(scene, pose.rotation, s, x, (pregrasp, pregrasp))
    clearance, problem = clearance_of(scene, margin), Problem.at_rest(path)
    iterate = optimize(problem, clearance, path, choose_joints(path, margin), steps=8)
    if iterate.violation is not None:
        tight = replace(pregrasp, room=max(iterate.room, min(LEAST_ROOM, margin)))
        iterate = Iterate(clearance, replace(path, pregrasps=(tight, tight)), iterate.state)
    if iterate.violation is not None:
        raise Refusal(f"the box cannot be held at the {end}: {iterate.violation.reason}")
    return iterate


def _check_wrists(iterate: Iterate) -> None:
    scene = iterate.path.scene
    clearance = clearance_of(scene, 0.0, holding=False)
    pairs = clearance.along(iterate.path, iterate.state.joints)
    for k in np.flatnonzero(pairs.distances < TOUCH).tolist():
        parts = set(clearance.parts(pairs, k))
        if "box" in parts and any(part.endswith("bracelet") for part in parts):
            raise Refusal(
                "the box is so deep that it would touch the wrists; raise handle.reach to about "
                f"{scene.box.size[0] / 2 + 0.02:g}"
            )

"""Taking hold of a resting box: whether it can be done, and from how far off the handles come."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning import grip_force
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.gauss_newton import Problem, optimize
from shelftwin.twin.planning.grasp_set import OPENING
from shelftwin.twin.planning.ik import solve_ik
from shelftwin.twin.planning.places import check_place
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.redundancy import choose_joints
from shelftwin.twin.planning.waypoints import APPROACH, PreGrasp, WaypointPath, matrix_of
from shelftwin.twin.scene.cell import Scene

# From the plates to the box, in m, tried in turn. The widest is assumed: room for a box that is
# 12 mm and 4° from its place and 10 mm too wide, and for bases that are 4 mm and 0.4° from theirs.
GAPS = (OPENING, 0.025, 0.02, 0.012, 0.008, 0.005)
BACKS = (1.0, 0.6, 0.3)  # shares of the way back that takes the plates clear of the box
LEAST_ROOM = 0.002  # m that the arms must keep, where the place leaves no room for the margin


def pregrasp_at(scene: Scene, pose: Pose, grasp: Grasp, margin: float, end: str) -> PreGrasp:
    """How to take or leave the box at `pose`, the task's `end`; or a `Refusal`."""
    forward = grasp.rotations[..., 0]
    behind = float((forward @ grasp.positions[0] + np.abs(forward) @ scene.box.size / 2).max())
    behind += scene.handle.size[0] / 2 + 0.01
    widest = _first_guess(scene, pose, grasp, margin, PreGrasp(behind, GAPS[0]))
    if widest.violation is None:  # as it mostly is
        grip_force.statics(widest)
        return _with_posture(widest)
    # The grasp alone is the cheapest to refuse, and sets the room that there is.
    held = _settled(_first_guess(scene, pose, grasp, margin, PreGrasp()), end)
    grip_force.statics(held)
    found: list[Iterate] = []

    def has_room(back: float, gap: float) -> bool:
        guess, wanted = widest, _room(held) - 0.001
        if (back, gap) != (behind, GAPS[0]):
            guess = _first_guess(scene, pose, grasp, margin, PreGrasp(back, gap))
        if guess.hands_room >= wanted:  # which no swing of the elbows would change
            with suppress(Refusal):
                found.append(_settled(guess, end))
                return _room(found[-1]) >= wanted
        return False

    if has_room(behind, GAPS[0]):
        best = found[-1]
    elif (gap := next((gap for gap in GAPS if has_room(0.0, gap)), None)) is not None:
        beside = found[-1]
        best = found[-1] if any(has_room(share * behind, gap) for share in BACKS) else beside
    else:
        narrowest = _first_guess(scene, pose, grasp, margin, PreGrasp(0.0, GAPS[-1]))
        best = max(found or [_settled(narrowest, end)], key=_room)
    return _with_posture(best)


def ready_joints(scene: Scene, pose: Pose, gap: float, grasp: Grasp | None = None) -> Array:
    """(2, 7) Angles that put the handles `gap` metres from a grasp, by default the centred one."""
    margin, grasp = scene.planner.margin, grasp or scene.centred_grasp()
    check_place(scene, pose, margin, "start")
    guess = _first_guess(scene, pose, grasp, margin, PreGrasp(0.0, gap))
    return _settled(guess, "start").state.joints[0]


def _room(iterate: Iterate) -> float:
    return min(iterate.path.pregrasps[0].room, iterate.clearance.margin)


def _with_posture(iterate: Iterate) -> PreGrasp:
    return replace(iterate.path.pregrasps[0], joints=iterate.state.joints[-1])


def _first_guess(
    scene: Scene, pose: Pose, grasp: Grasp, margin: float, pregrasp: PreGrasp
) -> Iterate:
    s = np.append(APPROACH if pregrasp.gap else APPROACH[:1], 0.0)
    x = np.tile([*pose.position, 0.0, 0.0, 0.0], (len(s), 1))
    path = WaypointPath(scene, grasp, matrix_of(pose), s, x, (pregrasp, pregrasp))
    return Iterate(clearance_of(scene, margin), path, solve_ik(path, choose_joints(path, margin)))


def _settled(iterate: Iterate, end: str) -> Iterate:
    """The arms through an approach. Its pre-grasp has their room, if that is not the margin."""
    path, margin = iterate.path, iterate.clearance.margin
    if iterate.violation is not None:
        iterate = optimize(Problem.at_rest(path), iterate, steps=8)
    if iterate.violation is not None:
        tight = replace(path.pregrasps[0], room=max(iterate.room, min(LEAST_ROOM, margin)))
        iterate = replace(iterate, path=replace(path, pregrasps=(tight, tight)))
    if iterate.violation is not None:
        raise Refusal(f"the box cannot be held at the {end}: {iterate.violation.reason}")
    return iterate

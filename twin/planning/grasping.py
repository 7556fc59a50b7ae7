"""Choosing the grasp: whether and how the box can be held, at one place or at both of a task."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.best_first import best_first
from shelftwin.twin.planning.grasp_set import LAST_RESORT, grasps_for
from shelftwin.twin.planning.grip_force import Load
from shelftwin.twin.planning.places import check_place
from shelftwin.twin.planning.plan import GraspRefusal, Refusal
from shelftwin.twin.planning.pregrasp import pregrasp_at
from shelftwin.twin.planning.solids import robot_of
from shelftwin.twin.planning.waypoints import Indices, PreGrasp, matrix_of
from shelftwin.twin.scene.cell import Scene

VIOLATION_SCALE = 0.003  # m of violation in the coarse model that cost 1
OPENING_SCALE = 0.012  # likewise with the handles open, which is wanted but not needed
TRIES = 14  # grasps that may fail the exact check, before the box is taken to be out of reach
TRIES_IN_A_FAMILY = 2
ALIKE = 0.014  # m: within a family, a grasp this near to one that failed is passed over
UNLIKE = 0.05  # m by which a wrist must be elsewhere, for a grasp to be worth a search of its own
_HAND = 0.25  # m from a plate back to about its wrist
_HOPELESS = (coarse_model.HOPELESS / VIOLATION_SCALE) ** 2


@dataclass(frozen=True, eq=False)
class Hold:
    """One grasp, and the arms' way to it at each place.

    The last of `poses` may be half a turn about the vertical from the one that was asked for.
    """

    grasp: Grasp
    poses: tuple[Pose, ...]
    pregrasps: tuple[PreGrasp, ...]


def why_not_held(scene: Scene, *poses: Pose) -> str:
    """Why no one grasp holds the box at a place, or at a start and a goal; "" if one does."""
    ends = ["place"] if len(poses) == 1 else ["start", "goal"]
    try:
        next(holds(scene, poses, scene.planner.margin, ends))
    except Refusal as refusal:
        return str(refusal)
    return ""


def can_hold(scene: Scene, *poses: Pose) -> bool:
    return not why_not_held(scene, *poses)


def holds(
    scene: Scene,
    poses: Sequence[Pose],
    margin: float,
    ends: Sequence[str] = ("start", "goal"),
    may_turn: bool = True,
) -> Iterator[Hold]:
    """Grasps that hold the box at all `poses`: the best first, then ones that are unlike it.

    With `may_turn`, the second pose may be half a turn round. With none, it raises `Refusal`.
    """
    Load(scene.box).check(scene, scene.grip.cap, "grip.cap")
    for pose, end in zip(poses, ends, strict=True):
        check_place(scene, pose, margin, end)
    options = [tuple(poses)]
    if may_turn and len(poses) > 1:
        options.append((poses[0], half_turned(poses[1])))
    refusals: list[Refusal] = []
    failed: dict[tuple[int, int], list[Array]] = {}
    found: list[tuple[int, Grasp]] = []
    for grasp, family, hopeless in _ranked(scene, options, margin):
        if len(refusals) >= TRIES:
            break
        others, middle = failed.setdefault(family, []), grasp.positions[0]
        spent = len(others) >= TRIES_IN_A_FAMILY
        spent |= any(np.linalg.norm(middle - other) < ALIKE for other in others)
        if spent or (hopeless and (found or refusals)):  # one is tried, to learn the cause
            continue
        if any(option == family[0] and _is_like(grasp, other) for option, other in found):
            continue
        places = options[family[0]]
        try:
            pregrasps = [
                pregrasp_at(scene, p, grasp, margin, e) for p, e in zip(places, ends, strict=True)
            ]
        except Refusal as refusal:
            refusals.append(refusal)
            others.append(middle)
        else:
            found.append((family[0], grasp))
            yield Hold(grasp, places, tuple(pregrasps))
    if found:
        return
    if len(poses) == 1:
        raise GraspRefusal(str(refusals[0]))
    for pose, end in zip(poses, ends, strict=True):
        next(holds(scene, [pose], margin, [end]))
    raise GraspRefusal(
        "each end can be held by itself, but no one grasp suits both, so set the box down in "
        f"between. With the likeliest grasp, {refusals[0]}"
    )


def half_turned(pose: Pose) -> Pose:
    """The same box in the same place, turned by 180° about the vertical."""
    w, x, y, z = pose.quat_wxyz
    return Pose(pose.position, np.array([-z, -y, x, w]))


def _is_like(grasp: Grasp, other: Grasp) -> bool:
    first, second = (each.positions - _HAND * each.rotations[..., 0] for each in (grasp, other))
    return bool(np.linalg.norm(first - second, axis=1).max() < UNLIKE)


def _ranked(
    scene: Scene, options: list[tuple[Pose, ...]], margin: float
) -> Iterator[tuple[Grasp, tuple[int, int], bool]]:
    """Each grasp, best first; its option and family; and whether the coarse model rules it out."""
    grasps, model = grasps_for(scene, options[0][0]), coarse_model.model_of(scene, margin)
    positions = np.array([pose.position for pose in options[0]])
    rotations = np.array([[matrix_of(pose) for pose in poses] for poses in options])
    left, right = coarse_model.mounts_of(robot_of(scene))[:, coarse_model.SHOULDER]
    across = (left - right) / np.linalg.norm(left - right)
    # The coarse model does not see one arm from the other, so crossed arms are ruled out here.
    facing = (across @ rotations @ grasps.grasps.rotations[:, 0, :, 1].T).min(axis=1)
    bounds = grasps.costs + LAST_RESORT * np.arange(len(options))[:, None]
    bounds = bounds + _HOPELESS * np.maximum(0.0, -facing) + 0.1 * (1 - facing)

    def penalties(batch: Indices) -> Array:
        option, k = np.divmod(batch, len(grasps.costs))
        total = np.zeros(len(batch))
        for end, position in enumerate(positions):
            where = np.tile(position, (len(batch), 1)), rotations[option, end]
            closed = coarse_model.violations(model, grasps.carried[k], *where, None)
            total += (closed / VIOLATION_SCALE) ** 2
            if end == 0:  # where the box may be off its place
                total += (
                    coarse_model.violations(model, grasps.opened[k], *where, None) / OPENING_SCALE
                )
        return np.minimum(total, _HOPELESS)

    for index, penalty in best_first(bounds.ravel(), penalties):
        option, k = divmod(index, len(grasps.costs))
        hopeless = penalty > 0.99 * _HOPELESS or facing[option, k] < -0.5
        yield grasps[k], (option, int(grasps.families[k])), bool(hopeless)

"""How an episode begins: its task, the grasp, and the arms beside the box."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.errors import InputError
from shelftwin.core.poses import PHASES, Array, Pose
from shelftwin.twin.envs.spaces import Actions
from shelftwin.twin.planning.grasping import can_hold, half_turned, holds
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.pregrasp import ready_joints
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.sampling import random_place, usable_surfaces

RATE = 50  # actions a second

_ENDS = ("start", "goal")
_OPTIONS = (*_ENDS, "plan", "world")
_DRAWS = 100
_OPEN_GAP = 0.015  # m between each handle and the box while there is no squeeze, if there is room
_SETTLING = 1.0  # s of open handles after a plan's release


@dataclass(frozen=True, eq=False)
class Setup:
    """The arms begin at `joints` (2, 7), with the handles `gap` metres from the box at `start`.

    Attributes:
        postures: (N, 2, 7) What the elbows follow in the first N steps.
    """

    start: Pose
    goal: Pose
    grasp: Grasp
    gap: float
    joints: Array
    postures: Array = field(default_factory=lambda: np.zeros((0, 2, 7)))


def set_up(scene: Scene, options: Mapping[str, object], random: np.random.Generator) -> Setup:
    """The beginning that the options of `reset` ask for; what they leave out is drawn."""
    if unknown := [key for key in options if key not in _OPTIONS]:
        raise InputError(f"reset has no option {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
    if "plan" in options:
        plan = options["plan"]
        if not isinstance(plan, Plan) or "start" in options or "goal" in options:
            raise InputError('the option "plan" takes a Plan, which has its own start and goal')
        return _for_plan(facing(plan))

    start, goal = given = [_pose(scene, options.get(end), end) for end in _ENDS]
    if start and goal:
        return _for_task(scene, start, goal)
    for pose, end in zip(given, _ENDS, strict=True):
        if pose is not None:  # no draw could mend it
            next(holds(scene, [pose], scene.planner.margin, [end]))
    for _ in range(_DRAWS):
        start, goal = (pose or _random_place(scene, random) for pose in given)
        with suppress(Refusal):
            return _for_task(scene, start, goal)
    raise Refusal(f"no one grasp holds the box at both ends of any of {_DRAWS} random tasks")


def action_times(plan: Plan) -> Array:
    """When each action is due on the plan's clock, from the grasp until the box has settled."""
    time = plan.motion.time[np.isin(plan.motion.phase, PHASES)]
    return np.arange(time[0], time[-1] + _SETTLING, 1 / RATE)


def facing(plan: Plan) -> Plan:
    """The same motion, with the box's axes turned round if no action could stand for its start."""
    if not _faces_away(plan.scene, plan.start):
        return plan
    turn, box = plan.start.rotation.inv() * half_turned(plan.start).rotation, plan.motion.box
    box = replace(box, quat_wxyz=(box.rotation * turn).as_quat(scalar_first=True))
    axes, (positions, rotations) = turn.as_matrix(), plan.grasp
    return replace(
        plan,
        start=half_turned(plan.start),
        goal=Pose.of(plan.goal.position, plan.goal.rotation * turn),
        motion=replace(plan.motion, box=box),
        grasp=Grasp(positions @ axes, axes.T @ rotations),
    )


def _faces_away(scene: Scene, pose: Pose) -> bool:
    return bool(abs(pose.rotation.as_rotvec()[2]) > Actions(scene).high[5] + 1e-6)


def _for_plan(plan: Plan) -> Setup:
    time, rows = action_times(plan), np.isin(plan.motion.phase, PHASES)
    columns = plan.motion.joints[rows].reshape(-1, 14).T
    curves = [np.interp(time, plan.motion.time[rows], column) for column in columns]
    postures = np.transpose(curves).reshape(-1, 2, 7)
    gap = min(_OPEN_GAP, *plan.motion.standoff[[0, -1], 1])
    return Setup(plan.start, plan.goal, plan.grasp, gap, postures[0], postures)


def _for_task(scene: Scene, start: Pose, goal: Pose) -> Setup:
    """With the centred grasp if that will do, and otherwise with the planner's choice."""
    if _faces_away(scene, start):
        start, goal = half_turned(start), half_turned(goal)
    joints = _centred(scene, start) if _suits_centred_grasp(scene) else None
    if joints is not None and _centred(scene, goal) is not None:
        return Setup(start, goal, scene.centred_grasp(), _OPEN_GAP, joints)
    hold = next(holds(scene, [start, goal], scene.planner.margin))
    gap = min(_OPEN_GAP, *(pregrasp.gap for pregrasp in hold.pregrasps))
    joints = ready_joints(scene, start, gap, hold.grasp)
    return Setup(start, hold.poses[1], hold.grasp, gap, joints)


def _pose(scene: Scene, given: object, end: str) -> Pose | None:
    if isinstance(given, str):
        return scene.parse_place(given)
    if isinstance(given, tuple | list) and 0 < len(given) <= 4:
        return scene.place(*given)
    if not isinstance(given, Pose | None):
        raise InputError(f"the {end} must be a Pose, a PLACE or (level, y, yaw_deg), not {given!r}")
    return given


def _random_place(scene: Scene, random: np.random.Generator) -> Pose:
    centred = _suits_centred_grasp(scene)
    for _ in range(_DRAWS):
        pose = random_place(scene, random)
        if _centred(scene, pose) is not None if centred else can_hold(scene, pose):
            return pose
    raise Refusal(f"the arms can grasp none of {_DRAWS} random places; `shelftwin check` shows why")


@lru_cache(maxsize=16)
def _suits_centred_grasp(scene: Scene) -> bool:
    """Whether it holds the box in the middle of every surface. A policy then has only that one."""
    places = (scene.place(surface.name) for surface in usable_surfaces(scene))
    return all(_centred(scene, pose) is not None for pose in places)


@lru_cache(maxsize=4)
def _centred(scene: Scene, pose: Pose) -> Array | None:
    """The joints (2, 7) beside the box for the centred grasp, if it can be had at `pose`."""
    with suppress(Refusal):
        return ready_joints(scene, pose, _OPEN_GAP)
    return None

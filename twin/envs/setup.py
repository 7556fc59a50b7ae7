"""How an episode begins: its task, the grasp, and the arms beside the box."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.errors import InputError
from shelftwin.core.poses import PHASES, Array, Pose
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.pregrasp import ready_joints
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.sampling import random_place

RATE = 50  # actions a second

_OPTIONS = ("start", "goal", "plan", "world")
_DRAWS = 100
_OPEN_GAP = 0.015  # m between each handle and the box while there is no squeeze
_TIGHT_GAP = 0.008  # where there is no room for that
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
    if "plan" not in options:
        start, gap, joints = _place(scene, options.get("start"), "start", random)
        goal, goal_gap, _ = _place(scene, options.get("goal"), "goal", random)
        return Setup(start, goal, scene.centred_grasp(), min(gap, goal_gap), joints)
    plan = options["plan"]
    if not isinstance(plan, Plan) or "start" in options or "goal" in options:
        raise InputError('the option "plan" takes a Plan, which has its own start and goal')
    time, rows = action_times(plan), np.isin(plan.motion.phase, PHASES)
    columns = plan.motion.joints[rows].reshape(-1, 14).T
    curves = [np.interp(time, plan.motion.time[rows], column) for column in columns]
    postures = np.transpose(curves).reshape(-1, 2, 7)
    gap = _OPEN_GAP if plan.motion.standoff[[0, -1], 1].min() >= _OPEN_GAP else _TIGHT_GAP
    return Setup(plan.start, plan.goal, plan.grasp, gap, postures[0], postures)


def action_times(plan: Plan) -> Array:
    """When each action is due on the plan's clock, from the grasp until the box has settled."""
    time = plan.motion.time[np.isin(plan.motion.phase, PHASES)]
    return np.arange(time[0], time[-1] + _SETTLING, 1 / RATE)


def _place(
    scene: Scene, given: object, end: str, random: np.random.Generator
) -> tuple[Pose, float, Array]:
    """The given place, or a random one that the arms can grasp; a gap and joints beside it."""
    if given is None:
        return _random_place(scene, random)
    pose = _pose(scene, given, end)
    with suppress(Refusal):
        return pose, _OPEN_GAP, ready_joints(scene, pose, _OPEN_GAP)
    try:
        return pose, _TIGHT_GAP, ready_joints(scene, pose, _TIGHT_GAP)
    except Refusal as refusal:
        raise Refusal(str(refusal).replace("the start", f"the {end}")) from None


def _pose(scene: Scene, given: object, end: str) -> Pose:
    if isinstance(given, tuple | list) and 0 < len(given) <= 4:
        return scene.place(*given)
    if not isinstance(given, Pose):
        raise InputError(f"the {end} must be a Pose or (level, y, yaw_deg), not {given!r}")
    return given


def _random_place(scene: Scene, random: np.random.Generator) -> tuple[Pose, float, Array]:
    for _ in range(_DRAWS):
        pose = random_place(scene, random)
        try:
            return pose, _OPEN_GAP, ready_joints(scene, pose, _OPEN_GAP)
        except Refusal as refusal:
            last = refusal
    raise Refusal(f"the arms can grasp none of {_DRAWS} random places; at the last, {last}")

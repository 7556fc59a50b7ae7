"""Method `gmm-scene`: the skill's path, reparameterized for a task and optimized in the scene."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict

import numpy as np

from shelftwin.core.errors import ShelftwinError
from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import Decomposition, decompose
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.grasping import can_hold
from shelftwin.twin.planning.grip_force import Load
from shelftwin.twin.planning.nearest_feasible import nearest_task, working_handle, working_margin
from shelftwin.twin.planning.plan import GraspRefusal, PathRefusal, Plan, PlanOptions, Refusal
from shelftwin.twin.planning.schedule import schedule
from shelftwin.twin.planning.search import Solution, solve
from shelftwin.twin.scene.cell import Scene

METHOD = "gmm-scene"


def plan_in_scene(
    skill: Skill, scene: Scene, start: Pose, goal: Pose, options: PlanOptions = PlanOptions()
) -> Plan:
    """Plan a task, or raise a `Refusal` that names the cause and what would work instead."""
    margin = scene.planner.margin if options.margin is None else options.margin
    Load(scene.box).check(scene, scene.grip.cap, "grip.cap")
    decomposition, task = decompose(skill), (start, goal)
    try:
        solution = solve(decomposition, scene, task, margin, options.effort, options.seed)
    except Refusal as refusal:
        if not options.suggest:
            raise
        raise _with_advice(refusal, decomposition, scene, task, margin) from None
    profile = options.timed(decomposition.profile_for(solution.candidate.curve))
    ends = start, solution.hold.poses[1]
    return schedule(solution.candidate, ends, METHOD, profile, _notes(solution, goal))


def warm_up(scene: Scene) -> None:
    """Load most of the compiled kernels and build the scene's models, ahead of the first plan."""
    with suppress(ShelftwinError):
        can_hold(scene, scene.place(1))


def _with_advice(
    refusal: Refusal,
    decomposition: Decomposition,
    scene: Scene,
    task: tuple[Pose, Pose],
    margin: float,
) -> Refusal:
    reason, handle = str(refusal), None
    if isinstance(refusal, GraspRefusal):
        handle = working_handle(decomposition, scene, task, margin)
    if isinstance(refusal, PathRefusal):
        less = working_margin(decomposition, scene, task, margin)
        reason += f". A margin of {less:g} m works" if less else ""
    if handle is not None:
        changes = (
            f"handle.{key} = {np.array(value).tolist()}"
            for key, value in asdict(handle).items()
            if value != getattr(scene.handle, key)
        )
        reason += f". A handle that works has {' and '.join(changes)}"
    if (nearest := nearest_task(decomposition, scene, task, margin)) is not None:
        places = {
            end: scene.place_text(pose)
            for end, pose, asked in zip(("start", "goal"), nearest, task, strict=True)
            if pose is not asked
        }
        moved = " and ".join(f"the {end} at {place}" for end, place in places.items())
        on_levels = all(place.partition(",")[0].isdigit() for place in places.values())
        form = "level, y, yaw" if on_levels else "surface, y, yaw, x"
        reason += f". The nearest task that works has {moved} ({form})"
    return Refusal(reason, nearest, handle=handle)


def _notes(solution: Solution, goal: Pose) -> list[str]:
    style, notes = solution.style, []
    sizes = {"pull-out": style.pull_out, "lift": style.lift, "tilt": style.tilt}
    changed = [f"{name} to {size:.0%}" for name, size in sizes.items() if size != 1]
    if style.insertion != style.pull_out:
        changed.append(f"insertion to {style.insertion:.0%}")
    if changed:
        notes.append(f"to fit the scene, the demonstrated shape was scaled: {', '.join(changed)}")
    if solution.is_detour:
        notes.append("the direct way is blocked, so the path goes round")
    if solution.hold.poses[1] is not goal:
        notes.append("the box is set down half a turn round from the goal, which is the same place")
    return notes

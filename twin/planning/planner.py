"""Method `gmm-scene`: the skill's path, reparameterized for a task and optimized in the scene."""

from __future__ import annotations

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import decompose
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning import coarse_model, grip_force
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.ik import kinematic_state
from shelftwin.twin.planning.nearest_feasible import nearest_task
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.planning.redundancy import choose_joints
from shelftwin.twin.planning.schedule import schedule
from shelftwin.twin.planning.search import Solution, solve
from shelftwin.twin.planning.waypoints import WaypointPath
from shelftwin.twin.scene.cell import Scene

METHOD = "gmm-scene"


def plan_in_scene(
    skill: Skill, scene: Scene, start: Pose, goal: Pose, options: PlanOptions = PlanOptions()
) -> Plan:
    """Plan a task, or raise a `Refusal` that names the cause and the nearest task that works."""
    margin = scene.planner.margin if options.margin is None else options.margin
    grip_force.check_load(scene, scene.grip.cap, "grip.cap")
    decomposition = decompose(skill)
    try:
        solution = solve(decomposition, scene, start, goal, margin, options.effort, options.seed)
        profile = options.timed(decomposition.profile_for(solution.candidate.curve))
        return schedule(solution.candidate, (start, goal), METHOD, profile, _notes(solution))
    except Refusal as refusal:
        nearest = nearest_task(decomposition, scene, start, goal, margin)
        if nearest is None:
            raise
        first, last = nearest
        ends = {"start": first.text, "goal": last.text}
        change = " and ".join(f"the {end} at {text}" for end, text in ends.items() if text)
        reason = f"{refusal}. The nearest task that works has {change} (level, y, yaw)"
        raise Refusal(reason, nearest=(first.pose, last.pose)) from None


def _notes(solution: Solution) -> list[str]:
    style = solution.style
    sizes = {"pull-out": style.pull_out, "lift": style.lift, "tilt": style.tilt}
    changed = [f"{name} to {size:.0%}" for name, size in sizes.items() if size != 1]
    notes = []
    if changed:
        notes.append(f"to fit the scene, the demonstrated shape was scaled: {', '.join(changed)}")
    if solution.is_detour:
        notes.append("the direct way is blocked, so the path goes round")
    return notes


def warm_up(scene: Scene) -> None:
    """Load the compiled kernels and build the scene's models, ahead of the first plan."""
    pose, margin = scene.place(1), scene.planner.margin
    path = WaypointPath.carrying(scene, pose.rotation, np.tile([*pose.position, 0, 0, 0], (2, 1)))
    coarse_model.violations(path, 0.0, np.zeros(2))
    state = kinematic_state(path, choose_joints(path, 0.0))
    grip_force.holding_torques(Iterate(clearance_of(scene, margin), path, state))

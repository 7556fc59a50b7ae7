"""Method `gmm-scene`: the skill's technique, bent to a task and fitted into the scene."""

from __future__ import annotations

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import technique_of
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning import coarse_model, grip_force
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.ik import stance_at
from shelftwin.twin.planning.nearest_feasible import nearest_task
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.planning.redundancy import choose_joints
from shelftwin.twin.planning.search import Way, find_way
from shelftwin.twin.planning.waypoints import Course
from shelftwin.twin.scene.cell import Scene

METHOD = "gmm-scene"


def plan_in_scene(
    skill: Skill, scene: Scene, start: Pose, goal: Pose, options: PlanOptions = PlanOptions()
) -> Plan:
    """Plan a task, or raise a `Refusal` that names the cause and the nearest task that works."""
    margin = scene.planner.margin if options.margin is None else options.margin
    grip_force.check_load(scene, scene.grip.cap, "grip.cap")
    technique = technique_of(skill)
    try:
        way = find_way(technique, scene, start, goal, margin, options.effort, options.seed)
        pace = technique.pace_for(way.fit.curve)
        return way.fit.plan(start, goal, METHOD, pace, options, _notes(way))
    except Refusal as refusal:
        nearest = nearest_task(technique, scene, start, goal, margin)
        if nearest is None:
            raise
        first, last = nearest
        ends = {"start": first.text, "goal": last.text}
        change = " and ".join(f"the {end} at {text}" for end, text in ends.items() if text)
        reason = f"{refusal}. The nearest task that works has {change} (level, y, yaw)"
        raise Refusal(reason, nearest=(first.pose, last.pose)) from None


def _notes(way: Way) -> list[str]:
    sizes = {"pull-out": way.style.pull_out, "lift": way.style.lift, "tilt": way.style.tilt}
    changed = [f"{name} to {size:.0%}" for name, size in sizes.items() if size != 1]
    notes = []
    if changed:
        notes.append(f"to fit the scene, the technique was scaled: {', '.join(changed)}")
    if way.is_detour:
        notes.append("the direct way is blocked, so the path goes round")
    return notes


def warm_up(scene: Scene) -> None:
    """Load the compiled kernels and build the scene's models, ahead of the first plan."""
    pose = scene.place(1)
    course = Course.carrying(scene, pose.rotation, np.tile([*pose.position, 0, 0, 0], (2, 1)))
    coarse_model.faults(course, 0.0, np.zeros(2))
    grip_force.holding_torques(course, stance_at(course, choose_joints(course, 0.0)))
    clearance_of(scene, scene.planner.margin)

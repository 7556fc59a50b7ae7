"""Plans with no box in hand, which lead the joints from one posture to the next."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.planning.transit import with_transit
from shelftwin.twin.scene.cell import Scene

STEP = 0.005  # s between rows
_SETTLING = 0.5  # s at the last posture
_AWAY = 3.0  # m beyond all that the cell holds


def no_box(scene: Scene) -> Pose:
    """Where the scene's box is taken to be when there is none: on the floor, out of all reach."""
    x, y, _ = scene.bounds()[1] + _AWAY
    return Pose(np.array([x, y, scene.box.size[2] / 2]))


def joint_plan(scene: Scene, joints: Array, box: Pose) -> Plan:
    """The plan through `joints` (N, 2, 7), which are `STEP` apart, while the box rests."""
    count = len(joints)
    time, none = np.arange(count, dtype=float) * STEP, np.zeros(count)
    position, quat_wxyz = (np.tile(part, (count, 1)) for part in (box.position, box.quat_wxyz))
    resting = PoseTrajectory(time, position, quat_wxyz, np.full(count, "transit"))
    motion = JointTrajectory(resting, np.zeros((count, 2)), none, none, joints)
    return Plan(scene, box, box, "transit", motion)


def standing_at(scene: Scene, joints: Array, box: Pose) -> Plan:
    """The plan that only stands at `joints` (2, 7); a transit leads into it like any other."""
    return joint_plan(scene, np.repeat(joints[None], round(_SETTLING / STEP), axis=0), box)


def way_between(scene: Scene, start: Array, goal: Array, box: Pose, margin: float) -> Array:
    """Rows (N, 2, 7) from `start` to `goal`, which keep `margin` (m) from everything."""
    wary = replace(scene, planner=replace(scene.planner, margin=margin))
    return with_transit(joint_plan(wary, np.array([goal, goal]), box), start).motion.joints

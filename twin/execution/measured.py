"""The record of a run on real arms, where only the joints are sensed and the box is inferred."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.controllers.felt import Felt
from shelftwin.controllers.motors import gear_compliance
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.poses import Array
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.compiled import model_xml
from shelftwin.twin.model.state import STATE
from shelftwin.twin.planning.plan import Plan

_LATE_END = 0.05  # s. A log that ends this long before the plan does was cut short


def measured_record(
    plan: Plan,
    time: Array,
    position: Array,
    velocity: Array,
    command: Array,
    torque: Array,
    *,
    stop: SafetyStop | None,
    seconds: float,
    felt: Felt | None = None,
    progress: Array | None = None,
    extras: dict[str, NDArray] | None = None,
    details: dict[str, Any] | None = None,
) -> Record:
    """The record of `plan`, from N cycles at `time` (N,); N may be zero.

    `progress` (N,) is the plan's time in each, if the run went by feel.
    The other arrays are (N, 2, 7); `torque` is what the joints sensed, in the sign of `command`.
    `extras` are saved with the trace, and `details` go into the report.
    """
    time, count = np.array(time, dtype=float), len(time)
    if progress is not None:
        extras = (extras or {}) | {"progress": np.array(progress, dtype=float)}
    progress = time if progress is None else progress
    if stop is None and (progress[-1] if count else 0.0) < plan.motion.box.duration - _LATE_END:
        stop = SafetyStop("the run ended before the plan did", float(time[-1]) if count else 0.0)
    links = position - gear_compliance(plan.scene.arm_pair()) * torque
    box = _infer_box(plan, progress, links, felt or Felt())
    trace = Trace(
        time,
        qpos=STATE.rows(position, box),
        qvel=STATE.rows(velocity, _box_velocity(time, box)),
        ctrl=np.array(command, dtype=float).reshape(count, 14),
        torque=np.array(torque, dtype=float).reshape(count, 14),
        extras=extras or {},
    )
    return Record(plan, trace, model_xml(plan.scene), seconds, stop, None, details or {}, felt)


def _infer_box(plan: Plan, time: Array, position: Array, felt: Felt) -> Array:
    """The box's poses (N, 7): at the start, then midway between the handles, then where let go.

    The handles cannot tell how deep the box stood between them, but its weight can.
    """
    motion = plan.motion
    carried = np.interp(time, motion.time, motion.load) > 0
    held = np.flatnonzero(carried & np.isfinite(position).all(axis=(1, 2)))
    poses = np.tile([*plan.start.position, *plan.start.quat_wxyz], (len(held) + 1, 1))
    if len(held):
        centres, axes = np.zeros((len(held), 2, 3)), np.zeros((len(held), 2, 3, 3))
        for side, arm in enumerate(plan.scene.arm_models()):
            for row, angles in enumerate(position[held, side]):
                centres[row, side], axes[row, side] = handle_pose(arm, angles)
        centre, rotation = plan.grasp.box_poses(centres, axes)
        if motion.load[0] == 0:  # it was taken from a board, whatever the handles' height
            centre[:, 2] += plan.start.position[2] - centre[0, 2]
        deeper = np.cross(rotation.apply(plan.grasp.rotations[0, :, 1]), [0.0, 0.0, 1.0])
        centre += (felt.depth_mm or 0.0) / 1000 * deeper
        poses[1:] = np.hstack([centre, rotation.as_quat(scalar_first=True)])
    return poses[np.searchsorted(held, np.arange(len(time)), side="right")]


def _box_velocity(time: Array, poses: Array) -> Array:
    """(N, 6) by differences, the spin in the box's own frame. A repeated time gives zero."""
    velocity = np.zeros((len(time), 6))
    if len(time) > 1:
        rotation = Rotation.from_quat(poses[:, 3:], scalar_first=True)
        turns = (rotation[:-1].inv() * rotation[1:]).as_rotvec()
        steps = np.diff(time)[:, None]
        moves = np.hstack([np.diff(poses[:, :3], axis=0), turns])
        np.divide(moves, steps, out=velocity[1:], where=steps > 0)
    return velocity

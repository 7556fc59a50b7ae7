"""Plans made by hand, so that tests of the controller and the twin do not lean on the planner."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm.dynamics import forward_kinematics, handle_jacobian
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import PoseTrajectory
from shelftwin.core.so3 import rotation_error
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

SCENE = Scene()
ROW = 0.02  # s


def ramp(time, begins, ends):
    share = np.clip((time - begins) / (ends - begins), 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def joints_for(scene, position, axes, gap):
    """(N, 2, 7) by Newton's method, for the box at `position` (N, 3) with `axes` (N, 3, 3)."""
    joints = np.zeros((len(position), 2, 7))
    frames, origins, jacobian = np.empty((8, 3, 3)), np.empty((8, 3)), np.empty((6, 7))
    for index, (arm, side) in enumerate(zip(scene.arm_models(), (1, -1), strict=True)):
        across = side * ((scene.box.size[1] + scene.handle.size[1]) / 2 + gap)
        angles = np.array([-0.3 * side, 0.5, 0.0, 1.9, 0.0, -0.8, 0.0])
        for row, target in enumerate(position + across[:, None] * axes[:, :, 1]):
            for _ in range(2 if row else 40):
                forward_kinematics(arm, angles, frames, origins)
                handle_jacobian(frames, origins, jacobian)
                error = np.r_[target - origins[7], rotation_error(axes[row], frames[7])]
                step = jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + 1e-6 * np.eye(6), error)
                angles = angles + step / max(1, 5 * np.abs(step).max())
            joints[row, index] = angles
    return joints


@cache
def sideways(
    scene=SCENE,
    lift=0.02,
    dip=0.0,
    shift=0.1,
    squeeze=24.0,
    release=True,
    gap=0.015,
    back=0.0,
    end=0.0,
):
    """Four seconds along level 1: grip by 1 s, carry until 3 s, let go.

    The box rises by `lift`, comes down by `dip` mid-way, and moves `shift` metres to the left.
    The handles come from `gap` aside and `back` behind, and set it down `end` above its board.
    """
    early = 1.2 * (back > 0)  # s ahead of the rest, for the handles to come in
    time = np.arange(-round(early / ROW), 210) * ROW
    start, goal = scene.place(1, -shift / 2), scene.place(1, shift / 2)
    position = start.position + np.outer(ramp(time, 1.3, 2.7), goal.position - start.position)
    position[:, 2] += lift * (ramp(time, 1.0, 1.5) - ramp(time, 2.5, 3.0))
    position[:, 2] -= dip * (ramp(time, 1.5, 1.9) - ramp(time, 2.1, 2.5))
    position[:, 2] += end * ramp(time, 2.5, 3.0)
    gap = gap * (1 - ramp(time, 0.0, 0.5) + release * ramp(time, 3.5, 4.0))
    back = back * (1 - ramp(time, -early - 1e-9, 0.0))
    squeezing = squeeze * (ramp(time, 0.5, 0.8) - release * ramp(time, 3.2, 3.5))
    load = ramp(time, 0.8, 1.0) - ramp(time, 3.0, 3.2)
    names = np.array(["approach", "grasp", "transport", "release", "retreat"])
    phase = names[np.searchsorted([0.5, 1.0, 3.0, 3.5], time, side="right")]
    box = PoseTrajectory.of(time - time[0], position, Rotation.identity(len(time)), phase)
    joints = joints_for(scene, position - np.outer(back, [1, 0, 0]), box.rotation.as_matrix(), gap)
    motion = JointTrajectory(box, np.column_stack([back, gap]), squeezing, load, joints)
    return Plan(scene, start, goal, "by hand", motion)


def in_the_air(joints, seconds=1.0):
    """A transit from `joints[0]` through the rest of `joints` (N, 2, 7), with no box in hand."""
    count, pose = len(joints), SCENE.place(1)
    time, zero = np.linspace(0, seconds, count), np.zeros(count)
    box = PoseTrajectory(
        time, [pose.position] * count, [pose.quat_wxyz] * count, np.full(count, "transit")
    )
    return JointTrajectory(box, np.zeros((count, 2)), zero, zero, joints)


def following(joints, scene=SCENE, seconds=1.0, drive="torque", rigid=True):
    """A controller that is ready for a transit through `joints`."""
    pose = scene.place(1)
    plan = Plan(scene, pose, pose, "by hand", in_the_air(joints, seconds))
    return controller_for(plan, drive, rigid=rigid)

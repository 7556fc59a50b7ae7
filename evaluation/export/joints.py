"""A plan's joint trajectory for other stacks: as CSV, and as a ROS 2 bag.

The angles put the handles on the box's sides and no farther. Only the squeeze holds the box, so
a position controller that follows them will not lift it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import MissingExtra
from shelftwin.core.io.atomic import new_folder, write_text
from shelftwin.core.io.text import FilePath
from shelftwin.twin.planning.plan import Plan

# Kinova's kortex_description calls them ${prefix}joint_1 to ${prefix}joint_7.
JOINT_NAMES = tuple(f"{arm}_joint_{number}" for arm in ARM_NAMES for number in range(1, 8))
TOPIC = "/shelftwin/joint_trajectory"  # no controller's own, so that playing a bag moves no arm
_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"


def write_joint_csv(plan: Plan, path: FilePath) -> None:
    """Write `t`, the 14 angles in rad, `squeeze` in N and `phase`, from approach to retreat."""
    motion = plan.motion
    values = np.column_stack([motion.time, motion.joints.reshape(-1, 14), motion.squeeze])
    lines = [",".join(["t", *JOINT_NAMES, "squeeze", "phase"])]
    for row, phase in zip(values, motion.phase, strict=True):
        lines.append(",".join([*(f"{value:.9f}" for value in row), phase]))
    write_text(path, "\n".join(lines) + "\n")


def write_joint_bag(plan: Plan, path: FilePath) -> None:
    """Write a new bag folder with one `JointTrajectory` for both arms, which keeps them in step."""
    try:
        from rosbags.rosbag2 import Writer
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise MissingExtra.of("ros", "writing a bag") from error
    store = get_typestore(Stores.ROS2_HUMBLE)
    message = store.serialize_cdr(_trajectory(plan, store.types), _TRAJECTORY)
    with new_folder(path, "name a new folder") as folder, Writer(folder, version=8) as bag:
        bag.write(bag.add_connection(TOPIC, _TRAJECTORY, typestore=store), 0, message)


def _trajectory(plan: Plan, types: dict[str, Any]) -> Any:
    """The message. Its stamp is zero, which a controller takes as "start now"."""
    time, angles = plan.motion.time, plan.motion.joints.reshape(-1, 14)
    speeds = np.asarray(np.gradient(angles, time, axis=0))
    speeds[[0, -1]] = 0.0  # ros2_control turns down a trajectory that does not end at rest
    accelerations = np.gradient(speeds, time, axis=0)
    points = [
        types[f"{_TRAJECTORY}Point"](
            positions=angles[row],
            velocities=speeds[row],
            accelerations=accelerations[row],
            effort=np.empty(0),
            time_from_start=types["builtin_interfaces/msg/Duration"](
                *divmod(round(t * 1e9), 10**9)
            ),
        )
        for row, t in enumerate(time.tolist())
    ]
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), "")
    return types[_TRAJECTORY](header, list(JOINT_NAMES), points)

"""Where each part of the cell's state stands in a row of `qpos` or `qvel`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from shelftwin.core.poses import Array, Pose, frozen_array

JOINT_COUNT = 14


@dataclass(frozen=True)
class StateLayout:
    """The left arm's joints, the right arm's, then each box. Box 0 is the one that is moved.

    Its arrays are views, of one row or of many.
    """

    boxes: int = 1

    @property
    def nq(self) -> int:
        return JOINT_COUNT + 7 * self.boxes

    @property
    def nv(self) -> int:
        return JOINT_COUNT + 6 * self.boxes

    def joints(self, rows: Array) -> Array:
        """(..., 2, 7) The arms' part of any array that begins with the joints."""
        return rows[..., :JOINT_COUNT].reshape(*rows.shape[:-1], 2, 7)

    def box_qpos(self, qpos: Array, box: int = 0) -> Array:
        """(..., 7) Its position, then its quaternion."""
        return qpos[..., JOINT_COUNT + 7 * box :][..., :7]

    def box_position(self, qpos: Array, box: int = 0) -> Array:
        return self.box_qpos(qpos, box)[..., :3]

    def box_quat(self, qpos: Array, box: int = 0) -> Array:
        return self.box_qpos(qpos, box)[..., 3:]

    def box_pose(self, qpos: Array, box: int = 0) -> Pose:
        return Pose(self.box_position(qpos, box), self.box_quat(qpos, box))

    def box_twist(self, qvel: Array, box: int = 0) -> Array:
        """(..., 6) Its velocity in the world, then its angular velocity in its own frame."""
        return qvel[..., JOINT_COUNT + 6 * box :][..., :6]

    def rows(self, joints: Array, *boxes: Array) -> Array:
        """Rows of `qpos` or `qvel`, from the joints' values (..., 2, 7) and then the boxes'."""
        return np.concatenate([joints.reshape(*joints.shape[:-2], JOINT_COUNT), *boxes], axis=-1)


STATE = StateLayout()


@dataclass(frozen=True, eq=False)
class TwinState:
    """Where the arms and the boxes truly are. A run can begin from it, with the boxes at rest.

    Attributes:
        joints: (2, 7) rad. The links' angles.
        boxes: The box that is moved, then the scene's items.
        speeds: (2, 7) rad/s.
        motors: (2, 2, 7) The angles and the speeds behind gears that flex. If None, the gears are
            wound up by gravity alone.
    """

    joints: Array
    boxes: tuple[Pose, ...]
    speeds: Array = field(default_factory=lambda: np.zeros((2, 7)))
    motors: Array | None = None

    def __post_init__(self) -> None:
        for name, shape in (("joints", (2, 7)), ("speeds", (2, 7)), ("motors", (2, 2, 7))):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen_array(name, values, shape))

"""Where the two handles are on the box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector

SIDES = (1.0, -1.0)  # along its own y, the way in which the left and the right handle open


class Grasp(NamedTuple):
    """The two transforms from the box to the handles that touch it, left first.

    A handle's x points the way that it comes in, and its y from the right handle to the left.

    Attributes:
        positions: (2, 3) m. Each plate's centre, in the box's frame.
        rotations: (2, 3, 3) Each plate's axes, in the box's frame.
    """

    positions: Array
    rotations: Array

    @classmethod
    def centred(cls, box_width: float, plate_thickness: float) -> Grasp:
        """On the middle of the box's ±y sides, turned as the box is."""
        half_span = (box_width + plate_thickness) / 2
        return cls(np.outer(SIDES, [0.0, half_span, 0.0]), np.array([np.eye(3), np.eye(3)]))

    @property
    def centre(self) -> Vector:
        """The box's centre, from midway between the handles, in the left one's axes."""
        x, y, z = -self.positions.mean(axis=0) @ self.rotations[0]
        return float(x), float(y), float(z)

    def handle_poses(
        self, position: Array, rotation: Array, standoff: Array
    ) -> tuple[Array, Array]:
        """The handles' positions (N, 2, 3) and rotations (N, 2, 3, 3) in the world.

        The box is at `position` (N, 3) and `rotation` (N, 3, 3). `standoff` (N, 2) is how far the
        handles are drawn back along their x, and their gap from the box.
        """
        rotations = rotation[:, None] @ self.rotations
        back, gap = standoff.T[:, :, None, None]
        touching = position[:, None] + self.positions @ rotation.mT
        opening = np.array(SIDES)[:, None] * gap * rotations[..., 1]
        return touching - back * rotations[..., 0] + opening, rotations

    def box_poses(self, positions: Array, rotations: Array) -> tuple[Array, Rotation]:
        """The held box's N poses, midway between what the two handles' poses say of it."""
        # `from_matrix` takes the nearest rotation, which is the mean of the two.
        rotation = Rotation.from_matrix((rotations @ self.rotations.mT).mean(axis=1))
        return positions.mean(axis=1) - rotation.apply(self.positions.mean(axis=0)), rotation

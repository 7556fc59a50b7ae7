"""An arm as one value, from which the controller's model and MuJoCo's are both made."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import HANDLE, ArmModel
from shelftwin.controllers.arm.gen3 import JointLimits, Links
from shelftwin.core.poses import Array, Pose

# The axes of a plate that lies along the flange's z, with its normal along the flange's y.
STRAIGHT_HANDLE = Rotation.from_matrix([[0, 0, -1], [0, 1, 0], [1, 0, 0]])
_STEM_HEIGHT, _SHORTEST_STEM = 0.04, 0.001  # m, assumed


@dataclass(frozen=True, eq=False)
class Arm:
    """One Gen3 with its handle.

    Attributes:
        name: "left" or "right".
        base: In the world.
        handle: The plate's centre in the flange's frame, with x forward and y along its normal.
        handle_size: (3,) m. The plate's length, thickness and height.
        handle_mass: kg, spread evenly over the plate.
        armature: (7,) kg·m². Each rotor's inertia, as its joint feels it.
        friction: (7,) N·m of dry friction that a command meets.
        gear_stiffness: (7,) N·m/rad.
        gear_friction, viscous_friction: (7,) N·m and N·m·s/rad, on the motor's side of the gear.
        torque_offset: (7,) N·m that each sensor is known to read too high.
    """

    name: str
    base: Pose
    handle: Pose
    handle_size: Array
    handle_mass: float = gen3.HANDLE_MASS
    armature: Array = field(default_factory=gen3.ARMATURE.copy)
    friction: Array = field(default_factory=lambda: np.zeros(7))
    links: Links = gen3.LINKS
    limits: JointLimits = gen3.LIMITS
    gear_stiffness: Array = field(default_factory=gen3.GEAR_STIFFNESS.copy)
    gear_friction: Array = field(default_factory=gen3.GEAR_FRICTION.copy)
    viscous_friction: Array = field(default_factory=gen3.VISCOUS_FRICTION.copy)
    torque_offset: Array = field(default_factory=lambda: np.zeros(7))

    @cached_property
    def stem(self) -> tuple[Array, Array, Array] | None:
        """The bar from the flange to the plate's nearest point; None if the two meet.

        It is a cuboid in the flange's frame: its centre (3,), axes (3, 3) and full size (3,).
        """
        length, thickness, height = self.handle_size
        centre, (forward, _, up) = self.handle.position, self.handle.rotation.as_matrix().T
        end = centre - np.clip(centre @ forward, -length / 2, length / 2) * forward
        span = np.linalg.norm(end)
        if span < _SHORTEST_STEM:
            return None
        axes = np.column_stack([end / span, np.cross(up, end / span), up])
        return end / 2, axes, np.array([span, thickness / 2, min(height, _STEM_HEIGHT)])

    @cached_property
    def model(self) -> ArmModel:
        """The arrays that compiled code reads, with the plate merged into the last link."""
        rolls = np.outer([*gen3.ROLLS, gen3.FLANGE_ROLL], [1, 0, 0])
        rotations, base = Rotation.from_rotvec(rolls).as_matrix(), self.base.rotation.as_matrix()
        plate = gen3.FLANGE_ORIGIN + rotations[HANDLE] @ self.handle.position
        offsets = np.vstack([self.base.position + base @ gen3.ORIGINS[0], gen3.ORIGINS[1:], plate])
        rotations[0] = base @ rotations[0]
        rotations[HANDLE] = axes = rotations[HANDLE] @ self.handle.rotation.as_matrix()

        links, mass, squares = self.links, self.handle_mass, np.square(self.handle_size)
        masses, coms, inertias = (a[1:].copy() for a in (links.masses, links.coms, links.inertias))
        own = axes @ np.diag(mass * (squares.sum() - squares) / 12) @ axes.T
        lever, total = plate - coms[-1], masses[-1] + mass
        parallel_axis = lever @ lever * np.eye(3) - np.outer(lever, lever)
        inertias[-1] += own + masses[-1] * mass / total * parallel_axis
        coms[-1] += mass / total * lever
        masses[-1] = total
        return ArmModel(offsets, rotations, masses, coms, inertias, np.array(self.armature, float))


ArmPair = tuple[Arm, Arm]  # left, right

"""How hard to squeeze: enough for friction to hold the box, within what box and wrists bear.

Friction holds both the weight and its moment about the grasp axis. They share an ellipsoidal limit
surface, for an even pressure: Howe and Cutkosky, "Practical force-motion models for sliding
manipulation" (1996).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm.gen3 import ARM_NAMES, GRAVITY
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.core.poses import Array
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.ik import joint_torques, limits_of
from shelftwin.twin.planning.plan import GraspRefusal
from shelftwin.twin.scene.cell import Box, Scene

ALLOWANCE = 6.0  # N, assumed: what friction in the joints can take from the squeeze
LEAST_SQUEEZE = 12.0  # N, assumed: below it, a lost grip cannot be told from a held box
LEAST_SAFETY = 1.3  # times what friction needs at rest; with less, the load is refused
_MOVABLE = 1.13  # with less, the weight alone fills the share of the friction cone that is used
THIN_SAFETY = 2.0  # with less, half as much mass again and a quarter less friction drop the box
BOX_ACCELERATION = 1.5  # m/s², less where the grip's friction cone is narrower
HOLDING_TORQUE = 0.85  # the share of a joint's torque limit that holding still may take
WORN = 1.3  # times a gear's nominal friction: the top of its published range
_FREE_SPEED = 0.7  # rad/s at which a geared joint should be able to turn against the squeeze
_TICKS = (np.arange(16) + 0.5) / 16 - 0.5
_PLATE = np.array([(x, 0.0, z) for x in _TICKS for z in _TICKS])  # points, as shares of its size


@dataclass(frozen=True)
class Load:
    """What friction must hold of a box. The defaults are for a grasp through its centre.

    Attributes:
        lever: m. The longest level distance from the grasp axis to the box's centre.
        offset: m. Their whole distance, on which an acceleration may act.
        radius: m. The mean radius of each contact patch.
    """

    box: Box
    lever: float = 0.0
    offset: float = 0.0
    radius: float = 1.0

    @classmethod
    def of(cls, scene: Scene, grasp: Grasp, rotations: Array) -> Load:
        """In a grasp, with the box at each of `rotations` (N, 3, 3)."""
        middle, axis = grasp.positions.mean(axis=0), grasp.rotations[0, :, 1]
        lever = np.abs(rotations[:, 2] @ np.cross(middle, axis)).max()
        radius = patch_radii(scene.box.size, scene.handle.size, grasp)
        return cls(scene.box, float(lever), float(np.linalg.norm(middle)), float(radius))

    def need(self, acceleration: float = 0.0) -> float:
        """The squeeze (N) at which two handles just hold it, at that acceleration any way."""
        twist = (GRAVITY * self.lever + acceleration * self.offset) / self.radius
        return float(squeeze_need(self.box, GRAVITY + acceleration, twist))

    def acceleration_at(self, squeeze: float, most: float) -> float:
        """An acceleration, up to `most`, that `squeeze` holds. The need is convex in it."""
        return float(np.interp(squeeze, [self.need(), self.need(most)], [0.0, most]))

    def squeeze(self, scene: Scene, acceleration: float) -> float:
        """The squeeze (N) to use where the joints allow it."""
        wanted = scene.grip.safety * self.need(acceleration) + ALLOWANCE
        return min(scene.grip.cap, max(LEAST_SQUEEZE, wanted))

    def check(self, scene: Scene, most: float, limit: str) -> None:
        """Refuse a box that a squeeze of `most` newtons, set by `limit`, does not hold safely."""
        box, need = self.box, least_safety(scene.grip.safety) * self.need()
        if need <= most:
            return
        reason = "the box is too heavy or too slippery"
        if self.need() > 1.1 * Load(box).need():
            reason = f"held {1000 * self.lever:.0f} mm from its centre, the box would tip"
        reason += f": at a friction of {box.friction:g}, "
        if box.friction == 0 or most <= 0:
            raise GraspRefusal(f"{reason}no squeeze within {limit} holds {box.mass:g} kg")
        raise GraspRefusal(
            f"{reason}{box.mass:g} kg needs a squeeze of {need:.0f} N, and {limit} allows "
            f"{most:.0f} N, enough for about {box.mass * most / need:.2g} kg"
        )


@dataclass(frozen=True, eq=False)
class Statics:
    """The box held still at each waypoint.

    Attributes:
        holding, per_newton: (N, 2, 7) The torques for the weights, and those for 1 N of squeeze.
        most: N. The strongest squeeze that the cap and every joint allow. Unless the grip needs
            more, it leaves the motors enough to overcome their gears' friction.
    """

    load: Load
    holding: Array
    per_newton: Array
    most: float


@lru_cache(maxsize=1)  # the search asks, and then the schedule
def statics(iterate: Iterate) -> Statics:
    """Raises `Refusal` if no squeeze that is allowed holds the box."""
    path, state = iterate.path, iterate.state
    scene, still, (positions, rotations) = path.scene, np.zeros_like(state.joints), path.handles
    carried = (path.s >= 0) & (path.s <= 1)
    x, y, _ = (path.x[:, :3] - positions.mean(axis=1)).T
    weight = np.zeros((len(x), 1, 1, 6))  # each handle's share of the force and of its moment
    weight[carried, 0, 0, 2:5] = np.column_stack([np.ones_like(x), y, -x])[carried]
    weight *= scene.box.mass * GRAVITY / 2
    holding = joint_torques(scene, state.joints, still, still, GRAVITY)
    holding += (weight @ state.jacobians)[:, :, 0]
    inward = -np.reshape(SIDES, (2, 1)) * rotations[..., 1] * carried[:, None, None]
    per_newton = (inward[:, :, None] @ state.jacobians[..., :3, :])[:, :, 0]

    def squeezes_within(limit: Array) -> Array:
        return np.where(np.abs(holding) > limit, 0.0, squeeze_to(limit, holding, per_newton))

    limit, (dry, viscous) = limits_of(scene).torque, gear_friction(scene)
    most = squeezes_within(HOLDING_TORQUE * limit)
    _, side, joint = np.unravel_index(most.argmin(), most.shape)
    load, strongest = Load.of(scene, path.grasp, path.rotations), float(most.min())
    cause = f"the torque of joint {joint + 1} of the {ARM_NAMES[side]} arm"
    load.check(scene, *min((strongest, cause), (scene.grip.cap, "grip.cap")))
    easy = float(squeezes_within(limit - dry - _FREE_SPEED * viscous).min())
    wanted = max(easy, THIN_SAFETY * load.need(BOX_ACCELERATION))
    return Statics(load, holding, per_newton, min(strongest, wanted, scene.grip.cap))


def squeeze_to(limit: Array, holding: Array, per_newton: Array) -> Array:
    """For each joint, the squeeze that takes its torque from `holding` to `limit`."""
    return (limit - np.sign(per_newton) * holding) / np.maximum(np.abs(per_newton), 1e-9)


def gear_friction(scene: Scene) -> Array:
    """(2, 2, 7) The most dry and viscous friction that a real motor meets.

    A plan may go to real arms whichever joints the twin simulates, so it always allows for this.
    """
    return WORN * np.array([scene.arms.gear_friction, scene.arms.viscous_friction])


def least_safety(wanted: float) -> float:
    """The factor on the need at rest below which a load is refused, for a `grip.safety`."""
    return min(max(wanted, _MOVABLE), LEAST_SAFETY)


def squeeze_need(box: Box, force: ArrayLike, twist: ArrayLike) -> Array:
    """The squeeze (N) for a force, and a moment over the patch's radius, both for each kilogram."""
    return box.mass * np.hypot(force, twist) / (2 * max(box.friction, 1e-9))


def patch_radii(box_size: ArrayLike, plate_size: ArrayLike, grasps: Grasp) -> Array:
    """(...) The mean radius of the smaller contact, in a grasp or in each of a stack.

    A plate presses about its own centre, so what overhangs the box on one side is lost on both.
    """
    points = _PLATE * plate_size
    room = np.divide(box_size, 2) - np.abs(grasps.positions.mean(axis=-2, keepdims=True))
    touching = (np.abs(grasps.rotations @ points.T) <= room[..., None]).all(axis=-2)
    radii = touching @ np.linalg.norm(points, axis=1) / np.maximum(touching.sum(axis=-1), 1)
    return np.maximum(radii.min(axis=-1), 0.001)

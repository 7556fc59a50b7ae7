"""How hard to squeeze: enough for friction to hold the box, within what box and wrists bear."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.poses import Array
from shelftwin.twin.planning.ik import Stance, joint_torques
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.waypoints import SIDES, Course
from shelftwin.twin.scene.cell import Scene

ALLOWANCE = 6.0  # N, assumed: what friction in the joints can take from the squeeze
LEAST_SQUEEZE = 12.0  # N, assumed: below it, a lost grip cannot be told from a held box
LEAST_SAFETY = 1.3  # times what friction needs at rest; with less, the load is refused
HOLDING_TORQUE = 0.85  # the share of a joint's torque limit that holding still may take


def friction_need(scene: Scene, acceleration: float = 0.0) -> float:
    """The squeeze (N) at which two handles just hold the box, at that upward acceleration."""
    box = scene.box
    return box.mass * (gen3.GRAVITY + acceleration) / (2 * max(box.friction, 1e-9))


def squeeze_for(scene: Scene, acceleration: float = 0.0) -> float:
    """The squeeze (N) to use where the joints allow it."""
    wanted = scene.grip.safety * friction_need(scene, acceleration) + ALLOWANCE
    return min(scene.grip.cap, max(LEAST_SQUEEZE, wanted))


def check_load(scene: Scene, most: float, limit: str) -> None:
    """Refuse a box that a squeeze of `most` newtons, set by `limit`, does not hold safely."""
    box, need = scene.box, min(LEAST_SAFETY, scene.grip.safety) * friction_need(scene)
    if need <= most:
        return
    reason = f"the box is too heavy or too slippery: at a friction of {box.friction:g}, "
    if box.friction == 0 or most <= 0:
        raise Refusal(f"{reason}no squeeze within {limit} holds {box.mass:g} kg")
    raise Refusal(
        f"{reason}{box.mass:g} kg needs a squeeze of {need:.0f} N, and {limit} allows "
        f"{most:.0f} N, enough for about {box.mass * most / need:.2g} kg"
    )


def holding_torques(course: Course, stance: Stance) -> tuple[Array, Array]:
    """(N, 2, 7) twice: the torques to hold arms and box still, and those for 1 N of squeeze."""
    scene, still = course.scene, np.zeros_like(stance.joints)
    pushes = stance.jacobians[..., :3, :]
    carried = ((course.marks >= 0) & (course.marks <= 1))[:, None, None]
    weight = carried * pushes[..., 2, :] * scene.box.mass * gen3.GRAVITY / 2
    inward = -SIDES[:, None, None] * course.axes[:, None, None, :, 1]
    arms = joint_torques(scene, stance.joints, still, still, gen3.GRAVITY)
    return arms + weight, carried * (inward @ pushes)[..., 0, :]


def strongest_squeeze(scene: Scene, holding: Array, per_newton: Array) -> float:
    """The most (N) that the cap and every joint allow, for `holding_torques`; or a `Refusal`."""
    limit = HOLDING_TORQUE * gen3.TORQUE
    most = (limit - np.sign(per_newton) * holding) / np.maximum(np.abs(per_newton), 1e-9)
    most[np.abs(holding) > limit] = 0.0
    _, side, joint = np.unravel_index(most.argmin(), most.shape)
    words = f"the torque of joint {joint + 1} of the {ARM_NAMES[side]} arm"
    check_load(scene, float(most.min()), words)
    return min(float(most.min()), scene.grip.cap)

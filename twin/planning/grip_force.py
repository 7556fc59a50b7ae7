"""How hard to squeeze: enough for friction to hold the box, within what box and wrists bear."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.grasp import SIDES
from shelftwin.core.poses import Array
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.ik import joint_torques, limits_of
from shelftwin.twin.planning.plan import Refusal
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


def holding_torques(iterate: Iterate) -> tuple[Array, Array]:
    """(N, 2, 7) twice: the torques to hold arms and box still, and those for 1 N of squeeze."""
    path, state = iterate.path, iterate.state
    scene, still = path.scene, np.zeros_like(state.joints)
    pushes = state.jacobians[..., :3, :]
    carried = ((path.s >= 0) & (path.s <= 1))[:, None, None]
    weight = carried * pushes[..., 2, :] * scene.box.mass * gen3.GRAVITY / 2
    inward = -np.reshape(SIDES, (2, 1, 1)) * path.rotations[:, None, None, :, 1]
    arms = joint_torques(scene, state.joints, still, still, gen3.GRAVITY)
    return arms + weight, carried * (inward @ pushes)[..., 0, :]


def strongest_squeeze(scene: Scene, holding: Array, per_newton: Array) -> float:
    """The most (N) that the cap and every joint allow, for `holding_torques`; or a `Refusal`."""
    limit = HOLDING_TORQUE * limits_of(scene).torque
    most = (limit - np.sign(per_newton) * holding) / np.maximum(np.abs(per_newton), 1e-9)
    most[np.abs(holding) > limit] = 0.0
    _, side, joint = np.unravel_index(most.argmin(), most.shape)
    reason = f"the torque of joint {joint + 1} of the {ARM_NAMES[side]} arm"
    check_load(scene, float(most.min()), reason)
    return min(float(most.min()), scene.grip.cap)

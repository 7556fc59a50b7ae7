"""The controller for a scene. The twin, the env and real arms all get theirs here."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers import stability
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import forward_kinematics, handle_jacobian, inverse_dynamics
from shelftwin.controllers.controller import Controller
from shelftwin.controllers.felt import Felt, GripRule
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.controllers.reference import BoxModel
from shelftwin.controllers.settings import Gains
from shelftwin.core.poses import Array
from shelftwin.twin.planning import grip_force
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.sections import Arms, Handle

_POSTURES = 12  # of the carry, at which the joints' torque is checked
_MASSES = np.geomspace(1.0, 100.0, 200)  # times the plan's
_LEAST_HEAVIEST = 1.15  # times the plan's mass: the planner has passed that, and scales err
_MOST_FRICTION = grip_force.WORN * gen3.BREAKAWAY  # N·m more for a motor driven by current
_BEARABLE = 0.95  # the share of a torque limit that the heaviest box may take, held still
_AMPLE_SHARE, _NEEDED_SAFETY = 0.8, 1.7  # of the cap, and times what friction needs; assumed
_ACCELERATION = 1.0  # m/s², typical of a carry


def new_controller(
    scene: Scene, grasp: Grasp | None = None, drive: str = "torque", *, rigid: bool = False
) -> Controller:
    """A controller that believes in `scene`, with nothing to track yet.

    The joints are taken to be a real Gen3's, unless they are `rigid`: the twin's ideal ones.
    """
    grasp = grasp or scene.centred_grasp()
    box = BoxModel(scene.box.mass, scene.grip.cap, grasp.centre)
    left, right = (
        replace(arm, torque_offset=np.array(offset))
        for arm, offset in zip(scene.arm_pair(), scene.arms.torque_offset, strict=True)
    )
    return Controller((left, right), grasp, box, scene.controller, scene.safety, drive, rigid)


def controller_for(
    plan: Plan, drive: str = "torque", felt: Felt | None = None, *, rigid: bool = False
) -> Controller:
    """A controller that is ready to carry out `plan`, or to go on with a box that was `felt`."""
    controller = new_controller(plan.scene, plan.grasp, drive, rigid=rigid)
    rule, span = grip_rule(plan, drive), np.linalg.norm(np.subtract(*plan.grasp.positions))
    width = float(span) - plan.scene.handle.size[1]
    controller.follow(plan.motion, rule, width, plan.scene.box.friction, felt)
    return controller


def grip_rule(plan: Plan, drive: str) -> GripRule:
    """The planner's rule for the squeeze, carried over to other masses on the same path."""
    scene, motion, mass = plan.scene, plan.motion, plan.scene.box.mass
    carried = np.flatnonzero(motion.load > 0)
    if not len(carried):
        return GripRule(0.0, 0.0, 0.0, 0.0, 2 * mass, 0.0)
    rows = carried[np.linspace(0, len(carried) - 1, _POSTURES).astype(int)]
    rotations = motion.box.rotation[rows].as_matrix()
    load = grip_force.Load.of(scene, plan.grasp, rotations)
    own, per_kg, per_newton = _holding_torques(plan, rows, rotations)

    peak = scene.safety.torque_share * gen3.TORQUE
    holding = own + mass * _MASSES[:, None, None, None] * per_kg

    def squeeze_within(limit: Array) -> Array:
        return grip_force.squeeze_to(limit, holding, per_newton).min(axis=(1, 2, 3))

    # What the plan presses with is allowed. More than an ample squeeze is used only where needed.
    planned, cap = motion.squeeze.max(), scene.grip.cap
    allowed = np.minimum(np.maximum(squeeze_within(grip_force.HOLDING_TORQUE * peak), planned), cap)
    ample = np.full(len(_MASSES), max(planned, _AMPLE_SHARE * cap))
    if drive == "current":
        ample = np.minimum(ample, squeeze_within(peak - _MOST_FRICTION))
    needed = np.maximum(_NEEDED_SAFETY * load.need() * _MASSES, grip_force.LEAST_SQUEEZE)
    most = np.minimum(allowed, np.maximum(ample, needed))
    pressing = holding + most[:, None, None, None] * per_newton
    bearable = (np.abs(pressing) <= _BEARABLE * peak).all(axis=(1, 2, 3))
    held = bearable & (most >= grip_force.LEAST_SAFETY * load.need() * _MASSES)
    last = int(np.argmin(np.append(held | (_MASSES <= _LEAST_HEAVIEST), False))) - 1
    return GripRule(
        scene.grip.safety * load.need(_ACCELERATION) / mass,
        grip_force.ALLOWANCE,
        grip_force.LEAST_SQUEEZE,
        most[0],
        mass * _MASSES[last],
        most[last],
    )


def _holding_torques(plan: Plan, rows: NDArray[np.intp], rotations: Array) -> Array:
    """(3, N, 2, 7) At `rows`: for the arms' own weight, for 1 kg of box, and for 1 N of squeeze."""
    torques, still = np.zeros((3, len(rows), 2, 7)), np.zeros(7)
    axes, origins, jacobians = np.zeros((8, 3, 3)), np.zeros((8, 3)), np.zeros((len(rows), 2, 6, 7))
    for side, arm in enumerate(plan.scene.arm_models()):
        for k, angles in enumerate(plan.motion.joints[rows, side]):
            forward_kinematics(arm, angles, axes, origins)
            handle_jacobian(axes, origins, jacobians[k, side])
            inverse_dynamics(arm, axes, origins, still, still, gen3.GRAVITY, torques[0, k, side])
    x, y, _ = (rotations @ -plan.grasp.positions.mean(axis=0)).T
    weight = gen3.GRAVITY / 2 * np.column_stack([np.ones_like(x), y, -x])
    torques[1] = np.einsum("ni,nsij->nsj", weight, jacobians[:, :, 2:5])
    axis = rotations @ plan.grasp.rotations[0, :, 1]
    torques[2] = -np.einsum("s,ni,nsij->nsj", SIDES, axis, jacobians[:, :, :3])
    return torques


def check_gains(scene: Scene) -> None:
    """Raise `Refusal` if the scene's gains would shake a real Gen3, naming ones that would not."""
    if problem := _shaking(scene.controller, scene.arms, scene.handle):
        raise Refusal(problem)


@lru_cache(maxsize=8)
def _shaking(gains: Gains, arms: Arms, handle: Handle) -> str:
    arm = Scene(arms=arms, shelf=None, handle=handle).arm_pair()[0]
    mode = stability.least_damped(arm, gains)
    if mode.damping_ratio > 0:
        return ""
    problem = (
        f"these gains would shake a real Gen3 at {mode.frequency:.0f} Hz, so nothing was moved"
    )
    if (better := stability.stable_gains(arm, gains)) is None:
        return f"{problem}; so would the default ones, with so long or heavy a handle"
    given = asdict(gains)
    keys = [f"{key} = {value:g}" for key, value in asdict(better).items() if value != given[key]]
    return f"{problem}; in the scene's [controller], set {', '.join(keys)}"

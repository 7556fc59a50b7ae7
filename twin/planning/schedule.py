"""From a checked path to a `JointTrajectory`: approach, grasp, transport, release and retreat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm.curve import Curve, Pace
from shelftwin.twin.planning import grip_force
from shelftwin.twin.planning.constraints import Review
from shelftwin.twin.planning.dense_check import PARTS, between_stations, spline
from shelftwin.twin.planning.plan import PlanOptions
from shelftwin.twin.planning.time_scaling import BOX_ACCELERATION, Clock, Stretch, set_clock

RATE = 200  # rows a second
REACH_TIME = 1.2  # s for the approach and for the retreat, at the least
GRIP_TIME = 1.0  # s for the grasp and for the release, as published
REST_TIME = 0.25  # s at the very end, for the box to be seen at rest
CONE_SHARE = 0.9  # of the friction cone that the box's weight and inertia may fill


@dataclass(frozen=True, eq=False)
class Schedule:
    motion: JointTrajectory
    figures: dict[str, float]
    notes: tuple[str, ...]


def schedule(review: Review, curve: Curve, pace: Pace, options: PlanOptions) -> Schedule:
    """Choose the squeeze and the timing. Raises `Refusal` if the joints cannot bear the load."""
    scene, marks = review.course.scene, review.course.marks
    holding, per_newton = grip_force.holding_torques(review.course, review.stance)
    most = grip_force.strongest_squeeze(scene, holding, per_newton)
    squeeze = min(most, grip_force.squeeze_for(scene, BOX_ACCELERATION))
    cone = gen3.GRAVITY * (CONE_SHARE * squeeze / grip_force.friction_need(scene) - 1)

    def stretch(part: int) -> Stretch:
        torques = holding + (part == 0) * squeeze * per_newton
        joints, held, levers = (
            spline(marks, values, part)
            for values in (review.stance.joints, torques, review.stance.jacobians[..., :3, :])
        )
        allowed = float(np.clip(cone, 0.1, BOX_ACCELERATION))
        return Stretch(
            scene, joints, lambda u: curve.at(np.clip(u + part, 0, 1)), held, levers, allowed
        )

    asked = options.duration or pace.duration / (options.speed or 1.0)
    rhythms = ((minimum_jerk, REACH_TIME), (pace.at, asked), (minimum_jerk, REACH_TIME))
    clocks = [set_clock(stretch(part), *how) for part, how in zip(PARTS, rhythms, strict=True)]
    transport = clocks[1]
    squeeze = min(squeeze, grip_force.squeeze_for(scene, transport.peak_acceleration))
    figures = {
        "transport_s": _rows(transport.duration) / RATE,
        "squeeze_n": squeeze,
        "grip_safety_factor": squeeze
        / grip_force.friction_need(scene, transport.peak_acceleration),
    }
    notes = []
    if transport.duration > 1.02 * asked:
        took = f"{transport.duration:.1f} s in place of {asked:.1f} s"
        notes.append(f"the transport takes {took}, for the sake of {transport.limit}")
    if figures["grip_safety_factor"] < scene.grip.safety:
        limit = "grip.cap" if most == scene.grip.cap else "the joints' torque"
        notes.append(
            f"{limit} holds the squeeze to {squeeze:.0f} N, "
            f"{figures['grip_safety_factor']:.1f} times what friction needs"
        )
    return Schedule(_motion(review, curve, clocks, squeeze), figures, tuple(notes))


def _motion(review: Review, curve: Curve, clocks: list[Clock], squeeze: float) -> JointTrajectory:
    approach, transport, retreat = (
        part + clock.progress(np.linspace(0.0, clock.duration, _rows(clock.duration) + 1))
        for part, clock in zip(PARTS, clocks, strict=True)
    )
    gripping = _rows(GRIP_TIME)
    pieces = {
        "approach": approach[:-1],
        "grasp": np.zeros(gripping),
        "transport": transport.clip(0.0, 1.0),
        "release": np.ones(gripping),
        "retreat": np.append(retreat[1:], np.full(_rows(REST_TIME), 2.0)),
    }
    marks = np.concatenate(list(pieces.values())).clip(-1.0, 2.0)
    phase = np.repeat(list(pieces), [len(piece) for piece in pieces.values()])
    course, joints = between_stations(review, curve, marks)
    box = PoseTrajectory.of(np.arange(len(marks)) / RATE, course.x[:, :3], course.rotation, phase)
    # The squeeze is complete before the arms take the weight, and ends after they give it back.
    squeezed, loaded = _ramp(phase, 0.0, 0.6), _ramp(phase, 0.55, 1.0)
    return JointTrajectory(box, course.standoff, squeeze * squeezed, loaded, joints)


def _ramp(phase: np.ndarray, begins: float, ends: float) -> Array:
    """(N,) Up between two shares of the grasp, 1 in the transport, and down again in mirror."""
    values = (phase == "transport").astype(float)
    rise = minimum_jerk((np.linspace(0.0, 1.0, _rows(GRIP_TIME)) - begins) / (ends - begins))
    values[phase == "grasp"], values[phase == "release"] = rise, rise[::-1]
    return values


def _rows(duration: float) -> int:
    return max(2, int(np.ceil(duration * RATE - 1e-9)))

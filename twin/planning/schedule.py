"""From a checked path to a `JointTrajectory`: approach, grasp, transport, release and retreat."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm.curve import SpeedProfile
from shelftwin.twin.planning import grip_force
from shelftwin.twin.planning.dense_check import SEGMENTS, interpolate, spline
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.planning.refine import Candidate
from shelftwin.twin.planning.time_scaling import PathSegment, TimeScaling, scale_time

RATE = 200  # rows a second
REACH_TIME = 1.2  # s for the approach and for the retreat, at the least
GRIP_TIME = 1.0  # s for the grasp and for the release, as published
REST_TIME = 0.25  # s at the very end, for the box to be seen at rest
BOX_ACCELERATION = 1.5  # m/s², less where the grip's friction cone is narrower
CONE_SHARE = 0.9  # of the friction cone that the box's weight and inertia may fill


def schedule(
    found: Candidate, ends: tuple[Pose, Pose], method: str, profile: SpeedProfile, notes: list[str]
) -> Plan:
    """Choose squeeze and timing. Raises `Refusal` if the joints cannot bear the load."""
    iterate, curve = found.iterate, found.curve
    scene, s = iterate.path.scene, iterate.path.s
    holding, per_newton = grip_force.holding_torques(iterate)
    most = grip_force.strongest_squeeze(scene, holding, per_newton)
    squeeze = min(most, grip_force.squeeze_for(scene, BOX_ACCELERATION))
    cone = gen3.GRAVITY * (CONE_SHARE * squeeze / grip_force.friction_need(scene) - 1)

    def segment(part: int) -> PathSegment:
        torques = holding + (part == 0) * squeeze * per_newton
        joints, held, levers = (
            spline(s, values, part)
            for values in (iterate.state.joints, torques, iterate.state.jacobians[..., :3, :])
        )
        allowed = float(np.clip(cone, 0.1, BOX_ACCELERATION))
        return PathSegment(
            scene, joints, lambda u: curve.at(np.clip(u + part, 0, 1)), held, levers, allowed
        )

    asked = profile.duration
    profiles = ((minimum_jerk, REACH_TIME), (profile.at, asked), (minimum_jerk, REACH_TIME))
    scalings = [
        scale_time(segment(part), *how) for part, how in zip(SEGMENTS, profiles, strict=True)
    ]
    transport = scalings[1]
    squeeze = min(squeeze, grip_force.squeeze_for(scene, transport.peak_acceleration))
    figures = {
        "transport_s": _rows(transport.duration) / RATE,
        "squeeze_n": squeeze,
        "grip_safety_factor": squeeze
        / grip_force.friction_need(scene, transport.peak_acceleration),
        "departure_mm": 1000 * found.departure,
    }
    if transport.duration > 1.02 * asked:
        took = f"{transport.duration:.1f} s in place of {asked:.1f} s"
        notes.append(f"the transport takes {took}, for the sake of {transport.limit}")
    if figures["grip_safety_factor"] < scene.grip.safety:
        limit = "grip.cap" if most == scene.grip.cap else "the joints' torque"
        notes.append(
            f"{limit} holds the squeeze to {squeeze:.0f} N, "
            f"{figures['grip_safety_factor']:.1f} times what friction needs"
        )
    distance, first, second = iterate.clearance.tightest(iterate.pairs)
    if distance < iterate.clearance.margin:
        apart = f"{first} and {second} only {1000 * distance:.1f} mm apart"
        notes.append(f"where the box rests, holding it leaves {apart}")
    return Plan(scene, *ends, method, _motion(found, scalings, squeeze), figures, tuple(notes))


def _motion(found: Candidate, scalings: list[TimeScaling], squeeze: float) -> JointTrajectory:
    approach, transport, retreat = (
        part + scaling.progress(np.linspace(0.0, scaling.duration, _rows(scaling.duration) + 1))
        for part, scaling in zip(SEGMENTS, scalings, strict=True)
    )
    gripping = _rows(GRIP_TIME)
    pieces = {
        "approach": approach[:-1],
        "grasp": np.zeros(gripping),
        "transport": transport.clip(0.0, 1.0),
        "release": np.ones(gripping),
        "retreat": np.append(retreat[1:], np.full(_rows(REST_TIME), 2.0)),
    }
    s = np.concatenate(list(pieces.values())).clip(-1.0, 2.0)
    phase = np.repeat(list(pieces), [len(piece) for piece in pieces.values()])
    path, joints = interpolate(found.iterate, found.curve, s)
    box = PoseTrajectory.of(np.arange(len(s)) / RATE, path.x[:, :3], path.rotation, phase)
    # The squeeze is complete before the arms take the weight, and ends after they give it back.
    squeezed, loaded = _ramp(phase, 0.0, 0.6), _ramp(phase, 0.55, 1.0)
    return JointTrajectory(box, path.standoff, squeeze * squeezed, loaded, joints)


def _ramp(phase: np.ndarray, begins: float, ends: float) -> Array:
    """(N,) Up between two shares of the grasp, 1 in the transport, and down again in mirror."""
    values = (phase == "transport").astype(float)
    rise = minimum_jerk((np.linspace(0.0, 1.0, _rows(GRIP_TIME)) - begins) / (ends - begins))
    values[phase == "grasp"], values[phase == "release"] = rise, rise[::-1]
    return values


def _rows(duration: float) -> int:
    return max(2, int(np.ceil(duration * RATE - 1e-9)))

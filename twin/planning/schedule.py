"""From a checked path to a `JointTrajectory`: approach, grasp, transport, release and retreat."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm.coordinates import to_poses
from shelftwin.gmm.curve import SpeedProfile
from shelftwin.twin.planning import grip_force
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.dense_check import interpolate
from shelftwin.twin.planning.grip_force import BOX_ACCELERATION
from shelftwin.twin.planning.plan import WARNING, Plan
from shelftwin.twin.planning.refine import Candidate
from shelftwin.twin.planning.time_scaling import GRID, PathSegment, TimeScaling, scale_time
from shelftwin.twin.planning.waypoints import SEGMENTS, segment_rows
from shelftwin.twin.scene.cell import Scene

RATE = 200  # rows a second
REACH_TIME = 1.2  # s for the approach and for the retreat, at the least
GRIP_TIME = 1.0  # s for the grasp and for the release, as published
REST_TIME = 0.25  # s at the very end, for the box to be seen at rest
NARROW_GAP = 0.02  # m; with less, a box that is put down by hand may be hit
CLOSING_SPEED = 0.05  # m/s at which the plates may near the box
_PEAK_CLOSING = 2.9  # their peak speed in the approach, for a gap of 1 that closes in a time of 1
_REACH_GRID = 81  # points at which their limits are tested
CONE_SHARE = 0.9  # of the friction cone that the box's weight and inertia may fill


def schedule(
    found: Candidate, ends: tuple[Pose, Pose], method: str, profile: SpeedProfile, notes: list[str]
) -> Plan:
    """Choose squeeze and timing. Raises `Refusal` if the joints cannot bear the load."""
    iterate, statics = found.iterate, grip_force.statics(found.iterate)
    scene, load = iterate.path.scene, statics.load
    squeeze = min(statics.most, load.squeeze(scene, BOX_ACCELERATION))
    allowed = max(0.1, load.acceleration_at(CONE_SHARE * squeeze, BOX_ACCELERATION))

    def timed(part: int, s_of_t: Callable[[Array], Array], duration: float) -> TimeScaling:
        s, rows = iterate.path.s - part, segment_rows(iterate.path.s, part)
        torques = statics.holding[rows] + (part == 0) * squeeze * statics.per_newton[rows]
        segment = PathSegment(
            scene,
            iterate.splines[part],
            lambda u: found.curve.at(np.clip(u + part, 0, 1)),
            _linear(s[rows], torques),
            _linear(s[rows], iterate.state.jacobians[rows, :, :3]),
            allowed,
        )
        return scale_time(segment, s_of_t, duration, GRID if part == 0 else _REACH_GRID)

    closing = _PEAK_CLOSING * iterate.path.pregrasps[0].gap / CLOSING_SPEED
    transport = timed(0, profile.at, profile.duration)
    approach = timed(-1, minimum_jerk, max(REACH_TIME, closing))
    scalings = [approach, transport, timed(1, minimum_jerk, REACH_TIME)]
    squeeze = min(squeeze, load.squeeze(scene, transport.peak_acceleration))
    figures = {
        "transport_s": _rows(transport.duration) / RATE,
        "squeeze_n": squeeze,
        "grip_safety_factor": squeeze / load.need(transport.peak_acceleration),
        "departure_mm": 1000 * found.departure,
    }
    if transport.duration > 1.02 * profile.duration:
        took = f"{transport.duration:.1f} s in place of {profile.duration:.1f} s"
        notes = [*notes, f"the transport takes {took}, for the sake of {transport.limit}"]
    notes = [*notes, *_grasp_notes(iterate), *_grip_notes(scene, statics, figures)]
    motion = _motion(found, scalings, squeeze)
    return Plan(scene, *ends, method, motion, figures, tuple(notes), iterate.path.grasp)


def _grasp_notes(iterate: Iterate) -> Iterator[str]:
    path = iterate.path
    offset = float(np.linalg.norm(path.grasp.positions.mean(axis=0)))
    rises = np.clip(path.grasp.rotations[..., 0] @ path.origin[2], -1, 1)
    left, right = np.degrees(np.arcsin(rises)).round()
    how = {
        "on the other pair of sides": abs(path.grasp.rotations[0, 1, 1]) < 0.5,
        f"{1000 * offset:.0f} mm from the box's centre": offset > 0,
        f"pitched {_pitch(left)}": left == right != 0,
        f"the left one pitched {_pitch(left)}": left not in (0, right),
        f"the right one pitched {_pitch(right)}": right not in (0, left),
    }
    if any(how.values()):
        yield f"the handles press {', '.join(words for words, holds in how.items() if holds)}"
    distance, first, second = iterate.clearance.tightest(iterate.pairs)
    if distance < iterate.clearance.margin:
        apart = f"{first} and {second} only {1000 * distance:.1f} mm apart"
        yield f"where the box rests, holding it leaves {apart}"
    if (gap := path.pregrasps[0].gap) < NARROW_GAP:
        yield f"the handles open by only {1000 * gap:.0f} mm, so put the box exactly at its start"


def _pitch(rise_deg: float) -> str:
    return f"{abs(rise_deg):.0f}° {'up' if rise_deg > 0 else 'down'}"


def _grip_notes(
    scene: Scene, statics: grip_force.Statics, figures: dict[str, float]
) -> Iterator[str]:
    squeeze, factor = figures["squeeze_n"], figures["grip_safety_factor"]
    limit, remedy = "the joints' torque", "a shorter or angled handle lets them press harder"
    if squeeze < statics.most:
        limit, remedy = "grip.safety", "raise it"
    elif statics.most == scene.grip.cap:
        limit, remedy = "grip.cap", "raise it if the box can bear that"
    note = f"{limit} holds the squeeze to {squeeze:.0f} N, {factor:.1f} times what friction needs"
    if factor < grip_force.THIN_SAFETY:
        yield (
            f"{WARNING}the grip's margin is thin, and a box that is a little heavier or more "
            f"slippery will be dropped: {note}; {remedy}"
        )
    elif round(factor, 1) < scene.grip.safety:
        yield note


def _linear(s: Array, values: Array) -> Callable[[Array], Array]:
    """Straight between the rows of `values`, which stand at `s`."""

    def at(where: Array) -> Array:
        index = np.interp(where, s, np.arange(len(s)))
        before = np.minimum(index.astype(int), len(s) - 2)
        return values[before] + ((index - before) * (values[before + 1] - values[before]).T).T

    return at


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
    box = PoseTrajectory.of(np.arange(len(s)) / RATE, *to_poses(path.x, found.curve.origin), phase)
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

"""Whether a run succeeded and, if not, what happened, between which parts, and when.

It succeeded if the box ends at rest on its board, released, at the goal; if the only contacts were
handle–box, and box–board at the two ends; and if no joint passed a limit of the Gen3.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shelftwin.controllers.arm.gen3 import ARM_NAMES, JointLimits
from shelftwin.controllers.felt import Felt
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.execution.contacts import BOX, Contact
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.compiled import part_name
from shelftwin.twin.model.state import STATE
from shelftwin.twin.scene.cell import Scene

REST_SPEED = 0.002  # m/s
REST_SPIN = math.radians(1.0)  # rad/s
_NOTABLE_SLIP = 0.005  # m
_NUDGE = 0.002  # m that another box may move, at any corner
_ROUNDING = 1e-9

Fault = tuple[float, str]  # when, and what


@dataclass(frozen=True)
class Tolerance:
    """How near the goal the box must end: `distance` in metres, and an angle."""

    distance: float = 0.005
    angle_deg: float = 2.0

    def __post_init__(self) -> None:
        if not (self.distance > 0 and self.angle_deg > 0):
            raise InputError(f"a tolerance must be above zero, not {self}")


@dataclass(frozen=True, eq=False)
class Run:
    """All that the judge looks at. `contacts` is None if nothing sensed them."""

    scene: Scene
    goal: Pose
    trace: Trace
    contacts: tuple[Contact, ...] | None
    stop: SafetyStop | None = None
    felt: Felt | None = None


def verdict(run: Run, tolerance: Tolerance) -> str:
    """Why the run failed, beginning with the first thing that went wrong; "" if it succeeded."""
    faults = sorted([*_passed_limits(run), *_stray_contacts(run.contacts or ()), *_nudges(run)])[:1]
    if run.stop is not None:
        # The safety layer names a speeding joint in the same words; once is enough.
        faults = [fault for fault in faults if not fault[1].startswith(run.stop.reason)]
        faults.append((run.stop.time, f"{run.stop.reason}; the run was stopped"))
    elif len(run.trace) == 0:
        faults.append((0.0, "nothing was recorded"))
    elif not faults:
        faults = [(run.trace.time[-1], fault) for fault in _bad_ending(run, tolerance)][:1]
    reason = ". Then ".join(f"at {time:.2f} s, {what}" for time, what in sorted(faults))
    slip = _grip_slip(run.contacts or ())
    if reason and slip > _NOTABLE_SLIP:
        reason += f". The box slipped {1000 * slip:.0f} mm between the handles"
        if all(each.stray_at is None or each.start == 0 for each in run.contacts or ()):
            reason += ", as one that is too heavy or too slippery does"  # since it hit nothing
    return reason


def measure(run: Run) -> dict[str, float]:
    """A run's figures, by names that end in their unit. What was not sensed is left out."""
    trace, limits = run.trace, _joint_limits(run.scene)
    if len(trace) == 0:
        return {"duration_s": 0.0}
    distance, angle = trace.box_pose(-1).error_to(run.goal)
    figures = {
        "position_error_mm": 1000 * distance,
        "angle_error_deg": math.degrees(angle),
        "duration_s": trace.time[-1] - trace.time[0],
        "peak_speed_share": (_peaks(_speeds(trace)) / limits.speed).max(),
        "peak_torque_share": (_peaks(_torques(trace)) / limits.torque).max(),
    }
    if run.contacts is not None:
        grips = [contact.peak_force for contact in run.contacts if contact.is_grip]
        figures |= {
            "peak_contact_force_n": max((each.peak_force for each in run.contacts), default=0.0),
            "peak_squeeze_n": max(grips, default=0.0),
            "slip_mm": 1000 * _grip_slip(run.contacts),
            "stray_contacts": sum(contact.stray_at is not None for contact in run.contacts),
        }
    return {name: float(value) for name, value in figures.items()}


def _speeds(trace: Trace) -> Array:
    """The limit is the motors'. A bare wrist link rings faster than that at every tap."""
    return trace.extras.get("motor_velocity", trace.qvel)


def _torques(trace: Trace) -> Array:
    return trace.ctrl if trace.torque is None else trace.torque


def _peaks(rows: Array) -> Array:
    """The largest magnitude (14,) for each joint."""
    return np.fmax.reduce(np.abs(STATE.joints(rows)), initial=0.0).ravel()


def _grip_slip(contacts: tuple[Contact, ...]) -> float:
    return max((contact.slip for contact in contacts if contact.is_grip), default=0.0)


def _joint_limits(scene: Scene) -> JointLimits:
    return JointLimits(*np.hstack([arm.limits for arm in scene.arm_pair()]))


def _passed_limits(run: Run) -> Iterator[Fault]:
    trace, allowed = run.trace, _joint_limits(run.scene)
    for kind, unit, rows, limits in (
        ("position", "rad", trace.qpos, allowed.position),
        ("speed", "rad/s", _speeds(trace), allowed.speed),
        ("torque", "N·m", _torques(trace), allowed.torque),
    ):
        peaks = _peaks(rows)
        for column in np.flatnonzero(peaks > limits + _ROUNDING):
            first = np.argmax(np.abs(rows[:, column]) > limits[column] + _ROUNDING)
            yield (
                trace.time[first],
                f"{ARM_NAMES[column // 7]} joint {column % 7 + 1} passed its {kind} limit of "
                f"{limits[column]:.3g} {unit} (it reached {peaks[column]:.4g})",
            )


def _stray_contacts(contacts: tuple[Contact, ...]) -> Iterator[Fault]:
    for contact in contacts:
        if contact.stray_at is not None:
            first, second = map(_with_article, contact.parts)
            verb = "scraped along" if contact.stray_at > contact.start else "hit"
            yield contact.stray_at, f"{first} {verb} {second} (up to {contact.peak_force:.1f} N)"


def _nudges(run: Run) -> Iterator[Fault]:
    """The scene's other boxes that moved. They may settle as the run begins."""
    trace, boxes = run.trace, run.scene.boxes()
    settled = int(np.searchsorted(trace.time, trace.time[0] + 0.1)) if len(trace) else 0
    for index in range(1, min(trace.layout.boxes, len(boxes)) if settled < len(trace) else 0):
        distance, angle = trace.box_pose(-1, index).error_to(trace.box_pose(settled, index))
        moved = distance + angle * math.hypot(*boxes[index].size) / 2
        if moved > _NUDGE:
            yield trace.time[-1], f"{boxes[index].name} had been nudged by {1000 * moved:.0f} mm"


def _bad_ending(run: Run, tolerance: Tolerance) -> Iterator[str]:
    trace, pose = run.trace, run.trace.box_pose(-1)
    distance, angle = pose.error_to(run.goal)
    if not (distance <= tolerance.distance and math.degrees(angle) <= tolerance.angle_deg):
        yield (
            f"the box ended {1000 * distance:.1f} mm and {math.degrees(angle):.1f}° from the goal, "
            f"where {1000 * tolerance.distance:g} mm and {tolerance.angle_deg:g}° are allowed"
            f"{_doubt(run, tolerance)}"
        )
    support = run.scene.support(run.goal)
    if support is None:
        yield "the box cannot rest at the goal, as there is nothing under it"
    elif run.contacts is not None:
        touching = [contact for contact in run.contacts if contact.end >= trace.time[-1]]
        for contact in touching:
            if contact.is_grip:
                yield f"the {contact.parts[0]} was still touching the box at the end"
        if (BOX, part_name(support)) not in [contact.parts for contact in touching]:
            yield f"the box did not end on {_with_article(part_name(support))}"
    speed, spin = np.linalg.norm(STATE.box_twist(trace.qvel[-1]).reshape(2, 3), axis=1)
    if not (speed <= REST_SPEED and spin <= REST_SPIN):
        yield f"the box still moved at {1000 * speed:.0f} mm/s and {math.degrees(spin):.0f}°/s"


def _doubt(run: Run, tolerance: Tolerance) -> str:
    depth = run.felt.depth_mm if run.felt and run.contacts is None else None
    if depth is None or abs(depth) < 500 * tolerance.distance:
        return ""
    return (
        f", going by its weight, which hung {abs(depth):.0f} mm from where the scene has its "
        "centre; contents that lie to one side feel the same"
    )


def _with_article(part: str) -> str:
    return part if part.startswith(("board ", "obstacle ")) else f"the {part}"

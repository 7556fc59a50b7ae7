"""A look at both arms that moves nothing: their state, the link's timing, and the torque sensors.

`shelftwin doctor` prints it, and every run begins with it.
"""

from __future__ import annotations

import select
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from shelftwin.controllers.arm.arm import Arm
from shelftwin.core.poses import Array
from shelftwin.hardware.identification.dynamics import link_torques
from shelftwin.hardware.kortex import client, schema, units
from shelftwin.hardware.kortex.client import ArmClient, Clients, Request
from shelftwin.hardware.kortex.cyclic import joint_rows
from shelftwin.hardware.kortex.frames import Malformed
from shelftwin.hardware.kortex.schema import ArmState, Call, in_words
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.twin.scene.cell import Scene

# All assumed. The larger offsets would pull a handle a few millimetres off its target.
_NOTABLE_OFFSET = units.by_size(0.3, 0.15)  # N·m
_LARGEST_OFFSET = units.by_size(2.0, 1.0)  # N·m
_STILL = 0.02  # rad/s
_MOST_LOST = 0.1
_LONGEST_LOOK = 3.0  # s; a bad link is plain by then
_RECOVERY_TIME = 10.0  # s
_RECOVER = "make the cell safe, then run `shelftwin doctor --recover`"


class Finding(NamedTuple):
    """One line of a preflight report. A problem forbids a run."""

    level: Literal["ok", "warning", "problem"]
    side: str
    topic: str
    text: str

    def __str__(self) -> str:
        return f"{self.side} arm, {self.topic}: {self.text}"


@dataclass(frozen=True, eq=False)
class PreflightReport:
    """Arrays are (2, 7).

    Attributes:
        position: rad.
        offsets: N·m by which each torque sensor reads above the model's gravity.
        findings: What is and is not in order.
    """

    position: Array
    offsets: Array
    findings: tuple[Finding, ...]

    def at_level(self, level: str) -> list[str]:
        return [str(finding) for finding in self.findings if finding.level == level]


def preflight(clients: Clients, scene: Scene, timing: Timing, cycles: int) -> PreflightReport:
    """Ask each arm for its feedback `cycles` times, at the control loop's pace."""
    positions, offsets, findings = [], [], []
    for link, arm, known in zip(clients, scene.arm_pair(), scene.arms.torque_offset, strict=True):
        feedbacks, trips = _sample(link, clients, timing, cycles)
        try:
            wire = np.array([joint_rows(feedback) for feedback in feedbacks])
        except Malformed as error:
            raise link.udp.malformed(error) from None
        angles = units.angles_from_wire(wire[-1, :, 0])
        speeds = units.speeds_from_wire(wire[..., 1].mean(axis=0))
        gravity = link_torques(arm.model, angles[None], *np.zeros((2, 1, 7)))[0]
        positions.append(angles)
        offsets.append(units.flip_sensed(wire[..., 2].mean(axis=0)) - gravity)
        lines = [
            *_state(link, feedbacks[-1]),
            _posture(arm, angles, speeds),
            _timing(trips, timing),
            _sensors(offsets[-1] - known),
        ]
        findings += [Finding(level, arm.name, topic, text) for level, topic, text in lines]
    return PreflightReport(np.array(positions), np.array(offsets), tuple(findings))


def recover(arms: Clients) -> list[str]:
    """Clear the faults, and undo what a crashed run left. Returns `client.hold`'s doubts."""
    client.hold(arms)  # first: a joint that is left in torque mode would push again
    client.demand(arms, lambda _: [Request(Call.CLEAR_FAULTS)])
    deadline = time.monotonic() + _RECOVERY_TIME
    while time.monotonic() < deadline:
        if {arm.tcp.ask(Call.GET_ARM_STATE).value for arm in arms} == {ArmState.SERVOING_READY}:
            break
        time.sleep(0.1)
        for arm in arms:
            arm.udp.keep_alive()
    return client.hold(arms)


def _sample(arm: ArmClient, both: Clients, timing: Timing, cycles: int) -> tuple[list[Any], Array]:
    """The feedback that came, and each request's round trip in seconds; infinite if it was lost."""
    udp, feedbacks, trips = arm.udp, [arm.feedback()], np.full(cycles, np.inf)
    began = time.monotonic()
    for cycle in range(cycles):
        for other in both:
            other.tcp.keep_alive()
        sent = time.monotonic()
        if sent - began > _LONGEST_LOOK:
            return feedbacks, trips[: max(cycle, 1)]
        request = udp.send(Call.REFRESH_FEEDBACK)
        while np.isinf(trips[cycle]) and select.select([udp], [], [], timing.patience)[0]:
            for reply in udp.receive():
                if reply.message_id == request:
                    trips[cycle] = time.monotonic() - sent
                    reply = udp.accepted(Call.REFRESH_FEEDBACK, reply)
                    feedbacks.append(udp.parse(schema.Feedback, reply))
        time.sleep(max(0.0, sent + timing.period - time.monotonic()))
    return feedbacks, trips


_Line = tuple[Literal["ok", "warning", "problem"], str, str]


def _state(arm: ArmClient, feedback: Any) -> Iterator[_Line]:
    state = arm.tcp.ask(Call.GET_ARM_STATE).value
    if faults := schema.alarms(feedback):
        yield "problem", "state", f"in fault ({', '.join(faults)}); {_RECOVER}"
    elif state not in (ArmState.SERVOING_READY, ArmState.SERVOING_LOW_LEVEL):
        yield "problem", "state", f"{in_words(ArmState, state)}, not ready; wait, or {_RECOVER}"
    elif not client.holds_position(arm):
        yield "problem", "state", f"another run drives it, or one crashed; {_RECOVER}"
    else:
        yield "ok", "state", "ready, in position mode, with no faults"
    if warnings := schema.alarms(feedback, "warning"):
        yield "warning", "state", f"it warns of {', '.join(warnings)}"


def _posture(arm: Arm, angles: Array, speeds: Array) -> _Line:
    if (beyond := np.abs(angles) > arm.limits.position).any():
        joint = beyond.argmax() + 1
        return "problem", "joints", f"joint {joint} is outside its range; jog it back in"
    if (moving := np.abs(speeds) > _STILL).any():
        return "problem", "joints", f"joint {moving.argmax() + 1} is moving; let it come to rest"
    listed = ", ".join(f"{angle:z.1f}" for angle in np.degrees(angles))
    return "ok", "joints", f"at rest at {listed}°"


def _timing(trips: Array, timing: Timing) -> _Line:
    answered = trips[np.isfinite(trips)]
    if not len(answered):
        return "problem", "timing", "no feedback came in time; use a wired link"
    lost, median, slowest = 1 - len(answered) / len(trips), np.median(answered), answered.max()
    text = (
        f"round trip {1000 * median:.2f} ms at the median and {1000 * slowest:.2f} ms at most, "
        f"{lost:.1%} of {len(trips)} lost"
    )
    advice = "; use a wired link, and a computer with nothing else to do"
    if median > timing.lead * timing.period + timing.wait or lost > _MOST_LOST:
        return "problem", "timing", text + advice
    if np.percentile(answered, 99) > timing.wait or lost:
        return "warning", "timing", text + advice
    return "ok", "timing", text


def _sensors(unexplained: Array) -> _Line:
    size = np.abs(unexplained)
    notable = np.flatnonzero(size > _NOTABLE_OFFSET)
    if not len(notable):
        return "ok", "torque offsets", f"within {size.max():.2f} N·m of the model"
    listed = ", ".join(f"joint {k + 1} by {unexplained[k]:+.2f} N·m" for k in notable)
    text = (
        f"the sensors differ from the model, {listed}; if the arm touches nothing and carries "
        "only its handle, zero them in Kinova's Web App or set arms.torque_offset in the scene"
    )
    return "problem" if (size > _LARGEST_OFFSET).any() else "warning", "torque offsets", text

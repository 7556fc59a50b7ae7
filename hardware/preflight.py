"""A look at both arms that moves nothing: which they are, their state, the link, and the sensors.

`shelftwin doctor` prints it, and every run begins with it.
"""

from __future__ import annotations

import math
import select
import time
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import Arm
from shelftwin.core.poses import Array
from shelftwin.hardware import pairing, sensors
from shelftwin.hardware.identification.dynamics import link_torques
from shelftwin.hardware.kortex import modes, ownership, schema, units
from shelftwin.hardware.kortex.client import ArmClient, Clients, on_each
from shelftwin.hardware.kortex.cyclic import joint_rows
from shelftwin.hardware.kortex.frames import Malformed
from shelftwin.hardware.kortex.schema import ArmState, Call, in_words
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.twin.scene.cell import Scene

BOTH = "both"  # the side of a finding that is neither arm's alone

# All assumed. The larger offsets would pull a handle a few millimetres off its target.
_NOTABLE_OFFSET = gen3.by_size(0.3, 0.15)  # N·m
_LARGEST_OFFSET = gen3.by_size(2.0, 1.0)  # N·m
_LOAD = gen3.by_size(6.0, 2.5)  # N·m; more is a load or a bad zero, and has no place in a scene
_STILL = 0.02  # rad/s
_MOST_LOST = 0.1
_LONGEST_LOOK = 3.0  # s; a bad link is plain by then
_RECOVER = "make the cell safe, then run `shelftwin doctor --recover`"
_CRASHED = "no run drives it now, but one crashed and did not return it to position mode"

_Level = Literal["ok", "warning", "problem"]
_Line = tuple[_Level, str, str]


class Finding(NamedTuple):
    """One line of a preflight report. A problem forbids a run."""

    level: _Level
    side: str
    topic: str
    text: str

    def __str__(self) -> str:
        return self.text if self.side == BOTH else f"{self.side} arm, {self.topic}: {self.text}"


@dataclass(frozen=True, eq=False)
class PreflightReport:
    """Arrays are (2, 7).

    Attributes:
        position: rad.
        offsets: N·m by which each torque sensor reads above the model's gravity.
        findings: What is and is not in order.
        links: rad. As `position`, but with the gears' wind-up taken out.
        grip: What the handles hold, if anything. `offsets` then means nothing.
        round_trip: Seconds that the slower arm's quicker replies take.
    """

    position: Array
    offsets: Array
    findings: tuple[Finding, ...]
    links: Array
    grip: sensors.Grip | None
    round_trip: float

    def at_level(self, level: str) -> list[str]:
        return [str(finding) for finding in self.findings if finding.level == level]

    @property
    def crashed(self) -> bool:
        """Whether a run that has died left an arm out of position mode."""
        return any(finding.text.startswith(_CRASHED) for finding in self.findings)


class _Look(NamedTuple):
    """One arm's part of the report."""

    angles: Array
    sensed: Array
    offsets: Array
    lines: list[_Line]
    sound: bool  # whether `offsets` can be believed
    round_trip: float = math.inf


def preflight(
    clients: Clients, scene: Scene, timing: Timing, cycles: int, undo_crash: bool = False
) -> PreflightReport:
    """Ask each arm for its feedback `cycles` times, at the control loop's pace.

    With `undo_crash`, what a crashed run left is only a warning.
    """
    arms, known = scene.arm_pair(), np.array(scene.arms.torque_offset)
    states = on_each(clients, partial(_state, undo_crash=undo_crash))
    looks = [
        _look(client, clients, arm, timing, cycles) if state else _glance(client)
        for client, arm, state in zip(clients, arms, states, strict=True)
    ]
    angles, sensed, offsets = (np.array([look[k] for look in looks]) for k in range(3))
    grip = sensors.grip(arms, angles, offsets - known) if all(states) else None
    findings = []
    for side, (client, look) in enumerate(zip(clients, looks, strict=True)):
        lines = [_identity(client, scene, side), *states[side], *look.lines]
        if look.sound and not grip:
            lines.append(_offsets(offsets[side] - known[side]))
        findings += [Finding(level, arms[side].name, topic, text) for level, topic, text in lines]
    if grip:
        findings.append(_box(grip))
    links = sensors.link_angles(arms, angles, sensed - known)
    round_trip = max(look.round_trip for look in looks)
    return PreflightReport(angles, offsets, tuple(findings), links, grip, round_trip)


def _look(client: ArmClient, both: Clients, arm: Arm, timing: Timing, cycles: int) -> _Look:
    feedbacks, trips = _sample(client, both, timing, cycles)
    wire = np.array([_rows(client, feedback) for feedback in feedbacks])
    angles = units.angles_from_wire(wire[-1, :, 0])
    speeds = units.speeds_from_wire(wire[..., 1].mean(axis=0))
    sensed = units.flip_sensed(wire[..., 2].mean(axis=0))
    gravity = link_torques(arm.model, angles[None], *np.zeros((2, 1, 7)))[0]
    lines = [_posture(arm, angles, speeds), _timing(trips, timing)]
    lines += [_stuck(joint, sensed[joint]) for joint in sensors.stuck(wire[..., 2])]
    sound = len(lines) == 2 and lines[0][0] == "ok"
    return _Look(
        angles, sensed, sensed - gravity, lines, sound, float(np.sort(trips)[len(trips) // 4])
    )


def _glance(client: ArmClient) -> _Look:
    """An arm that another run drives is asked no more than once."""
    angles = units.angles_from_wire(np.array(_rows(client, client.feedback()))[:, 0])
    lines: list[_Line] = [("problem", "state", ownership.DRIVEN)]
    return _Look(angles, np.zeros(7), np.zeros(7), lines, sound=False)


def _rows(client: ArmClient, feedback: Any) -> list[tuple[float, float, float]]:
    try:
        return joint_rows(feedback)
    except Malformed as error:
        raise client.udp.malformed(error) from None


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


def _identity(client: ArmClient, scene: Scene, side: int) -> _Line:
    if not (serial := client.serial()):
        level: _Level = "problem" if scene.arms.serials else "warning"
        return level, "identity", "it gives no serial number, so its side cannot be checked"
    if mismatch := pairing.mismatch(scene, side, serial):
        return "problem", "identity", mismatch
    return "ok", "identity", f"serial number {serial}"


def _state(arm: ArmClient, undo_crash: bool) -> list[_Line]:
    """Nothing, if another run drives it."""
    if ownership.is_driven(arm):
        return []
    feedback, state = arm.feedback(), arm.tcp.ask(Call.GET_ARM_STATE).value
    level: _Level = "problem"
    if faults := schema.alarms(feedback):
        text = f"in fault ({', '.join(faults)}); {_RECOVER}"
    elif state not in (ArmState.SERVOING_READY, ArmState.SERVOING_LOW_LEVEL):
        text = f"{in_words(ArmState, state)}, not ready; wait, or {_RECOVER}"
    elif modes.holds_position(arm):
        level, text = "ok", "ready, in position mode, with no faults"
    elif undo_crash:
        level, text = "warning", f"{_CRASHED}; this run will do that first"
    else:
        text = f"{_CRASHED}; {_RECOVER}"
    lines = [(level, "state", text)]
    if warnings := schema.alarms(feedback, "warning"):
        lines.append(("warning", "state", f"it warns of {', '.join(warnings)}"))
    return lines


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
    advice = "; late readings make the arms shake, so use a wired link and an idle computer"
    if median > timing.lead * timing.period + timing.wait or lost > _MOST_LOST:
        return "problem", "timing", text + advice
    if np.percentile(answered, 99) > timing.wait or lost:
        return "warning", "timing", text + advice
    return "ok", "timing", text


def _stuck(joint: int, reading: float) -> _Line:
    text = (
        f"that of joint {joint + 1} is stuck at {reading:z.2f} N·m; take out any box by hand, "
        "switch the arm off and on, and ask Kinova if it stays so"
    )
    return "problem", "torque sensor", text


def _box(grip: sensors.Grip) -> Finding:
    text = (
        f"the arms hold a box, with a squeeze of {grip.squeeze:.0f} N; keep from under it, and put "
        "it down with `shelftwin recover`"
    )
    return Finding("problem", BOTH, "box", text)


def _offsets(unexplained: Array) -> _Line:
    size = np.abs(unexplained)
    notable = np.flatnonzero(size > _NOTABLE_OFFSET)
    if not len(notable):
        return "ok", "torque offsets", f"within {size.max():.2f} N·m of the model"
    listed = ", ".join(f"joint {k + 1} by {unexplained[k]:+.2f} N·m" for k in notable)
    if (size > _LOAD).any():
        text = (
            f"the sensors differ from the model, {listed}, which is too much for an offset; free "
            "the arm of what it holds or leans on, and check the scene's mounting and payload; "
            f"failing that, zero them in Kinova's Web App, but {sensors.CANDLE}"
        )
        return "problem", "load", text
    text = (
        f"the sensors differ from the model, {listed}; if the arm touches nothing and carries "
        "only its handle, set arms.torque_offset in the scene, or zero them in Kinova's Web App, "
        f"but {sensors.CANDLE}"
    )
    return "problem" if (size > _LARGEST_OFFSET).any() else "warning", "torque offsets", text

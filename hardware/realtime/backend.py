"""The `Backend` for real arms: it paces the loop, and enters and leaves torque control.

A cycle does not wait for the reply to its own request. It takes the newest feedback that has come,
so a delay or a lost datagram makes feedback older and does not slow the loop. Time is counted in
cycles, so a late cycle never makes the target jump.
"""

from __future__ import annotations

import random
import select
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.controller import Controller
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import modes, ownership, schema, units
from shelftwin.hardware.kortex.client import ArmClient, Clients, in_background, on_each
from shelftwin.hardware.kortex.cyclic import CYCLE, CyclicCodec, Drive
from shelftwin.hardware.kortex.frames import ArmError, Frame, Malformed
from shelftwin.hardware.kortex.schema import ArmState, Call, ServoingMode
from shelftwin.hardware.realtime import log

STALE = 15  # cycles; feedback that is older stops both arms
_MISSES = 12  # how many of those cycles wait in vain, in real time
_CATCH_UP = 0.01  # s that late cycles may make up for; any more is let go
_MOVED = np.radians(1.0)  # assumed: more than a held joint creeps, less than a plan's margin
_CLAIM_IDS = 10_000  # how many frame ids two rivals draw their claims from


@dataclass(frozen=True)
class Timing:
    """How the loop keeps time. `Timing()` is the one for real arms.

    Attributes:
        period: Seconds of wall time from one cycle to the next.
        lead: By how many requests the loop may be ahead of the replies before it waits for one.
        wait: Seconds for which it waits, as Kinova's example does.
    """

    period: float = CYCLE
    lead: int = STALE - _MISSES
    wait: float = 0.003

    def __post_init__(self) -> None:
        if not (0 <= self.period <= CYCLE and 0 <= self.lead < STALE and 0 < self.wait <= 1):
            raise InputError(
                f"a timing needs a period of at most {CYCLE} s, a lead under {STALE} and a wait "
                "of at most 1 s"
            )

    @classmethod
    def lockstep(cls, wait: float = 0.25) -> Timing:
        """For a lock-step emulator only: as fast as it answers, however busy the computer is."""
        return cls(period=0.0, lead=0, wait=wait)

    @classmethod
    def patient(cls, seconds: float) -> Timing:
        """In real time, with another `patience`. More than the default is for an emulator."""
        return cls(wait=seconds / _MISSES)

    def over_link(self, round_trip: float) -> Timing:
        """With no more lead than replies after `round_trip` s need: any more only adds delay."""
        if not self.period:
            return self
        return replace(self, lead=min(self.lead, 1 + int(min(round_trip, 1.0) / self.period)))

    @property
    def patience(self) -> float:
        """Seconds of silence, from an arm or from the loop, after which both arms are stopped."""
        return _MISSES * self.wait


class Supervisor(Protocol):
    """Whoever may ask the loop to stop. It has something to say when it is ready to read."""

    def fileno(self) -> int: ...

    def attend(self, ready: bool) -> None:
        """Called in every cycle, and while the loop waits."""


class KortexBackend:
    """Two arms that stand at `start`, left first. An arm in trouble raises `ArmError`.

    It sends the controller's torques as they are, so the safety layer has the last word.
    """

    def __init__(
        self,
        arms: Clients,
        controller: Controller,
        drive: Drive,
        start: Array,
        timing: Timing,
        writer: log.Writer,
        supervisor: Supervisor,
    ) -> None:
        self.drive = drive.value
        self._arms, self._controller, self._timing = arms, controller, timing
        self._writer, self._supervisor = writer, supervisor
        self._codec, self._start = CyclicCodec(drive, start), start
        self._cyclic = [*(arm.udp for arm in arms), supervisor]
        self._all = [*self._cyclic, *(arm.tcp for arm in arms)]
        self._reading, self._count = Reading(), 0
        self._request, self._age = [0, 0], [0, 0]
        self._left = [False, False]  # whether each arm has left torque control, and needs no more
        self._seed = np.zeros((2, 7))
        self._due = self._sent = self._began = time.monotonic()

    @property
    def time(self) -> float:
        return self._count * CYCLE

    def claim(self) -> None:
        """Take both arms, with their joints still in position mode.

        If this raises, they may be another run's, and must be left alone.
        """

        def stand_by() -> None:
            self._supervisor.attend(bool(select.select([self._supervisor], [], [], CYCLE)[0]))

        in_background(self._claim, stand_by)

    def enter(self) -> None:
        """Hand the joints over one by one, each to the torque that holds it up now."""
        codec, errors = self._codec, list[ArmError]()

        def switched(arm: ArmClient, joint: int) -> None:
            codec.pinned[ARM_NAMES.index(arm.login.side), joint] = False

        def carry() -> None:
            self._bridge(lambda _: self._seed, errors)

        self._due = time.monotonic()
        switch = partial(modes.set_control, mode=codec.drive.mode, switched=switched)
        in_background(lambda: on_each(self._arms, switch), carry)
        if errors:
            raise errors[0]
        self._send(self._seed)
        self._began = time.monotonic()

    def read(self) -> Reading:
        self._gather(self._all)
        return self._reading

    def write(self, torque: Array) -> None:
        self._send(torque)
        sensed, controller = self._reading, self._controller
        self._writer.add(
            self.time,
            self._sent - self._began,
            sensed.position,
            sensed.velocity,
            torque,
            sensed.torque,
            self._age,
            controller.progress,
            controller.holding,
        )
        self._count += 1
        for arm in self._arms:
            arm.tcp.keep_alive()

    def leave(self, alarm: Callable[[str], object]) -> list[str]:
        """Return to position mode, with the controller holding until then. See `modes.hold`."""

        def carry() -> None:
            self._bridge(self._controller.hold, [])
            self._count += 1
            if not self._timing.period and (all(self._left) or min(self._age) > STALE):
                time.sleep(CYCLE)  # no reply sets the pace any more

        def switched(arm: ArmClient, joint: int) -> None:
            side = ARM_NAMES.index(arm.login.side)
            self._codec.pinned[side, joint] = True
            self._left[side] = joint == schema.JOINTS - 1

        return in_background(lambda: modes.hold(self._arms, alarm, switched), carry)

    def _claim(self) -> None:
        codec, feedbacks = self._codec, []
        for side, arm in enumerate(self._arms):
            self._take(side, reply := arm.udp.call(Call.REFRESH_FEEDBACK))
            feedbacks.append(arm.udp.parse(schema.Feedback, reply))
            if feedbacks[-1].base.arm_state != ArmState.SERVOING_READY:
                raise ownership.Taken(f"another run has just taken {arm.login}")
        codec.convert()
        if np.abs(codec.position - self._start).max() > _MOVED:
            raise ArmError("an arm has moved since the plan was made; run it again")
        # No joint may switch before its arm has the seed: a zero command would let it fall.
        currents = [[joint.current_motor for joint in each.actuators] for each in feedbacks]
        by_current = codec.drive is Drive.CURRENT
        self._seed = units.torques_from_currents(np.array(currents)) if by_current else codec.sensed
        codec.pin()
        last_id = feedbacks[0].frame_id
        codec.frame_id = last_id + random.randrange(_CLAIM_IDS)
        claims = codec.commands(self._seed)
        codec.frame_id = last_id + _CLAIM_IDS  # ahead of any rival's claim
        # Left first, as every rival does: whoever loses it never touches the right arm.
        with ExitStack() as give_back:
            for arm, feedback, command in zip(self._arms, feedbacks, claims, strict=True):
                ownership.claim(arm, feedback.frame_id, command)
                give_back.callback(modes.set_servoing, arm, ServoingMode.SINGLE_LEVEL)
            give_back.pop_all()

    def _bridge(self, torque: Callable[[Reading], Array], errors: list[ArmError]) -> None:
        """One cycle while the joints change their modes, which no error may interrupt."""
        with suppress(Exception):  # whatever ended the run may well strike again
            self._seed = torque(self._refill())
        for step in (partial(self._send, self._seed), partial(self._gather, self._cyclic)):
            try:
                step()
            except ArmError as error:
                errors.append(error)

    def _send(self, torque: Array) -> None:
        """Command both arms, even if the link to one fails."""
        self._sent, lost = time.monotonic(), None
        for side, command in enumerate(self._codec.commands(torque, self._age)):
            if self._left[side]:
                self._age[side] = 0
                continue
            self._age[side] += 1
            try:
                self._request[side] = self._arms[side].udp.send(Call.REFRESH, command)
            except ArmError as error:
                lost = error
        if lost:
            raise lost

    def _gather(self, sources: list) -> None:
        """Sleep until the cycle is due, and take in all that has come."""
        timing, now = self._timing, time.monotonic()
        if now < self._due:
            time.sleep(self._due - now)
        self._due = max(self._due, now - _CATCH_UP) + timing.period
        deadline = self._sent + timing.wait
        while True:
            left = deadline - time.monotonic()
            # An arm that has been given up must not slow down the cycles that stop the other.
            behind = left > 0 and any(timing.lead < age <= STALE + 1 for age in self._age)
            ready = select.select(sources, [], [], left if behind else 0)[0]
            try:
                for side, arm in enumerate(self._arms):
                    if arm.udp in ready:
                        self._receive(side)
                    if arm.tcp in ready:
                        arm.tcp.check_alive()
            finally:
                self._supervisor.attend(self._supervisor in ready)
            if not ready or left <= 0 or not any(self._age):
                break
        if max(self._age) > STALE:
            silent = self._arms[self._age.index(max(self._age))].login
            raise ArmError(f"stale feedback: {silent} has not answered for {STALE} cycles")
        self._refill()

    def _receive(self, side: int) -> None:
        udp = self._arms[side].udp
        for reply in udp.receive():
            age = (self._request[side] - reply.message_id) & 0xFFFF
            if age < self._age[side]:  # else it is older than one that we have
                self._age[side] = age
                self._take(side, udp.accepted(Call.REFRESH, reply))

    def _take(self, side: int, reply: Frame) -> None:
        arm = self._arms[side]
        try:
            self._codec.take(side, reply.payload)
        except Malformed as error:
            raise arm.udp.malformed(error) from None
        except ArmError as error:
            raise ArmError(f"{arm.login} is in fault ({error})") from None

    def _refill(self) -> Reading:
        codec, reading = self._codec, self._reading
        codec.convert()
        reading.time, reading.position = self.time, codec.position
        reading.velocity, reading.torque = codec.velocity, codec.sensed
        return reading

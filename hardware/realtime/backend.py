"""The `Backend` for real arms: it paces the loop, and enters and leaves torque control.

A cycle does not wait for the reply to its own request. It takes the newest feedback that has come,
so a delay or a lost datagram makes feedback older and does not slow the loop. Time is counted in
cycles, so a late cycle never makes the target jump.
"""

from __future__ import annotations

import itertools
import select
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from shelftwin.controllers.backend import Reading
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import client
from shelftwin.hardware.kortex.client import Clients
from shelftwin.hardware.kortex.cyclic import CYCLE, CyclicCodec
from shelftwin.hardware.kortex.frames import ArmError, Frame, Malformed
from shelftwin.hardware.kortex.schema import Call, ServoingMode
from shelftwin.hardware.realtime import log

STALE = 15  # cycles; feedback that is older stops both arms
_MISSES = 12  # how many of those cycles wait in vain, in real time
_CATCH_UP = 0.01  # s that late cycles may make up for; any more is let go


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

    @property
    def patience(self) -> float:
        """Seconds of silence, from an arm or from the loop, after which both arms are stopped."""
        return _MISSES * self.wait


class Supervisor(Protocol):
    """Whoever may ask the loop to stop. It has something to say when it is ready to read."""

    def fileno(self) -> int: ...

    def attend(self, time: float, ready: bool) -> None:
        """Called in every cycle; raises `SafetyStop` to end the run."""


class KortexBackend:
    """Two arms, left first. `read` and `write` raise `ArmError` when an arm is in trouble."""

    def __init__(
        self,
        arms: Clients,
        cycle: CyclicCodec,
        timing: Timing,
        writer: log.Writer,
        supervisor: Supervisor,
    ) -> None:
        self._arms, self._cycle, self._timing = arms, cycle, timing
        self._writer, self._supervisor = writer, supervisor
        self._cyclic = [*(arm.udp for arm in arms), supervisor]
        self._all = [*self._cyclic, *(arm.tcp for arm in arms)]
        self._reading, self._count = Reading(), 0
        self._request, self._age = [0, 0], [0, 0]
        self._due = self._sent = self._began = time.monotonic()

    @property
    def time(self) -> float:
        return self._count * CYCLE

    def look(self) -> Reading:
        """The arms as they stand, before `enter`."""
        for side, arm in enumerate(self._arms):
            self._take(side, arm.udp.call(Call.REFRESH_FEEDBACK))
        return self._refill()

    def enter(self) -> None:
        """Hand the joints over one by one, each to the torque that holds it up now."""
        seed = self._cycle.delivered

        def stand_by() -> None:
            ready = select.select([self._supervisor], [], [], CYCLE)[0]
            self._supervisor.attend(0.0, bool(ready))

        def carry() -> None:
            self._send(seed)
            self._gather(self._cyclic)

        client.demand(
            self._arms, lambda _: [client.servoing_mode(ServoingMode.LOW_LEVEL)], stand_by
        )
        self._due = time.monotonic()
        # No joint may switch before its arm has the seed: a zero command would let it fall.
        for sent in itertools.count(1):
            carry()
            if max(self._age) < sent:
                break
        client.demand(self._arms, lambda arm: arm.control_modes(self._cycle.drive.mode), carry)
        self._send(seed)
        self._cycle.start_observer()
        self._began = time.monotonic()

    def read(self) -> Reading:
        self._gather(self._all)
        return self._reading

    def write(self, torque: Array) -> None:
        self._send(torque)
        self._writer.add(self.time, self._sent - self._began, self._cycle, self._age)
        self._count += 1
        for arm in self._arms:
            arm.tcp.keep_alive()

    def leave(self, steady: Callable[[Reading], Array]) -> list[str]:
        """Return to position mode, with `steady`'s torques until then. See `client.hold`."""

        def bridge() -> None:
            # Whatever ended the run may well strike again, and must not end this.
            with suppress(Exception):
                self._send(steady(self._reading))
            with suppress(ArmError, SafetyStop):
                self._gather(self._cyclic[:2])
            self._count += 1
            self._refill()

        return client.hold(self._arms, bridge)

    def _send(self, torque: Array) -> None:
        self._sent = time.monotonic()
        for side, command in enumerate(self._cycle.commands(torque, self._age)):
            self._request[side] = self._arms[side].udp.send(Call.REFRESH, command)
            self._age[side] += 1

    def _gather(self, sources: list) -> None:
        """Sleep until the cycle is due, and take in all that has come."""
        timing, now = self._timing, time.monotonic()
        if now < self._due:
            time.sleep(self._due - now)
        self._due = max(self._due, now - _CATCH_UP) + timing.period
        deadline = self._sent + timing.wait
        while True:
            left = deadline - time.monotonic()
            behind = max(self._age) > timing.lead and left > 0
            ready = select.select(sources, [], [], left if behind else 0)[0]
            self._supervisor.attend(self.time, self._supervisor in ready)
            for side, arm in enumerate(self._arms):
                if arm.udp in ready:
                    self._receive(side)
                if arm.tcp in ready:
                    arm.tcp.check_alive()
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
                self._take(side, udp.accepted(Call.REFRESH, reply))
                self._age[side] = age

    def _take(self, side: int, reply: Frame) -> None:
        arm = self._arms[side]
        try:
            self._cycle.take(side, reply.payload)
        except Malformed as error:
            raise arm.udp.malformed(error) from None
        except ArmError as error:
            raise ArmError(f"{arm.login} is in fault ({error})") from None

    def _refill(self) -> Reading:
        cycle, reading = self._cycle, self._reading
        cycle.convert()
        reading.time, reading.position, reading.velocity = self.time, cycle.position, cycle.velocity
        return reading

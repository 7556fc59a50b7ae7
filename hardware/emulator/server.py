"""The emulator's sockets and its clock.

In real time, the twin steps once a millisecond whatever the clients do. In lock-step, it steps
when an arm is sent its second cyclic request since the last step. No cyclic reply waits for a
step, so a client may talk to one arm or to both, in turn or at once.

Each base serves the calls that come over TCP one by one, and takes 25 ms over each.
"""

from __future__ import annotations

import ipaddress
import math
import os
import random
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose, frozen_array
from shelftwin.hardware.emulator.base import CYCLIC
from shelftwin.hardware.emulator.cell import EmulatedCell
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.kortex import frames, schema
from shelftwin.hardware.kortex.frames import Frame, Malformed
from shelftwin.hardware.realtime import priority
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.transit import home_joints
from shelftwin.twin.scene.cell import Scene

HOSTS = ("127.0.0.1", "127.0.0.2")
_SETTLING = 0.5  # s for which lock-step runs on by itself once both arms hold position
_SINKING = 3.0  # s, likewise, if an arm has no power
_CALL_TIME = 0.025  # s, as users of real bases report
_MOST_CALLS = 1000  # that may wait at one base
_SILENCE = 0.3  # s
_MOST_STEPS_BEHIND = 3  # a busy computer slows real time down; no client is to blame for that
_MOST_CONNECTIONS = 64
_IDLE = 0.05  # s between looks at whether to stop serving


class _Call(NamedTuple):
    request: Frame
    connection: socket.socket


class Emulator:
    """Two emulated arms at `hosts`, which serve from a thread inside a `with` block.

    Args:
        scene: The cell. Its arms' figures are the emulated ones', on `gen3` joints.
        start: Where the box is. By default, in the middle of the lowest board; a scene with
            items then holds only those.
        joints: rad, 7 or (2, 7). Where the arms stand; by default, drawn back and clear of all.
        password: That of the user "admin".
        tcp_port, udp_port: The same for both arms; 0 takes a free one.
        world: How the cell differs from `scene`.
        urgent: Whether it asks for real-time priority, since a real arm never waits for a core.
        record: Whether `cell.twin` keeps a trace, which takes about 1 MB for each second.
        note: Is given a line for each change of mode and each fault.
    """

    def __init__(
        self,
        scene: Scene,
        start: Pose | None = None,
        *,
        password: str,
        joints: ArrayLike | None = None,
        lockstep: bool = False,
        trouble: FaultInjection = FaultInjection(),  # noqa: B008 (frozen)
        world: ModelError = ModelError(),  # noqa: B008
        hosts: Sequence[str] = HOSTS,
        tcp_port: int = schema.TCP_PORT,
        udp_port: int = schema.UDP_PORT,
        urgent: bool = True,
        record: bool = True,
        note: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.hosts = _loopback(hosts)
        joints = home_joints(scene) if joints is None else joints
        angles = frozen_array("joints", np.broadcast_to(joints, (2, 7)), (2, 7))
        # In lock-step a late reply would stop the clock, so it comes at once and is old.
        lag, self._wait = (trouble.delay, 0.0) if lockstep else (0.0, trouble.delay)
        if start is None and scene.items:
            name, start = next(iter(scene.item_poses().items()))
            scene = scene.moving(name)
        start = start or scene.place(1)
        self.cell = EmulatedCell(scene, world, start, angles, password, trouble, lag, record, note)
        self._lockstep, self._loss = lockstep, trouble.loss
        self._priority = priority.EMULATOR if urgent else None
        self._random = random.Random(trouble.seed)
        for fault in trouble.faults:
            for side in fault.sides:
                if fault.kind in ("dead", "stuck") and not fault.after:
                    self._strike(fault, side)
                else:
                    self.cell.at(fault.after, partial(self._strike, fault, side))

        with ExitStack() as opened:
            listeners = _bind(self.hosts, tcp_port, socket.SOCK_STREAM, opened)
            self._udp = _bind(self.hosts, udp_port, socket.SOCK_DGRAM, opened)
            self._opened = opened.pop_all()
        self.tcp_port, self.udp_port = listeners[0].getsockname()[1], self._udp[0].getsockname()[1]
        self._selector = selectors.SelectSelector()  # the others round a wait up to a millisecond
        for side, (listener, udp) in enumerate(zip(listeners, self._udp, strict=True)):
            listener.listen()
            self._watch(listener, partial(self._accept, side, listener))
            self._watch(udp, partial(self._on_datagram, side))
        self._connections: dict[socket.socket, int] = {}
        self._in_flight: deque[tuple[float, int, bytes, tuple[str, int]]] = deque()
        self._calls = (deque[_Call](), deque[_Call]())
        self._busy_since = [(0.0, 0.0)] * 2  # on the wall's clock and on the cell's
        self._cycled = -math.inf  # when the last cyclic command came, on the wall's clock
        self._heard: set[int] = set()
        self._silent_until = [0.0, 0.0]
        self._damage: dict[int, str] = {}
        self._closing = False
        self._thread = threading.Thread(target=self.serve, name="emulator", daemon=True)

    def __enter__(self) -> Emulator:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join()

    def stop(self) -> None:
        """Have `serve` close the sockets and return."""
        self._closing = True

    @property
    def settled(self) -> bool:
        """Whether both arms have been in position mode for long enough to have come to rest."""
        since = self.cell.held_since
        wait = _SETTLING if self.cell.joints.powered.all() else _SINKING
        return since is not None and self.cell.twin.time >= since + wait

    def serve(self) -> None:
        """Answer requests until `stop`."""
        due = time.monotonic()
        with self._opened, priority.real_time(self._priority) as urgent:
            while not self._closing:
                due = self._run_clock(due)
                wake = min(due, self._serve_calls(0), self._serve_calls(1))
                wake = min(wake, self._in_flight[0][0]) if self._in_flight else wake
                for key, _ in self._selector.select(max(0.0, wake - time.monotonic())):
                    key.data()
                self._deliver()
                if urgent:
                    os.sched_yield()  # nothing else would let a second emulator run
            for connection in list(self._connections):
                self._hang_up(connection)

    def _run_clock(self, due: float) -> float:
        """Take the step that is due at wall time `due`, if any; return when to come again."""
        now, period = time.monotonic(), self.cell.period
        if not self._lockstep:
            if now < due:
                return due
            self._step()
            return max(due, now - _MOST_STEPS_BEHIND * period) + period
        if self.cell.held_since is None or self.settled:
            return now + _IDLE
        self._step()
        return now

    def _step(self) -> None:
        was_settled = self.settled
        self.cell.step()
        self._heard.clear()
        if self.settled and not was_settled:
            self.cell.note_rest()

    def _serve_calls(self, side: int) -> float:
        """Answer a base's first call once it has taken its time; return when to come again."""
        calls, (wall, emulated), now = self._calls[side], self._busy_since[side], time.monotonic()
        if not calls:
            return math.inf
        if self._lockstep and now < self._cycled + _CALL_TIME:  # the client's cycles are the clock
            if self.cell.twin.time < emulated + _CALL_TIME - self.cell.period / 2:
                return self._cycled + _CALL_TIME
        elif now < wall + _CALL_TIME:
            return wall + _CALL_TIME
        request, connection = calls.popleft()
        self._busy_since[side] = now, self.cell.twin.time
        if not self.cell.bases[side].dark:
            reply = self.cell.bases[side].answer(request, connection, udp=False)
            try:
                # One write for each reply: Kinova's client loses a prefix that is split.
                connection.sendall(frames.encode_for_stream(reply))
            except OSError:
                self._hang_up(connection)
        return now

    def _watch(self, source: socket.socket, handler: Callable[[], None]) -> None:
        source.setblocking(False)
        self._selector.register(source, selectors.EVENT_READ, handler)

    def _accept(self, side: int, listener: socket.socket) -> None:
        with suppress(OSError):
            connection = listener.accept()[0]
            if len(self._connections) >= _MOST_CONNECTIONS:
                connection.close()
                return
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._connections[connection] = side
            self._watch(connection, partial(self._on_stream, side, connection, frames.Deframer()))

    def _on_stream(self, side: int, connection: socket.socket, stream: frames.Deframer) -> None:
        with suppress(OSError, Malformed):
            if data := connection.recv(65536):
                if not (calls := self._calls[side]):
                    self._busy_since[side] = time.monotonic(), self.cell.twin.time
                requests = (each for each in stream.feed(data) if each.kind == frames.REQUEST)
                calls.extend(_Call(request, connection) for request in requests)
                if len(calls) <= _MOST_CALLS:
                    return
                self._drop_calls(side, connection)
        self._hang_up(connection)

    def _drop_calls(self, side: int, connection: socket.socket) -> None:
        for call in [call for call in self._calls[side] if call.connection is connection]:
            self._calls[side].remove(call)

    def _hang_up(self, connection: socket.socket) -> None:
        if self._connections.pop(connection, None) is not None:
            self._selector.unregister(connection)
            connection.close()

    def _on_datagram(self, side: int) -> None:
        try:
            data, peer = self._udp[side].recvfrom(65536)
            request = frames.decode(data)
        except (OSError, Malformed):
            return
        cyclic = request.call in CYCLIC
        if self._lockstep and cyclic:
            if side in self._heard:
                self._step()
            self._heard.add(side)
            if request.call == schema.Call.REFRESH:
                self._cycled = time.monotonic()
        if request.kind != frames.REQUEST or self._lost(side):
            return
        reply = self.cell.bases[side].answer(request, peer, udp=True)
        if not self._lost(side):
            damage = self._damage.pop(side, None) if cyclic and not reply.error else None
            data = self._damaged(reply, damage) if damage else frames.encode(reply)
            self._in_flight.append((time.monotonic() + self._wait, side, data, peer))
            self._deliver()

    def _lost(self, side: int) -> bool:
        silent = self.cell.bases[side].dark or self.cell.elapsed < self._silent_until[side]
        return self._random.random() < self._loss or silent

    def _deliver(self) -> None:
        while self._in_flight and self._in_flight[0][0] <= time.monotonic():
            _, side, data, peer = self._in_flight.popleft()
            with suppress(OSError):
                self._udp[side].sendto(data, peer)

    def _strike(self, fault: Fault, side: int) -> None:
        cell, base = self.cell, self.cell.bases[side]
        cell.note(f"{ARM_NAMES[side]} arm: injected fault {fault.kind!r}")
        match fault.kind:
            case "joint":
                base.fault_joint(fault.joint - 1, schema.ActuatorFault.MOTOR_TEMPERATURE)
            case "emergency" | "power":
                base.fault(schema.BaseFault.EMERGENCY_STOP)
                base.dark = fault.kind == "power"
            case "dead" | "stuck":
                cell.fail_sensor(side, fault.joint - 1, dead=fault.kind == "dead")
            case "silence":
                self._silent_until[side] = cell.elapsed + _SILENCE
            case "hangup":
                for connection in [c for c, owner in self._connections.items() if owner == side]:
                    self._hang_up(connection)
            case "push":
                cell.push(side)
            case "slip":
                cell.make_box_slippery()
            case _:
                self._damage[side] = fault.kind

    def _damaged(self, reply: Frame, kind: str) -> bytes:
        if kind == "nan":
            feedback = schema.Feedback.FromString(reply.payload)
            feedback.actuators[0].position = math.nan
            return frames.encode(reply._replace(payload=feedback.SerializeToString()))
        data = frames.encode(reply)
        return data[: len(data) // 2] if kind == "truncated" else self._random.randbytes(len(data))


def _loopback(hosts: Sequence[str]) -> tuple[str, ...]:
    with suppress(ValueError):
        addresses = [ipaddress.IPv4Address(host) for host in hosts]
        if len(set(addresses)) == len(addresses) == 2 and all(a.is_loopback for a in addresses):
            return tuple(hosts)
    raise InputError(
        f"the emulator serves on two different loopback addresses, such as {' and '.join(HOSTS)}, "
        f"not on {' and '.join(hosts)}"
    )


def _bind(
    hosts: Sequence[str], port: int, kind: socket.SocketKind, opened: ExitStack
) -> list[socket.socket]:
    """A socket for each host, all on one port."""
    sockets = []
    for host in hosts:
        bound = opened.enter_context(socket.socket(socket.AF_INET, kind))
        if kind == socket.SOCK_STREAM:  # else a restart must wait for old connections to expire
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            bound.bind((host, port))
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot serve on {host}, port {port} ({getattr(error, 'strerror', error)}); "
                "stop the emulator that runs there, or choose another address or port"
            ) from None
        port = bound.getsockname()[1]
        sockets.append(bound)
    return sockets

"""Sessions with an arm, and the calls that change its modes."""

from __future__ import annotations

import select
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from shelftwin.core.errors import InputError
from shelftwin.hardware.kortex import frames, schema
from shelftwin.hardware.kortex.frames import ArmError, Frame, Malformed
from shelftwin.hardware.kortex.schema import (
    Call,
    ControlMode,
    DeviceType,
    ServoingMode,
    SubCode,
    in_words,
)

PASSWORD_VARIABLE = "SHELFTWIN_PASSWORD"

_TIMEOUT = 3.0  # s, for a connection or a reply
_RESEND = 0.1  # s; a datagram may be lost
_KEEP_ALIVE = 0.15  # s; this and the next two are what Kinova's own client uses
_SESSION_TIMEOUT_MS, _CONNECTION_TIMEOUT_MS = 10_000, 2_000
_ADVICE: dict[int, str] = {
    SubCode.WRONG_PASSWORD: f"; check {PASSWORD_VARIABLE}",
    SubCode.UNKNOWN_USER: "; check the user name",
}


@dataclass(frozen=True)
class Login:
    """Where one arm is, and how to log in to it."""

    side: str
    host: str
    password: str = field(repr=False)
    username: str = "admin"
    tcp_port: int = schema.TCP_PORT
    udp_port: int = schema.UDP_PORT

    def __post_init__(self) -> None:
        # An empty host would mean this computer.
        if not isinstance(self.host, str) or not self.host.strip():
            raise InputError(f"the {self.side} arm needs a host name or an IP address")
        for port in (self.tcp_port, self.udp_port):
            if port not in range(1, 65536):
                raise InputError(f"a port must be from 1 to 65535, not {port}")

    def __str__(self) -> str:
        return f"the {self.side} arm ({self.host})"


class Request(NamedTuple):
    call: Call
    payload: bytes = b""
    device: int = 0


class Channel:
    """One session, on TCP or UDP. `send` and `receive` never block."""

    def __init__(self, login: Login, transport: Literal["TCP", "UDP"]) -> None:
        self.login = login
        self._stream = frames.Deframer() if transport == "TCP" else None
        self._session = self._message = 0
        self._last_sent = 0.0
        self._socket = _connect(login, transport)
        credentials = schema.CreateSessionInfo(
            username=login.username,
            password=login.password,
            session_inactivity_timeout=_SESSION_TIMEOUT_MS,
            connection_inactivity_timeout=_CONNECTION_TIMEOUT_MS,
        )
        try:
            reply = self.call(Call.CREATE_SESSION, credentials.SerializeToString())
            self._session = reply.session_id
        except BaseException:
            self._socket.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def peer(self) -> tuple[str, int]:
        return self._socket.getpeername()

    def send(self, call: Call, payload: bytes = b"", device: int = 0) -> int:
        """Send a request, and return the message id that its reply will carry."""
        self._message = (self._message + 1) & 0xFFFF
        frame = Frame(frames.REQUEST, call, self._message, self._session, payload, device)
        encode = frames.encode_for_stream if self._stream else frames.encode
        try:
            self._socket.sendall(encode(frame))
        except OSError as error:
            raise self._lost(error) from None
        self._last_sent = time.monotonic()
        return self._message

    def receive(self) -> list[Frame]:
        """The replies in the next datagram or piece of the stream; none if nothing waits."""
        try:
            data = self._socket.recv(65536)
            if self._stream and not data:
                raise ArmError(f"{self.login} closed the connection")
            received = self._stream.feed(data) if self._stream else [frames.decode(data)]
        except BlockingIOError:
            return []
        except OSError as error:
            raise self._lost(error) from None
        except Malformed as error:
            raise self.malformed(error) from None
        return [frame for frame in received if frame.kind == frames.RESPONSE]

    def call(self, call: Call, payload: bytes = b"", device: int = 0) -> Frame:
        """Send a request and wait for its reply."""
        asked, deadline = {self.send(call, payload, device)}, time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline:
            if not select.select([self], [], [], _RESEND)[0] and not self._stream:
                asked.add(self.send(call, payload, device))
            for reply in self.receive():
                if reply.message_id in asked:
                    return self.accepted(call, reply)
        raise ArmError(
            f"{self.login} did not answer {in_words(Call, call)!r} within {_TIMEOUT:g} s; "
            "check the cable, the address and the firewall"
        )

    def ask(self, call: Call, message_class: Any = schema.Number, device: int = 0) -> Any:
        """The message with which the arm answers a call that has no argument."""
        return self.parse(message_class, self.call(call, device=device))

    def parse(self, message_class: Any, reply: Frame) -> Any:
        try:
            return frames.parse(message_class, reply.payload)
        except Malformed as error:
            raise self.malformed(error) from None

    def accepted(self, call: Call, reply: Frame) -> Frame:
        """`reply`, unless it says that the call failed."""
        if reply.error:
            cause = in_words(SubCode, reply.sub_code) + _ADVICE.get(reply.sub_code, "")
            raise ArmError(f"{self.login} turned down {in_words(Call, call)!r}: {cause}")
        return reply

    def keep_alive(self) -> None:
        """Keep an idle session open. Call this often."""
        if time.monotonic() - self._last_sent > _KEEP_ALIVE:
            self.check_alive()
            self.send(Call.KEEP_ALIVE)

    def check_alive(self) -> None:
        """Take in the replies to `keep_alive`, and raise if the arm has ended the session."""
        for reply in self.receive():
            self.accepted(Call.KEEP_ALIVE, reply)

    def close(self) -> None:
        with self._socket, suppress(ArmError):
            self.send(Call.CLOSE_SESSION)
            # Closing with a reply unread would reset the connection, and might undo the request.
            select.select([self], [], [], _RESEND)
            self.receive()

    def malformed(self, what: object) -> Malformed:
        return Malformed(f"{self.login} sent a malformed reply: {what}")

    def _lost(self, error: OSError) -> ArmError:
        return ArmError(f"the connection to {self.login} is lost ({error.strerror or error})")


def _connect(login: Login, transport: str) -> socket.socket:
    tcp = transport == "TCP"
    port = login.tcp_port if tcp else login.udp_port
    link = socket.socket(socket.AF_INET, socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM)
    try:
        link.settimeout(_TIMEOUT)
        link.connect((login.host, port))
    except (OSError, UnicodeError, TypeError) as error:  # the last two: not a host name at all
        link.close()
        raise ArmError(
            f"cannot reach {login} on {transport} port {port} "
            f"({getattr(error, 'strerror', None) or error}); check the address, the cable and "
            "that the arm has booted"
        ) from None
    if tcp:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.setblocking(False)
    return link


class ArmClient(NamedTuple):
    """An arm's two sessions, and its actuators' device ids from the base to the wrist."""

    login: Login
    tcp: Channel
    udp: Channel
    devices: tuple[int, ...]

    def feedback(self) -> Any:
        return self.udp.ask(Call.REFRESH_FEEDBACK, schema.Feedback)

    def keep_alive(self) -> None:
        self.tcp.keep_alive()
        self.udp.keep_alive()

    def control_modes(self, mode: ControlMode) -> list[Request]:
        return [Request(Call.SET_CONTROL_MODE, frames.number(mode), k) for k in self.devices]


Clients = Sequence[ArmClient]


@contextmanager
def connected(logins: Sequence[Login]) -> Iterator[list[ArmClient]]:
    """Log in to each arm on both channels, and log out afterwards."""
    with ExitStack() as sessions:
        arms = []
        for login in logins:
            tcp = sessions.enter_context(closing(Channel(login, "TCP")))
            udp = sessions.enter_context(closing(Channel(login, "UDP")))
            arms.append(ArmClient(login, tcp, udp, _actuator_ids(tcp)))
        if len({arm.udp.peer() for arm in arms}) < len(arms):
            raise InputError("the left and the right address lead to one arm; give each its own")
        yield arms


def _actuator_ids(tcp: Channel) -> tuple[int, ...]:
    count = tcp.ask(Call.GET_ACTUATOR_COUNT).value
    kinds = (DeviceType.BIG_ACTUATOR, DeviceType.SMALL_ACTUATOR)
    devices = tcp.ask(Call.READ_ALL_DEVICES, schema.DeviceHandles).devices
    in_order = sorted((d.order, d.device_identifier) for d in devices if d.device_type in kinds)
    if not count == len(in_order) == schema.JOINTS:
        raise ArmError(
            f"{tcp.login} counts {count} actuators and lists {len(in_order)}; "
            f"shelftwin drives only the Gen3 with {schema.JOINTS}"
        )
    if any(device > 0xFF for _, device in in_order):
        raise tcp.malformed("a device id that fits in no header")
    return tuple(device for _, device in in_order)


def exchange(
    arms: Clients,
    requests: Callable[[ArmClient], list[Request]],
    meanwhile: Callable[[], object] | None = None,
) -> list[list[Frame] | ArmError]:
    """Send every arm all its requests at once, and gather each arm's replies or its error.

    An arm may take 25 ms over a reply, so nothing waits for one before the next request goes out,
    and one arm's trouble never holds up the other. `meanwhile` is called between looks.
    """
    replies: dict[Channel, dict[int, Frame | None]] = {}
    errors: dict[Channel, ArmError] = {}
    for arm in arms:
        try:
            replies[arm.tcp] = {arm.tcp.send(*request): None for request in requests(arm)}
        except ArmError as error:
            errors[arm.tcp] = error

    deadline = time.monotonic() + _TIMEOUT
    while waiting := [
        tcp for tcp in replies if tcp not in errors and None in replies[tcp].values()
    ]:
        if meanwhile:
            meanwhile()
        select.select(waiting, [], [], 0 if meanwhile else _RESEND)
        for tcp in waiting:
            try:
                mine = replies[tcp]
                mine |= {got.message_id: got for got in tcp.receive() if got.message_id in mine}
                if time.monotonic() > deadline:
                    raise ArmError(f"{tcp.login} did not answer within {_TIMEOUT:g} s")
            except ArmError as error:
                errors[tcp] = error
    return [errors.get(arm.tcp) or list(filter(None, replies[arm.tcp].values())) for arm in arms]


def demand(
    arms: Clients,
    requests: Callable[[ArmClient], list[Request]],
    meanwhile: Callable[[], object] | None = None,
) -> None:
    """An `exchange` in which every request must succeed."""
    for arm, replies in zip(arms, exchange(arms, requests, meanwhile), strict=True):
        if isinstance(replies, ArmError):
            raise replies
        for request, reply in zip(requests(arm), replies, strict=True):
            arm.tcp.accepted(request.call, reply)


def servoing_mode(mode: ServoingMode) -> Request:
    return Request(Call.SET_SERVOING_MODE, frames.number(mode))


def hold(arms: Clients, meanwhile: Callable[[], object] | None = None) -> list[str]:
    """Tell every joint to hold its position. Returns why an arm is not known to, for each such.

    An arm in fault may turn the change down and hold all the same, so the modes are read back.
    """
    failed = [isinstance(outcome, ArmError) for outcome in exchange(arms, _leave, meanwhile)]
    doubts = []
    # An arm that was not reached is still pushing, so it comes first.
    for unreached, arm in sorted(zip(failed, arms, strict=True), key=lambda pair: not pair[0]):
        try:
            if (unreached or not holds_position(arm)) and not _hold_in_new_session(arm):
                doubts.append(f"{arm.login} has not returned to position mode")
        except ArmError as error:
            doubts.append(str(error))
    return doubts


def _leave(arm: ArmClient) -> list[Request]:
    return [*arm.control_modes(ControlMode.POSITION), servoing_mode(ServoingMode.SINGLE_LEVEL)]


def _hold_in_new_session(arm: ArmClient) -> bool:
    with closing(Channel(arm.login, "TCP")) as tcp:
        arm = arm._replace(tcp=tcp)
        exchange([arm], _leave)
        return holds_position(arm)


def holds_position(arm: ArmClient) -> bool:
    """Whether the arm says that its base is in charge and every joint is in position mode."""
    modes = {arm.tcp.ask(Call.GET_CONTROL_MODE, device=device).value for device in arm.devices}
    servoing = arm.tcp.ask(Call.GET_SERVOING_MODE).value
    return modes == {ControlMode.POSITION} and servoing == ServoingMode.SINGLE_LEVEL

"""Sessions with an arm: logging in, making calls, and knowing when it has fallen silent."""

from __future__ import annotations

import math
import select
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

from shelftwin.core.errors import InputError
from shelftwin.hardware.kortex import frames, schema
from shelftwin.hardware.kortex.frames import ArmError, Frame, Malformed, Rejected
from shelftwin.hardware.kortex.schema import Call, DeviceType, SubCode, in_words

PASSWORD_VARIABLE = "SHELFTWIN_PASSWORD"
ONE_ARM = "the left and the right address lead to one arm; give each its own"

_TIMEOUT = 3.0  # s, for a connection or a reply
_RESEND = 0.1  # s; a datagram may be lost
_KEEP_ALIVE = 0.15  # s; this and the next two are what Kinova's own client uses
_SESSION_TIMEOUT_MS, _CONNECTION_TIMEOUT_MS = 10_000, 2_000
_ADVICE: dict[int, str] = {
    SubCode.WRONG_PASSWORD: f"; check {PASSWORD_VARIABLE}",
    SubCode.UNKNOWN_USER: "; check the user name",
}

_Result = TypeVar("_Result")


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
    """One session, on TCP or UDP. `send` and `receive` never block.

    Attributes:
        heard: When the last reply came, on the monotonic clock.
        waiting_since: When the first request after that went out; infinite if none has.
    """

    def __init__(self, login: Login, transport: Literal["TCP", "UDP"]) -> None:
        self.login = login
        self._stream = frames.Deframer() if transport == "TCP" else None
        self._session = self._message = 0
        self._last_sent, self.heard, self.waiting_since = 0.0, 0.0, math.inf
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
        self.waiting_since = min(self.waiting_since, self._last_sent)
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
        self.heard, self.waiting_since = time.monotonic(), math.inf
        return [frame for frame in received if frame.kind == frames.RESPONSE]

    def call(self, call: Call, payload: bytes = b"", device: int = 0) -> Frame:
        """Send a request and wait for its reply."""
        return self.accepted(call, next(self.replies([Request(call, payload, device)])))

    def replies(self, requests: Sequence[Request]) -> Iterator[Frame]:
        """Send all `requests` at once, and yield their replies in that order, failed ones too.

        A base takes about 25 ms over each call, so none should wait for the network as well.
        """
        ids, arrived = [self.send(*request) for request in requests], dict[int, Frame]()
        for request, message_id in zip(requests, ids, strict=True):
            asked, deadline = {message_id}, time.monotonic() + _TIMEOUT
            while not (answered := asked & arrived.keys()):
                self.waiting_since = min(self.waiting_since, time.monotonic())
                if time.monotonic() > deadline:
                    raise ArmError(
                        f"{self.login} did not answer {in_words(Call, request.call)!r} within "
                        f"{_TIMEOUT:g} s; check the cable, the address and the firewall"
                    )
                if not select.select([self], [], [], _RESEND)[0] and not self._stream:
                    asked.add(self.send(*request))
                arrived |= {reply.message_id: reply for reply in self.receive()}
            yield arrived[answered.pop()]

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
            raise Rejected(f"{self.login} turned down {in_words(Call, call)!r}: {cause}")
        return reply

    def keep_alive(self) -> None:
        """Keep an idle session open. Call this often."""
        if time.monotonic() - self._last_sent > _KEEP_ALIVE:
            self.check_alive()
            # They would pile up at a slow base, in front of the calls that stop the arm.
            if not self._stream or math.isinf(self.waiting_since):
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

    def serial(self) -> str | None:
        """The base's serial number; None if it will not tell."""
        try:
            return self.tcp.ask(Call.GET_SERIAL_NUMBER, schema.SerialNumber).value.strip("\0 ")
        except Rejected:
            return None

    def silence(self) -> float:
        """Seconds for which it has owed a reply, and given none on either channel."""
        tcp, udp = self.tcp, self.udp
        since = max(min(tcp.waiting_since, udp.waiting_since), tcp.heard, udp.heard)
        return max(0.0, time.monotonic() - since)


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
            raise InputError(ONE_ARM)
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


def on_each(arms: Clients, work: Callable[[ArmClient], _Result]) -> list[_Result]:
    """Do `work` on all arms at once, so that one arm's trouble never holds up the other."""
    with ThreadPoolExecutor(len(arms)) as threads:
        return list(threads.map(work, arms))


def in_background(work: Callable[[], _Result], meanwhile: Callable[[], object]) -> _Result:
    """Do `work` in a thread, and call `meanwhile`, which should sleep a little, until it ends."""
    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(work)
        while not result.done():
            meanwhile()
        return result.result()

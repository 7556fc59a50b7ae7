"""Kortex frames: a header of four packed words and a payload, alone or in a TCP stream."""

from __future__ import annotations

from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from shelftwin.core.errors import ShelftwinError
from shelftwin.hardware.kortex import schema

REQUEST, RESPONSE, NOTIFICATION = 1, 3, 5
_VERSION = 1 << 28  # of the frame, and of every service that we call
_MAGIC = bytes.fromhex("07784574526f4b07")
_PREFIX = len(_MAGIC) + 4
_LONGEST = 1 << 20  # bytes; far above any real frame, so that garbage cannot fill the memory


class ArmError(ShelftwinError):
    """An arm cannot be reached, turned a request down, or is in fault."""


class Rejected(ArmError):
    """An arm answered a request with an error."""


class Malformed(ArmError):
    """Bytes that are not what the protocol calls for."""


class Frame(NamedTuple):
    """One request or reply. `call` is a `schema.Call`; `error` is zero unless it failed."""

    kind: int
    call: int
    message_id: int
    session_id: int = 0
    payload: bytes = b""
    device: int = 0
    error: int = 0
    sub_code: int = 0


def encode(frame: Frame) -> bytes:
    """A bare frame, as one UDP datagram holds it."""
    message = schema.Frame(payload=frame.payload)
    header = message.header
    header.frame_info = (
        _VERSION | frame.kind << 24 | frame.device << 16 | frame.error << 12 | frame.sub_code
    )
    header.message_info = frame.session_id << 16 | frame.message_id
    header.service_info = _VERSION | frame.call
    header.payload_info = len(frame.payload)
    return message.SerializeToString()


def decode(data: bytes) -> Frame:
    """The frame in `data`. Raises `Malformed`, and nothing else, whatever the bytes are."""
    message = parse(schema.Frame, data)
    header, payload = message.header, message.payload
    info, ids, promised = header.frame_info, header.message_info, header.payload_info & 0xFFFFFF
    kind = info >> 24 & 0xF
    if info >> 28 != 1 or not kind:
        raise Malformed("a frame with no version 1 header")
    # Protobuf accepts a message that is cut between two fields; the stated length does not.
    if promised != len(payload):
        raise Malformed(f"a frame with {len(payload)} bytes of payload in place of {promised}")
    call, device, error = header.service_info & 0xFFFFFFF, info >> 16 & 0xFF, info >> 12 & 0xF
    return Frame(kind, call, ids & 0xFFFF, ids >> 16, payload, device, error, info & 0xFFF)


def parse(message_class: Any, data: bytes) -> Any:
    """`data` as one of the schema's messages."""
    try:
        return message_class.FromString(data)
    except DecodeError:
        name = message_class.DESCRIPTOR.name
        raise Malformed(f"{len(data)} bytes that are not a whole {name}") from None


def number(value: int) -> bytes:
    """The payload that holds one mode, state or count."""
    return schema.Number(value=value).SerializeToString()


def encode_for_stream(frame: Frame) -> bytes:
    """A frame behind the prefix that marks it in a TCP stream."""
    data = encode(frame)
    return _MAGIC + len(data).to_bytes(4, "big") + data


class Deframer:
    """Cuts the bytes of a TCP connection into frames, in whatever pieces they arrive."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        self._bytes += data
        frames = []
        while len(self._bytes) >= _PREFIX:
            length = int.from_bytes(self._bytes[len(_MAGIC) : _PREFIX], "big")
            if not self._bytes.startswith(_MAGIC) or length > _LONGEST:
                raise Malformed("bytes that do not start a Kortex frame")
            if len(self._bytes) < _PREFIX + length:
                break
            frames.append(decode(bytes(self._bytes[_PREFIX : _PREFIX + length])))
            del self._bytes[: _PREFIX + length]
        return frames

"""C3D's markers, read by the specification at c3d.org.

The file is blocks of 512 bytes: a header, then named parameters, then frames of (x, y, z,
residual) for each point, with any analog samples after each frame. We read it ourselves because
ezc3d 1.7 kills the process on some damaged files, and stops at frame 65,535 of long ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.columns import MAX_ROWS
from shelftwin.core.io.text import first_bytes
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.recording import Markers, Recording, whole

_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86
_FULL = 65535  # a frame count that did not fit its 16 bits
_Parameters = dict[str, np.ndarray | list[str]]


@dataclass(frozen=True)
class _Processor:
    """How the machine that wrote the file lays out its numbers."""

    code: int

    @property
    def order(self) -> str:
        return ">" if self.code == _MIPS else "<"

    def words(self, raw: bytes | np.ndarray, kind: str = "u2") -> np.ndarray:
        return np.frombuffer(raw, self.order + kind)

    def floats(self, raw: bytes | np.ndarray) -> np.ndarray:
        if self.code != _DEC:
            return self.words(raw, "f4")
        # A DEC float is an IEEE one with its halves swapped and its exponent two too high.
        return self.words(raw).reshape(-1, 2)[:, ::-1].copy().view("<f4").ravel() / 4


def recognises(start: bytes) -> bool:
    """The first byte is the parameters' block, which may be any. Text has no zeros."""
    return len(start) > 12 and start[0] > 0 and start[1] == 0x50 and 0 in start[:_BLOCK]


def read(decoder: Decoder) -> list[Recording]:
    raw = first_bytes(decoder.path, 1 << 20)
    section = raw[(raw[0] - 1) * _BLOCK :]
    try:
        if section[3] not in (_INTEL, _DEC, _MIPS):
            raise ValueError("an unknown processor")
        processor = _Processor(section[3])
        parameters = _parameters(section, processor)
        header = processor.words(raw[:24]).tolist()
        with np.errstate(invalid="ignore", over="ignore"):
            scale, _, rate = processor.floats(raw[12:24]).tolist()
            points = _points(decoder, processor, header, scale, parameters)
    except InputError:
        raise
    except (IndexError, ValueError) as error:
        raise decoder.error("the C3D header is cut short or damaged; export it again") from error
    points *= decoder.scale("length", next(iter(_texts(parameters, "POINT:UNITS")), None))
    time = decoder.clock(np.arange(len(points), dtype=float), rate)
    names, points = _markers_only(parameters, points)
    decoder.add_markers(Markers(names, time, points), zero_is_hidden=True)
    # POINT:Y_SCREEN only sets up a display: writers put +Y and -Z there over data with z up.
    return decoder.finish("C3D", None, in_lab_frame=True)


def _parameters(section: bytes, processor: _Processor) -> _Parameters:
    """Each parameter by "GROUP:NAME". The records form a chain; a group's number is negative."""
    groups, members, at = {}, [], 4
    while length := abs(int.from_bytes(section[at : at + 1], signed=True)):
        group = int.from_bytes(section[at + 1 : at + 2], signed=True)
        name = section[at + 2 : at + 2 + length].decode("latin-1").upper()
        at += 2 + length
        step = int(processor.words(section[at : at + 2])[0])
        if group < 0:
            groups[-group] = name
        else:
            members.append((group, name, at + 2))
        if step == 0:
            break
        at += step
    return {
        f"{groups[group]}:{name}": _value(section, at, processor)
        for group, name, at in members
        if groups.get(group) in ("POINT", "TRIAL", "ROTATION")
    }


def _value(section: bytes, at: int, processor: _Processor) -> np.ndarray | list[str]:
    kind, rank = int.from_bytes(section[at : at + 1], signed=True), section[at + 1]
    shape = section[at + 2 : at + 2 + rank]
    raw = section[at + 2 + rank :][: abs(kind) * math.prod(shape)]
    if kind == 4:
        return processor.floats(raw)
    if kind != -1:
        return processor.words(raw, "u2" if kind == 2 else "u1")
    width = max(shape[0], 1) if shape else 1
    texts = (raw[k : k + width].strip(b" \0") for k in range(0, len(raw), width))
    return [text.decode("utf-8", "replace") for text in texts]


def _texts(parameters: _Parameters, name: str) -> list[str]:
    value = parameters.get(name)
    return value if isinstance(value, list) else []


def _count(parameters: _Parameters, name: str) -> int | None:
    """A parameter as a whole number; TRIAL's are two 16-bit words, the low one first."""
    value = parameters.get(name)
    if not isinstance(value, np.ndarray) or not value.size or not abs(value[:2]).max() < 2**32:
        return None
    return sum(int(word) << 16 * k for k, word in enumerate(value[:2]))


def _frames(header: list[int], parameters: _Parameters, room: int) -> int:
    """The number of frames; `room` is how many the file could hold."""
    count = _count(parameters, "POINT:FRAMES") or header[4] - header[3] + 1
    if count != _FULL and header[4] != _FULL and room < count + _FULL:
        return count
    first, last = (_count(parameters, f"TRIAL:ACTUAL_{end}_FIELD") for end in ("START", "END"))
    if first is not None and last:
        return last - first + 1
    more_data = _count(parameters, "ROTATION:USED")
    return _count(parameters, "POINT:LONG_FRAMES") or (count if more_data else max(count, room))


def _points(
    decoder: Decoder,
    processor: _Processor,
    header: list[int],
    scale: float,
    parameters: _Parameters,
) -> np.ndarray:
    """(N, M, 3) In the file's unit. A negative scale means floats; a negative residual, hidden."""
    used, analog = header[1], header[2]
    offset = ((header[8] or _count(parameters, "POINT:DATA_START") or 0) - 1) * _BLOCK
    if not used:
        raise decoder.error("this C3D file holds no markers; export the trajectories")
    if offset < _BLOCK or not 0 < abs(scale) < np.inf:
        raise ValueError("no place or no scale for the points")
    word = 4 if scale < 0 else 2
    stride = (4 * used + analog) * word
    room = max(Path(decoder.path).stat().st_size - offset, 0) // stride
    count = _frames(header, parameters, room)
    if not 0 < count <= room:
        problem = f"the file ends after {room} of its {count} frames"
        raise decoder.error(f"{problem}: it is cut short; copy or export it again")
    if count > MAX_ROWS:
        raise decoder.error(f"this is over the limit of {MAX_ROWS:,} frames; export a part")
    points = np.empty((count, used, 3), np.float32)
    with Path(decoder.path).open("rb") as stream:
        stream.seek(offset)
        for part in np.array_split(points, 1 + count * stride // (1 << 22)):
            raw = stream.read(len(part) * stride)
            values = processor.floats(raw) if scale < 0 else processor.words(raw, "i2") * scale
            values = values.reshape(len(part), stride // word)[:, : 4 * used].reshape(-1, used, 4)
            seen = (values[..., 3] >= 0) & whole(values)
            part[:] = np.where(seen[..., None], values[..., :3], np.nan)
    return points


def _markers_only(
    parameters: _Parameters, points: np.ndarray
) -> tuple[tuple[str, ...], np.ndarray]:
    """The points' names, and the points, less the angles and forces that Vicon stores as points."""
    labels = [name for k in ("", *"23456789") for name in _texts(parameters, f"POINT:LABELS{k}")]
    labels += [f"*{k}" for k in range(len(labels), points.shape[1])]
    kinds = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
    outputs = {name for kind in kinds for name in _texts(parameters, f"POINT:{kind}")}
    kept = [k for k in range(points.shape[1]) if labels[k] not in outputs]
    names = tuple(labels[k] or f"*{k}" for k in kept)
    return names, points if len(kept) == points.shape[1] else points[:, kept]

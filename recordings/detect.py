"""Recognising a recording by its content, and handing it to its format's reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, Sheet, first_bytes
from shelftwin.recordings.conventions import Conventions
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats import (
    arrays,
    bag,
    c3d,
    matrices,
    motive,
    printed,
    qualisys,
    rostopic,
    table,
    trc,
    vicon,
)
from shelftwin.recordings.recording import Recording

MAX_BYTES = 8 << 30  # an hour of twelve markers at 1000 Hz is 0.7 GB as C3D and 1.4 GB as text


def read_recording(path: FilePath, conventions: Conventions | None = None) -> Recording:
    """The one take in a file, or the one that `conventions` picks."""
    first, *others = takes = read_takes(path, conventions or Conventions())
    if others:
        problem = f"it holds {takes_in_words(takes)}; pick one with --take 1 to {len(takes)}"
        raise first.error(f"{problem}, or give the whole file to `learn`")
    return first


def read_takes(path: FilePath, conventions: Conventions) -> list[Recording]:
    """Everything that a tracker's file, a bag or a table holds. Its name plays no part."""
    takes = _decode(Decoder(path, conventions))
    if conventions.take is None:
        return takes
    if conventions.take > len(takes):
        problem = f"it holds {takes_in_words(takes)}, so there is no take {conventions.take}"
        raise InputError.at(path, f"{problem}; correct --take")
    return [takes[conventions.take - 1]]


def takes_in_words(takes: Sequence[Recording]) -> str:
    """Such as "3 takes of 12 poses"."""
    sizes = [len((take.markers or next(iter(take.bodies.values()))).time) for take in takes]
    size = f"{min(sizes):,}" + f" to {max(sizes):,}" * (max(sizes) > min(sizes))
    return f"{len(takes)} take{'s' * (len(takes) > 1)} of {size} poses"


def refuse_idle_options(path: FilePath, idle: Sequence[Mapping[str, str]]) -> None:
    """Raise for an option that had no say in any recording; `path` is the first one's."""
    for option, why in idle[0].items():
        if all(option in own for own in idle):
            flag = f"--{option.replace('_', '-')}"
            raise InputError.at(path, f"{flag} would do nothing, since {why}; leave it out")


def _decode(decoder: Decoder) -> list[Recording]:
    path = decoder.path
    if bag.recognises(path):  # of any size: most of a large bag is pictures, which are skipped
        return bag.read(decoder)
    start = first_bytes(path)
    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError.at(path, f"this is over the limit of {MAX_BYTES >> 30} GiB; export a part")
    for binary in (c3d, arrays):
        if binary.recognises(start):
            return binary.read(decoder)
    sheet = Sheet.open(path)
    for vendor in (motive, vicon, qualisys, trc, rostopic, printed, matrices):
        if vendor.recognises(sheet):
            return vendor.read(decoder, sheet)
    return table.read(decoder, sheet)

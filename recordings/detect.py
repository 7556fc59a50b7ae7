"""Recognising a recording by its content, and handing it to its format's reader."""

from __future__ import annotations

from pathlib import Path

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, Sheet, first_bytes
from shelftwin.recordings.conventions import Conventions, Decoder
from shelftwin.recordings.formats import (
    arrays,
    bag,
    c3d,
    motive,
    qualisys,
    rostopic,
    table,
    trc,
    vicon,
)
from shelftwin.recordings.recording import Recording

MAX_BYTES = 8 << 30  # an hour of twelve markers at 1000 Hz is 0.7 GB as C3D and 1.4 GB as text


def read_recording(path: FilePath, conventions: Conventions | None = None) -> Recording:
    """Everything that a tracker's file, a bag or a table holds. Its name plays no part."""
    decoder = Decoder(path, conventions or Conventions())
    if bag.recognises(path):  # of any size: most of a large bag is pictures, which are skipped
        return bag.read(decoder)
    start = first_bytes(path)
    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError.at(path, f"this is over the limit of {MAX_BYTES >> 30} GiB; export a part")
    for binary in (c3d, arrays):
        if binary.recognises(start):
            return binary.read(decoder)
    sheet = Sheet.open(path)
    for vendor in (motive, vicon, qualisys, trc, rostopic):
        if vendor.recognises(sheet):
            return vendor.read(decoder, sheet)
    return table.read(decoder, sheet)

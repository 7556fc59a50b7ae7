"""Motion Analysis's TRC: a row of keys, a row of their values, marker names, then frames.

The format does not say which way is up: OpenSim writes y up, and Vicon z.
"""

from __future__ import annotations

from shelftwin.core.io.text import Sheet, name_key
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid, Triples, find_row, setting
from shelftwin.recordings.recording import Recording


def recognises(sheet: Sheet) -> bool:
    return find_row(sheet.head, "pathfiletype") is not None


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    keys, names = find_row(sheet.head, "datarate"), find_row(sheet.head, "frame", "time")
    values = keys and next((row for row in sheet.head if row.line > keys.line), None)
    if keys is None or values is None or names is None:
        raise sheet.error("the TRC header is incomplete; export it again", sheet.head[0].line)
    settings = dict(zip(map(name_key, keys.filled), values.filled, strict=False))
    # Some writers leave two empty cells after each name, and some do not.
    labels = names.filled[2:]
    triples: Triples = [(name, range(3 * k + 2, 3 * k + 5)) for k, name in enumerate(labels)]
    axes = next((row for row in sheet.head if row.line > names.line), names)
    after = axes.line if axes.filled[0].lower().startswith("x") else names.line
    grid = Grid.read(sheet, range(2 + 3 * len(labels)), after)
    rate, frames, stamps = setting(settings.get("datarate")), grid[0], grid[1]
    # The time column is often rounded to milliseconds; the frames are exact if they agree.
    agree = rate and abs((frames - frames[0]) / rate - stamps + stamps[0]).max() < 0.011
    if decoder.given.rate or (agree and decoder.given.time_unit in (None, "s")):
        time = decoder.clock(frames, rate, values.line)
    else:
        time = stamps * decoder.scale("time", "s")
    scale = decoder.scale("length", settings.get("units"), values.line)
    decoder.add_markers(grid.markers(triples, time, scale), zero_is_hidden=True)
    decoder.expect_rows(setting(settings.get("numframes")), len(time))
    return decoder.finish("TRC", None, in_lab_frame=True)

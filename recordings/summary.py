"""A recording in words, for `shelftwin inspect`."""

from __future__ import annotations

import textwrap

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.recordings.recording import Mask, Recording
from shelftwin.recordings.selection import marker_sets

_WIDTH = 100


def summary(recording: Recording) -> list[str]:
    """The lines that give the format, units, up axis, bodies, markers, rates and gaps."""
    lines = [
        f"file     {recording.path}",
        f"format   {recording.format}",
        f"units    {recording.units_in_words}",
        f"up       {recording.up or 'not stated'}" + ", as is usual" * bool(recording.up),
        *(f"note     {note}" for note in recording.notes),
        f"bodies   {len(recording.bodies) or 'none'}",
    ]
    width = max(map(len, recording.bodies), default=0)
    for name, body in recording.bodies.items():
        lines.append(f"  {name:<{width}}  {_clock(body.time)}; {_gaps(body.time, body.seen)}")
    if (markers := recording.markers) is None:
        return [*lines, "markers  none"]
    lines.append(f"markers  {len(markers.names)}; {_clock(markers.time)}")
    if sets := [f"{stem} ({len(own)})" for stem, own in marker_sets(markers.names).items()]:
        lines += textwrap.wrap(f"sets     {', '.join(sets)}", _WIDTH, subsequent_indent=" " * 9)
    width = max(map(len, markers.names))
    for name, seen in zip(markers.names, markers.seen.T, strict=True):
        lines.append(f"  {name:<{width}}  {_gaps(markers.time, seen)}")
    return lines


def _step(time: Array) -> float:
    """The mean of the ordinary steps, which rounded time stamps do not disturb."""
    steps = np.diff(np.unique(time))
    return float(steps[steps < 1.9 * np.median(steps)].mean()) if len(steps) else np.inf


def _clock(time: Array) -> str:
    return f"{len(time):,} rows over {np.ptp(time):.2f} s at {1 / _step(time):.4g} Hz"


def _gaps(time: Array, seen: Mask) -> str:
    if not seen.any():
        return "never seen"
    step = min(_step(time), 1e9)
    moments = np.concatenate([[time.min() - step], np.unique(time[seen]), [time.max() + step]])
    holes = np.diff(moments) - step
    if not (count := int((holes > 0.9 * step).sum())):
        return "no gaps"
    at = moments[holes.argmax()] + step - time.min()
    return f"{count:,} gap{'s' * (count > 1)}, the longest {holes.max():.3f} s at {at:.2f} s"

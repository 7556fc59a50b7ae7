"""The pictures of `shelftwin inspect --plot` and `shelftwin learn --plot`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing
from shelftwin.core.poses import PHASES, Array
from shelftwin.evaluation.benchmark.plots import draw_ellipses
from shelftwin.evaluation.reports.html import COLOURS
from shelftwin.gmm.skill import Skill
from shelftwin.recordings.pipeline import Demonstration
from shelftwin.recordings.recording import Body, Mask, Recording
from shelftwin.recordings.selection import marker_sets

SUFFIXES = (".png", ".svg", ".pdf")
_ROWS, _BARS = 2000, 80  # the most that are drawn: rows of a curve, and bars of bodies and markers
_GREY, _ODD = "#9a9a9a", COLOURS[3]


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError.at(path, f"a plot's name must end in {', '.join(SUFFIXES)}")
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(scratch, dpi=110)


def plot_skill(skill: Skill, shown: Sequence[Demonstration]) -> Figure:
    """Each coordinate over time, and the path from the side and from above."""
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    panels = figure.subplot_mosaic("03S;03S;14S;14T;25T;25T", width_ratios=[1, 1, 0.9])
    time, scales = skill.demonstrations[0].time, np.repeat([1.0, np.degrees(1.0)], 3)
    curves: list[tuple[Array, dict[str, Any]]] = [
        *(
            (x, {"color": _ODD, "lw": 1.0, "label": "disagrees"})
            if take.odd
            else (x, {"color": _GREY, "lw": 0.8, "label": "demonstrations"})
            for take, x in zip(shown, skill.coordinates, strict=True)
        ),
        (skill.mixture.regress(time), {"color": COLOURS[0], "lw": 1.6, "label": "regression"}),
    ]
    for axis, scale in enumerate(scales):
        axes, name = panels[str(axis)], "xyz"[axis % 3]
        axes.axvspan(*skill.phase_ends[:2], color="#f3f3f3")
        draw_ellipses(axes, skill.mixture, axis, scale)
        for x, style in curves:
            axes.plot(time, scale * x[:, axis], **style)
        axes.set(xlim=(0, time[-1]), ylabel=f"{name} (m)" if axis < 3 else f"turn about {name} (°)")
    for top, bottom in ("02", "35"):
        panels[bottom].set_xlabel("time (s)")
        _name_phases(panels[top], skill)
    for key, up, title in (("S", 2, "from the side"), ("T", 1, "from above")):
        for x, style in curves:
            panels[key].plot(x[:, 0], x[:, up], **style)
        panels[key].plot(*skill.mixture.centres[:, [0, up]].T, "o", color=COLOURS[1], ms=4)
        panels[key].plot(*skill.start.position[[0, up]], "ks", mfc="none", ms=8, label="start")
        panels[key].set(title=title, xlabel="x (m), toward the shelf", ylabel=f"{'xyz'[up]} (m)")
        panels[key].set_aspect("equal", adjustable="datalim")
    handles = {line.get_label(): line for line in panels["S"].get_legend_handles_labels()[0]}
    components = Patch(fc=(COLOURS[1], 0.25), ec=COLOURS[1], label="components, to 2σ")
    figure.legend(handles=[*handles.values(), components], loc="outside lower center", ncols=5)
    return figure


def _name_phases(axes: Axes, skill: Skill) -> None:
    bounds = np.array([0.0, *skill.phase_ends])
    wide = np.diff(bounds) > 0.08 * skill.duration
    top = axes.secondary_xaxis("top")
    top.set_xticks(((bounds[1:] + bounds[:-1]) / 2)[wide], np.array(PHASES)[wide])
    top.tick_params(length=0)


def plot_recording(recording: Recording, box: Body | None = None) -> Figure:
    """Where each body and marker is over time, and when it is seen. `box` is drawn over them."""
    things: list[tuple[str, Array, np.ndarray]]
    things = [(name, body.time, body.position) for name, body in recording.bodies.items()]
    colours = dict(zip(recording.bodies, cycle(COLOURS)))
    if (markers := recording.markers) is not None:
        things += [
            (name, markers.time, markers.points[:, k]) for k, name in enumerate(markers.names)
        ]
        for columns, colour in zip(marker_sets(markers.names).values(), cycle(COLOURS)):
            colours |= {markers.names[column]: colour for column in columns}
    things, zero = things[:_BARS], min(time.min() for _, time, _ in things)
    figure = Figure(figsize=(13, max(6.0, 1 + 0.14 * len(things))), layout="constrained")
    panels = figure.subplot_mosaic("xG;yG;zG", sharex=True)
    for bar, (name, time, points) in enumerate(things):
        colour = colours.get(name, _GREY)
        _draw_path(panels, time - zero, points, color=colour, lw=0.8, alpha=0.4 if box else 1.0)
        spans = _seen_spans(time - zero, np.isfinite(points[:, 0]))
        panels["G"].broken_barh(spans, (bar - 0.35, 0.7), color=colour, lw=0)
    if box is not None:
        _draw_path(panels, box.time - zero, box.position, color="black", lw=2.0, label="the box")
        panels["x"].legend()
    names = [name[-40:] for name, _, _ in things]
    panels["G"].set_yticks(range(len(things)), names, fontsize=7, parse_math=False)
    panels["G"].set(title="when each is seen", xlabel="time (s)", ylim=(max(len(names), 8), -1))
    for axis in "xyz":
        panels[axis].set_ylabel(f"{axis} (m)" + ", up" * (axis == recording.up))
    panels["z"].set_xlabel("time (s)")
    panels["x"].set_title(f"{Path(recording.path).name}: {recording.format}", parse_math=False)
    return figure


def _draw_path(panels: dict[str, Axes], time: Array, points: np.ndarray, **style: Any) -> None:
    stride = max(len(time) // _ROWS, 1)
    for axis, values in zip("xyz", points[::stride].T, strict=True):
        panels[axis].plot(time[::stride], values, **style)


def _seen_spans(time: Array, seen: Mask) -> list[tuple[float, float]]:
    """The start and length of each stretch with no gap wide enough to show."""
    moments = np.unique(time[seen])
    if len(moments) < 2:
        return []
    step = float(np.median(np.diff(moments)))
    breaks = np.flatnonzero(np.diff(moments) > max(1.9 * step, np.ptp(time) / _ROWS))
    first, last = moments[np.append(0, breaks + 1)], moments[np.append(breaks, -1)]
    return list(zip(first.tolist(), (last - first + step).tolist(), strict=True))

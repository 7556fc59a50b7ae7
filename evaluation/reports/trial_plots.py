"""A trial's forces, torques and tracking error over time, as SVG.

It is drawn by hand since matplotlib would take longer over it than the trial itself takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.evaluation.reports.html import COLOURS, Html, tag
from shelftwin.twin.model.state import STATE

if TYPE_CHECKING:
    from shelftwin.twin.execution.trial import Trial

POINTS = 120  # of a line
CELL_WIDTH, CELL_HEIGHT = 540, 230  # px, of a panel with its labels
LEFT, TOP, WIDTH, HEIGHT = 44, 44, 480, 150  # px, of its axes
INK, FAINT, RULE, WASH = "#1d2430", "#5b6575", "#dde1e8", "#f1f4f8"

Span = tuple[str, float, float]  # a phase, and when it begins and ends


@dataclass(frozen=True)
class Panel:
    """A line for each column of `values`, (N, K)."""

    title: str
    names: Sequence[str]
    values: Array


def trial_plot(trial: Trial) -> str:
    """An SVG document with two panels to a row."""
    trace, motion, progress = trial.trace, trial.plan.motion, trial.progress
    joints = [str(joint) for joint in range(1, 8)]
    target = np.column_stack([np.interp(progress, motion.time, x) for x in motion.box.position.T])
    panels = [
        Panel("Left arm: joint torque (N·m)", joints, trace.ctrl[:, :7]),
        Panel("Right arm: joint torque (N·m)", joints, trace.ctrl[:, 7:]),
        Panel(
            "Box: offset from its target (mm)",
            "xyz",
            1000 * (STATE.box_position(trace.qpos) - target),
        ),
    ]
    if trace.force is not None:
        names = ["left handle", "right handle", "all else"]
        panels.insert(2, Panel("Box: contact force (N)", names, trace.force))
    phase = motion.phase[np.searchsorted(motion.time, progress, side="right").clip(min=1) - 1]
    firsts = [0, *np.flatnonzero(phase[1:] != phase[:-1]) + 1]
    edges = trace.time[[*firsts, -1]]
    spans = list(zip(phase[firsts].tolist(), edges[:-1], edges[1:], strict=True))
    cells = (
        tag(
            "g",
            *_draw(panel, trace.time, spans),
            transform=f"translate({n % 2 * CELL_WIDTH + LEFT} {n // 2 * CELL_HEIGHT + TOP})",
        )
        for n, panel in enumerate(panels)
    )
    return tag(
        "svg",
        tag("rect", width="100%", height="100%", fill="#fff"),
        *cells,
        xmlns="http://www.w3.org/2000/svg",
        width=2 * CELL_WIDTH,
        height=2 * CELL_HEIGHT,
        viewBox=f"0 0 {2 * CELL_WIDTH} {2 * CELL_HEIGHT}",
        font_family="system-ui, sans-serif",
        font_size=11,
        fill=FAINT,
    )


def thinned(time: Array, values: Array, count: int = POINTS) -> tuple[Array, Array]:
    """At most `count` rows, each with the values farthest from zero in its stretch of time.

    A force that lasts one step must show in the plot, which every n-th row would miss.
    """
    size = math.ceil(len(time) / count)
    padded = np.pad(values, ((0, -len(time) % size), (0, 0)), mode="edge")
    stretches = padded.reshape(-1, size, values.shape[1])
    peaks = np.take_along_axis(stretches, np.abs(stretches).argmax(axis=1)[:, None], axis=1)
    middles = np.minimum(np.arange(len(peaks)) * size + size // 2, len(time) - 1)
    return time[middles], peaks[:, 0]


def _draw(panel: Panel, time: Array, spans: Sequence[Span]) -> Iterator[Html]:
    across = WIDTH / time[-1]
    for number, (phase, begins, ends) in enumerate(spans):
        left, width = round(begins * across), round((ends - begins) * across)
        if number % 2:
            yield tag("rect", x=left, width=width, height=HEIGHT, fill=WASH)
        if width > 5 * len(phase):
            yield tag("text", phase, x=left + width // 2, y=-5, text_anchor="middle", font_size=10)

    moments, values = thinned(time, np.nan_to_num(panel.values, posinf=0, neginf=0))
    ticks = _ticks(min(values.min(), 0), max(values.max(), 0.1), 4)
    heights = np.interp(values, ticks[[0, -1]], [HEIGHT, 0])
    for tick, y in zip(ticks, np.linspace(HEIGHT, 0, len(ticks)).round(1), strict=True):
        yield tag("path", d=f"M0 {y:g}H{WIDTH}", stroke=RULE if tick else FAINT)
        yield tag("text", f"{tick:g}", x=-6, y=f"{y + 4:g}", text_anchor="end")
    for tick in _ticks(0, time[-1], 8)[:-1]:
        yield tag(
            "text", f"{tick:g} s", x=round(tick * across), y=HEIGHT + 16, text_anchor="middle"
        )

    xs = np.round(moments * across).astype(int).tolist()
    for ys, colour in zip(heights.round(1).T.tolist(), COLOURS, strict=False):
        points = " ".join(f"{x},{y:g}" for x, y in zip(xs, ys, strict=True))
        yield tag("polyline", points=points, fill="none", stroke=colour, stroke_width=1.4)
    legend = (
        tag("tspan", f"\N{BLACK SQUARE} {name}", fill=colour, dx=8)
        for name, colour in zip(panel.names, COLOURS, strict=False)
    )
    yield tag("text", panel.title, y=-24, fill=INK, font_size=13, font_weight=600)
    yield tag("text", *legend, x=WIDTH, y=-24, text_anchor="end")


def _ticks(low: float, high: float, count: int) -> Array:
    """About `count` round steps that span `low` to `high`."""
    rough = (high - low) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.8)
    return np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=float) * step

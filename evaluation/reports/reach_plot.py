"""The picture of `shelftwin check`: the cell, and a map of each surface."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from shelftwin.core.poses import Array
from shelftwin.evaluation.reach_map import YAWS_DEG, Spot, SurfaceMap
from shelftwin.evaluation.reports.html import COLOURS
from shelftwin.evaluation.reports.shelf_plots import WOOD, draw_box, draw_shelf, draw_views
from shelftwin.twin.scene.cell import Scene

_MOST_MAPS, _COLUMNS = 16, 4
_MARKS = {  # by how many of the yaws can be held: all, some, none
    f"held at 0° and ±{max(YAWS_DEG):g}°": ("o", COLOURS[2]),
    "held at some of those": ("^", COLOURS[5]),
    "fits, but cannot be held": ("x", COLOURS[1]),
}


def reach_plot(scene: Scene, maps: Sequence[SurfaceMap], title: str) -> Figure:
    """The cell in space and in two views, above the surfaces on which the box fits."""
    shown = sorted((each for each in maps if each.spots), key=lambda each: not each.held)[
        :_MOST_MAPS
    ]
    rows = math.ceil(len(shown) / _COLUMNS)
    figure = Figure(figsize=(14, 5.2 + 2.2 * rows), layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(5, 2.2 * rows + 0.01)).flat
    left, right = top.subfigures(1, 2, width_ratios=(2, 3))
    space, spots = left.add_subplot(projection="3d"), [spot for each in maps for spot in each.spots]
    centres = np.reshape([spot.pose.position for spot in spots], (-1, 3))
    draw_shelf(space, scene, [centres])
    for spot in [each.held[len(each.held) // 2] for each in shown if each.held][:1]:
        draw_box(space, scene, spot.pose, COLOURS[1])
    _mark(space, spots, centres, size=2)
    for axes, view in draw_views(right, scene):
        _mark(axes, spots, centres[:, view], size=3)
    for number, each in enumerate(shown, start=1):
        _draw_map(bottom.add_subplot(rows, min(len(shown), _COLUMNS), number), each)
    handles = [Line2D([], [], ls="", marker=m, color=c) for m, c in _MARKS.values()]
    figure.legend(handles, _MARKS, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_map(axes: Axes, each: SurfaceMap) -> None:
    """From above, with the front edge at the bottom: the x and y of a PLACE."""
    surface = each.surface
    low, high = surface.extent[:, ::-1]
    axes.add_patch(Rectangle(tuple(low), *(high - low), color=WOOD, alpha=0.25, lw=0))
    local = surface.to_local([spot.pose.position[:2] for spot in each.spots])
    _mark(axes, each.spots, local[:, ::-1], size=5)
    axes.set_title(f"{surface.name}, at {surface.height:.3f} m", fontsize=10, parse_math=False)
    axes.set(aspect="equal", xlabel="Y (m)", ylabel="X (m)")
    axes.xaxis.set_inverted(True)
    axes.spines[["top", "right"]].set_visible(False)


def _mark(axes: Axes, spots: Sequence[Spot], points: Array, size: float) -> None:
    counts = np.array([len(spot.yaws_deg) for spot in spots])
    kinds = (counts < len(YAWS_DEG)).astype(int) + (counts == 0)
    for kind, (marker, colour) in reversed(list(enumerate(_MARKS.values()))):
        axes.plot(*points[kinds == kind].T, marker, color=colour, markersize=size)

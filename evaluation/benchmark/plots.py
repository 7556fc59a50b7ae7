"""The pictures in a benchmark's report."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.benchmark.protocol import CONDITIONS
from shelftwin.evaluation.benchmark.results import Results
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.path_check import END_ANGLE_DEG, END_DISTANCE
from shelftwin.evaluation.reports.html import COLOURS, STATUS_COLOURS
from shelftwin.evaluation.reports.shelf_plots import draw_box, draw_outline, draw_shelf
from shelftwin.evaluation.tasks import Task
from shelftwin.gmm.coordinates import end_coordinates, to_coordinates
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.reparameterize import reparameterize
from shelftwin.gmm.skill import Skill
from shelftwin.twin.scene.cell import Scene

Style = dict[str, Any]

WIDTH = 11.0  # inches
INK = "#1d2430"
AXES = ("x (m)", "y (m)", "z (m)", "turn about x (°)", "turn about y (°)", "turn about z (°)")
_UNITS = np.array([1.0, 1.0, 1.0, *np.degrees([1.0, 1.0, 1.0])])
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a planner's name may hold a $
}


def colours_of(names: list[str]) -> dict[str, str]:
    return dict(zip(names, cycle(COLOURS)))


def success_plot(results: Results) -> Figure:
    """Each method's success with its interval, beside the published rate."""
    names, physics = results.protocol.names, results.protocol.physics
    figure = Figure(figsize=(WIDTH, 1.2 + 0.38 * len(names)), layout="constrained")
    for axes, condition in zip(figure.subplots(1, 2, sharey=True), CONDITIONS[1:], strict=True):
        for line, (name, colour) in enumerate(colours_of(names).items()):
            row = results.row(condition, name)
            for outcome, shift, fill in ((row.paths, -0.17, colour), (row.physics, 0.17, "white")):
                if outcome and (rate := outcome.success).low is not None and rate.high is not None:
                    height = line + shift * physics
                    axes.plot([100 * rate.low, 100 * rate.high], [height] * 2, color=colour)
                    axes.plot(100 * rate.value, height, "o", color=colour, mfc=fill)
            if "success" in row.published:
                axes.plot(100 * row.published["success"], line, "|", color=INK, ms=16, mew=2)
        axes.set(
            title=condition, xlabel="success (%)", xlim=(-2, 102), ylim=(len(names) - 0.5, -0.5)
        )
        axes.set_yticks(range(len(names)), names)
        axes.grid(axis="x", alpha=0.25)
    marks = {"paths": _mark("o", INK), "in the paper": _mark("|", INK, ms=12, mew=2)}
    _legend(figure, marks | ({"physics": _mark("o", INK, mfc="white")} if physics else {}))
    return figure


def paths_plot(
    scene: Scene, task: Task, paths: Mapping[str, PoseTrajectory], colours: Mapping[str, str]
) -> Figure:
    """The methods' paths for one task, in the shelf and from its side."""
    figure = Figure(figsize=(WIDTH, 4.8), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(1.7, 1))
    space = figure.add_subplot(grid[0], projection="3d", computed_zorder=False)
    side = figure.add_subplot(grid[1], xlabel=AXES[0], ylabel=AXES[2], title="from the side")
    draw_shelf(space, scene, [path.position for path in paths.values()])
    draw_outline(side, scene, across=0)
    side.set_adjustable("datalim")
    for end, pose in (("start", task.start), ("goal", task.goal)):
        draw_box(space, scene, pose, INK)
        space.text(*pose.position, f"  {end}", va="top", zorder=10)
    side.plot(*np.array([task.start.position, task.goal.position]).T[::2], "o", color=INK, zorder=9)
    for name, path in reversed(list(paths.items())):
        space.plot(*path.position.T, color=colours[name], lw=1.6)
        side.plot(*path.position.T[::2], color=colours[name], lw=1.6)
    _legend(figure, {name: {"color": colours[name]} for name in paths})
    return figure


def time_plot(
    task: Task, paths: Mapping[str, PoseTrajectory], colours: Mapping[str, str]
) -> Figure:
    """Position and rotation over time, with the start and the goal as dotted lines."""
    figure = Figure(figsize=(WIDTH, 4.6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True).ravel()
    ends = end_coordinates(task.start, task.goal, np.zeros(3)) * _UNITS
    for name, path in reversed(list(paths.items())):
        x = to_coordinates(path, task.start.rotation) * _UNITS
        for axes, values in zip(panels, x.T, strict=True):
            axes.plot(path.time, values, color=colours[name], lw=1.3)
    for axis, axes in enumerate(panels):
        for value in ends[:, axis]:
            axes.axhline(value, color=INK, lw=0.7, ls=":")
        axes.set(ylabel=AXES[axis], xlabel="time (s)" if axis >= 3 else "")
    _legend(figure, {name: {"color": colours[name]} for name in paths})
    return figure


def components_plot(skill: Skill, task: Task) -> Figure:
    """The components as ellipses: as fitted, with the means moved, and with the slopes turned."""
    steps = {
        "as fitted": skill.mixture,
        "means moved (gmm-means)": reparameterize(skill, task.start, task.goal, covariances=False),
        "covariances turned too (gmm)": reparameterize(skill, task.start, task.goal),
    }
    figure = Figure(figsize=(WIDTH, 7.5), layout="constrained")
    panels, time = figure.subplots(4, 3, sharex=True, sharey="row"), skill.average.time
    for row, axis in zip(panels, (0, 1, 2, 5), strict=True):
        row[0].set_ylabel(AXES[axis])
        row[0].plot(time, skill.coordinates[:, :, axis].T * _UNITS[axis], color="#aab", lw=0.6)
        for axes, mixture in zip(row, steps.values(), strict=True):
            draw_ellipses(axes, mixture, axis, _UNITS[axis])
            axes.plot(time, mixture.regress(time)[:, axis] * _UNITS[axis], color=INK, lw=1)
    for top, bottom, title in zip(panels[0], panels[-1], steps, strict=True):
        top.set_title(title)
        bottom.set_xlabel("time (s)")
    return figure


def draw_ellipses(axes: Axes, mixture: Mixture, axis: int, scale: float = 1.0) -> None:
    """Each component to two standard deviations, in the plane of time and one axis of the pose."""
    plane, angles = [0, 1 + axis], np.linspace(0.0, 2 * np.pi, 60)
    roots = np.linalg.cholesky(mixture.covariances[:, plane][:, :, plane])
    rims = mixture.means[:, plane, None] + 2 * roots @ np.array([np.cos(angles), np.sin(angles)])
    for time, values in rims:
        axes.fill(time, scale * values, fc=(COLOURS[1], 0.25), ec=COLOURS[1], lw=0.8)


def failure_map(results: Results) -> Figure:
    """The shelf as the arms see it, with a mark wherever a random task went wrong."""
    marks = {
        "end of a success": _mark(".", STATUS_COLOURS["success"], ms=4),
        "first hit": _mark("x", STATUS_COLOURS["failure"], ms=5),
        "end that was missed": _mark("o", COLOURS[0], mfc="none", ms=5),
        "end of a refused task": _mark("s", STATUS_COLOURS["refused"], ms=4),
    }
    figure, panels = _panel_each(results, height=2.5)
    for name, axes in panels.items():
        draw_outline(axes, results.protocol.scene, across=1)
        found = [place for trial in _random_trials(results, name) for place in _places(trial)]
        for kind, mark in marks.items():
            points = np.reshape([point for what, point in found if what == kind], (-1, 3))
            axes.plot(points[:, 1], points[:, 2], **mark)
        axes.set(xlabel=AXES[1], ylabel=AXES[2])
    _legend(figure, marks)
    return figure


def levels_plot(results: Results) -> Figure:
    """For each method, how many tasks from each height to each other one succeeded."""
    tasks = [task for condition in CONDITIONS[1:] for task in results.protocol.tasks(condition)]
    heights = np.unique([pose.position[2].round(3) for t in tasks for pose in (t.start, t.goal)])
    count, half = len(heights), results.protocol.scene.box.size[2] / 2
    figure, panels = _panel_each(results, height=2.2)
    for name, axes in panels.items():
        won, tried = np.zeros((2, count, count))
        for trial in _random_trials(results, name):
            cell = tuple(np.abs(heights - trial[end][2]).argmin() for end in ("goal", "start"))
            tried[cell] += 1
            won[cell] += trial["status"] == "success"
        rates = np.divide(won, tried, out=np.full_like(won, np.nan), where=tried > 0)
        axes.imshow(rates, "RdYlBu", vmin=-0.3, vmax=1.3, origin="lower", aspect="auto")
        for goal, start in np.argwhere(tried) if count <= 6 else ():
            tally = f"{won[goal, start]:.0f}/{tried[goal, start]:.0f}"
            axes.text(start, goal, tally, ha="center", va="center")
        levels = [f"{height - half:z.2f}" for height in heights]
        axes.set(xticks=range(count), xticklabels=levels, yticks=range(count), yticklabels=levels)
        axes.set(xlabel="from height (m)", ylabel="to height (m)")
    return figure


def _random_trials(results: Results, name: str) -> list[Result]:
    return [trial for condition in CONDITIONS[1:] for trial in results.trials_of(condition, name)]


def _places(trial: Result) -> list[tuple[str, list[float]]]:
    """Where a trial is marked on the map, and as what."""
    ends, metrics = {end: trial[end][:3] for end in ("start", "goal")}, trial["metrics"]
    if trial["status"] != "failure":
        kind = "end of a success" if trial["status"] == "success" else "end of a refused task"
        return [(kind, point) for point in ends.values()]
    missed = [
        ("end that was missed", point)
        for end, point in ends.items()
        if metrics.get(f"{end}_error_mm", 0) > 1000 * END_DISTANCE
        or metrics.get(f"{end}_error_deg", 0) > END_ANGLE_DEG
    ]
    return missed + ([("first hit", trial["hit"]["position"])] if trial.get("hit") else [])


def _panel_each(results: Results, height: float) -> tuple[Figure, dict[str, Axes]]:
    names = results.protocol.names
    rows = -(-len(names) // 3)
    figure = Figure(figsize=(WIDTH, 0.4 + height * rows), layout="constrained")
    return figure, {
        name: figure.add_subplot(rows, 3, n + 1, title=name) for n, name in enumerate(names)
    }


def _mark(marker: str, colour: str, **style: Any) -> Style:
    return {"ls": "none", "marker": marker, "color": colour, **style}


def _legend(figure: Figure, entries: Mapping[str, Style]) -> None:
    if lines := [Line2D([], [], **style) for style in entries.values()]:
        figure.legend(lines, entries, loc="outside lower center", ncols=min(len(entries), 7))

"""The demo's picture: what was shown, what was planned, and where the box really went."""

from __future__ import annotations

from pathlib import Path
from textwrap import shorten
from typing import Any

from matplotlib.figure import Figure

from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Array
from shelftwin.evaluation.reports.html import COLOURS
from shelftwin.evaluation.reports.shelf_plots import draw_box, draw_outline, draw_shelf
from shelftwin.evaluation.tasks import Task
from shelftwin.gmm.skill import Skill
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.state import STATE
from shelftwin.twin.scene.cell import Scene

Line = tuple[Array, dict[str, Any]]  # positions (N, 3), and how they are drawn


def demo_plot(scene: Scene, skill: Skill, task: Task, folder: Path) -> Figure:
    """The paths in the shelf, in space and from the side. `folder` has the trial, if one ran."""
    label = shorten(skill.description or "demonstrations", 60)
    shown = {"color": "#8a93a3", "linewidth": 0.9, "label": label}
    lines: list[Line] = [(take.position, shown) for take in skill.demonstrations]
    if (folder / "trace.npz").exists():
        planned = {"color": COLOURS[5], "linewidth": 4, "label": "planned"}
        carried = {"color": "black", "linewidth": 1, "label": "carried by the arms in the twin"}
        lines.append((read_poses(folder / "plan.csv").position, planned))
        lines.append((STATE.box_position(Trace.load(folder / "trace.npz").qpos[::10]), carried))

    figure = Figure(figsize=(11, 5.5), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    space, side = figure.add_subplot(grid[0], projection="3d"), figure.add_subplot(grid[1])
    for position, style in lines:
        space.plot(*position.T, **style)
        side.plot(position[:, 0], position[:, 2], **style)
    for name, pose, colour in (("start", task.start, COLOURS[1]), ("goal", task.goal, COLOURS[2])):
        draw_box(space, scene, pose, colour)
        side.plot(*pose.position[[0, 2]], "o", color=colour, label=name)
    draw_shelf(space, scene, [position for position, _ in lines])
    draw_outline(side, scene, across=0)
    side.set(title="The box's centre, from the side", xlabel="x (m)", ylabel="z (m)")
    side.spines[["top", "right"]].set_visible(False)

    handles = dict(zip(*side.get_legend_handles_labels()[::-1], strict=True))
    legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=5)
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure

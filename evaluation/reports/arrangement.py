"""The page of an arranging job."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING

from shelftwin.core.poses import Pose
from shelftwin.evaluation.arranging.outcome import Outcome
from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.rigs import Rig
from shelftwin.evaluation.reports import html
from shelftwin.evaluation.reports.html import Html, tag
from shelftwin.evaluation.reports.run import VIDEO_BUDGET, write_run_page
from shelftwin.evaluation.reports.words import place_in_words
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpl_toolkits.mplot3d import Axes3D

VIDEO, SEEN, SEEN_PICTURE = "video.mp4", "seen.json", "seen.png"


def write_arrangement_page(outputs: Outputs, spec: JobSpec, outcome: Outcome, rig: Rig) -> None:
    write_run_page(outputs, spec, outcome.trials, rig, _overview(outputs, outcome))


def _overview(outputs: Outputs, outcome: Outcome) -> Iterator[Html]:
    planned = len(outcome.job.moves) if outcome.job else 0
    figures = {"the job": outcome.status, "moves made": f"{outcome.moves_made} of {planned}"}
    if outcome.moves_per_hour:
        figures["of motion, transits included"] = f"{outcome.duration:.0f} s"
        figures["moves an hour"] = f"{outcome.moves_per_hour:.0f}"
    yield html.tiles(figures)
    if outcome.reason:
        yield tag("p", outcome.reason, class_="warning")
    video, seen = outputs.folder / VIDEO, outputs.folder / SEEN_PICTURE
    if video.is_file():
        fits = video.stat().st_size <= VIDEO_BUDGET
        yield html.video(video.read_bytes()) if fits else tag("p", tag("a", VIDEO, href=VIDEO))
    yield html.section("Where every box is", _boxes(outcome))
    yield html.figure(_drawing(outcome), "The boxes before the job, and now.", dpi=110)
    if seen.is_file():
        picture = html.picture(seen.read_bytes(), "The camera's first look", "image/png")
        yield html.section("What the camera saw", picture)


def _starts(outcome: Outcome) -> Mapping[str, Pose]:
    return outcome.job.starts if outcome.job else outcome.boxes


def _boxes(outcome: Outcome) -> Html:
    def row(item: str) -> list[str]:
        scene, goal = outcome.scene.moving(item), outcome.goals.get(item)
        start = place_in_words(scene, _starts(outcome)[item])
        wanted = place_in_words(scene, goal) if goal else "where it was"
        return [item, start, wanted, outcome.place_of(item), outcome.evidence[item]]

    header = ["Box", "Start", "Goal", "Now", "How that is known"]
    return html.table(header, map(row, outcome.boxes), align="l" * len(header))


def _drawing(outcome: Outcome) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for column, title, poses in ((1, "Before", _starts(outcome)), (2, "Now", outcome.boxes)):
        axes = figure.add_subplot(1, 2, column, projection="3d", title=title)
        _draw_boxes(axes, outcome.scene, poses)
    return figure


def _draw_boxes(axes: Axes3D, scene: Scene, poses: Mapping[str, Pose]) -> None:
    from shelftwin.evaluation.reports.shelf_plots import draw_box, draw_shelf

    for (item, pose), colour in zip(poses.items(), cycle(html.COLOURS)):
        draw_box(axes, scene.moving(item), pose, colour)
        axes.text(*pose.position, item, ha="center", va="center", parse_math=False, zorder=1000)
    draw_shelf(axes, replace(scene, items=()), [pose.position[None] for pose in poses.values()])
    for solid in axes.collections:  # a wide cell reaches past the axes' square
        solid.set_clip_on(False)

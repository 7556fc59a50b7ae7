"""A benchmark's `report.html`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib
import numpy as np

from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.benchmark import plots, tables
from shelftwin.evaluation.benchmark.published import SOURCE
from shelftwin.evaluation.benchmark.results import Results
from shelftwin.evaluation.jobs.runner import versions
from shelftwin.evaluation.path_check import END_ANGLE_DEG, END_DISTANCE, SINKING
from shelftwin.evaluation.reports import html
from shelftwin.evaluation.reports.html import Html
from shelftwin.evaluation.reports.run import status_of

DPI = 100
LISTED = 200  # of a method's trials that went wrong; trials.csv has them all
_TITLES = {"up": "Upward", "along": "Along a level", "down": "Downward"}


def write_benchmark_page(file: Path, results: Results, paths: Mapping[str, list]) -> None:
    """`paths` holds the examples' rows (t, position, quaternion), by their trials' ids."""
    with matplotlib.rc_context(plots.STYLE):
        html.write_page(
            file,
            "shelftwin benchmark",
            _introduction(results),
            _tables(results),
            html.section("Where each method fails", *_failures(results)),
            html.section("How the mixture is bent", _components(results)),
            html.section("Example tasks", *_examples(results, paths)),
            html.section("Trials that did not succeed", *_listings(results)),
            _provenance(results),
        )


def _introduction(results: Results) -> Html:
    protocol = results.protocol
    shown = protocol.skill.description or f"{len(protocol.skill.demonstrations)} demonstrations"
    rates = (results.row("combined", name) for name in protocol.names)
    return html.join(
        html.paragraph(
            f"The protocol of {SOURCE}. The paper publishes neither its scene nor its "
            "demonstrations, so compare the order of the methods, not their figures. "
            f"Here every method learned from: {shown}."
        ),
        html.paragraph(
            f"A path succeeds if it starts and ends within {1000 * END_DISTANCE:g} mm and "
            f"{END_ANGLE_DEG:g}° of the task's poses, and the box never sinks more than "
            f"{1000 * SINKING:g} mm into anything. With both place and yaw drawn at random:"
        ),
        html.tiles({row.method: f"{row.paths.succeeded} of {row.paths.trials}" for row in rates}),
        html.figure(plots.success_plot(results), "Success, with 95% intervals.", DPI),
    )


def _tables(results: Results) -> Iterator[Html]:
    paths, *others = tables.tables(results)
    yield html.section(paths.title, tables.paths_table(results, beside_published=True).as_html())
    yield from (html.section(table.title, table.as_html()) for table in others)
    if len(results.protocol.methods) > 2:
        yield html.details("Every pair", tables.comparisons_table(results, True).as_html())


def _failures(results: Results) -> Iterator[Html]:
    caption = "The paths of both random conditions, seen from the arms. Marks are the box's centre."
    yield html.figure(plots.failure_map(results), caption, DPI)
    yield html.figure(
        plots.levels_plot(results),
        "The same paths' successes, by the height of their surfaces.",
        DPI,
    )


def _components(results: Results) -> Html:
    task = next(iter(results.protocol.examples().values()))
    caption = (
        f"The components to two standard deviations, before and after each step, for combined "
        f"task {task.id}. The dark line is the regression; the grey ones are the demonstrations."
    )
    return html.figure(plots.components_plot(results.protocol.skill, task), caption, DPI)


def _examples(results: Results, rows: Mapping[str, list]) -> Iterator[Html]:
    protocol, trials = results.protocol, {trial["id"]: trial for trial in results.trials}
    colours = plots.colours_of(protocol.names)
    for kind, task in protocol.examples().items():
        ids = {name: f"combined/{name}/{task.id}" for name in protocol.names}
        paths = {name: _track(rows[key]) for name, key in ids.items() if key in rows}
        outcomes = (
            [name, status_of(trials[key]), trials[key]["reason"]] for name, key in ids.items()
        )
        in_shelf = plots.paths_plot(protocol.scene, task, paths, colours)
        over_time = plots.time_plot(task, paths, colours)
        yield html.join(
            html.tag("h3", f"{_TITLES[kind]}: combined task {task.id}"),
            html.table(["Method", "Path", "Reason"], outcomes, "lll"),
            html.figure(in_shelf, "The paths of the box's centre.", DPI),
            html.figure(over_time, "Position and turn over time. Dotted: start and goal.", DPI),
        )


def _listings(results: Results) -> Iterator[Html]:
    for name in results.protocol.names:
        wrong = [
            [trial["condition"], trial["task"], where, status_of(outcome), outcome["reason"]]
            for trial in results.trials
            for where, outcome in (("path", trial), ("physics", trial.get("physics")))
            if trial["method"] == name and outcome and outcome["status"] != "success"
        ]
        table = html.table(["Condition", "Task", "In", "Status", "Reason"], wrong[:LISTED], "lllll")
        more = html.paragraph("The rest are in trials.csv.") if len(wrong) > LISTED else None
        yield html.details(f"{name}: {len(wrong) or 'none'}", table if wrong else None, more)


def _provenance(results: Results) -> Html:
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    return html.tag("p", f"Seed {results.protocol.seed}; {used}.", class_="faint")


def _track(rows: list) -> PoseTrajectory:
    values = np.array(rows)
    return PoseTrajectory(values[:, 0], values[:, 1:4], values[:, 4:])

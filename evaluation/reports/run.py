"""A job's `report.json`, and the page that shows the trials of a run."""

from __future__ import annotations

import json
import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any
from urllib.parse import quote

import numpy as np

from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.jobs.outputs import PAGE, REPORT, Outputs
from shelftwin.evaluation.jobs.rigs import Rig, TwinRig
from shelftwin.evaluation.jobs.runner import versions
from shelftwin.evaluation.reports import html
from shelftwin.evaluation.reports.html import STATUS_COLOURS, Html, tag
from shelftwin.evaluation.reports.words import (
    felt_in_words,
    notes_of,
    place_in_words,
    title_of,
    warnings_of,
)
from shelftwin.evaluation.tasks import file_name
from shelftwin.twin.scene.cell import Scene

FORMAT = 1
STATUSES = ("success", "failure", "refused")
VIDEO_BUDGET = 100_000_000  # bytes in one page; a browser is slow to open more
MOST_DRAWN, MOST_WARNINGS = 1000, 3  # in the overview
UNFOLDED = 3  # a page with no more trials than this shows each one's details at once

_COLUMNS = {
    "position_error_mm": "Miss (mm)",
    "angle_error_deg": "Miss (°)",
    "slip_mm": "Slip (mm)",
    "peak_contact_force_n": "Peak force (N)",
    "duration_s": "Motion (s)",
}


def write_report(
    outputs: Outputs, command: str, spec: JobSpec, trials: Sequence[Result], **more: Any
) -> None:
    """Write `report.json`: what was asked, with which versions, and each trial."""
    options = asdict(spec.options)
    report = {
        "format": FORMAT,
        "command": command,
        "method": spec.name,
        "seed": options.pop("seed"),
        "options": options,
        "scene": asdict(spec.scene),
        "names": names_of(spec),
        "versions": versions(),
        "counts": counts(trials),
        **more,
        "trials": trials,
    }
    with outputs.writing(REPORT) as scratch, scratch.open("w", encoding="utf-8") as file:
        json.dump(_finite(report), file, indent=1, allow_nan=False)
        file.write("\n")


def counts(trials: Sequence[Result]) -> dict[str, int]:
    found = Counter(trial["status"] for trial in trials)
    return {status: found[status] for status in STATUSES}


def write_run_page(
    outputs: Outputs,
    spec: JobSpec,
    trials: Sequence[Result],
    rig: Rig,
    overview: Iterator[Html] | None = None,
) -> None:
    """Write `report.html`: an overview, the outcomes, then each trial's plots and video."""
    with outputs.writing(PAGE) as scratch:
        html.write_page(
            scratch,
            "shelftwin run",
            _setting(spec, rig),
            _warnings(trials),
            overview or _overview(spec.scene, trials),
            html.section("Outcomes", _outcomes(spec.scene, trials)),
            tag("h2", "Trials"),
            _all_details(outputs, spec.scene, trials),
            provenance(spec),
        )


def names_of(spec: JobSpec) -> dict[str, str]:
    """What to call the job's scene and its skill."""
    scene = "the default" if spec.scene == Scene() else "one given in Python"
    if isinstance(spec.source, PoseTrajectory):
        skill = f"none, as the path was given{' in ' if spec.source_name else ''}{spec.source_name}"
    else:
        takes = spec.source.description or f"{len(spec.source.demonstrations)} demonstrations"
        skill = f"{spec.source_name} ({takes})" if spec.source_name else takes
    return {"scene": spec.scene_name or scene, "skill": skill}


def provenance(spec: JobSpec) -> Html:
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    return tag("p", f"Seed {spec.options.seed}; {used}.", class_="faint")


def status_of(trial: Result) -> Html:
    return tag("span", trial["status"], class_=trial["status"])


def figure_of(trial: Result, metric: str) -> str:
    value = trial["metrics"].get(metric)
    return "" if value is None else f"{value:.2f}"


def _setting(spec: JobSpec, rig: Rig) -> Html:
    if isinstance(rig, TwinRig):
        where = f"in the twin, on {spec.scene.arms.joints} joints"
        where += f" driven by {rig.drive}" if spec.scene.arms.joints != "ideal" else ""
    else:
        where = "in the twin only, as a dry run" if rig.dry_run else f"through {rig.backend}"
    facts = names_of(spec) | {"method": spec.name, "carried out": where}
    lines = (html.join(tag("b", f"{key.capitalize()}: "), facts[key], tag("br")) for key in facts)
    return html.paragraph(*lines)


def _warnings(trials: Sequence[Result]) -> Iterator[Html]:
    found = [(warning, trial["id"]) for trial in trials for warning in warnings_of(trial)]
    first = dict(reversed(found))
    for warning, count in Counter(warning for warning, _ in found).most_common(MOST_WARNINGS):
        which = f"{first[warning]}{f' and {count - 1} more' if count > 1 else ''}"
        yield tag("p", tag("b", f"Warning on {which}: "), warning, class_="warning")


def _overview(scene: Scene, trials: Sequence[Result]) -> Iterator[Html]:
    from matplotlib.figure import Figure

    from shelftwin.evaluation.reports.shelf_plots import draw_tasks

    yield html.tiles(_headline(trials))
    drawn = _worst_first(trials)[:MOST_DRAWN][::-1]  # the worst are drawn last, and so on top
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    draw_tasks(figure, scene, [(*_ends(each), STATUS_COLOURS[each["status"]]) for each in drawn])
    if scene.shelf:
        names = [f"level {number}" for number in range(1, len(scene.shelf.levels) + 1)]
        levels = figure.axes[0].secondary_yaxis("right")
        levels.set_ticks(np.add(scene.shelf.levels, scene.box.size[2] / 2), names)
        levels.spines["right"].set_visible(False)
    caption = "Each task, from start to goal: green succeeded, red failed, amber was refused."
    if len(drawn) < len(trials):
        caption += f" Only the worst {len(drawn)} are drawn."
    yield html.figure(figure, caption, dpi=110)


def _headline(trials: Sequence[Result]) -> dict[str, object]:
    found = counts(trials)
    tiles: dict[str, object] = {
        "succeeded": f"{found['success']} of {len(trials)}",
        "failed": found["failure"],
        "refused": found["refused"],
    }
    successes = (trial["metrics"] for trial in trials if trial["status"] == "success")
    if misses := [each["position_error_mm"] for each in successes if "position_error_mm" in each]:
        tiles["median miss of the successes"] = f"{statistics.median(misses):.2f} mm"
    return tiles


def _outcomes(scene: Scene, trials: Sequence[Result]) -> Html:
    """The table of all trials, with those that need a look on top."""
    rows = (
        [
            tag("a", title_of(trial), href=f"#plots-{number}"),
            status_of(trial),
            *_places(scene, trial),
            *(figure_of(trial, metric) for metric in _COLUMNS),
            trial["reason"],
        ]
        for number, trial in enumerate(_worst_first(trials))
    )
    header = ["Task", "Status", "From", "To", *_COLUMNS.values(), "Reason"]
    return html.table(header, rows, align="llnn" + "r" * len(_COLUMNS) + "l")


def _all_details(outputs: Outputs, scene: Scene, trials: Sequence[Result]) -> Iterator[Html]:
    room = VIDEO_BUDGET
    for number, trial in enumerate(_worst_first(trials)):
        plot, video = (
            outputs.folder / file_name(trial["id"]) / name for name in ("plot.svg", "video.mp4")
        )
        parts = [html.paragraph(line) for line in (trial["reason"], *notes_of(trial)) if line]
        parts += [tag("p", warning, class_="warning") for warning in warnings_of(trial)]
        if felt := felt_in_words(trial):
            parts.append(html.paragraph(tag("b", "Felt: "), felt))
        if video.is_file() and (room := room - video.stat().st_size) >= 0:
            parts.append(html.video(video.read_bytes()))
        elif video.is_file():
            link = tag("a", "video.mp4", href=f"{quote(trial['id'])}/video.mp4")
            parts.append(html.paragraph("This page has no room for more videos: see ", link, "."))
        if plot.is_file():
            parts.append(html.picture(plot.read_bytes(), "Torques, forces and error over time"))
        if trial["contacts"]:
            parts.append(_contacts(trial["contacts"]))
        if doubts := _not_measured(trial):
            parts.append(tag("p", doubts, class_="faint"))
        ends = " from {} to {}".format(*_places(scene, trial))
        yield html.details(
            html.join(tag("b", title_of(trial)), " ", status_of(trial), ends),
            tag("div", *parts, id=f"plots-{number}"),  # a link to it unfolds the details
            opened=len(trials) <= UNFOLDED,
        )


def _contacts(contacts: Sequence[Result]) -> Html:
    rows = (
        [
            " and ".join(contact["parts"]),
            f"{contact['start_s']:.2f}",
            f"{contact['end_s']:.2f}",
            f"{contact['peak_force_n']:.1f}",
            "" if contact["stray_at_s"] is None else tag("span", "stray", class_="failure"),
        ]
        for contact in contacts
    )
    return html.table(["Contact", "From (s)", "To (s)", "Peak force (N)", ""], rows)


def _not_measured(trial: Result) -> str:
    evidence = trial.get("evidence", {})
    if set(evidence.values()) <= {"simulated"}:
        return ""
    return "; ".join(f"{what.replace('_', ' ')}: {how}" for what, how in evidence.items())


def _worst_first(trials: Sequence[Result]) -> list[Result]:
    if any("item" in trial for trial in trials):  # moves, whose order matters
        return list(trials)
    return sorted(
        trials, key=lambda trial: ("failure", "refused", "success").index(trial["status"])
    )


def _ends(trial: Result) -> tuple[Pose, Pose]:
    start, goal = (Pose(*np.split(np.array(trial[end]), [3])) for end in ("start", "goal"))
    return start, goal


def _places(scene: Scene, trial: Result) -> list[str]:
    moving = scene.moving(trial["item"]) if "item" in trial else scene
    return [place_in_words(moving, end) for end in _ends(trial)]


def _finite(value: Any) -> Any:
    """`value` with null for each infinity and NaN, which JSON does not have."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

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

from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.jobs.outputs import PAGE, REPORT, Outputs
from shelftwin.evaluation.jobs.runner import versions
from shelftwin.evaluation.reports import html
from shelftwin.evaluation.reports.html import Html, tag

FORMAT = 1
STATUSES = ("success", "failure", "refused")
VIDEO_BUDGET = 100_000_000  # bytes in one page; a browser is slow to open more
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


def write_run_page(outputs: Outputs, spec: JobSpec, trials: Sequence[Result], where: str) -> None:
    """Write `report.html`: the outcomes, then each trial's contacts, plots and video."""
    with outputs.writing(PAGE) as scratch:
        html.write_page(
            scratch,
            "shelftwin run",
            html.paragraph(f"Method: {spec.name}. Carried out {where}."),
            html.tiles(_headline(trials)),
            html.section("Outcomes", _outcomes(trials)),
            tag("h2", "Trials"),
            _all_details(outputs, trials),
            provenance(spec),
        )


def provenance(spec: JobSpec) -> Html:
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    return tag("p", f"Seed {spec.options.seed}; {used}.", class_="faint")


def status_of(trial: Result) -> Html:
    return tag("span", trial["status"], class_=trial["status"])


def figure_of(trial: Result, metric: str) -> str:
    value = trial["metrics"].get(metric)
    return "" if value is None else f"{value:.2f}"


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


def _outcomes(trials: Sequence[Result]) -> Html:
    """The table of all trials, with those that need a look on top."""
    rows = (
        [
            tag("a", trial["id"], href=f"#plots-{number}"),
            status_of(trial),
            *(figure_of(trial, metric) for metric in _COLUMNS),
            trial["reason"],
        ]
        for number, trial in enumerate(_worst_first(trials))
    )
    header = ["Task", "Status", *_COLUMNS.values(), "Reason"]
    return html.table(header, rows, align="ll" + "r" * len(_COLUMNS) + "l")


def _all_details(outputs: Outputs, trials: Sequence[Result]) -> Iterator[Html]:
    room = VIDEO_BUDGET
    for number, trial in enumerate(_worst_first(trials)):
        plot, video = (outputs.folder / trial["id"] / name for name in ("plot.svg", "video.mp4"))
        parts = [html.paragraph(line) for line in (trial["reason"], *trial["notes"]) if line]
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
        ends = f" from {_place(trial['start'])} to {_place(trial['goal'])}"
        yield html.details(
            html.join(tag("b", trial["id"]), " ", status_of(trial), ends),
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
    return sorted(
        trials, key=lambda trial: ("failure", "refused", "success").index(trial["status"])
    )


def _place(pose: Sequence[float]) -> str:
    x, y, z, w, i, j, k = pose
    yaw_deg = math.degrees(math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k)))
    return f"({x:.2f}, {y:z.2f}, {z:.2f}) m at {yaw_deg:z.0f}°"


def _finite(value: Any) -> Any:
    """`value` with null for each infinity and NaN, which JSON does not have."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""A benchmark's tables: rounded for reading, and in full for a spreadsheet."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from shelftwin.evaluation.benchmark.results import (
    FEWEST_FOR_INTERVAL,
    Comparison,
    Estimate,
    Results,
    Score,
    Standing,
)
from shelftwin.evaluation.reports.tables import Aside, Table

REFERENCE, ABLATED = "gmm", "gmm-means"
PUBLISHED = "published"
JERKS = ("linear_jerk_m_s3", "angular_jerk_deg_s3")
_PATH_COLUMNS = {
    "Start, mm / °": ("start_error_mm", "start_error_deg"),
    "Goal, mm / °": ("goal_error_mm", "goal_error_deg"),
    "Grasp, mm / °": ("grasp_deviation_mm", "grasp_deviation_deg"),
    "Release, mm / °": ("release_deviation_mm", "release_deviation_deg"),
    "Shape": ("shape_deviation",),
}
_MOTION_COLUMNS = {
    "Linear jerk, m/s³": JERKS[:1],
    "Angular jerk, °/s³": JERKS[1:],
    "Duration, s": ("duration_s",),
}
_PHYSICS_COLUMNS = {
    "Placement, mm / °": ("position_error_mm", "angle_error_deg"),
    "Peak force, N": ("peak_contact_force_n",),
    "Slip, mm": ("slip_mm",),
}
_RATE = "Success, % [95%]"


class TabulatedResults(Results):
    """Results that print as the command's tables."""

    def __str__(self) -> str:
        return "\n\n".join(table.as_text() for table in tables(self))


def tables(results: Results) -> list[Table]:
    """The tables that the terminal, Markdown and LaTeX show."""
    found = [paths_table, motion_table, physics_table, ablation_table, comparisons_table]
    return [table for make in found if (table := make(results)).rows]


def paths_table(results: Results, beside_published: bool = False) -> Table:
    rows = []
    for row in results.rows:
        ours = [_percent(row.paths.success), str(row.paths.refused)]
        rows.append([row.condition, row.method, *ours, *_cells(_means(row.paths), _PATH_COLUMNS)])
        if beside_published and row.published:
            theirs = _cells(row.published, _PATH_COLUMNS, theirs=True)
            rows.append(
                [row.condition, *map(Aside, [PUBLISHED, _published_rate(row), "", *theirs])]
            )
    asked = results.protocol
    note = (
        f"One task in training, and {asked.trials} in each random condition, from seed "
        f"{asked.seed}. Success has Wilson's 95% interval, and a refusal counts against it. The "
        "other figures are means over all paths, failed ones included."
    )
    if not asked.shown_in_scene:
        note += " The demonstrations were not made in this scene, so training says little here."
    return _table("Paths", ["Condition", "Method", _RATE, "Refused", *_PATH_COLUMNS], rows, note)


def motion_table(results: Results) -> Table:
    rows = [
        [row.condition, row.method, *_cells(_means(row.paths), _MOTION_COLUMNS)]
        for row in results.rows
        if row.condition == "combined"
    ]
    note = "Means over grasp, transport and release. A slower path has less jerk."
    return _table("Smoothness", ["Condition", "Method", *_MOTION_COLUMNS], rows, note)


def physics_table(results: Results) -> Table:
    rows = [
        [
            *(row.condition, row.method, _percent(done.success)),
            *(str(done.failed), str(done.refused), *_cells(_means(done), _PHYSICS_COLUMNS)),
        ]
        for row in results.rows
        if (done := row.physics)
    ]
    note = (
        "The two arms carry out each path in the twin, slowed as they need and lifted off a board "
        "that it slides on. A path that failed above, or that they cannot follow, is refused, "
        "which counts against success. The other figures are means over the paths carried out."
    )
    header = ["Condition", "Method", _RATE, "Failed", "Refused", *_PHYSICS_COLUMNS]
    return _table("Physics", header, rows, note)


def ablation_table(results: Results) -> Table:
    rows = []
    if {REFERENCE, ABLATED} <= set(results.protocol.names):
        for row in (results.row("combined", name) for name in (REFERENCE, ABLATED)):
            jerks = [_interval(row.paths.means.get(name)) for name in JERKS]
            rows.append([row.method, "ours", _percent(row.paths.success), *jerks])
            theirs = _cells(row.published, {name: [name] for name in JERKS}, theirs=True)
            rows.append([row.method, *map(Aside, [PUBLISHED, _published_rate(row), *theirs])])
        change = next(
            each.difference
            for each in _against(results.comparisons, REFERENCE)
            if (each.condition, each.measure, each.first) == ("combined", "paths", ABLATED)
        )
        jerks = [_interval(results.difference("combined", n, ABLATED, REFERENCE)) for n in JERKS]
        rows.append(["difference", "ours, paired", _percent(change), *jerks])
    header = ["Method", "Figures", _RATE, "Linear jerk, m/s³ [95%]", "Angular jerk, °/s³ [95%]"]
    note = (
        f"Combined condition. {ABLATED} moves the means but does not turn the covariances. A mean "
        f"of under {FEWEST_FOR_INTERVAL} values, or of very skewed ones, has no interval."
    )
    return _table("Ablation", header, rows, note)


def comparisons_table(results: Results, every_pair: bool = False) -> Table:
    names = results.protocol.names
    reference = REFERENCE if REFERENCE in names else names[0]
    rows = [
        [
            *(f"{each.condition}, {each.measure}", each.first, each.second),
            *(str(each.only_first), str(each.only_second), _percent(each.difference)),
            f"{each.p_holm:.2g}",
        ]
        for each in (
            results.comparisons if every_pair else _against(results.comparisons, reference)
        )
    ]
    header = ["Condition", "A", "B", "Only A", "Only B", "A − B, points [95%]", "p"]
    note = (
        "Success on the same tasks: on how many just one of the two succeeded, the difference "
        "with Newcombe's interval, and McNemar's exact p with Holm's correction for all pairs."
    )
    return _table("Paired comparisons", header, rows, note, left=3)


def flattened(value: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    """Nested results as one row of a spreadsheet, with names such as `paths_success_low`."""
    row: dict[str, object] = {}
    for key, part in value.items():
        name = prefix if key in ("value", "means", "metrics") else f"{prefix}_{key}".lstrip("_")
        if isinstance(part, Mapping):
            row |= flattened(part, name)
        elif part is not None or key in ("low", "high"):
            row[name] = part
    return row


def sheets(results: Results) -> dict[str, list[dict[str, object]]]:
    """The CSV files by name. They hold no timings, so a seed gives the same bytes every time."""
    kept = ("condition", "method", "task", "status", "reason", "metrics", "physics")
    axes = ("x", "y", "z", "qw", "qx", "qy", "qz")
    trials = (
        {key: trial.get(key) for key in kept}
        | {end: dict(zip(axes, trial[end], strict=True)) for end in ("start", "goal")}
        for trial in results.trials
    )
    return {
        "results.csv": [flattened(asdict(row)) for row in results.rows],
        "comparisons.csv": [flattened(asdict(each)) for each in results.comparisons],
        "trials.csv": [flattened(trial) for trial in trials],
    }


def _against(comparisons: Sequence[Comparison], reference: str) -> Iterator[Comparison]:
    """The comparisons that `reference` is in, turned so that it comes second."""
    for each in comparisons:
        if each.second == reference:
            yield each
        elif each.first == reference:
            value, low, high = (0.0 - figure for figure in asdict(each.difference).values())
            turned = replace(each, first=each.second, second=each.first)
            turned = replace(turned, only_first=each.only_second, only_second=each.only_first)
            yield replace(turned, difference=Estimate(value, high, low))


def _table(title: str, header: list[str], rows: list[list[str]], note: str, left: int = 2) -> Table:
    """A table whose first column names each group of rows once."""
    before = [None, *(row[0] for row in rows)]
    shown = [[row[0] * (row[0] != last), *row[1:]] for row, last in zip(rows, before, strict=False)]
    return Table(title, header, shown, left, note)


def _means(outcome: Score) -> dict[str, float]:
    return {name: mean.value for name, mean in outcome.means.items()}


def _cells(
    figures: Mapping[str, float], columns: Mapping[str, Sequence[str]], theirs: bool = False
) -> list[str]:
    def figure(name: str) -> str:
        value = figures[name]
        if name == "shape_deviation" and 0 < value < 0.005:
            return f"{value:.2e}"
        if theirs:
            return f"{value:.2f}"  # as printed in the paper
        return f"{value:.3f}" if name == "shape_deviation" else _number(value)

    return [
        " / ".join(map(figure, names)) if names[0] in figures else "–" for names in columns.values()
    ]


def _published_rate(row: Standing) -> str:
    return f"{100 * row.published['success']:.0f}"


def _number(value: float) -> str:
    return f"{value:z.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def _interval(mean: Estimate | None) -> str:
    if mean is None or mean.low is None or mean.high is None:
        return "–" if mean is None else _number(mean.value)
    return f"{_number(mean.value)} [{_number(mean.low)}, {_number(mean.high)}]"


def _percent(rate: Estimate) -> str:
    return "{:z.0f} [{:z.0f}, {:z.0f}]".format(*(100 * figure for figure in asdict(rate).values()))

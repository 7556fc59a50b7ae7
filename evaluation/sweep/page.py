"""A sweep's findings in words, as a table and as a page."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.jobs.outputs import PAGE, Outputs
from shelftwin.evaluation.reports import html
from shelftwin.evaluation.reports.html import COLOURS, STATUS_COLOURS, Html, tag
from shelftwin.evaluation.reports.run import counts, figure_of, provenance, status_of
from shelftwin.evaluation.sweep.analysis import FEWEST, Findings, Limit, executed, sizes
from shelftwin.evaluation.sweep.factors import FACTORS, Factor
from shelftwin.evaluation.sweep.study import Study

_HEADER = ("Error", "Drawn from", "Explains", "Works from", "Works to", "Limit used")
LISTED = 200  # trials that went wrong; the JSON report has them all
_OUTCOMES = {"failures": "which trials fail", "miss": "how far the box ends from the goal"}


def verdict(findings: Findings, study: Study) -> Iterator[str]:
    """The answer, a sentence at a time."""
    found, (rate, interval) = counts(findings.trials), _rate(findings)
    ran = len(executed(findings.trials))
    yield (
        f"{found['success']} of {len(findings.trials)} trials put the box down within "
        f"{study.tolerance_mm:g} mm and {study.tolerance_deg:g}° with no stray contact."
    )
    yield (
        f"That is {rate} (95% interval {interval}). "
        f"Failed: {found['failure']}. Refused by the planner: {found['refused']}."
    )
    if drives := [f"{good} of {n} by {drive}" for drive, (good, n) in findings.by_drive.items()]:
        whose = "drawn from a real Gen3's ranges" if study.joints == "drawn" else "the scene's"
        yield f"The joints were {whose}: {' and '.join(drives)} succeeded."
    elif ran:
        yield "The joints were ideal, which a real Gen3's are not."
    if not found["success"]:
        yield f"In the first trial, {findings.trials[0]['reason']}."
    if findings.matters_most:
        yield f"What matters most: {findings.matters_most}."
    if strongest := findings.strongest:
        yield (
            f"The best predictor of {_OUTCOMES[findings.outcome]} is {strongest.factor}, "
            f"which explains {strongest.explains:.0%} of the variance."
        )
    elif any(effect.p_value is not None for effect in findings.effects):
        yield f"No one error predicts {_OUTCOMES[findings.outcome]} better than chance."
    elif ran < FEWEST and study.ranges:
        yield f"To tell which error predicts the outcome takes {FEWEST} trials or more."
    if tightest := findings.tightest:
        yield f"The range of {tightest.factor} comes nearest to its limit: {tightest.used:.0%}."


def table(findings: Findings) -> list[Sequence[str]]:
    """A header, then a row for each factor that was drawn or searched; no column is empty."""
    first, *columns = zip(_HEADER, *_rows(findings), strict=True)
    return list(zip(first, *(column for column in columns if any(column[1:])), strict=True))


def legend(findings: Findings) -> str:
    """How to read the table."""
    tasks = f"all {findings.probed} tasks" if findings.probed > 1 else "the one task"
    meanings = {
        "Drawn from": "the range in the trials.",
        "Explains": f"its share of the variance in {_OUTCOMES[findings.outcome]}, where that "
        "is more than chance.",
        "Works to": f"as the only error, on {tasks} probed; together, errors must be smaller. "
        "A * marks the end of the search, with no failure.",
    }
    return " ".join(f"{name}: {meanings[name]}" for name in table(findings)[0] if name in meanings)


def write_sweep_page(outputs: Outputs, spec: JobSpec, study: Study, findings: Findings) -> None:
    rate, interval = _rate(findings)
    tiles = {
        f"success in {len(findings.trials)} trials": rate,
        "95% interval": interval,
        "matters most": findings.matters_most or "not known",
    }
    header, *rows = table(findings)
    named = ([_named(name), *cells] for name, *cells in rows)
    with outputs.writing(PAGE) as scratch:
        html.write_page(
            scratch,
            "shelftwin sweep",
            html.paragraph(
                f"The planner ({spec.name}) and the controller believed the scene, "
                "while the simulated world differed from it."
            ),
            html.tiles(tiles),
            html.paragraph(" ".join(verdict(findings, study))),
            html.section(
                "How large each error may be" if findings.probed else "The errors",
                html.table(header, named),
                tag("p", legend(findings), class_="faint"),
                _beyond_limits(findings),
            )
            if rows
            else None,
            _trial_by_trial(findings, study),
            _gone_wrong(findings.trials),
            provenance(spec),
        )


def _rate(findings: Findings) -> tuple[str, str]:
    """The rate and its interval, to a tenth of a percent only if one trial is less than 1%."""
    digits = int(len(findings.trials) > 100)
    rate, low, high = (f"{share:.{digits}%}" for share in (findings.rate, *findings.interval))
    return rate, f"{low} to {high}"


def _rows(findings: Findings) -> Iterator[list[str]]:
    for effect in (each for each in findings.effects if each.drawn or each.low or each.high):
        factor = FACTORS[effect.factor]
        yield [
            factor.name,
            factor.show_range(effect.drawn) if effect.drawn else "",
            "" if effect.explains is None else f"{effect.explains:.0%}",
            _bound(factor, effect.low),
            _bound(factor, effect.high),
            "" if effect.used is None else f"{effect.used:.0%}",
        ]


def _named(name: str) -> Html:
    return html.join(tag("b", name), " ", tag("span", FACTORS[name].meaning, class_="faint"))


def _bound(factor: Factor, limit: Limit | None) -> str:
    if limit is None:
        return ""
    if limit.failed == limit.passed:  # the task fails with no error at all
        return "never"
    return factor.show(limit.passed) + ("*" if limit.failed is None else "")


def _beyond_limits(findings: Findings) -> Html | None:
    beyond = [
        [effect.factor, FACTORS[effect.factor].show(limit.failed), limit.reason]
        for effect in findings.effects
        for limit in (effect.low, effect.high)
        if limit and limit.failed is not None
    ]
    listing = html.table(["Error", "Fails at", "Reason"], beyond, align="lrl")
    return html.details("What happens just beyond each limit", listing) if beyond else None


def _trial_by_trial(findings: Findings, study: Study) -> Html | None:
    ran = executed(findings.trials)
    varied = [FACTORS[e.factor] for e in findings.effects if e.drawn and e.drawn[0] < e.drawn[1]]
    if not (ran and varied):
        return None
    caption = (
        "Each trial's miss against each of its errors. The dashed line is the tolerance, and a "
        "miss beyond twice that is drawn at the top. A trial can also fail by its angle, a "
        "contact or a limit."
    )
    return html.section("Trial by trial", html.figure(_scatter(ran, varied, study), caption))


def _scatter(trials: Sequence[Result], factors: Sequence[Factor], study: Study) -> Figure:
    columns = min(len(factors), 4)
    lines = math.ceil(len(factors) / columns)
    figure = Figure(figsize=(2.4 * columns + 0.8, 2.3 * lines + 0.4), layout="constrained")
    grid = figure.subplots(lines, columns, sharey=True, squeeze=False)
    statuses = np.array([trial["status"] for trial in trials])
    misses = np.fmin([t["metrics"]["position_error_mm"] for t in trials], 2 * study.tolerance_mm)
    for axes, factor in zip(grid.flat, factors, strict=False):
        size = sizes(trials, factor)
        for status, marker, area in (("success", ".", 16), ("failure", "x", 26)):
            these, colour = statuses == status, STATUS_COLOURS[status]
            axes.scatter(size[these], misses[these], area, colour, marker=marker, label=status)
        axes.axhline(study.tolerance_mm, color=COLOURS[-1], linestyle="--", linewidth=0.8)
        unit = ", ".join(filter(None, [factor.unit, "r.m.s." * (len(factor.signs) > 1)]))
        axes.set_xlabel(f"{factor.name} ({unit})" if unit else factor.name)
        axes.set_ylim(bottom=0)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid.flat[len(factors) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("miss (mm)")
    labelled = grid[0, 0].get_legend_handles_labels()
    figure.legend(*labelled, loc="outside upper right", ncols=2, frameon=False)
    return figure


def _gone_wrong(trials: Sequence[Result]) -> Html | None:
    wrong = [trial for trial in trials if trial["status"] != "success"]
    listed = (
        [t["id"], t["task"], status_of(t), figure_of(t, "position_error_mm"), t["reason"]]
        for t in wrong[:LISTED]
    )
    listing = html.table(["Trial", "Task", "Status", "Miss (mm)", "Reason"], listed, align="lllrl")
    note = f"report.json has each trial's world, and the other {len(wrong) - LISTED} of these."
    more = html.paragraph(note) if len(wrong) > LISTED else None
    return html.section("What went wrong", listing, more) if wrong else None

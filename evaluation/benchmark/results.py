"""What a benchmark's trials add up to: rates and means with intervals, and paired comparisons."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from statistics import fmean

from shelftwin.evaluation.benchmark.protocol import CONDITIONS, Protocol
from shelftwin.evaluation.benchmark.published import published
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.statistics import holm, mcnemar, mean_interval, paired_interval, wilson

FEWEST_FOR_INTERVAL = 10
PHYSICS_METRICS = ("position_error_mm", "angle_error_deg", "peak_contact_force_n", "slip_mm")


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval. A mean has none where its values cannot carry one."""

    value: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def mean_of(cls, values: Sequence[float], *, signed: bool = False) -> Estimate:
        """The mean, with Student's interval if the mean is about normal.

        That of a few values is not, nor that of sizes so skewed that it would reach below zero.
        """
        interval = mean_interval(values) if len(values) >= FEWEST_FOR_INTERVAL else None
        if interval is None or (interval[0] < 0 and not signed):
            return cls(fmean(values))
        return cls(fmean(values), *interval)


@dataclass(frozen=True)
class Score:
    """How a method fared. `success` is a rate from 0 to 1, which a refusal counts against.

    `means` are over all the trials that were not refused, the failures included.
    """

    trials: int
    succeeded: int
    failed: int
    refused: int
    success: Estimate
    means: dict[str, Estimate]

    @classmethod
    def of(cls, trials: Sequence[Result], only: Sequence[str] | None = None) -> Score:
        counts = Counter(trial["status"] for trial in trials)
        values = defaultdict(list)
        for trial in trials:
            for name, value in trial["metrics"].items():
                values[name].append(value)
        means = {name: Estimate.mean_of(values[name]) for name in only or values if name in values}
        good, count = counts["success"], len(trials)
        rate = Estimate(good / count, *wilson(good, count))
        return cls(count, good, counts["failure"], counts["refused"], rate, means)


@dataclass(frozen=True)
class Standing:
    """A method in a condition: on paths alone, in physics if that ran, and in the paper."""

    condition: str
    method: str
    paths: Score
    physics: Score | None
    published: dict[str, float]


@dataclass(frozen=True)
class Comparison:
    """The success of `first` less that of `second`, on the same tasks.

    `measure` is "paths" or "physics". `p_value` is McNemar's exact one, and `p_holm` allows for
    all the pairs that are compared in this condition and by this measure.
    """

    condition: str
    measure: str
    first: str
    second: str
    only_first: int
    only_second: int
    difference: Estimate
    p_value: float
    p_holm: float


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A benchmark's trials, and the figures that they give."""

    protocol: Protocol
    trials: list[Result]

    def __repr__(self) -> str:
        return f"<Results: {len(self.trials)} trials of {', '.join(self.protocol.names)}>"

    def trials_of(self, condition: str, method: str) -> list[Result]:
        return [t for t in self.trials if (t["condition"], t["method"]) == (condition, method)]

    def row(self, condition: str, method: str) -> Standing:
        """The figures of one method, by its name, in one condition."""
        return {(row.condition, row.method): row for row in self.rows}[condition, method]

    @cached_property
    def rows(self) -> list[Standing]:
        return [self._row(c, method) for c in CONDITIONS for method in self.protocol.names]

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Every pair of methods, in both random conditions."""
        found = []
        for measure in ("paths", "physics")[: 1 + self.protocol.physics]:
            for condition in CONDITIONS[1:]:
                pairs = combinations(self.protocol.names, 2)
                family = [self._compare(condition, measure, *pair) for pair in pairs]
                adjusted = holm([each.p_value for each in family])
                found += [replace(c, p_holm=p) for c, p in zip(family, adjusted, strict=True)]
        return found

    def difference(self, condition: str, metric: str, first: str, second: str) -> Estimate | None:
        """The mean of a path metric of `first` less that of `second`, task by task."""
        pairs = zip(
            self.trials_of(condition, first), self.trials_of(condition, second), strict=True
        )
        measured = [(a["metrics"].get(metric), b["metrics"].get(metric)) for a, b in pairs]
        gaps = [a - b for a, b in measured if a is not None and b is not None]
        return Estimate.mean_of(gaps, signed=True) if gaps else None

    def _row(self, condition: str, method: str) -> Standing:
        trials, physics = self.trials_of(condition, method), None
        if self.protocol.physics:
            physics = Score.of([trial["physics"] for trial in trials], PHYSICS_METRICS)
        return Standing(condition, method, Score.of(trials), physics, published(condition, method))

    def _compare(self, condition: str, measure: str, first: str, second: str) -> Comparison:
        def won(method: str) -> list[bool]:
            trials = self.trials_of(condition, method)
            return [
                (t if measure == "paths" else t[measure])["status"] == "success" for t in trials
            ]

        cells = Counter(zip(won(first), won(second), strict=True))
        only = cells[True, False], cells[False, True]
        interval = paired_interval(cells[True, True], *only, cells[False, False])
        difference, p = Estimate((only[0] - only[1]) / cells.total(), *interval), mcnemar(*only)
        return Comparison(condition, measure, first, second, *only, difference, p, p)

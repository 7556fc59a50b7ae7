"""What a sweep finds: how often it works, which error matters most, and how large each may be."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import betainc

from shelftwin.core.poses import Array
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.statistics import holm, wilson
from shelftwin.evaluation.sweep.factors import FACTORS, Factor, Interval
from shelftwin.twin.scene.cell import Scene

ENOUGH = 5  # failures, and successes, before the failures alone are explained
FEWEST = 20  # trials, before any share of their variance is given
FALSE_ALARM = 0.05  # the chance of naming a factor when none has any effect


@dataclass(frozen=True)
class Limit:
    """One side of a factor's range: how far every probed task got, and what stopped the first.

    `failed` is None if none failed, so that `passed` is only where the search ended.
    """

    passed: float
    failed: float | None
    reason: str


@dataclass(frozen=True)
class Effect:
    """What one factor does, in its own unit.

    Attributes:
        drawn: The range that the trials drew from; None if they left this error out.
        explains: Its share of the variance of the outcome, from 0 to 1; None unless the trials
            show that it is more than chance.
        p_value: The chance of so large a share if the factor had no effect.
        low, high: Its limits as the only error; None if that side was not searched.
        used: The drawn range as a share of the way to the nearer limit. Above 1, it goes beyond.
    """

    factor: str
    unit: str
    drawn: Interval | None
    explains: float | None
    p_value: float | None
    low: Limit | None
    high: Limit | None
    used: float | None


@dataclass(frozen=True, eq=False)
class Findings:
    """A sweep's answer. `outcome` is what the effects explain: "failures" or "miss"."""

    trials: Sequence[Result]
    outcome: str
    effects: Sequence[Effect]
    probed: int

    @property
    def successes(self) -> int:
        return sum(trial["status"] == "success" for trial in self.trials)

    @property
    def rate(self) -> float:
        """The share of successes; a refusal counts against it."""
        return self.successes / len(self.trials)

    @property
    def interval(self) -> tuple[float, float]:
        """The rate's 95% interval."""
        return wilson(self.successes, len(self.trials))

    @property
    def by_drive(self) -> dict[str, tuple[int, int]]:
        """The successes and the trials that were run in each drive; none on ideal joints."""
        found: dict[str, tuple[int, int]] = {}
        for trial in executed(self.trials):
            if joints := trial.get("world", {}).get("joints"):
                good, count = found.get(joints["drive"], (0, 0))
                found[joints["drive"]] = good + (trial["status"] == "success"), count + 1
        return found

    @property
    def strongest(self) -> Effect | None:
        """The factor that explains the most, if that is more than chance would give it."""
        shown = (effect for effect in self.effects if effect.explains is not None)
        return max(shown, key=lambda effect: effect.explains or 0, default=None)

    @property
    def tightest(self) -> Effect | None:
        """The factor whose drawn range comes nearest to its limit."""
        near = (effect for effect in self.effects if effect.used)
        return max(near, key=lambda effect: effect.used or 0, default=None)

    @property
    def matters_most(self) -> str | None:
        """The factor behind the failures or, short of that, the one nearest to causing any."""
        strongest, tightest = self.strongest, self.tightest
        effect = strongest or tightest if self.outcome == "failures" else tightest or strongest
        return effect.factor if effect else None

    def summary(self) -> dict[str, Any]:
        """The findings' part of `report.json`."""
        return {
            "success": {"rate": self.rate, "interval": self.interval, "by_drive": self.by_drive},
            "matters_most": self.matters_most,
            "explained": self.outcome,
            "probed_tasks": self.probed,
            "factors": [asdict(effect) for effect in self.effects],
        }


def analyse(
    trials: Sequence[Result],
    searches: Sequence[Result],
    ranges: Mapping[str, Interval],
    scene: Scene,
) -> Findings:
    """The findings from the drawn trials and from the searches for limits."""
    ran = executed(trials)
    failed = np.array([trial["status"] != "success" for trial in ran])
    by_failure = min(failed.sum(), len(ran) - failed.sum()) >= ENOUGH
    misses = np.array([trial["metrics"]["position_error_mm"] for trial in ran])
    # Ranks, since one dropped box would outweigh every other miss.
    outcome = (failed if by_failure else np.searchsorted(np.sort(misses), misses)).astype(float)
    tested = [name for name in ranges if len(ran) >= FEWEST]
    fits = {name: fit for name in tested if (fit := explained(sizes(ran, FACTORS[name]), outcome))}
    adjusted = dict(zip(fits, holm([p_value for _, p_value in fits.values()]), strict=True))
    effects = []
    for name, factor in FACTORS.items():
        drawn, nominal = ranges.get(name), factor.nominal(scene)
        share = fits[name][0] if adjusted.get(name, 1.0) < FALSE_ALARM else None
        p_value = fits[name][1] if name in fits else None
        low, high = (_limit(searches, name, side, nominal) for side in ("low", "high"))
        used = _used(drawn, (low, high), nominal) if drawn and searches else None
        effects.append(Effect(name, factor.unit, drawn, share, p_value, low, high, used))

    def rank(effect: Effect) -> tuple[bool, float, float]:
        explains, used = -(effect.explains or 0), -(effect.used or 0)
        return effect.drawn is None, *((explains, used) if by_failure else (used, explains))

    effects.sort(key=rank)
    probed = len({search["task"] for search in searches})
    return Findings(trials, "failures" if by_failure else "miss", effects, probed)


def executed(trials: Sequence[Result]) -> list[Result]:
    return [trial for trial in trials if "position_error_mm" in trial["metrics"]]


def sizes(trials: Sequence[Result], factor: Factor) -> Array:
    """One number a trial: the factor's draw or, if it has several, their root mean square."""
    draws = np.reshape([trial["errors"][factor.name] for trial in trials], (-1, len(factor.signs)))
    return draws[:, 0] if len(factor.signs) == 1 else np.sqrt(np.mean(draws**2, axis=1))


def explained(size: Array, outcome: Array) -> tuple[float, float] | None:
    """The adjusted R² of a parabola through (size, outcome), and the p-value of its F-test.

    A parabola, because an error may harm in both directions.
    """
    spare = len(size) - 3  # degrees of freedom
    if spare < 2 or np.ptp(size) == 0 or np.var(outcome) == 0:
        return None
    curve = np.polynomial.Polynomial.fit(size, outcome, 2)
    left = min(float(np.var(outcome - curve(size)) / np.var(outcome)), 1.0)
    return max(0.0, 1 - left * (len(size) - 1) / spare), float(betainc(spare / 2, 1, left))


def _limit(searches: Sequence[Result], factor: str, side: str, nominal: float) -> Limit | None:
    found = [each for each in searches if (each["factor"], each["side"]) == (factor, side)]
    nearest = min(found, key=lambda search: abs(search["passed"] - nominal), default=None)
    return Limit(nearest["passed"], nearest["failed"], nearest["reason"]) if nearest else None


def _used(drawn: Interval, limits: Sequence[Limit | None], nominal: float) -> float | None:
    shares = [
        # Where even the smallest error tried failed, that one stands for the limit.
        (end - nominal) / ((limit.passed - nominal) or (limit.failed - nominal))
        for end, limit in zip(drawn, limits, strict=True)
        if limit and limit.failed is not None and limit.failed != nominal
    ]
    return max(0.0, *shares) if shares else None

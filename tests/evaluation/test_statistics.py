import numpy as np
import pytest
from scipy import stats

from shelftwin.evaluation.statistics import holm, mcnemar, mean_interval, paired_interval, wilson


@pytest.mark.parametrize(("successes", "trials"), [(0, 50), (39, 50), (50, 50), (1, 1)])
def test_wilsons_interval_matches_scipys(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson(successes, trials) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("only", [(12, 2), (0, 19), (4, 4), (1, 0)])
def test_mcnemars_test_is_the_exact_binomial_one(only):
    assert mcnemar(*only) == pytest.approx(stats.binomtest(only[0], sum(only)).pvalue)


def test_two_methods_that_never_differ_are_not_told_apart():
    low, high = paired_interval(30, 0, 0, 20)
    assert mcnemar(0, 0) == 1
    assert low == pytest.approx(-high) and 0 < high < 0.1


def test_the_paired_interval_matches_newcombes_example():
    assert paired_interval(36, 12, 2, 0) == pytest.approx((0.0569, 0.3404), abs=1e-4)


def test_the_paired_interval_covers_the_true_difference_95_times_in_100():
    tables = np.random.default_rng(0).multinomial(50, [0.4, 0.25, 0.05, 0.3], 4000).tolist()
    covered = [low <= 0.2 <= high for low, high in (paired_interval(*cells) for cells in tables)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_the_interval_of_a_mean_matches_scipys():
    values = [1.0, 2.0, 4.0, 8.0]
    assert mean_interval(values) == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )
    assert mean_interval([1.0]) is None


def test_holms_correction_matches_a_hand_calculation():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])

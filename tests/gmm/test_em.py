import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from shelftwin.gmm.em import expectation_maximization, fit_mixture, k_means, maximize, stretches

TIME = np.linspace(0, 3, 240)
WAVES = np.sin(np.outer(TIME, np.arange(1, 7)))
ROWS = np.column_stack([TIME, WAVES + 0.05 * np.random.default_rng(0).standard_normal((240, 6))])
LABELS = np.arange(240) // 60


def test_stretches_are_of_equal_length_not_of_equal_count():
    points = np.array([[0.0], [0.1], [0.2], [0.3], [2.0], [3.0]])
    assert stretches(points, 2).tolist() == [0, 0, 0, 0, 1, 1]


def test_k_means_matches_scikit_learn():
    centres = np.array([ROWS[k == LABELS].mean(axis=0) for k in range(4)])
    expected = KMeans(4, init=centres, n_init=1, tol=0).fit(ROWS).labels_
    assert (expected != LABELS).any()
    np.testing.assert_array_equal(k_means(ROWS, LABELS), expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_em_on_one_take_matches_scikit_learn():
    groups, floor = [ROWS[k == LABELS] for k in range(4)], 1e-3 * np.eye(7)
    theirs = GaussianMixture(
        4,
        weights_init=np.full(4, 0.25),
        means_init=[group.mean(axis=0) for group in groups],
        precisions_init=[np.linalg.inv(np.cov(group.T, bias=True) + floor) for group in groups],
        reg_covar=1e-3,
        max_iter=9,
        tol=0,
    ).fit(ROWS)
    shares = expectation_maximization(ROWS[None], np.eye(4)[LABELS], floor, rounds=9)
    ours = maximize(ROWS[None], shares, floor)
    expected = theirs.weights_, theirs.means_, theirs.covariances_
    for found, wanted in zip(ours, expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_takes_that_lie_apart_share_every_component():
    takes = 0.1 * WAVES + np.array([-0.05, 0.05])[:, None, None] * np.eye(6)[1]
    mixture = fit_mixture(TIME, takes, 20)
    np.testing.assert_allclose(mixture.regress(TIME)[:, 1], 0.1 * WAVES[:, 1], atol=0.002)
    scatter = np.sqrt(mixture.schur[:, 1, 1] * mixture.time_variances)
    np.testing.assert_allclose(scatter, 0.05, rtol=0.01)

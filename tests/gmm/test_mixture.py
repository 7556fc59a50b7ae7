import gmr
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelftwin.core.errors import InputError
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.skill import Skill

MIXTURE = Skill.bundled().mixture


def two_lines():
    """Unit variances in time; x has slope 2 through (0, 1), and slope 0 through (2, 5)."""
    covariances = np.array([np.eye(7), np.eye(7)])
    covariances[0, :2, :2] = [[1, 2], [2, 5]]
    means = np.zeros((2, 7))
    means[:, :2] = [[0, 1], [2, 5]]
    return Mixture(np.array([0.25, 0.75]), means, covariances)


def test_regression_matches_a_hand_calculation():
    # Half way, both densities are equal, so the priors weigh the lines' values 3 and 5.
    assert two_lines().regress([1.0])[0, 0] == pytest.approx(0.25 * 3 + 0.75 * 5)


def test_regression_matches_the_gmr_package():
    theirs = gmr.GMM(len(MIXTURE), MIXTURE.priors, MIXTURE.means, MIXTURE.covariances)
    time = np.linspace(0, 7, 141)
    expected = theirs.predict(np.array([0]), time[:, None])
    np.testing.assert_allclose(MIXTURE.regress(time), expected, atol=1e-9)


def test_a_time_far_from_every_component_follows_the_nearest_line():
    np.testing.assert_allclose(two_lines().regress([-1e6, 1e6])[:, 0], [1 - 2e6, 5])


@given(seed=st.integers(0, 2**32 - 1), size=st.floats(1e-3, 100))
def test_any_new_slopes_keep_the_schur_complement_and_positive_definiteness(seed, size):
    centres, slopes = size * np.random.default_rng(seed).standard_normal((2, len(MIXTURE), 6))
    moved = MIXTURE.moved(centres, slopes)
    assert np.linalg.eigvalsh(moved.covariances).min() > 0
    np.testing.assert_allclose(moved.schur, MIXTURE.schur, atol=1e-9)
    np.testing.assert_allclose(moved.slopes, slopes)
    np.testing.assert_array_equal(moved.weights([0, 3, 7]), MIXTURE.weights([0, 3, 7]))


def test_components_out_of_order_are_refused_unless_sorted():
    backward = MIXTURE.priors[::-1], MIXTURE.means[::-1], MIXTURE.covariances[::-1]
    with pytest.raises(InputError, match="ordered by time"):
        Mixture(*backward)
    np.testing.assert_array_equal(Mixture.sorted(*backward).covariances, MIXTURE.covariances)

"""Step 1 of the method: k-means, then expectation-maximization (Dempster, Laird and Rubin, 1977).

scikit-learn does both, but for EM over several takes: it cannot tie their rows together, and
untied, EM spends its components on telling the takes apart instead of following the move.
"""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.poses import Array
from shelftwin.gmm.coordinates import IN_METRES, arc_length
from shelftwin.gmm.mixture import Mixture, normalized

RESOLUTION = 0.002  # m, assumed: no component is thinner than this, even on a constant axis
TIME_WEIGHT = 0.5  # in k-means, the whole duration counts as this share of the path's length
ROUNDS = 40  # past this many, the regression no longer improves and components only trade places
END_WEIGHT = 10.0  # of the first and the last row, where a miss would shift a whole path


def fit_mixture(time: Array, takes: Array, components: int) -> Mixture:
    """Step 1: p(t, x) = Σ_g π_g N(t, x | μ_g, Σ_g), for aligned takes (D, N, 6) at times (N,)."""
    path = takes.mean(axis=0) * IN_METRES
    points = np.column_stack([TIME_WEIGHT * arc_length(path)[-1] * time / time[-1], path])
    rows = np.array([np.column_stack([time, take]) for take in takes])
    floor = np.diag([np.diff(time).mean() ** 2 / 12, *(RESOLUTION / IN_METRES) ** 2])
    em = tied_em if len(takes) > 1 else plain_em
    responsibilities = em(rows, np.eye(components)[k_means(points, components)], floor)
    responsibilities[[0, -1]] *= END_WEIGHT  # only now, or a component would shrink onto an end
    return Mixture.sorted(*maximize(rows, responsibilities, floor))


def k_means(points: Array, count: int) -> NDArray[np.intp]:
    """(N,) Labels for a path (N, K). Begun from stretches of equal length, it needs no seed."""
    from sklearn.cluster import KMeans

    along = arc_length(points)
    labels = np.minimum(count * along / max(along[-1], 1e-12), count - 1).astype(int)
    if len(np.unique(labels)) < count:
        labels = np.arange(len(points)) * count // len(points)
    centres = [points[labels == label].mean(axis=0) for label in range(count)]
    return KMeans(count, init=centres, n_init=1, max_iter=ROUNDS - 1, tol=0).fit_predict(points)


def plain_em(rows: Array, responsibilities: Array, floor: Array) -> Array:
    """(D · N, G) Each row's responsibilities. `floor` must be diagonal; see `maximize`."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    rows = rows / np.sqrt(np.diag(floor))  # scikit-learn has one floor for all columns
    priors, means, covariances = maximize(rows, responsibilities, np.eye(len(floor)))
    model = GaussianMixture(len(priors), reg_covar=1.0, max_iter=ROUNDS - 1, tol=0)
    precisions = np.linalg.inv(covariances)
    model.set_params(weights_init=priors, means_init=means, precisions_init=precisions)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return model.fit(np.concatenate(rows)).predict_proba(np.concatenate(rows))


def tied_em(
    rows: Array, responsibilities: Array, floor: Array, coupled: Array | float = 1.0
) -> Array:
    """(N, G) Each moment's responsibilities, shared by the takes' rows then; see `maximize`."""
    for _ in range(ROUNDS):
        priors, means, covariances = maximize(rows, responsibilities, floor, coupled)
        logs = _log_densities(np.concatenate(rows), means, covariances)
        responsibilities = normalized(np.log(priors) + logs.reshape(*rows.shape[:2], -1).mean(0))
    return responsibilities


def maximize(
    rows: Array, responsibilities: Array, floor: Array, coupled: Array | float = 1.0
) -> tuple[Array, Array, Array]:
    """The M-step: priors (G,), means (G, K) and covariances (G, K, K) of takes, `rows` (D, N, K).

    `floor` (K, K) is added to every covariance. Where `coupled` (K, K) is zero, two columns are
    held independent.
    """
    weights = np.tile(responsibilities, (len(rows), 1)) + 1e-15  # an empty component stays finite
    rows, totals = np.concatenate(rows), weights.sum(axis=0)
    means = weights.T @ rows / totals[:, None]
    offsets = rows - means[:, None]
    scatter = (offsets * weights.T[:, :, None]).mT @ offsets / totals[:, None, None]
    return totals / totals.sum(), means, coupled * (scatter + scatter.mT) / 2 + floor


def _log_densities(rows: Array, means: Array, covariances: Array) -> Array:
    """(M, G) log N(row | mean_g, covariance_g) for rows (M, K), but for a constant."""
    roots = np.linalg.cholesky(covariances)
    whitened = (rows - means[:, None]) @ np.linalg.inv(roots).mT
    log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return -0.5 * np.einsum("gmk,gmk->mg", whitened, whitened) - log_roots

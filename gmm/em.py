"""Fitting the mixture: k-means, then expectation-maximization.

Importing scikit-learn takes many times longer than this whole fit, so both are written out here,
and the tests hold them to scikit-learn's.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.poses import Array
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.mixture import Mixture, normalized

RESOLUTION = 0.002  # m, assumed: no component is thinner than this, even on a constant axis
TIME_WEIGHT = 0.5  # in k-means, the whole duration counts as this share of the path's length
# Past this many rounds the regression no longer improves, and components only trade places.
ROUNDS = 40
END_WEIGHT = 10.0  # of the first and the last row, where a miss would shift a whole bent path


def fit_mixture(time: Array, takes: Array, components: int) -> Mixture:
    """The mixture of aligned demonstrations: `takes` is (D, N, 6), at the times (N,) from zero."""
    path = takes.mean(axis=0) * IN_METRES
    points = np.column_stack([TIME_WEIGHT * _lengths(path)[-1] * time / time[-1], path])
    labels = k_means(points, stretches(points, components))
    rows = np.array([np.column_stack([time, take]) for take in takes])
    floor = np.diag([np.diff(time).mean() ** 2 / 12, *(RESOLUTION / IN_METRES) ** 2])
    shares = expectation_maximization(rows, np.eye(components)[labels], floor)
    shares[[0, -1]] *= END_WEIGHT  # only now, or a component would shrink onto an end
    return Mixture.sorted(*maximize(rows, shares, floor))


def stretches(points: Array, count: int) -> NDArray[np.intp]:
    """(N,) Labels that cut a path (N, K) into `count` stretches of about equal length.

    Started from these, a fit needs no seed, and changes little when the takes change little.
    """
    along = _lengths(points)
    labels = np.minimum(count * along / max(along[-1], 1e-12), count - 1).astype(np.intp)
    by_rows = np.arange(len(points)) * count // len(points)
    return labels if len(np.unique(labels)) == count else by_rows


def k_means(points: Array, labels: NDArray[np.intp]) -> NDArray[np.intp]:
    """(N,) Lloyd's iteration on points (N, K) from `labels`, stopped before a cluster empties."""
    count = labels.max() + 1
    for _ in range(ROUNDS):
        members = np.eye(count)[labels]
        centres = members.T @ points / members.sum(axis=0)[:, None]
        nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
        if (nearest == labels).all() or len(np.unique(nearest)) < count:
            break
        labels = nearest
    return labels


def expectation_maximization(
    rows: Array, shares: Array, floor: Array, coupled: Array | float = 1.0, rounds: int = ROUNDS
) -> Array:
    """(N, G) Each component's share of each moment, improved from `shares`. See `maximize`.

    The takes' rows at one moment go to the components together. Left free, EM spends its
    components on telling the takes apart, and not on following the move.
    """
    for _ in range(rounds):
        priors, means, covariances = maximize(rows, shares, floor, coupled)
        logs = _log_densities(np.concatenate(rows), means, covariances).reshape(-1, *shares.shape)
        shares = normalized(np.log(priors) + logs.mean(axis=0))
    return shares


def maximize(
    rows: Array, shares: Array, floor: Array, coupled: Array | float = 1.0
) -> tuple[Array, Array, Array]:
    """The likeliest priors (G,), means (G, K) and covariances (G, K, K) of takes, `rows` (D, N, K).

    `floor` (K, K) is added to every covariance. Where `coupled` (K, K) is zero, two columns are
    held independent.
    """
    shares = np.tile(shares, (len(rows), 1)) + 1e-15  # a component with no rows stays finite
    rows, totals = np.concatenate(rows), shares.sum(axis=0)
    means = shares.T @ rows / totals[:, None]
    offsets = rows - means[:, None]
    scatter = (offsets * shares.T[:, :, None]).mT @ offsets / totals[:, None, None]
    return totals / totals.sum(), means, coupled * (scatter + scatter.mT) / 2 + floor


def _log_densities(rows: Array, means: Array, covariances: Array) -> Array:
    """(M, G) log N(row | mean_g, covariance_g) for rows (M, K), but for a constant."""
    roots = np.linalg.cholesky(covariances)
    whitened = (rows - means[:, None]) @ np.linalg.inv(roots).mT
    log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return -0.5 * np.einsum("gmk,gmk->mg", whitened, whitened) - log_roots


def _lengths(points: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])

"""A Gaussian mixture over time and pose, and the regression of pose on time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, frozen_array


@dataclass(frozen=True, eq=False)
class Mixture:
    """G Gaussians over rows (t, x), ordered by time. x is a position and a rotation vector.

    Attributes:
        priors: (G,) The weights π_g, which sum to 1.
        means: (G, 7) The means (t_g, x_g), in s, m and rad.
        covariances: (G, 7, 7) Σ_g = Σ_tt,g · [[1, m_gᵀ], [m_g, C_g]], positive definite.
    """

    priors: Array
    means: Array
    covariances: Array

    def __post_init__(self) -> None:
        count = np.size(self.priors)
        for name, shape in {"priors": (), "means": (7,), "covariances": (7, 7)}.items():
            object.__setattr__(self, name, frozen_array(name, getattr(self, name), (count, *shape)))
        if (self.priors <= 0).any() or abs(self.priors.sum() - 1) > 1e-6:
            raise InputError("priors must be positive and sum to 1")
        if (np.diff(self.times) < 0).any():
            raise InputError("means must be ordered by time")
        if not np.allclose(self.covariances, self.covariances.mT, rtol=1e-9, atol=1e-15):
            raise InputError("covariances must be symmetric")
        try:
            np.linalg.cholesky(self.covariances)
        except np.linalg.LinAlgError:
            raise InputError("covariances must be positive definite") from None

    @classmethod
    def sorted(cls, priors: Array, means: Array, covariances: Array) -> Mixture:
        """The mixture of components that come in any order."""
        order = np.argsort(means[:, 0])
        return cls(priors[order], means[order], covariances[order])

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def times(self) -> Array:
        """(G,) t_g."""
        return self.means[:, 0]

    @property
    def centres(self) -> Array:
        """(G, 6) x_g."""
        return self.means[:, 1:]

    @property
    def time_variances(self) -> Array:
        """(G,) Σ_tt,g."""
        return self.covariances[:, 0, 0]

    @property
    def slopes(self) -> Array:
        """(G, 6) m_g = Σ_xt,g / Σ_tt,g: each component's velocity."""
        return self.covariances[:, 1:, 0] / self.time_variances[:, None]

    @property
    def schur(self) -> Array:
        """(G, 6, 6) C_g − m_g m_gᵀ: the scatter about each component's line, over Σ_tt,g."""
        scaled = self.covariances[:, 1:, 1:] / self.time_variances[:, None, None]
        return scaled - _outer(self.slopes)

    def weights(self, time: ArrayLike) -> Array:
        """(N, G) h_g(t) ∝ π_g N(t | t_g, Σ_tt,g). Each row sums to 1."""
        squares = self._lags(time) ** 2 / self.time_variances
        return normalized(np.log(self.priors) - 0.5 * (squares + np.log(self.time_variances)))

    def blend(self, time: ArrayLike, centres: Array, slopes: Array) -> Array:
        """(N, K) Σ_g h_g(t) [centres_g + slopes_g (t − t_g)], for any lines of shape (G, K)."""
        weights = self.weights(time)
        return weights @ centres + (weights * self._lags(time)) @ slopes

    def regress(self, time: ArrayLike) -> Array:
        """Step 4: x̂(t) = Σ_g h_g(t) [x_g + m_g (t − t_g)], (N, 6), the expected x at each time."""
        return self.blend(time, self.centres, self.slopes)

    def moved(self, centres: Array, slopes: Array) -> Mixture:
        """The mixture with other x_g and m_g, (G, 6) each.

        C'_g = C_g + m'_g m'_gᵀ − m_g m_gᵀ keeps the Schur complement, and with it Σ'_g stays
        positive definite. π_g, t_g and Σ_tt,g do not change.
        """
        shapes = _outer(np.column_stack([np.ones(len(self)), slopes]))
        shapes[:, 1:, 1:] += self.schur
        covariances = self.time_variances[:, None, None] * (shapes + shapes.mT) / 2
        return Mixture(self.priors, np.column_stack([self.times, centres]), covariances)

    def _lags(self, time: ArrayLike) -> Array:
        return np.asarray(time, dtype=float).reshape(-1, 1) - self.times


def normalized(logs: Array) -> Array:
    """(N, G) Shares that sum to 1 in each row, from their logarithms."""
    # Far from every component the densities underflow, but their ratios do not.
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]

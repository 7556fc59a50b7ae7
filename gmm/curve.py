"""A path as a mixture over progress, whose components can be moved one by one.

EM spends few components on a stretch that is straight and lets them hand over abruptly, which
suits replaying a path but not reshaping it. A `Curve` is the same path refined into evenly spaced,
well overlapping components. Its regression is smooth, and linear in the components' centres.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array
from shelftwin.gmm.coordinates import IN_METRES, arc_length
from shelftwin.gmm.mixture import Mixture

OVERLAP = 0.7  # a component's width over their spacing; narrower ones make the path ripple
SMOOTHING = 0.4
EASE = 0.08  # the share of the time, at each end, in which the pace gathers and dies away
_ENDS = np.array([0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Curve:
    """A mixture over (u, x): progress from 0 to 1, and coordinates counted from `origin`."""

    mixture: Mixture
    origin: Rotation

    @classmethod
    def through(cls, progress: Array, x: Array, origin: Rotation, scatter: Array) -> Curve:
        """The curve nearest to `x` (N, 6), with one component for each (6, 6) of `scatter`."""
        blank = cls(_even_mixture(scatter), origin)
        return blank.moved(blank.fit(progress, x))

    @property
    def centres(self) -> Array:
        return self.mixture.centres

    @property
    def freedoms(self) -> Array:
        """(G, G − 2) A basis of the moves of the centres that leave both ends in place."""
        return _pinning(len(self.mixture))[2]

    def basis(self, progress: ArrayLike) -> Array:
        """(N, G) B, such that the regression at `progress` is B @ centres."""
        return self.mixture.blend(progress, np.eye(len(self.mixture)), _secants(len(self.mixture)))

    def at(self, progress: ArrayLike) -> Array:
        return self.mixture.regress(progress)

    def fit(self, progress: Array, values: Array, smoothing: float = SMOOTHING) -> Array:
        """(G, K) The centres that come nearest to `values` (N, K), and meet its first and last.

        The rows are taken as evenly timed. Ripples quicker than `smoothing`, in units of the mean
        time from one component to the next, are left out by a penalty on jerk.
        """
        basis = self.basis(progress)
        jerk = (smoothing * len(basis) / len(self.mixture)) ** 3 * np.diff(basis, 3, axis=0)
        rows, wanted = np.vstack([basis, jerk]), np.pad(values, [(0, len(jerk)), (0, 0)])
        pinned = _pinning(len(self.mixture))[1] @ values[[0, -1]]
        free = np.linalg.lstsq(rows @ self.freedoms, wanted - rows @ pinned)[0]
        return pinned + self.freedoms @ free

    def moved(self, centres: Array) -> Curve:
        """The curve with other centres, each covariance turned to face its new neighbours."""
        return Curve(self.mixture.moved(centres, _secants(len(centres)) @ centres), self.origin)

    def pinned(self, centres: Array, ends: Array) -> Array:
        """`centres` (G, K), moved as little as puts the regression's ends on `ends` (2, K)."""
        basis, inverse, _ = _pinning(len(self.mixture))
        return centres + inverse @ (ends - basis @ centres)


def _even_mixture(scatter: Array) -> Mixture:
    """Evenly spaced components at x = 0, one for each (6, 6) of `scatter`."""
    count = len(scatter)
    means, covariances = np.zeros((count, 7)), np.zeros((count, 7, 7))
    means[:, 0] = np.linspace(0.0, 1.0, count)
    covariances[:, 0, 0] = (OVERLAP / (count - 1)) ** 2
    covariances[:, 1:, 1:] = scatter
    return Mixture(np.full(count, 1 / count), means, covariances)


@cache
def _secants(count: int) -> Array:
    """(G, G) The components' slopes for each centre: the secants through their neighbours."""
    return np.asarray(np.gradient(np.eye(count), 1 / (count - 1), axis=0))


@cache
def _pinning(count: int) -> tuple[Array, Array, Array]:
    """The basis at the two ends (2, G), its pseudoinverse, and its null space."""
    mixture = _even_mixture(np.tile(np.eye(6), (count, 1, 1)))
    basis = mixture.blend(_ENDS, np.eye(count), _secants(count))
    return basis, np.linalg.pinv(basis).astype(float), null_space(basis)


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """A move's timing: its `progress` (M,) at even steps of its `duration` in seconds."""

    progress: Array
    duration: float

    @classmethod
    def of(cls, measures: list[Array], duration: float) -> SpeedProfile:
        """The smoothed mean of time itself and of some rising `measures` (M,) of a move."""
        steps = 1 / (len(measures[0]) - 1) + sum(np.diff(m) / max(m[-1], 1e-9) for m in measures)
        progress = np.append(0.0, np.cumsum(gaussian_filter1d(steps, 0.03 * len(measures[0]))))
        return cls(progress / progress[-1], duration)

    def at(self, share: Array) -> Array:
        """The progress at shares of the duration. It leaves and arrives with no speed or push."""
        return self._spline(share - _lag(share) + _lag(1 - share))

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(np.linspace(0.0, 1.0, len(self.progress)), self.progress)


def distance_along(x: Array) -> Array:
    """(N,) How far coordinates (N, 6) have come by each row, in metres."""
    return arc_length(x * IN_METRES)


def _lag(share: Array) -> Array:
    """How far a clock that starts from rest is behind; it has caught up by `EASE`."""
    part = np.clip(share / EASE, 0.0, 1.0)
    return share * (1 - part) ** 3 * (1 + 3 * part)

"""Smooth ways to go from 0 to 1."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.core.poses import Array


def minimum_jerk(share: ArrayLike) -> Array:
    """The rise of least squared jerk as `share` goes from 0 to 1; level before and after.

    The quintic of Flash and Hogan, "The coordination of arm movements" (1985).
    """
    s = np.clip(share, 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s**2)

"""A check on a tag's size that needs no geometry of the cell: the edges of the face around it.

A picture cannot tell a small tag nearby from a large one far off. The box's height above its
surface usually can, but not for a camera at the tag's own height. The face's size is known too,
so where its edges show, their distance from the tag gives the tag's size.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import BLACK_CELLS, CELLS

_FACTORS = np.geomspace(0.7, 1.43, 145)  # on the tag's size, 0.5% apart
_SLACK = 0.06  # a carton is that far from its nominal size, or the tag from its centre
_ALONG = np.linspace(-0.8, 0.8, 17)  # of each half edge
_ACROSS = 2.0  # pixels on either side of an edge
_CLEAR = 10.0  # grey levels, the least step that counts as an edge


def size_factor(
    grey: NDArray[np.uint8], intrinsics: Intrinsics, tag: Pose, size: float, face: Array
) -> float | None:
    """The tag's true size over `size`: 1 if the face's edges agree, None if they do not show.

    `tag` is its pose in the optical frame, and `face` (2,) the width and the height of the face.
    """
    halves = face / 2 / _FACTORS[:, None]
    gap = _ACROSS * tag.position[2] / intrinsics.fx
    sides = [(axis, sign) for axis in (0, 1) for sign in (-1, 1)]
    steps = np.array([_step(grey, intrinsics, tag, halves, gap, *side) for side in sides])
    on_paper = 1.03 * size / 2 * CELLS / BLACK_CELLS + gap > halves.T
    steps[np.repeat(on_paper, 2, axis=0)] = 0.0

    near = np.abs(np.log(_FACTORS[:, None] / _FACTORS)) <= 0.02
    left, right, top, bottom = (steps[:, None] * near).max(axis=2)
    framed = np.minimum.reduce([left, right, np.maximum(top, bottom)])
    as_given = steps[:2, np.abs(np.log(_FACTORS)) <= _SLACK].max(axis=1)
    if as_given.min() >= _CLEAR:
        return 1.0
    if framed.max() >= max(_CLEAR, 2 * as_given.max()):
        return float(np.median(_FACTORS[framed >= 0.9 * framed.max()]))
    return None


def _step(
    grey: NDArray,
    intrinsics: Intrinsics,
    tag: Pose,
    halves: Array,
    gap: float,
    axis: int,
    sign: int,
) -> Array:
    """(K,) The median step in grey across one side, for each of K half sizes (K, 2) of the face."""
    points = np.zeros((2, len(halves), len(_ALONG), 3))
    points[..., axis] = sign * (halves[:, axis, None] + np.reshape([-gap, gap], (2, 1, 1)))
    points[..., 1 - axis] = halves[:, 1 - axis, None] * _ALONG
    pixels = intrinsics.project(points @ tag.rotation.as_matrix().T + tag.position)
    places = np.nan_to_num(np.moveaxis(pixels[..., ::-1], -1, 0), nan=-1.0)
    inner, outer = map_coordinates(grey, places, float, order=1, cval=np.nan)
    return np.abs(np.median(np.nan_to_num(outer - inner), axis=1))

"""A tag's corners to a few hundredths of a pixel, by fitting its whole pattern to the picture.

The detector fits straight lines to the black square's four sides. Those bend with the lens, and
move inward as white blooms over black, which reads as millimetres of distance. Here the blurred
pattern is aligned to the raw pixels through the lens (direct alignment, after Lucas and Kanade,
1981). Its inner edges run both ways, so the bloom can be told from the size. Each cell has a grey
level of its own, which absorbs shading and shadows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Array
from shelftwin.core.tags import BLACK_CELLS, CELLS, CORNERS, tag_pattern
from shelftwin.perception.detection import Detection
from shelftwin.perception.libraries import cv2

_CORNERS = BLACK_CELLS * CORNERS[:, :2]  # in cells from the tag's centre, as all tag points here
_EDGES = np.arange(1, CELLS) - CELLS / 2
_REACH = BLACK_CELLS / 2 + 0.4  # the rest of the border is blurred with what lies around it
_MOST_PIXELS = 12_000
_SMOOTHING = 0.55  # of the distance between samples, against aliasing
_STEPS = 20
_CONVERGED = 0.003  # pixels
_LEVEL_SPREAD = 0.1  # of the contrast: a cell's level about that of its colour
_CORNER_FLOOR = 0.03  # pixels; assumed, for what no residual shows
_GEOMETRY = 8  # the homography's parameters come first; then two blurs, the bloom, the levels


class UnclearTag(Exception):
    """A tag was found, and cannot be measured. The text continues "the tag ..."."""


@dataclass(frozen=True, eq=False)
class Quad:
    """A tag's corners as `rays` (4, 2), free of the lens, with their `covariance` (8, 8)."""

    rays: Array
    covariance: Array

    def turned(self, quarters: int) -> Quad:
        """With the corners renamed, as if the tag were read from another side."""
        return Quad(np.roll(self.rays, quarters, 0), np.roll(self.covariance, 2 * quarters, (0, 1)))


class _Samples(NamedTuple):
    """N pixels: where the detection puts each on the tag, their grey, and cells for each pixel."""

    points: Array  # (N, 2)
    grey: Array  # (N,)
    cell_rate: Array  # (N, 2)


def refine(grey: NDArray[np.uint8], tag: Detection, intrinsics: Intrinsics) -> Quad:
    """Measure a detected tag. Raises `UnclearTag` if that cannot be done."""
    rays = intrinsics.rays(tag.corners)
    if np.isnan(rays).any():
        raise UnclearTag("is in a corner of the picture that the lens's calibration does not cover")
    square, seen = _CORNERS.astype(np.float32), rays.astype(np.float32)
    to_rays = cv2.getPerspectiveTransform(square, seen).astype(float)
    samples = _sample(grey, tag, intrinsics, to_rays)
    try:
        warp, covariance = _align(samples, tag_pattern(tag.id))
    except np.linalg.LinAlgError as error:
        raise UnclearTag("is too small or too blurred to measure") from error

    def corners(warp: Array) -> Array:
        return _apply(to_rays @ np.linalg.inv(_homography(warp)), _CORNERS).ravel()

    step = 1e-6
    jacobian = np.column_stack([corners(warp + step * e) - corners(warp) for e in np.eye(8)]) / step
    floor = (_CORNER_FLOOR / intrinsics.fx) ** 2 * np.eye(8)
    return Quad(corners(warp).reshape(4, 2), jacobian @ covariance @ jacobian.T + floor)


def _sample(grey: NDArray, tag: Detection, intrinsics: Intrinsics, to_rays: Array) -> _Samples:
    pad = 0.2 * tag.edges.max() + 4
    low = np.maximum(tag.corners.min(axis=0) - pad, 0).astype(int)
    high = np.minimum(tag.corners.max(axis=0) + pad, grey.shape[::-1]).astype(int)
    area = cv2.contourArea(tag.corners.astype(np.float32)) * (2 * _REACH / BLACK_CELLS) ** 2
    stride = max(math.ceil(math.sqrt(area / _MOST_PIXELS)), 1)
    patch = grey[low[1] : high[1], low[0] : high[0]].astype(float)
    patch = cv2.GaussianBlur(patch, (0, 0), _SMOOTHING * stride)[::stride, ::stride]
    pixels = np.stack(np.meshgrid(*map(np.arange, low, high, (stride, stride))), axis=-1)
    points = _apply(np.linalg.inv(to_rays).astype(float), intrinsics.rays(pixels))
    cell_rate = np.hypot(*np.gradient(points, stride, axis=(0, 1)))
    inside = (np.abs(points) < _REACH).all(axis=-1) & np.isfinite(cell_rate).all(axis=-1)
    return _Samples(points[inside], patch[inside], cell_rate[inside])


def _align(samples: _Samples, pattern: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The warp (8,) that corrects the samples' points, and its covariance, by Gauss-Newton."""
    column, row = (samples.points + CELLS / 2).astype(int).T
    black, white = (np.median(samples.grey[pattern[row, column] == each]) for each in (False, True))
    if not white > black:
        raise UnclearTag("is too faint to measure")
    grey, colours = (samples.grey - black) / (white - black), pattern.ravel().astype(float)
    first_blur = math.log(max(1.0, 0.1 / samples.cell_rate.mean()))
    values = np.concatenate([np.zeros(_GEOMETRY), [first_blur] * 2, [0.0], colours])
    prior = np.concatenate([np.zeros(_GEOMETRY), [1.0, 1.0, 1.0], [_LEVEL_SPREAD**-2] * CELLS**2])
    expected = values.copy()
    for _ in range(_STEPS):
        model, jacobian = _predict(samples, colours, values)
        misses = grey - model
        noise = max(1.48 * float(np.median(np.abs(misses))), 0.01)
        weights = 1 / (1 + (misses / (0.08 + 2.5 * noise)) ** 2) ** 2  # Geman-McClure
        weighted = jacobian * weights[:, None].astype(np.float32)
        stiffness = 4 * noise**2 * prior
        normal = (weighted.T @ jacobian) + np.diag(stiffness)
        step = np.linalg.solve(normal, weighted.T @ misses + stiffness * (expected - values))
        step[_GEOMETRY : _GEOMETRY + 2] = step[_GEOMETRY : _GEOMETRY + 2].clip(-0.5, 0.5)
        values += step
        moved = np.abs(_apply(_homography(step), _CORNERS) - _CORNERS).max()
        if moved < _CONVERGED * samples.cell_rate.mean():
            break
    off_colour = np.where(pattern[row, column], 1 - grey, grey)
    _check_whole(samples, values, misses, off_colour, noise)
    # Only the edges fix the warp, so their residual counts. Smoothing ties neighbours together.
    on_edge = weights * (jacobian[:, 2] ** 2 + jacobian[:, 5] ** 2)
    variance = np.average(misses**2, weights=on_edge) * 4 * math.pi * _SMOOTHING**2
    return values[:_GEOMETRY], variance * np.linalg.inv(normal)[:_GEOMETRY, :_GEOMETRY]


def _check_whole(
    samples: _Samples, values: Array, misses: Array, off_colour: Array, noise: float
) -> None:
    """Raise if the fit left the detection, or if much of the tag is not as its pattern says."""
    drift = np.abs(_apply(_homography(values), _CORNERS) - _CORNERS).max()
    mid_cell = (np.abs(samples.points % 1 - 0.5) < 0.25).all(axis=1)
    wrong = np.mean(np.abs(misses) > 0.3 + 3 * noise)
    wrong += np.mean(off_colour[mid_cell] > 0.75 + 3 * noise) if mid_cell.any() else 0.0
    if not (drift < 1 and wrong < 0.03):
        raise UnclearTag("is partly hidden, or spoiled by glare, deep shadow or blur")


def _predict(samples: _Samples, colours: Array, values: Array) -> tuple[Array, NDArray[np.float32]]:
    """The grey (N,) that `values` give, from 0 for black to 1 for white, and its Jacobian."""
    blurs, bloom = np.exp(values[_GEOMETRY : _GEOMETRY + 2]), values[_GEOMETRY + 2]
    levels, pattern = (each.reshape(CELLS, CELLS) for each in (values[-(CELLS**2) :], colours))
    u, v = samples.points.T
    depth = 1 + values[6] * u + values[7] * v
    x, y = _apply(_homography(values), samples.points).T
    across, d_across, b_across = _coverage(x, blurs[0] * samples.cell_rate[:, 0])
    down, d_down, b_down = _coverage(y, blurs[1] * samples.cell_rate[:, 1])
    white, light = _mix(pattern, down, across), _mix(levels * pattern, down, across)
    dark = _mix(levels, down, across) - light
    fringe = light * (1 - white) - dark * white  # the local contrast, times w (1 - w)
    contrast = fringe / np.maximum(white * (1 - white), 1e-6)

    def rate(down: Array, across: Array) -> Array:
        blooming = bloom * contrast * (1 - 2 * white)
        return _mix(levels, down, across) + blooming * _mix(pattern, down, across)

    by_x, by_y = rate(down, d_across) / depth, rate(d_down, across) / depth
    by_depth = -(by_x * x + by_y * y)
    jacobian = np.empty((len(u), len(values)), dtype=np.float32)
    jacobian[:, : _GEOMETRY + 3] = np.column_stack(
        [
            *(by_x * u, by_x * v, by_x),
            *(by_y * u, by_y * v, by_y),
            *(by_depth * u, by_depth * v),
            *(rate(down, b_across), rate(b_down, across), fringe),
        ]
    )
    jacobian[:, _GEOMETRY + 3 :] = (down[:, :, None] * across[:, None]).reshape(len(u), -1)
    return light + dark + bloom * fringe, jacobian


def _mix(cells: Array, down: Array, across: Array) -> Array:
    """(N,) The values of the `cells` (10, 10), weighted by each row's and each column's share."""
    return np.einsum("ni,ni->n", down @ cells, across)


def _coverage(place: Array, blur: Array) -> tuple[Array, Array, Array]:
    """(N, 10) each: every cell's share of a Gaussian, and its rates by `place` and log `blur`."""
    offsets = ((_EDGES - place[:, None]) / blur[:, None]).clip(-5, 5)
    density = np.exp(-(offsets**2) / 2) / math.sqrt(2 * math.pi)
    return (
        np.diff(ndtr(offsets), prepend=0, append=1),
        np.diff(-density / blur[:, None], prepend=0, append=0),
        np.diff(-density * offsets, prepend=0, append=0),
    )


def _homography(values: Array) -> Array:
    return np.eye(3) + np.append(values[:_GEOMETRY], 0.0).reshape(3, 3)


def _apply(homography: Array, points: Array) -> Array:
    mapped = points @ homography[:, :2].T + homography[:, 2]
    return mapped[..., :2] / mapped[..., 2:]

"""Arithmetic on a soup of triangles (F, 3, 3), which need be neither closed nor oriented."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.poses import Array

_BATCH = 500_000  # points


def areas_and_normals(triangles: Array) -> tuple[Array, Array]:
    crossed = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    doubled = np.linalg.norm(crossed, axis=1)
    return doubled / 2, crossed / np.maximum(doubled, 1e-30)[:, None]


def samples(triangles: Array, spacing: float) -> Iterator[tuple[Array, NDArray[np.intp]]]:
    """Batches of points (N, 3) no more than `spacing` apart, with the triangle of each (N,).

    They stand in rows square to the longest side, so a sliver takes no more than it needs.
    """
    sides = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
    start, end, apex = _rolled(triangles, sides.argmax(axis=1)).swapaxes(0, 1)
    base, length = end - start, sides.max(axis=1)
    foot = np.clip(((apex - start) * base).sum(axis=1) / length**2, 1e-9, 1 - 1e-9)
    rise = apex - start - foot[:, None] * base
    along, up = (
        np.ceil(x / spacing).astype(int) + 1 for x in (length, np.linalg.norm(rise, axis=1))
    )
    counts = along * up
    breaks = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    for batch in np.split(np.arange(len(triangles)), breaks):
        k = np.repeat(batch, counts[batch])
        index = np.arange(len(k)) - np.repeat(
            np.cumsum(counts[batch]) - counts[batch], counts[batch]
        )
        u, v = index // up[k] / (along[k] - 1), index % up[k] / np.maximum(up[k] - 1, 1)
        v *= np.minimum(u / foot[k], (1 - u) / (1 - foot[k]))
        yield start[k] + u[:, None] * base[k] + v[:, None] * rise[k], k


def clip(triangles: Array, axes: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The parts inside and outside a cuboid, whose `axes` are rows with the limits along them."""
    local = triangles @ axes.T
    apart = np.any((local < low).all(axis=1) | (local > high).all(axis=1), axis=1)
    inside, outside = triangles[~apart], [triangles[apart]]
    for normal, limit in zip([*axes, *-axes], [*high, *-low], strict=True):
        inside, beyond = _split(inside, inside @ normal - limit)
        outside.append(beyond)
    return inside, np.concatenate(outside)


def winding_number(triangles: Array, point: Array) -> float:
    """1 inside a mesh whose normals point out and 0 outside (Van Oosterom and Strackee, 1983)."""
    rays = triangles - point
    a, b, c = (rays / np.linalg.norm(rays, axis=2, keepdims=True)).swapaxes(0, 1)
    spread = 1 + (a * b + b * c + c * a).sum(axis=1)
    return float(np.arctan2((a * np.cross(b, c)).sum(axis=1), spread).sum() / (2 * np.pi))


def _split(triangles: Array, heights: Array) -> tuple[Array, Array]:
    """The parts below and above a plane, given each corner's height (F, 3) over it."""
    above = heights > 0
    count = above.sum(axis=1)
    cut = (count == 1) | (count == 2)
    tip_above = count[cut] == 1
    tip = (above[cut] == tip_above[:, None]).argmax(axis=1)  # the corner alone on its side
    (a, b, c), (ha, hb, hc) = (_rolled(x[cut], tip).swapaxes(0, 1) for x in (triangles, heights))
    ab, ac = a + (ha / (ha - hb))[:, None] * (b - a), a + (ha / (ha - hc))[:, None] * (c - a)
    parts = np.concatenate([np.stack(x, axis=1) for x in ((a, ab, ac), (ab, b, c), (ab, c, ac))])
    up = np.concatenate([tip_above, ~tip_above, ~tip_above])
    return np.concatenate([triangles[count == 0], parts[~up]]), np.concatenate(
        [triangles[count == 3], parts[up]]
    )


def _rolled(rows: Array, first: NDArray[np.intp]) -> Array:
    return rows[np.arange(len(rows))[:, None], (first[:, None] + np.arange(3)) % 3]

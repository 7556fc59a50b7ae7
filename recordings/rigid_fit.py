"""A rigid body's pose from three or more of its markers, through occlusions, swaps and strays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.recordings.recording import Body, Markers, Mask, whole

MOST_MARKERS = 100
TOLERANCE = (0.008, 0.025)  # m, assumed: how far a marker may be from its place; noise widens it
STRAY_SHARE = 0.2  # a marker that is off the body in more of its frames is not on the body
_THINNEST = 0.03  # width over length: markers in a thinner cloud leave the roll about it open
_SAMPLE, _BLOCK = 240, 4096  # frames
_REACH = 10  # frames over which a known pose still tells which marker is which


@dataclass(frozen=True, eq=False)
class MarkerFit:
    """A body whose origin is its markers' centre, and whose axes are the file's when first seen.

    Attributes:
        shape: Where each marker sits on the body, (3,) m.
        strays: The markers that do not move with the others, and were left out.
        residual: The root mean square distance of the markers in use from their places, in m.
        mended: In how many frames a swapped or stray marker was set aside or relabelled.
    """

    body: Body
    shape: dict[str, Array]
    strays: tuple[str, ...]
    residual: float
    mended: int

    def notes(self) -> list[str]:
        residual = f"{1000 * self.residual:.2f} mm"
        notes = [f"fitted the box to {len(self.shape)} markers, with a residual of {residual}"]
        if self.strays:
            notes.append(f"left out {', '.join(self.strays)}: hidden, or not fixed to the box")
        if self.mended:
            notes.append(f"mended swapped or stray markers in {self.mended:,} of the frames")
        return notes

    def in_frame_of(self, other: MarkerFit) -> MarkerFit:
        """This fit with the origin and axes of another take's, if it shows the same markers.

        So a box that was put down a little askew starts a little askew.
        """
        names = [name for name in self.shape if name in other.shape]
        if len(names) < 3:
            return self
        ours, theirs = (np.array([fit.shape[name] for name in names]) for fit in (self, other))
        fit = _fit(theirs, ours[None], np.ones((1, len(names)), bool))
        if not fit.good(TOLERANCE[0])[0] or np.trace(fit.turn[0]) < 1 + 2 * np.cos(np.pi / 4):
            return self
        turn, shift = Rotation.from_matrix(fit.turn[0]), fit.shift[0]
        shape = {name: turn.inv().apply(place - shift) for name, place in self.shape.items()}
        body = self.body.reframed(shift, turn)
        return MarkerFit(body, shape, self.strays, self.residual, self.mended)


class _Fit(NamedTuple):
    """N poses, `turn` (N, 3, 3) and `shift` (N, 3), and the `miss` (N, M) of markers in `use`."""

    turn: Array
    shift: Array
    use: Mask
    miss: Array
    determined: Mask

    def good(self, tolerance: float) -> Mask:
        return self.determined & (self.miss.max(axis=1) <= tolerance)

    def put(self, rows: NDArray[np.intp], other: _Fit) -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[rows] = theirs


def fit_markers(markers: Markers) -> MarkerFit:
    """The least-squares pose in each frame, from the markers that agree with the body's shape."""
    if not 3 <= len(markers.names) <= MOST_MARKERS:
        raise InputError(f"a body needs 3 to {MOST_MARKERS} markers, not {len(markers.names)}")
    shape, tolerance = _find_shape(markers)
    kept = np.isfinite(shape[:, 0])
    shape = shape[kept] - shape[kept].mean(axis=0)
    count = len(markers.time)
    position, quats = np.full((count, 3), np.nan), np.full((count, 4), np.nan)
    squares, used, mended, last = 0.0, 0, 0, None
    for start in range(0, count - 1, _BLOCK):
        rows = slice(start, start + _BLOCK + 1)  # a frame of overlap hands the known pose on
        points = markers.points[rows][:, kept].astype(float)
        fit = _fit_robustly(shape, points, tolerance)
        if last is not None:
            fit.put(np.array([0]), last)
        amiss = fit.use.sum(axis=1) < whole(points).sum(axis=1)
        _relabel(fit, shape, points, tolerance)
        good, last = fit.good(tolerance), _Fit._make(values[-1:] for values in fit)
        turns = Rotation.from_matrix(fit.turn[good], assume_valid=True)
        position[rows][good], quats[rows][good] = fit.shift[good], turns.as_quat(scalar_first=True)
        squares, used = squares + (fit.miss[good] ** 2).sum(), used + fit.use[good].sum()
        mended += int((amiss & good).sum())
    if not used:
        raise InputError("the markers lie on one line, so the turn about it is unknown; add others")
    first = Rotation.from_quat(quats[np.isfinite(quats[:, 0]).argmax()], scalar_first=True)
    body = Body(markers.time, position, quats, markers.lines).reframed(np.zeros(3), first.inv())
    names = np.array(markers.names)
    places = dict(zip(names[kept].tolist(), first.apply(shape), strict=True))
    return MarkerFit(body, places, tuple(names[~kept].tolist()), np.sqrt(squares / used), mended)


def _find_shape(markers: Markers) -> tuple[Array, float]:
    """(M, 3) Each marker's place on the body, NaN for one that is not on it; and the tolerance."""
    rows = np.flatnonzero(markers.seen.sum(axis=1) >= 3)
    if not len(rows):
        raise InputError("no frame shows three of the markers at once; choose others")
    points = markers.points[rows[np.linspace(0, len(rows) - 1, _SAMPLE).astype(int)]].astype(float)
    spans, seen = _spans(points), whole(points)
    wobble = _median(abs(spans - _median(spans)))[np.triu_indices(seen.shape[1], 1)]
    tolerance = float(np.clip(7 * np.nanpercentile(wobble, 25), *TOLERANCE))
    # Begin from the frame whose distances most frames share: it has no swap and few markers hidden.
    agreements = [(abs(spans - own) < tolerance).sum(axis=0) for own in spans[::4]]
    best = int(np.argmax([agreement.sum() for agreement in agreements]))
    chances = np.isfinite(spans + spans[4 * best]).sum(axis=0)
    doubt = 1 - agreements[best] / np.maximum(chances, 1)
    steady = _without_clashes(np.where(chances > 0, doubt, 0.0)[None], seen[None, 4 * best], 0.5)[0]
    shape = np.where(steady[:, None], points[4 * best], np.nan)
    if steady.sum() < 3:
        raise InputError("no three of the markers keep their distances; choose those on the box")
    for _ in range(2):
        known = np.isfinite(shape[:, 0])
        fit = _fit_robustly(shape[known], points[:, known], tolerance)
        if not (good := fit.good(tolerance)).any():
            return shape, tolerance
        local = (points[good] - fit.shift[good, None]) @ fit.turn[good]
        shape = _median(local)
        # A marker that is at another's place was swapped with it, and is still on the body.
        away = np.linalg.norm(local[:, :, None] - shape[known], axis=3).min(axis=2)
        away = np.fmin(away, np.linalg.norm(local - shape, axis=2)) > tolerance
        strays = away.sum(axis=0) > STRAY_SHARE * seen[good].sum(axis=0)
        if np.isfinite(shape[~strays, 0]).sum() >= 3:
            shape[strays] = np.nan
    return shape, tolerance


def _median(values: Array) -> Array:
    """The median over the first axis of what is not NaN; unlike NumPy's, silent if all is."""
    middle = np.maximum(np.isfinite(values).sum(axis=0, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0]


def _spans(points: Array) -> Array:
    """(..., M, M) The distances between the markers."""
    return np.sqrt(sum((x[..., None] - x[..., None, :]) ** 2 for x in np.moveaxis(points, -1, 0)))


def _without_clashes(errors: Array, use: Mask, limit: float) -> Mask:
    """(N, M) What is left of `use` when the worst go, until no pair's error passes `limit`."""
    use, rows = use.copy(), np.arange(len(use))
    while len(rows):
        live = np.where(use[rows, None] & use[rows, :, None], errors[rows], 0.0)
        clashes = (live > limit).sum(axis=2)
        blame = clashes + (clashes > 0) * live.mean(axis=2) / (live.max(initial=0.0) + limit)
        torn = clashes.any(axis=1)
        rows = rows[torn]
        use[rows, blame[torn].argmax(axis=1)] = False
    return use


def _fit(shape: Array, points: Array, use: Mask) -> _Fit:
    """Kabsch's least-squares poses that take `shape` (M, 3) to `points` (N, M, 3)."""
    weights = use / np.maximum(use.sum(axis=1, keepdims=True), 1)
    points = np.where(use[..., None], points, 0.0)
    centre = np.einsum("nm,nmi->ni", weights, points)
    spread = (points - centre[:, None]) * weights[..., None]
    left, sizes, right = np.linalg.svd(spread.swapaxes(1, 2) @ shape)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]  # a rotation, never a mirror image
    turn = left @ right
    shift = centre - np.einsum("nij,nj->ni", turn, weights @ shape)
    miss = np.linalg.norm(shape @ turn.swapaxes(1, 2) + shift[:, None] - points, axis=2) * use
    determined = (use.sum(axis=1) >= 3) & (sizes[:, 1] > _THINNEST**2 * sizes[:, 0])
    return _Fit(turn, shift, use.copy(), miss, determined)


def _fit_robustly(shape: Array, points: Array, tolerance: float) -> _Fit:
    """As `_fit`, from the markers that keep their distances and sit near their places."""
    fit = _fit(shape, points, whole(points))
    rows = np.flatnonzero(fit.miss.max(axis=1) > tolerance)
    use = _without_clashes(abs(_spans(points[rows]) - _spans(shape)), fit.use[rows], tolerance)
    while len(rows):
        again = _fit(shape, points[rows], use)
        fit.put(rows, again)
        use[np.arange(len(rows)), again.miss.argmax(axis=1)] = False
        torn = (again.miss.max(axis=1) > tolerance) & (use.sum(axis=1) >= 3)
        rows, use = rows[torn], use[torn]
    return fit


def _relabel(fit: _Fit, shape: Array, points: Array, tolerance: float) -> None:
    """Mend the frames that a swap left with too few markers, from a neighbouring frame's pose."""
    seen, solved = whole(points), fit.good(tolerance)
    torn = (fit.use != seen).any(axis=1) | (fit.miss.max(axis=1) > tolerance)
    lost = np.flatnonzero(~solved & torn & (seen.sum(axis=1) >= 3))
    for row in (*lost, *lost[::-1]):
        first = max(row - _REACH, 0)
        near = first + np.flatnonzero(solved[first : row + _REACH + 1])
        if solved[row] or not len(near):
            continue
        guide = near[abs(near - row).argmin()]
        expected = shape @ fit.turn[guide].T + fit.shift[guide]
        again = _fit_robustly(shape, _ordered_like(expected, points[row, seen[row]]), tolerance)
        if again.good(tolerance)[0]:
            fit.put(np.array([row]), again)
            solved[row] = True


def _ordered_like(expected: Array, found: Array) -> Array:
    """(1, M, 3) The points that were found, each in the row of the marker that it is nearest."""
    places, taken = linear_sum_assignment(np.linalg.norm(expected[:, None] - found, axis=2))
    ordered = np.full((1, *expected.shape), np.nan)
    ordered[0, places] = found[taken]
    return ordered

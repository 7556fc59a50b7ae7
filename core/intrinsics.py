"""A camera's lens: the pinhole and the three distortion models of ROS's `CameraInfo`.

As in ROS and OpenCV, the centre of the top left pixel is (0, 0), and the optical frame has z
forward, x right and y down. A ray is the point (x/z, y/z) where it meets the plane z = 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.core.ranges import Range

# How many coefficients each takes: k1 k2 p1 p2 k3; those, then k4 k5 k6; k1 k2 k3 k4.
MODELS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}

_LARGEST_SIDE = 16384
_FOCAL_LENGTH = Range(10.0, 1e6, "pixels")
_COEFFICIENT = Range(-1e6, 1e6)
_WIDEST = math.radians(85.0)  # from the axis
_NEWTON_STEPS = 12
_CONVERGED = 1e-9


@dataclass(frozen=True)
class Intrinsics:
    """The picture's size, the focal lengths and the principal point, all in pixels.

    `distortion` holds the coefficients of `model` in ROS's order; those left out are zero.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in ("width", "height"):
            side = getattr(self, name)
            if not isinstance(side, Integral) or not 1 < int(side) <= _LARGEST_SIDE:
                raise InputError(
                    f"the picture's {name} must be a whole number of pixels, from 2 to "
                    f"{_LARGEST_SIDE}, not {side!r}"
                )
            object.__setattr__(self, name, int(side))
        for name in ("fx", "fy"):
            object.__setattr__(self, name, _FOCAL_LENGTH.number(name, getattr(self, name)))
        for name, side in (("cx", self.width), ("cy", self.height)):
            centre = Range(-_LARGEST_SIDE, _LARGEST_SIDE).number(name, getattr(self, name))
            if not 0 < centre < side:
                raise InputError(
                    f"{name} is {centre:g}, outside the {self.width}×{self.height} picture; the "
                    "camera matrix is for another resolution, or is written by columns"
                )
            object.__setattr__(self, name, centre)
        object.__setattr__(self, "distortion", _coefficients(self.model, self.distortion))

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def matrix(self) -> Array:
        """(3, 3) The camera matrix K."""
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def resized(self, width: int, height: int) -> Intrinsics:
        """The same view in a picture that is stretched to another size."""
        across, down = width / self.width, height / self.height
        return replace(
            self,
            width=width,
            height=height,
            fx=self.fx * across,
            fy=self.fy * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
        )

    def project(self, points: ArrayLike) -> Array:
        """The pixels (..., 2) of points (..., 3) in the optical frame; NaN where none shows it."""
        points = np.asarray(points, dtype=float)
        rays = points[..., :2] / np.where(points[..., 2:] > 0, points[..., 2:], np.nan)
        rays[np.linalg.norm(rays, axis=-1) > self._radial_table[1][-1]] = np.nan
        return self._distort(rays) * (self.fx, self.fy) + (self.cx, self.cy)

    def rays(self, pixels: ArrayLike) -> Array:
        """The rays (..., 2) through pixels (..., 2); NaN where the model gives none."""
        target = (np.asarray(pixels, dtype=float) - (self.cx, self.cy)) / (self.fx, self.fy)
        if self.is_pinhole:
            return target
        # The radial part is read from a table, and Newton's method adds the rest.
        radius = np.maximum(np.linalg.norm(target, axis=-1, keepdims=True), 1e-12)
        rays, step = target * np.interp(radius, *self._radial_table) / radius, 1e-7
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                seen = self._distort(rays)
                miss = target - seen
                if not (np.abs(miss) > _CONVERGED).any():
                    break
                (a, c), (b, d) = (
                    np.moveaxis(self._distort(rays + step * axis) - seen, -1, 0) / step
                    for axis in np.eye(2)
                )
                x, y = np.moveaxis(miss, -1, 0) / (a * d - b * c)
                rays = rays + np.stack([d * x - b * y, a * y - c * x], axis=-1)
        folded = np.linalg.norm(rays, axis=-1) > self._radial_table[1][-1]
        rays[folded | ~(np.abs(miss).max(axis=-1) < 1e3 * _CONVERGED)] = np.nan
        return rays

    @property
    def is_pinhole(self) -> bool:
        return self.model != "equidistant" and not any(self.distortion)

    def _radial_gain(self, squared: Array) -> Array:
        """The factor on a ray whose distance from the axis has this square."""
        polynomial = np.polynomial.polynomial.polyval
        if self.model == "equidistant":  # Kannala and Brandt, 2006
            radius = np.sqrt(np.maximum(squared, 1e-24))
            angle = np.arctan(radius)
            return angle * polynomial(angle**2, (1.0, *self.distortion)) / radius
        k1, k2, _, _, k3, *below = self.distortion
        return polynomial(squared, (1.0, k1, k2, k3)) / polynomial(squared, (1.0, *below))

    def _distort(self, rays: Array) -> Array:
        x, y = rays[..., 0], rays[..., 1]
        squared = x * x + y * y
        gain = self._radial_gain(squared)
        p1, p2 = (0.0, 0.0) if self.model == "equidistant" else self.distortion[2:4]
        shared = gain + 2 * (p1 * y + p2 * x)  # Brown's tangential terms, factored
        return np.stack([x * shared + p2 * squared, y * shared + p1 * squared], axis=-1)

    @cached_property
    def _radial_table(self) -> tuple[Array, Array]:
        """Distorted and true radii, up to where the polynomial folds back on itself."""
        true = np.tan(np.linspace(0.0, _WIDEST, 2000))
        distorted = true * self._radial_gain(true**2)
        count = 1 + int(np.argmin(np.append(np.diff(distorted) > 0, False)))
        return distorted[:count], true[:count]


def _coefficients(model: str, given: ArrayLike) -> tuple[float, ...]:
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"the distortion model must be one of {', '.join(MODELS)}, not {model!r}")
    values = _COEFFICIENT.numbers("distortion", given) if np.size(given) else ()
    count = MODELS[model]
    if any(values[count:]):
        raise InputError(
            f"the model {model} has {count} distortion coefficients, not {len(values)}; "
            "name the model that was calibrated"
        )
    return (*values, *[0.0] * count)[:count]

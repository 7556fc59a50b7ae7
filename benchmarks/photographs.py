"""Synthetic photographs of tags, made with OpenCV alone, so that they share no code with `locate`.

Each pixel is traced to the tag's plane at nine points through OpenCV's own lens models. The light
is then shaded, blurred, gamma-coded, given noise, and compressed as a JPEG.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import RigidTransform

from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Array
from shelftwin.core.tags import Tag

LENSES = {  # synthetic, after the kinds of camera that labs use
    "narrow, off-centre": Intrinsics(1280, 720, 1298.0, 1299.0, 621.0, 238.0),
    "webcam": Intrinsics(1280, 720, 915, 912, 648, 352, "plumb_bob", (-0.28, 0.1, 1e-3, -2e-3)),
    "wide": Intrinsics(
        1280, 720, 640, 641, 633, 366, "rational_polynomial", (0.5, -2.6, 0, 0, 1.5, 0.4, -2.4, 1.4)
    ),
    "fisheye": Intrinsics(1280, 720, 700, 700, 640, 360, "equidistant", (-0.02, 0.03, -0.02, 0.0)),
}
_SAMPLES = 3  # along each side of a pixel
_INK, _PAPER, _CARTON, _WALL = 0.04, 0.85, 0.3, 0.12  # reflectances


@dataclass(frozen=True)
class Exposure:
    """`blur` is in pixels, `noise` in grey levels, and `shadow` the light lost past an edge."""

    blur: float = 0.8
    noise: float = 2.0
    light: float = 1.0
    shadow: float = 0.0
    quality: int = 92

    @classmethod
    def random(cls, random: np.random.Generator) -> Exposure:
        blur, noise, light, shadow = random.uniform([0.3, 1, 0.3, -0.7], [1.8, 6, 1.3, 0.7])
        return cls(blur, noise, light, max(shadow, 0.0), int(random.integers(70, 98)))


@dataclass(frozen=True)
class Sticker:
    """A tag at `pose` in the optical frame, on a `face` of this width and height."""

    tag: Tag
    pose: RigidTransform
    face: tuple[float, float] = (0.0, 0.0)


def photograph(
    lens: Intrinsics,
    stickers: Sequence[Sticker],
    exposure: Exposure = Exposure(),
    seed: int = 0,
) -> NDArray[np.uint8]:
    """A grey picture, (height, width)."""
    random = np.random.default_rng(seed)
    wall = random.uniform(0.5 * _WALL, 1.5 * _WALL, (6, 9)).astype(np.float32)
    light = cv2.resize(wall, (lens.width, lens.height), interpolation=cv2.INTER_CUBIC)
    for sticker in stickers:
        _paint(light, lens, sticker, exposure.shadow, random)
    light = cv2.GaussianBlur(exposure.light * light, (0, 0), exposure.blur)
    grey = 255 * light.clip(0, 1) ** (1 / 2.2) + random.normal(0, exposure.noise, light.shape)
    options = [cv2.IMWRITE_JPEG_QUALITY, exposure.quality]
    file = cv2.imencode(".jpg", np.rint(grey).clip(0, 255).astype(np.uint8), options)[1]
    return np.asarray(cv2.imdecode(file, cv2.IMREAD_GRAYSCALE))


def project(lens: Intrinsics, points: Array) -> Array:
    """The pixels (N, 2) of points (N, 3) in the optical frame, by OpenCV."""
    model = cv2.fisheye if lens.model == "equidistant" else cv2
    lens_terms = lens.matrix, np.array(lens.distortion)
    return model.projectPoints(points[None], np.zeros(3), np.zeros(3), *lens_terms)[0].reshape(
        -1, 2
    )


def in_view(lens: Intrinsics, sticker: Sticker) -> bool:
    """Whether the tag and its border are in the picture, and not seen from over 60° aside."""
    corners = sticker.pose.apply(_square(0.65 * sticker.tag.size * np.ones(2)))
    sight = sticker.pose.translation / np.linalg.norm(sticker.pose.translation)
    if sight[2] < 0.65 or sight @ sticker.pose.rotation.as_matrix()[:, 2] < 0.5:
        return False
    pixels = project(lens, corners)
    return bool((pixels > 0).all() and (pixels < (lens.width, lens.height)).all())


def _square(halves: Array) -> Array:
    return np.array([[x, y, 0.0] for x in (-1, 0, 1) for y in (-1, 0, 1)]) * [*halves, 0.0]


def _paint(
    light: NDArray, lens: Intrinsics, sticker: Sticker, shadow: float, random: np.random.Generator
) -> None:
    size, pose = sticker.tag.size, sticker.pose
    halves = np.maximum(np.divide(sticker.face, 2), 0.625 * size)
    outline = project(lens, pose.apply(_square(halves)))
    low = np.maximum(outline.min(axis=0) - 4, 0).astype(int)
    high = np.minimum(outline.max(axis=0) + 4, (lens.width, lens.height)).astype(int)
    # The lens is smooth, so it is inverted once for each pixel and interpolated within it.
    grid = np.stack(np.meshgrid(*map(np.arange, low, high)), axis=-1).astype(float)
    rays = _rays(lens, grid.reshape(-1, 1, 2)).reshape(grid.shape).astype(np.float32)
    rays = np.asarray(cv2.resize(rays, None, fx=_SAMPLES, fy=_SAMPLES))
    to_rays = np.column_stack([pose.rotation.as_matrix()[:, :2], pose.translation])
    plane = cv2.perspectiveTransform(rays, np.linalg.inv(to_rays))

    def ramp(distance: NDArray) -> NDArray:
        """0 to 1 across one sample, so that an edge lies between samples where it should."""
        return (distance * _SAMPLES * lens.fx / pose.translation[2] + 0.5).clip(0, 1)

    texels = max(round(size / 8 * _SAMPLES * lens.fx / pose.translation[2]), 1)  # for each cell
    sheet = np.kron(np.where(sticker.tag.pattern, _PAPER, _INK), np.ones((texels, texels)))
    places = (plane * (8 * texels / size) + 5 * texels - 0.5).astype(np.float32)
    paint = cv2.remap(
        sheet.astype(np.float32), places, None, cv2.INTER_LINEAR, borderValue=(_CARTON,)
    )
    way = random.normal(size=2)
    beyond = plane @ (way / np.linalg.norm(way)) / size - random.uniform(-0.4, 0.4)
    paint = paint * (1 - shadow * (0.5 + beyond / 0.06).clip(0, 1)) * (1 + 0.1 * beyond.clip(-1, 1))
    cover = ramp(halves[0] - np.abs(plane[..., 0])) * ramp(halves[1] - np.abs(plane[..., 1]))
    part = light[low[1] : high[1], low[0] : high[0]]
    painted, covered = (
        cv2.resize(each.astype(np.float32), part.shape[::-1], interpolation=cv2.INTER_AREA)
        for each in (paint * cover, cover)
    )
    part[:] = painted + part * (1 - covered)


def _rays(lens: Intrinsics, pixels: Array) -> Array:
    model = cv2.fisheye if lens.model == "equidistant" else cv2
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-4)
    return np.asarray(
        model.undistortPoints(pixels, lens.matrix, np.array(lens.distortion), criteria=criteria)
    )

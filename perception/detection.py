"""Finding 36h11 tags in a picture, with AprilTag 3 (Krogius, Haggenmiller and Olson, 2019)."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array
from shelftwin.perception.libraries import cv2, pyapriltags
from shelftwin.perception.pictures import Picture, as_picture

# A scale and a blur in pixels: for small tags, for noisy pictures, and for large or blurred tags.
_PASSES = ((1.0, 0.0), (1.0, 1.0), (0.5, 0.0), (0.25, 0.0))
_ENLARGED = (2.0, 0.0)
_SMALL_PICTURE = 640_000  # pixels; up to this, a pass at twice the size costs little
_LEAST_SIDE = 16  # pixels; AprilTag reads past the end of a smaller picture
_IN_USE = threading.Lock()


@dataclass(frozen=True, eq=False)
class Detection:
    """A tag's id, and its black square's `corners` (4, 2) in pixels.

    The corners run bottom left, bottom right, top right, top left as the tag is read. The centre
    of the top left pixel is (0, 0), as in OpenCV and ROS; AprilTag itself has it at (0.5, 0.5).
    """

    id: int
    corners: Array

    @property
    def centre(self) -> Array:
        return self.corners.mean(axis=0)

    @property
    def edges(self) -> Array:
        """(4,) The lengths of its sides, in pixels."""
        return np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=0), axis=1)


def detect_tags(picture: FilePath | NDArray) -> list[Detection]:
    """Every tag in a picture, by id and then from left to right. Several may have one id."""
    grey = to_grey(as_picture(picture))
    found: list[Detection] = []
    for scale, blur in (*_PASSES, *([_ENLARGED] if grey.size <= _SMALL_PICTURE else [])):
        found += [
            tag
            for tag in _detect(grey, scale, blur)
            if not any(_is_same(tag, other) for other in found)
        ]
    return sorted(found, key=lambda tag: (tag.id, tag.centre[0]))


def to_grey(picture: Picture) -> NDArray[np.uint8]:
    return np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY))


def _detect(grey: NDArray, scale: float, blur: float) -> list[Detection]:
    if scale * min(grey.shape) < _LEAST_SIDE:
        return []
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    seen = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=method)
    if blur:
        seen = cv2.GaussianBlur(seen, (0, 0), blur)
    with _IN_USE:
        tags = _detector().detect(seen)
    return [Detection(tag.tag_id, tag.corners / scale - 0.5) for tag in tags]


def _is_same(tag: Detection, other: Detection) -> bool:
    apart = np.linalg.norm(tag.centre - other.centre)
    return bool(tag.id == other.id and apart < other.edges.min() / 2)


@cache
def _detector() -> pyapriltags.Detector:
    return pyapriltags.Detector("tag36h11", quad_decimate=1.0)

"""Finding 36h11 tags in a picture, with AprilTag 3 (Krogius, Haggenmiller and Olson, 2019).

OpenCV's ArUco detector traces outlines another way, and adds a few that it misses.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array
from shelftwin.core.tags import CORNERS, tag_pattern
from shelftwin.perception.libraries import cv2, pyapriltags
from shelftwin.perception.pictures import LEAST_SIDE, Picture, as_picture

_LARGEST_BLACK = 45  # pixels across; a larger dark patch is taken for shadow
_SMALL_PICTURE = 640_000  # pixels; up to this, a pass at twice the size costs little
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
    for tag in (*_by_apriltag(grey), *_by_aruco(grey)):
        if not any(_is_same(tag, other) for other in found):
            found.append(tag)
    return sorted(found, key=lambda tag: (tag.id, tag.centre[0]))


def to_grey(picture: Picture) -> NDArray[np.uint8]:
    return np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY))


def _by_apriltag(grey: NDArray) -> Iterator[Detection]:
    for scale, version in _versions(grey):
        with _IN_USE:
            tags = _detector().detect(version) if min(version.shape) >= LEAST_SIDE else []
        yield from (Detection(each.tag_id, each.corners / scale - 0.5) for each in tags)


def _by_aruco(grey: NDArray) -> Iterator[Detection]:
    detector, order = _aruco()
    quads, ids, _ = detector.detectMarkers(grey)
    for quad, number in zip(quads, np.ravel(ids), strict=False):  # `ids` is None for no quads
        yield Detection(int(number), quad.reshape(4, 2)[order].astype(float))


def _versions(grey: NDArray) -> Iterator[tuple[float, NDArray]]:
    """The picture as it is, then as it best shows noisy, shaded, blurred and small tags."""
    yield 1.0, grey
    yield 1.0, (smooth := cv2.GaussianBlur(grey, (0, 0), 1.0))
    paper = cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, np.ones((_LARGEST_BLACK,) * 2, np.uint8))
    yield 1.0, cv2.divide(smooth, paper, scale=255)
    for scale in (0.5, 0.25):
        yield scale, cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    if grey.size <= _SMALL_PICTURE:
        yield 2.0, cv2.resize(grey, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)


def _is_same(tag: Detection, other: Detection) -> bool:
    apart = np.linalg.norm(tag.centre - other.centre)
    return bool(tag.id == other.id and apart < other.edges.min() / 2)


@cache
def _detector() -> pyapriltags.Detector:
    return pyapriltags.Detector("tag36h11", quad_decimate=1.0)


@cache
def _aruco() -> tuple[cv2.aruco.ArucoDetector, NDArray[np.intp]]:
    """With the order that makes its corners ours. That is tried, as OpenCV's versions differ."""
    settings = cv2.aruco.DetectorParameters()
    settings.errorCorrectionRate = 0.4  # two bits, as AprilTag
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_CONTOUR
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    detector = cv2.aruco.ArucoDetector(family, settings)
    sample = np.kron(tag_pattern(0), np.full((10, 10), 255)).astype(np.uint8)
    corners = detector.detectMarkers(sample)[0][0].reshape(4, 2) - len(sample) / 2
    return detector, (CORNERS[:, :2] @ corners.T).argmax(axis=1)

"""From one measured tag to the pose of a box at rest, or to the reason for doubting it.

A box at rest is upright, which settles the ambiguity of a planar pose. Its height is fitted
freely, so that its gap to the surface checks the tag's size and the camera's pose together.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import BLACK_CELLS, CELLS, Tag, face_size
from shelftwin.perception.outline import size_factor
from shelftwin.perception.refinement import Quad
from shelftwin.perception.tag_pose import TagPose, fit_tag, planar_poses
from shelftwin.twin.scene.surfaces import Surface

MOST_ERROR, MOST_YAW_ERROR = 0.010, math.radians(4.0)  # what the sense of touch makes up for

# The optical frame's axes in the frames that are mistaken for it.
MISTAKEN_FRAMES = {
    "x forward and z up, as in ROS's camera_link": Rotation.from_euler("xyz", [-90, 0, -90], True),
    "z backward and y up, as in OpenGL and MuJoCo": Rotation.from_euler("x", 180, True),
}

_TILT_SPREAD, _MOST_TILT = math.radians(1.0), math.radians(5.0)  # crooked tags, bulging cartons
_GAP, _GAP_PER_METRE = 0.004, 0.007  # m; for boards off by 3 mm, and the camera by 3 mm and 0.3°
_MOST_MISS = 0.01  # of the tag's edge
_CLEAR_WIN = 12.0  # in χ², odds of 400 to 1
_TEETERING = 0.02  # m from the box's centre to its surface's edge
_WITH_BORDER = CELLS / BLACK_CELLS
_Z95, _RADIUS95 = 1.96, 2.45  # standard deviations that hold 95%, in one and in two dimensions


class Doubt(Exception):
    """Why a box's pose is not to be acted on, and what to do about it."""


@dataclass(frozen=True, eq=False)
class Located:
    """A box that was seen.

    Attributes:
        pose: Upright, and exactly on its surface.
        surface: That surface's name.
        error: m. The radius that holds the true position 95 times in 100, were the scene's camera
            and tag size exact.
        yaw_error: rad, likewise.
        gap: m that the box seemed to be above its surface. This shows errors of the scene.
        notes: What was odd, and no cause for doubt.
    """

    pose: Pose
    surface: str
    error: float
    yaw_error: float
    gap: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class View:
    """A grey picture, with the lens and the pose of the camera that took it, and the surfaces."""

    grey: NDArray[np.uint8]
    intrinsics: Intrinsics
    camera: Pose
    surfaces: tuple[Surface, ...]


def locate_box(view: View, quad: Quad, tag: Tag, box_size: Array) -> Located:
    """Raises `Doubt` unless the box is upright on a surface, and known well enough to grasp."""
    seen = _Estimate(view, quad, tag, box_size)
    if seen.fit.miss > _MOST_MISS and not seen.tilted:
        raise Doubt(
            f"tag {tag.id} does not look like a flat square; stick it on flat, and check that the "
            "intrinsics are this camera's"
        )
    surface = seen.surface()
    if surface is None:
        raise Doubt(_frame_mistake(seen) or _not_at_rest(seen))
    notes = _check_size(seen, surface) + _turn_note(seen)
    error, yaw_error = seen.errors()
    if not (error <= MOST_ERROR and yaw_error <= MOST_YAW_ERROR):
        raise Doubt(
            f"tag {tag.id} gives its pose only to {1000 * error:.0f} mm and "
            f"{math.degrees(yaw_error):.1f}°; it is too small or too blurred in the picture, so "
            "print it larger, or bring the camera nearer"
        )
    position = seen.position()
    resting = [*position[:2], surface.height + box_size[2] / 2]
    gap = float(position[2] - resting[2])
    return Located(Pose.of(resting, seen.heading), surface.name, error, yaw_error, gap, notes)


def frame_advice(convention: str, camera: Rotation) -> str:
    """What to say of a camera whose `rpy_deg` was given in one of `MISTAKEN_FRAMES`."""
    right = (camera * MISTAKEN_FRAMES[convention]).as_euler("xyz", True, suppress_warnings=True)
    angles = ", ".join(f"{angle + 0:g}" for angle in right.round(2))
    return (
        f"the camera's rpy_deg seems to be for a frame with {convention}; give the optical frame, "
        f"with z forward, x right and y down, which here is [{angles}] in the cell"
    )


class _Estimate:
    """The upright box that best explains a tag. `factor`s suppose a tag that much larger."""

    def __init__(self, view: View, quad: Quad, tag: Tag, box_size: Array) -> None:
        self.view, self.quad, self.tag, self.box_size = view, quad, tag, box_size
        self.mount = tag.pose_on(box_size)
        self._to_world = view.camera.rotation.as_matrix()
        self._to_box = self.mount.rotation.as_matrix().T
        # The tag may be stuck on any way up: OpenCV 4 draws this family upside down.
        self.quarters = 0 if tag.face == "top" else max(range(4), key=self._uprightness)
        fits = fit_tag(quad.turned(self.quarters), tag.size, self._lean)
        self.fit, self._rival = fits
        self.tilt = math.acos(np.clip(self._box_axes(self.fit)[2, 2], -1, 1))
        self.tilted = self.tilt > _MOST_TILT
        self.heading = Rotation.from_rotvec([0.0, 0.0, self._yaw(self.fit)])
        self.sight = self._to_world @ self.fit.pose.position

    def position(self, factor: float = 1.0) -> Array:
        lever = self.heading.as_matrix() @ self.mount.position
        return self.view.camera.position + factor * self.sight - lever

    def gap(self, surface: Surface, factor: float = 1.0) -> float:
        return float(self.position(factor)[2] - self.box_size[2] / 2 - surface.height)

    def surface(self, factor: float = 1.0, inset: float = 0.0) -> Surface | None:
        """What the box rests on, with its centre at least `inset` from the edge."""
        allowed = _GAP + _GAP_PER_METRE * factor * np.linalg.norm(self.sight)
        spots = self.position(factor)[:2] + inset * np.vstack([np.eye(2), -np.eye(2)])
        under = [
            surface
            for surface in self.view.surfaces
            if abs(self.gap(surface, factor)) <= allowed and all(map(surface.covers, spots))
        ]
        nearest = min(under, key=lambda each: abs(self.gap(each, factor)), default=None)
        return None if self.tilted else nearest

    def errors(self) -> tuple[float, float]:
        """The 95% bounds on the position (m) and on the yaw (rad)."""
        lever = self.heading.as_matrix() @ self.mount.position
        yaw = np.append(np.zeros(3), self._to_world[2])
        place = np.pad(self._to_world[:2], ((0, 0), (0, 3))) + np.outer([lever[1], -lever[0]], yaw)
        spread = np.linalg.eigvalsh(place @ self.fit.covariance @ place.T).max()
        error = _RADIUS95 * math.sqrt(spread)
        yaw_error = _Z95 * math.sqrt(yaw @ self.fit.covariance @ yaw)
        if self._rival.cost - self.fit.cost < _CLEAR_WIN * max(self.fit.cost / 4, 1.0):
            apart = abs(math.remainder(self._yaw(self._rival) - self._yaw(self.fit), math.tau))
            error, yaw_error = error + apart * np.linalg.norm(lever), yaw_error + apart
        return float(error), yaw_error

    def outline_factor(self) -> float | None:
        face = face_size(self.tag.face, self.box_size)
        return size_factor(self.view.grey, self.view.intrinsics, self.fit.pose, self.tag.size, face)

    def _uprightness(self, quarters: int) -> float:
        poses = planar_poses(self.quad.turned(quarters), self.tag.size)
        return max((self._to_world @ p.rotation.as_matrix() @ self._to_box)[2, 2] for p in poses)

    def _lean(self, tag_axes: Array) -> Array:
        return (self._to_world @ tag_axes @ self._to_box)[2, :2] / _TILT_SPREAD

    def _box_axes(self, fit: TagPose) -> Array:
        return self._to_world @ fit.pose.rotation.as_matrix() @ self._to_box

    def _yaw(self, fit: TagPose) -> float:
        (a, b), (c, d) = self._box_axes(fit)[:2, :2]
        return math.atan2(c - b, a + d)


def _frame_mistake(seen: _Estimate) -> str | None:
    camera = seen.view.camera
    for convention, optical in MISTAKEN_FRAMES.items():
        view = replace(seen.view, camera=Pose.of(camera.position, camera.rotation * optical))
        if _Estimate(view, seen.quad, seen.tag, seen.box_size).surface():
            return frame_advice(convention, camera.rotation)
    return None


def _not_at_rest(seen: _Estimate) -> str:
    tag = seen.tag
    if seen.tilted or seen.fit.miss > _MOST_MISS:
        return (
            f"by tag {tag.id} it is not upright; stand it on a level surface with the tag on its "
            f"{tag.face} face, and check the camera's rpy_deg, which is for the optical frame "
            "(z forward, x right, y down), not for one with x forward"
        )
    position = seen.position()
    under = [surface for surface in seen.view.surfaces if surface.covers(position[:2])]
    where = f"at ({', '.join(f'{value:.3f}' for value in position)})"
    if under:
        nearest = min(under, key=lambda surface: abs(seen.gap(surface)))
        side = "above" if seen.gap(nearest) > 0 else "below"
        where += f", {1000 * abs(seen.gap(nearest)):.0f} mm {side} {nearest.part}"
    problem = f"with a tag size of {tag.size:g} m it would be {where}, and not at rest"
    exact = [1 - seen.gap(surface) / (seen.sight[2] or 1e-9) for surface in seen.view.surfaces]
    exact = sorted((each for each in exact if 0.3 < each < 3), key=lambda each: abs(math.log(each)))
    for factor in (1 / _WITH_BORDER, _WITH_BORDER, *exact):
        if surface := seen.surface(factor):
            return (
                f"{problem}; it would rest on {surface.part} if the tag size were "
                f"{factor * tag.size:.3g} m. {_size_advice(tag)}; if that is right, check "
                "box.size and the camera's pose"
            )
    return f"{problem}; check tag.size, box.size, the camera's pose and the surfaces' heights"


def _check_size(seen: _Estimate, surface: Surface) -> tuple[str, ...]:
    """Raise if the box would also rest with a tag of another size, and that is likelier."""
    rivals = [each for each in (1 / _WITH_BORDER, 0.9, 1.1, _WITH_BORDER) if seen.surface(each)]
    factor = seen.outline_factor() if rivals else 1.0
    if factor is None and not seen.surface(inset=_TEETERING):
        if seen.surface(1 / _WITH_BORDER, _TEETERING):
            raise Doubt(
                f"with a tag size of {seen.tag.size:g} m it would teeter on the edge of "
                f"{surface.part}, and with {seen.tag.size / _WITH_BORDER:.3g} m it would stand "
                f"well on it. {_size_advice(seen.tag)}"
            )
    elif factor is not None and factor != 1.0 and seen.surface(factor):
        raise Doubt(
            f"beside the box's edges, the tag's size looks like {factor * seen.tag.size:.2g} m, "
            f"not {seen.tag.size:g} m. {_size_advice(seen.tag)}; if that is right, check box.size"
        )
    if factor == 1.0:
        return ()
    return ("this view cannot confirm tag.size, as the camera is nearly level with the tag",)


def _size_advice(tag: Tag) -> str:
    return f"Measure tag {tag.id}: tag.size is the black square's edge, without the white border"


def _turn_note(seen: _Estimate) -> tuple[str, ...]:
    way = "upside down" if seen.quarters == 2 else "on its side"
    return (f"tag {seen.tag.id} is {way}; the box is taken to be upright",) if seen.quarters else ()

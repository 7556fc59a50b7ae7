"""The sections of a scene. Their defaults, and what each key means, are in `assets/scene.toml`."""

# ruff: noqa: RUF009  (every default here is immutable)
from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.camera_info import read_camera_info
from shelftwin.core.poses import Pose
from shelftwin.core.ranges import COORDINATE, DISTANCE, PART_SIZE, SIZE, Range, SettingError, shown
from shelftwin.core.tags import Tag
from shelftwin.twin.scene.keys import (
    ANGLE,
    ZERO,
    PerJoint,
    Section,
    Vector,
    key,
    label,
    one_of,
    path,
)
from shelftwin.twin.scene.names import is_taken

BASE_RADIUS, BASE_HEIGHT = 0.046, 0.17  # m, measured on Kinova's mesh
FOOT = 0.025  # m of a base that may be inside its mount, as a measured pose can put it
_MASS, _FRICTION = Range(0.001, 1000.0, "kg"), Range(0.0, 10.0)
_ROUNDING = 1e-9  # m; parts may touch


def pose_of(position: Vector, rpy_deg: Vector) -> Pose:
    """URDF's convention: roll, pitch and yaw about the fixed x, y and z."""
    return Pose.of(position, Rotation.from_euler("xyz", rpy_deg, degrees=True))


def own_name(key: str, value: object) -> str:
    if is_taken(name := label(key, value)):
        raise SettingError(f"{key} cannot be {name!r}, which the cell has already; rename it", key)
    return name


def _serials(key: str, value: object) -> tuple[str, ...]:
    given = tuple(label(key, each) for each in value) if isinstance(value, list | tuple) else None
    if given is None or (given and not len(given) == len(set(given)) == 2):
        wanted = 'two different serial numbers, as ["LEFT", "RIGHT"]'
        raise SettingError(f"{key} must be {wanted}, not {shown(value)}", key)
    return given


def _tag(key: str, value: object) -> Tag | None:
    if isinstance(value, Tag) or value is False:
        return value or None
    if not isinstance(value, Mapping) or not {"id", "size"} <= set(value) <= {"id", "size", "face"}:
        wanted = '{ id = 3, size = 0.08, face = "front" }'
        raise SettingError(f"{key} must be like {wanted}, not {shown(value)}", key)
    try:
        return Tag(**value)
    except InputError as error:
        raise SettingError(str(error), key) from None


def _place(key: str, value: object) -> str:
    if isinstance(value, Pose):
        value = [*value.position.tolist(), *value.quat_wxyz.tolist()]
    if not isinstance(value, str | list | tuple):
        raise SettingError(f'{key} must be a place such as "1,-0.2,0", not {shown(value)}', key)
    return value if isinstance(value, str) else ",".join(map(str, value))


def _intrinsics(key: str, value: object) -> Intrinsics:
    try:
        if isinstance(value, str | os.PathLike):
            return read_camera_info(value)
        if isinstance(value, Intrinsics | Mapping):
            return value if isinstance(value, Intrinsics) else Intrinsics(**value)
    except (InputError, TypeError) as error:
        raise SettingError(f"{key}: {error}", key) from None
    raise SettingError(f"{key} must name a ROS camera_info file, not {shown(value)}", key)


def _height_or_open(key: str, value: object) -> float | None:
    if value is True:
        raise SettingError(f"{key} must be a height in metres, or false for an open shelf", key)
    return None if value is None or value is False else SIZE.number(key, value)


@dataclass(frozen=True)
class Arms(Section):
    """How the two bases are mounted, and how these arms differ from the data sheet."""

    left: Vector = key("arms.left", COORDINATE.numbers, 3)
    right: Vector = key("arms.right", COORDINATE.numbers, 3)
    meshes: str | None = key("arms.meshes", path, path="folder", text=True)
    friction: PerJoint = key("arms.friction", Range(0.0, 39.0, "N·m").per_joint)
    armature: PerJoint = key("arms.armature", Range(0.001, 10.0, "kg·m²").per_joint)
    torque_offset: PerJoint = key("arms.torque_offset", Range(-39.0, 39.0, "N·m").per_joint)
    payload: Vector = key("arms.payload", Range(0.0, 10.0, "kg").numbers, 2)
    joints: str = key("arms.joints", one_of, "ideal", "gen3")
    wrist: str = key("arms.wrist", one_of, "plain", "vision")
    left_rpy_deg: Vector = key("arms.left_rpy_deg", ANGLE.numbers, 3)
    right_rpy_deg: Vector = key("arms.right_rpy_deg", ANGLE.numbers, 3)
    gear_stiffness: PerJoint = key("arms.gear_stiffness", Range(500, 50_000, "N·m/rad").per_joint)
    gear_friction: PerJoint = key("arms.gear_friction", Range(0.0, 39.0, "N·m").per_joint)
    viscous_friction: PerJoint = key("arms.viscous_friction", Range(0, 50, "N·m·s/rad").per_joint)
    serials: tuple[str, ...] = key("arms.serials", _serials, default=(), text=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        heights = np.linspace(0.0, BASE_HEIGHT, 8)[:, None] * [0.0, 0.0, 1.0]
        left, right = (base.position + base.rotation.apply(heights) for base in self.bases)
        for name, axis in (("arms.left", left), ("arms.right", right)):
            if axis[:, 2].min() < -FOOT:
                raise SettingError(f"the base at {name} is below the floor; raise its z", name)
        # Bases that point apart may stand foot to foot, so the feet themselves are left out.
        if np.linalg.norm(left[2:, None] - right[2:], axis=2).min() < 2 * BASE_RADIUS - _ROUNDING:
            fix = f"put arms.left and arms.right {2 * BASE_RADIUS:g} m or more apart"
            raise SettingError(f"the two bases overlap; {fix}", "arms.left", "arms.right")
        if self.left_rpy_deg == self.right_rpy_deg == ZERO and self.left[1] <= self.right[1]:
            problem = "y points left, so arms.left must have a larger y than arms.right; swap them"
            raise SettingError(problem, "arms.left", "arms.right")

    @property
    def bases(self) -> tuple[Pose, Pose]:
        return pose_of(self.left, self.left_rpy_deg), pose_of(self.right, self.right_rpy_deg)


@dataclass(frozen=True)
class Shelf(Section):
    """Boards whose top faces are at `levels`. `top` is None if the shelf is open above."""

    front: float = key("shelf.front", COORDINATE.number)
    depth: float = key("shelf.depth", SIZE.number)
    length: float = key("shelf.length", SIZE.number)
    levels: Vector = key("shelf.levels", SIZE.numbers)
    top: float | None = key("shelf.top", _height_or_open, none=False)
    board: float = key("shelf.board", Range(0.001, 0.5, "m").number)
    inset: float = key("shelf.inset", SIZE.number)
    span: float = key("shelf.span", DISTANCE.number)

    def __post_init__(self) -> None:
        super().__post_init__()
        for below, above in pairwise(self.levels):
            if above - below < self.board - _ROUNDING:
                fault = "are out of order" if above < below else "overlap"
                raise SettingError(
                    f"the boards at {below:g} and {above:g} m {fault}; shelf.levels must rise "
                    f"by at least shelf.board ({self.board:g} m) from each to the next",
                    "shelf.levels",
                    "shelf.board",
                )
        if self.top is not None and self.top - self.levels[-1] < self.board - _ROUNDING:
            raise SettingError(
                f"the closing board at {self.top:g} m is too low; raise shelf.top above the last "
                f"of shelf.levels ({self.levels[-1]:g} m), or set it to false for an open shelf",
                "shelf.top",
                "shelf.levels",
            )
        if self.inset >= self.depth:
            raise SettingError(
                f"a box {self.inset:g} m behind the front edge would fall off boards "
                f"{self.depth:g} m deep; make shelf.inset less than shelf.depth",
                "shelf.inset",
                "shelf.depth",
            )


@dataclass(frozen=True)
class Box(Section):
    """What is carried. `size` is its depth, its width (the grasp axis) and its height."""

    size: Vector = key("box.size", PART_SIZE.numbers, 3)
    mass: float = key("box.mass", _MASS.number)
    friction: float = key("box.friction", _FRICTION.number)
    tag: Tag | None = key("box.tag", _tag)
    name: str = key("box.name", label, default="box", text=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            if self.tag:
                self.tag.check_fits(self.size)
        except InputError as error:
            raise SettingError(str(error), "box.tag") from None


@dataclass(frozen=True)
class Handle(Section):
    """A plate of (length, thickness, height).

    Its centre is `reach` ahead of the flange and `offset` toward the box. At an `angle_deg` of 0
    it lies along the flange's axis, and at 90 it faces straight out.
    """

    size: Vector = key("handle.size", Range(0.001, 0.5, "m").numbers, 3)
    reach: float = key("handle.reach", Range(0.001, 1.0, "m").number)
    offset: float = key("handle.offset", Range(-0.5, 0.5, "m").number)
    angle_deg: float = key("handle.angle_deg", Range(-90.0, 135.0, "degrees").number)

    def __post_init__(self) -> None:
        super().__post_init__()
        behind = self.size[0] / 2 * abs(math.cos(math.radians(self.angle_deg)))
        if behind > self.reach + _ROUNDING:
            raise SettingError(
                f"a plate {self.size[0]:g} m long would reach back into the wrist; raise "
                f"handle.reach to {behind:.3g} or more, or shorten handle.size",
                "handle.reach",
                "handle.size",
            )


@dataclass(frozen=True)
class PlannerSettings(Section):
    """`margin` is the clearance that a plan keeps, in metres."""

    margin: float = key("planner.margin", Range(0.0, 0.5, "m").number)


@dataclass(frozen=True)
class Grip(Section):
    """The squeeze is `safety` times what friction needs, and never more than `cap` newtons."""

    safety: float = key("grip.safety", Range(1.0, 100.0).number)
    cap: float = key("grip.cap", Range(0.1, 1000.0, "N").number)


@dataclass(frozen=True)
class Item(Section):
    """One of several boxes, at a PLACE. What is None is as in `[box]`; a `tag` of False is none."""

    name: str = key("item.name", own_name, text=True)
    place: str = key("item.place", _place, text=True)
    size: Vector | None = key("item.size", PART_SIZE.numbers, 3)
    mass: float | None = key("item.mass", _MASS.number)
    friction: float | None = key("item.friction", _FRICTION.number)
    tag: Tag | Literal[False] | None = key(
        "item.tag", lambda key, value: _tag(key, value) or False, completed_by="box"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("item", name='"tea"', place='"1,-0.2,0"')

    def box(self, default: Box) -> Box:
        """Its size, mass, friction and tag, with those of `default` where it gives none."""
        return Box(
            self.size or default.size,
            self.mass or default.mass,
            default.friction if self.friction is None else self.friction,
            default.tag if self.tag is None else self.tag or None,
            self.name,
        )


@dataclass(frozen=True)
class Camera(Section):
    """A camera's optical frame (z forward, x right, y down): in the world, or `on` a flange."""

    name: str = key("camera.name", label, default="camera", text=True)
    intrinsics: Intrinsics = key("camera.intrinsics", _intrinsics, path="file", text=True)
    position: Vector = key("camera.position", COORDINATE.numbers, 3, default=ZERO)
    rpy_deg: Vector = key("camera.rpy_deg", ANGLE.numbers, 3, default=ZERO)
    on: str | None = key("camera.on", one_of, "left", "right")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("camera", intrinsics='"camera.yaml"')

    @property
    def pose(self) -> Pose:
        return pose_of(self.position, self.rpy_deg)

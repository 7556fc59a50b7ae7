"""The cell as plain values: where the arms and the shelf stand, and what the box is like.

SI units. The origin is on the floor between the arms: x toward the shelf, y left, z up. The
defaults, and what each key means, are in `assets/scene.toml`. A scene that cannot be built is an
error here; one in which a task cannot be done is left for the planner to refuse.
"""

# ruff: noqa: RUF009  (every default here is immutable)
from __future__ import annotations

import math
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from shelftwin import assets
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import STRAIGHT_HANDLE, Arm, ArmPair
from shelftwin.controllers.arm.dynamics import ArmModel
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.core.ranges import COORDINATE, DISTANCE, PART_SIZE, SIZE, Range, SettingError, finite
from shelftwin.twin.scene import toml_file

Vector = tuple[float, ...]
PerJoint = tuple[Vector, ...]  # (2, 7), left arm first

_DEFAULTS = tomllib.loads((assets.FOLDER / "scene.toml").read_text(encoding="utf-8"))
_BASE_SIZE = (0.092, 0.092, 0.17)  # m, around a Gen3's base; measured on Kinova's mesh
_RESTING_GAP = 0.005  # m
_RESTING_TILT = math.radians(3.0)
_ROUNDING = 1e-9  # m; parts may touch


def _key(name: str, check: Callable[..., Any], *arguments: Any, **notes: object) -> Any:
    """A field for the key `section.key`, with its default and the check that makes it a value."""
    section, key = name.split(".")
    default = _DEFAULTS[section].get(key)
    return field(
        default=check(name, default, *arguments),
        metadata={"check": lambda value: check(name, value, *arguments), **notes},
    )


def _folder(key: str, value: Any) -> str | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise SettingError(f"{key} must be the name of a folder, in quotes", key)
    return None if value is None else os.fspath(value)


def _height_or_open(key: str, value: Any) -> float | None:
    if value is True:
        raise SettingError(f"{key} must be a height in metres, or false for an open shelf", key)
    return None if value is None or value is False else SIZE.number(key, value)


@dataclass(frozen=True)
class _Section:
    def __post_init__(self) -> None:
        for name, key in self.__dataclass_fields__.items():
            object.__setattr__(self, name, key.metadata["check"](getattr(self, name)))


@dataclass(frozen=True)
class Arms(_Section):
    """Where the two bases stand, both facing +x, and how these arms differ from the data sheet."""

    left: Vector = _key("arms.left", COORDINATE.numbers, 3)
    right: Vector = _key("arms.right", COORDINATE.numbers, 3)
    meshes: str | None = _key("arms.meshes", _folder, path="folder")
    friction: PerJoint = _key("arms.friction", Range(0.0, 39.0, "N·m").per_joint)
    armature: PerJoint = _key("arms.armature", Range(0.001, 10.0, "kg·m²").per_joint)
    torque_offset: PerJoint = _key("arms.torque_offset", Range(-39.0, 39.0, "N·m").per_joint)
    payload: Vector = _key("arms.payload", Range(0.0, 10.0, "kg").numbers, 2)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, base in (("arms.left", self.left), ("arms.right", self.right)):
            if base[2] < 0:
                raise SettingError(f"{key} is below the floor; its z must be 0 or more", key)
        if math.dist(self.left[:2], self.right[:2]) < _BASE_SIZE[0]:
            fix = f"put arms.left and arms.right {_BASE_SIZE[0]} m or more apart"
            raise SettingError(f"the two bases overlap; {fix}", "arms.left", "arms.right")
        if self.left[1] <= self.right[1]:
            problem = "y points left, so arms.left must have a larger y than arms.right; swap them"
            raise SettingError(problem, "arms.left", "arms.right")


@dataclass(frozen=True)
class Shelf(_Section):
    """Boards whose top faces are at `levels`. `top` is None if the shelf is open above."""

    front: float = _key("shelf.front", COORDINATE.number)
    depth: float = _key("shelf.depth", SIZE.number)
    length: float = _key("shelf.length", SIZE.number)
    levels: Vector = _key("shelf.levels", SIZE.numbers)
    top: float | None = _key("shelf.top", _height_or_open, none=False)
    board: float = _key("shelf.board", Range(0.001, 0.5, "m").number)
    inset: float = _key("shelf.inset", SIZE.number)
    span: float = _key("shelf.span", DISTANCE.number)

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
class Box(_Section):
    """What is carried. `size` is its depth, its width (the grasp axis) and its height."""

    size: Vector = _key("box.size", PART_SIZE.numbers, 3)
    mass: float = _key("box.mass", Range(0.001, 1000.0, "kg").number)
    friction: float = _key("box.friction", Range(0.0, 10.0).number)


@dataclass(frozen=True)
class Handle(_Section):
    """A plate of (length, thickness, height), its centre `reach` ahead of the flange."""

    size: Vector = _key("handle.size", Range(0.001, 0.5, "m").numbers, 3)
    reach: float = _key("handle.reach", Range(0.001, 1.0, "m").number)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size[0] / 2 > self.reach + _ROUNDING:
            raise SettingError(
                f"a plate {self.size[0]:g} m long would reach back into the wrist; raise "
                f"handle.reach to {self.size[0] / 2:g} or more, or shorten handle.size",
                "handle.reach",
                "handle.size",
            )


@dataclass(frozen=True)
class PlannerSettings(_Section):
    """`margin` is the clearance that a plan keeps, in metres."""

    margin: float = _key("planner.margin", Range(0.0, 0.5, "m").number)


@dataclass(frozen=True)
class Grip(_Section):
    """The squeeze is `safety` times what friction needs, and never more than `cap` newtons."""

    safety: float = _key("grip.safety", Range(1.0, 100.0).number)
    cap: float = _key("grip.cap", Range(0.1, 1000.0, "N").number)


@dataclass(frozen=True)
class Obstacle:
    """A fixed box along the world's axes: its full size, and where its centre is."""

    size: Vector
    position: Vector

    def __post_init__(self) -> None:
        position = COORDINATE.numbers("obstacle.position", self.position, 3)
        object.__setattr__(self, "size", SIZE.numbers("obstacle.size", self.size, 3))
        object.__setattr__(self, "position", position)


@dataclass(frozen=True)
class Block:
    """A board, a panel or an obstacle, along the world's axes: its full size and its centre."""

    name: str
    size: Vector
    position: Vector

    def overlaps(self, other: Block) -> bool:
        apart = np.abs(np.subtract(self.position, other.position))
        return bool((apart < np.add(self.size, other.size) / 2 - _ROUNDING).all())


@dataclass(frozen=True)
class Scene:
    """The whole cell. `Scene()` is the default; `dataclasses.replace` makes a changed copy."""

    arms: Arms = Arms()
    shelf: Shelf = Shelf()
    box: Box = Box()
    handle: Handle = Handle()
    planner: PlannerSettings = PlannerSettings()
    grip: Grip = Grip()
    controller: Gains = Gains()
    safety: Limits = Limits()
    obstacles: tuple[Obstacle, ...] = field(default=(), metadata={"each": Obstacle})

    def __post_init__(self) -> None:
        object.__setattr__(self, "obstacles", tuple(self.obstacles))
        for name, entry in self.__dataclass_fields__.items():
            kind = type(entry.default)
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"a scene's {name} must be a {kind.__name__}(...)")
        if not all(isinstance(obstacle, Obstacle) for obstacle in self.obstacles):
            raise InputError("each of a scene's obstacles must be an Obstacle(size, position)")
        depth, reach = self.box.size[0], self.handle.reach
        if depth > 2 * reach + _ROUNDING:
            raise SettingError(
                f"a box {depth:g} m deep would hit the wrists, as the handles press on the centre "
                f"of its sides only {reach:g} m ahead of them; raise handle.reach to about "
                f"{depth / 2 + 0.02:g}, or lower the depth in box.size",
                "handle.reach",
                "box.size",
            )
        for key, (x, y, z) in (("arms.left", self.arms.left), ("arms.right", self.arms.right)):
            base = Block(key, _BASE_SIZE, (x, y, z + _BASE_SIZE[2] / 2))
            for block in filter(base.overlaps, self.fixtures()):
                kind, _, number = block.name.partition("_")
                problem = f"the base at {key} stands inside {kind} {number}; move one of them"
                if kind == "obstacle":
                    raise SettingError(problem, "obstacle.position", index=int(number) - 1)
                raise SettingError(problem, key)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Scene:
        """Read a scene file, which need hold only what differs from the default."""
        return toml_file.read(path, cls)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Scene:
        """The inverse of `dataclasses.asdict`, which is how reports and datasets hold a scene."""
        return toml_file.from_dict(values, cls)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every value, so that the file outlives a change of the defaults."""
        toml_file.write(path, self)

    def place(self, level: int, y: float = 0.0, yaw_deg: float = 0.0) -> Pose:
        """The box at rest on a board (level 1 is the lowest), turned about the vertical."""
        count = len(self.shelf.levels)
        if isinstance(level, bool) or level not in range(1, count + 1):
            choice = f"a level from 1 to {count}" if count > 1 else "level 1"
            raise InputError(f"the shelf has no level {level!r}; choose {choice}")
        z = self.shelf.levels[int(level) - 1] + self.box.size[2] / 2
        half_yaw = math.radians(finite("yaw_deg", yaw_deg)) / 2
        return Pose(
            np.array([self.shelf.front + self.shelf.inset, finite("y", y), z]),
            np.array([math.cos(half_yaw), 0.0, 0.0, math.sin(half_yaw)]),
        )

    def fixtures(self) -> tuple[Block, ...]:
        """All that is fixed, but for the floor at z = 0: boards, panels, then obstacles."""
        shelf = self.shelf
        x = shelf.front + shelf.depth / 2

        def board(name: object, top: float) -> Block:
            size = (shelf.depth, shelf.length, shelf.board)
            return Block(f"board_{name}", size, (x, 0.0, top - shelf.board / 2))

        blocks = [board(level, top) for level, top in enumerate(shelf.levels, start=1)]
        if shelf.top is not None:
            size, y = (shelf.depth, shelf.board, shelf.top), (shelf.length + shelf.board) / 2
            blocks.append(board("top", shelf.top))
            blocks.append(Block("panel_left", size, (x, y, shelf.top / 2)))
            blocks.append(Block("panel_right", size, (x, -y, shelf.top / 2)))
        for number, obstacle in enumerate(self.obstacles, start=1):
            blocks.append(Block(f"obstacle_{number}", obstacle.size, obstacle.position))
        return tuple(blocks)

    def support(self, pose: Pose) -> str | None:
        """The fixture, or "floor", that a box at `pose` rests on; None if there is none.

        It rests if a face is level to 3°, within 5 mm of the top of something under its centre.
        """
        uprightness = np.abs(pose.rotation.as_matrix()[2])
        axis = int(uprightness.argmax())
        if uprightness[axis] < math.cos(_RESTING_TILT):
            return None
        bottom = pose.position[2] - self.box.size[axis] / 2
        gaps = {
            block.name: abs(bottom - block.position[2] - block.size[2] / 2)
            for block in self.fixtures()
            if (2 * np.abs(pose.position - block.position) <= block.size)[:2].all()
        } | {"floor": abs(bottom)}
        nearest = min(gaps, key=gaps.__getitem__)
        return nearest if gaps[nearest] <= _RESTING_GAP else None

    def arm_pair(self) -> ArmPair:
        """The left and the right arm."""
        arms, size = self.arms, np.array(self.handle.size)
        handle = Pose.of([0.0, 0.0, self.handle.reach], STRAIGHT_HANDLE)
        left, right = (
            Arm(
                name,
                Pose(np.array(getattr(arms, name))),
                handle,
                size,
                gen3.HANDLE_MASS + arms.payload[side],
                np.array(arms.armature[side]),
                np.array(arms.friction[side]),
            )
            for side, name in enumerate(gen3.ARM_NAMES)
        )
        return left, right

    def arm_models(self) -> tuple[ArmModel, ArmModel]:
        """The left and the right arm's kinematics and dynamics."""
        left, right = self.arm_pair()
        return left.model, right.model

    def centred_grasp(self) -> Grasp:
        """The handles on the middle of the box's two sides."""
        return Grasp.centred(self.box.size[1], self.handle.size[1])

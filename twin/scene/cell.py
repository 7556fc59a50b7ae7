"""The cell as one value: the arms, the furniture, the boxes and the cameras.

SI units. The floor is z = 0; by default x points toward the shelf and y to the left. A scene that
cannot be built is an error here; one in which a task cannot be done is left for the planner.
"""

# ruff: noqa: RUF009  (every default here is immutable)
from __future__ import annotations

import difflib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import STRAIGHT_HANDLE, Arm, ArmPair
from shelftwin.controllers.arm.dynamics import ArmModel
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.core.ranges import SettingError, finite
from shelftwin.twin.model.state import StateLayout
from shelftwin.twin.scene import recipes, resting, toml_file
from shelftwin.twin.scene.fixtures import Fixture, with_article
from shelftwin.twin.scene.furnishing import Furnishing, furnishing
from shelftwin.twin.scene.names import geom_name
from shelftwin.twin.scene.obstacles import Obstacle
from shelftwin.twin.scene.place_text import pose_text, split_place
from shelftwin.twin.scene.sections import (
    Arms,
    Box,
    Camera,
    Grip,
    Handle,
    Item,
    PlannerSettings,
    Shelf,
)
from shelftwin.twin.scene.surfaces import Surface

MOST_ITEMS = 50


@dataclass(frozen=True)
class Scene:
    """The whole cell. `Scene()` is the default; `dataclasses.replace` makes a changed copy.

    `box` is the box that is moved, and `items` are the others. `shelf` is None if the cell has
    only its obstacles.
    """

    arms: Arms = Arms()
    shelf: Shelf | None = field(default=Shelf(), metadata={"none": False})
    box: Box = Box()
    handle: Handle = Handle()
    planner: PlannerSettings = PlannerSettings()
    grip: Grip = Grip()
    controller: Gains = Gains()
    safety: Limits = Limits()
    obstacles: tuple[Obstacle, ...] = field(default=(), metadata={"each": Obstacle})
    items: tuple[Item, ...] = field(default=(), metadata={"each": Item})
    cameras: tuple[Camera, ...] = field(default=(), metadata={"each": Camera})

    def __post_init__(self) -> None:
        if self.shelf is False:
            object.__setattr__(self, "shelf", None)
        for entry in fields(self):
            value, kind = getattr(self, entry.name), entry.metadata.get("each", type(entry.default))
            if "each" in entry.metadata:
                object.__setattr__(self, entry.name, value := tuple(value))
                if not all(isinstance(each, kind) for each in value):
                    raise InputError(f"a scene's {entry.name} must each be {kind.__name__}(...)")
            elif not isinstance(value, kind) and (value is not None or not entry.metadata):
                raise InputError(f"a scene's {entry.name} must be a {kind.__name__}(...)")
        self.furnishing.check_bases(self.arms)
        _check_names("camera", [camera.name for camera in self.cameras], set())
        if len(self.items) > MOST_ITEMS:
            problem = f"a scene may have {MOST_ITEMS} items, not {len(self.items)}; remove some"
            raise SettingError(problem, "item", index=MOST_ITEMS)
        if self.items:
            parts = {"floor", *(fixture.part for fixture in self.fixtures())}
            parts |= {fixture.name for fixture in self.fixtures()}
            _check_names("item", [item.name for item in self.items], parts)
            self.item_poses()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Scene:
        """Read a scene file, which need hold only what differs from the default; or a recipe."""
        return toml_file.read(recipes.find(path), cls, cls.check_items)

    @staticmethod
    def recipes() -> dict[str, str]:
        """The cells that ship with the package: a line on each, by the name for `load`."""
        return {name: recipes.summary(name) for name in recipes.names()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Scene:
        """The inverse of `dataclasses.asdict`, which is how reports and datasets hold a scene."""
        return toml_file.from_dict(values, cls)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every value, so that the file outlives a change of the defaults."""
        toml_file.write(path, self)

    @property
    def furnishing(self) -> Furnishing:
        return furnishing(self.shelf, self.obstacles, self.arms.left, self.arms.right)

    def fixtures(self) -> tuple[Fixture, ...]:
        """The convex pieces of all that is fixed, but for the floor at z = 0."""
        return self.furnishing.fixtures

    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest x, y and z of the bases and the fixtures."""
        corners = (fixture.bounds for fixture in self.fixtures())
        points = np.vstack([self.arms.left, self.arms.right, *corners])
        return points.min(axis=0), points.max(axis=0)

    def surfaces(self) -> tuple[Surface, ...]:
        """The shelf's levels, the obstacles' level faces (handy and low first), and the floor."""
        return self.furnishing.surfaces(self.box.size[0])

    def place(self, level: int | str, y: float = 0.0, yaw_deg: float = 0.0, x: float = 0.0) -> Pose:
        """The box at rest on a surface, which is given by its name or its level.

        Level 1 is the shelf's lowest board or, with no shelf, the first of `surfaces`. `y` runs
        left along the surface's front edge, from its middle; `x` moves the box farther in.
        """
        return self._place(self.box, level, y, yaw_deg, x)

    def parse_place(self, text: str, box: Box | None = None) -> Pose:
        """The pose that `SURFACE,Y[,YAW_DEG[,X]]` or `x,y,z,qw,qx,qy,qz` gives the box."""
        spot = split_place(text)
        return spot if isinstance(spot, Pose) else self._place(box or self.box, *spot)

    def _place(self, box: Box, level: int | str, y: float, yaw_deg: float, x: float) -> Pose:
        surfaces = self.furnishing.surfaces(box.size[0])
        count = len(self.shelf.levels) if self.shelf else max(len(surfaces) - 1, 1)
        names = [surface.name for surface in surfaces]
        if isinstance(level, str) and level in names:
            surface = surfaces[names.index(level)]
        elif not isinstance(level, bool) and level in range(1, count + 1):
            surface = surfaces[int(level) - 1]
        else:
            choice = f"a level from 1 to {count}" if count > 1 else "level 1"
            names = difflib.get_close_matches(str(level), names, 6, 0.0)
            what = "level or surface" if isinstance(level, str) else "level"
            where = "the shelf" if self.shelf and not self.obstacles else "the cell"
            raise InputError(
                f"{where} has no {what} {level!r}; choose {choice}, or a surface such "
                f"as {', '.join(sorted(names))} (`shelftwin check` lists all)"
            )
        half_yaw = math.radians(finite("yaw_deg", yaw_deg)) / 2
        if surface.heading:  # adding 0 would turn −0 into 0, which a job's digest tells apart
            half_yaw += surface.heading / 2
        centre = surface.to_world([finite("x", x), finite("y", y)])
        return Pose(
            np.append(centre, surface.height + box.size[2] / 2),
            np.array([math.cos(half_yaw), 0.0, 0.0, math.sin(half_yaw)]),
        )

    def place_text(self, pose: Pose) -> str:
        """The shortest PLACE for `pose`, to the millimetre and the tenth of a degree."""
        surface, axes = self.surface_under(pose), pose.rotation.as_matrix()
        if surface is None or axes[2, 2] < resting.LEVEL:
            return pose_text([*pose.position.tolist(), *pose.quat_wxyz.tolist()])
        x, y = surface.to_local(pose.position[:2]).round(3)
        yaw = math.remainder(math.atan2(axes[1, 0], axes[0, 0]) - surface.heading, math.tau)
        numbers = [y, round(math.degrees(yaw), 1), *([x] if x else [])]
        level = surface.name.removeprefix("board_")
        on_shelf = surface.pieces and surface.pieces[0].kind == "board" and not x
        return f"{level if on_shelf else surface.name},{pose_text(numbers)}"

    def support(self, pose: Pose) -> str | None:
        """The fixture, or "floor", that a box at `pose` rests on; None if there is none.

        It rests if a face is level to 3°, within 5 mm of a level top under its centre. The name is
        that of the part's first geom.
        """
        return resting.support(self.fixtures(), self.box.size, pose)

    def surface_under(self, pose: Pose) -> Surface | None:
        """The named surface that a box at `pose` rests on, if any."""
        return resting.surface_under(self.surfaces(), self.box.size, pose)

    def overlap(self, pose: Pose) -> str | None:
        """The part or the item that a box at `pose` would be inside, if any."""
        return resting.overlap((*self.fixtures(), *self.item_fixtures()), self.box.size, pose)

    def rest_advice(self, pose: Pose) -> str:
        """Why a box at `pose` rests on nothing, and the fix."""
        return resting.advice(self.fixtures(), self.box.size, pose)

    @property
    def layout(self) -> StateLayout:
        return StateLayout(1 + len(self.items))

    def boxes(self) -> tuple[Box, ...]:
        """The box that is moved, then the items: their order in `qpos`."""
        return (self.box, *self.item_boxes().values())

    def item_boxes(self) -> dict[str, Box]:
        """Each item's size, mass, friction and tag, by its name."""
        return {box.name: box for box, _ in self._items}

    def item_poses(self) -> dict[str, Pose]:
        return {box.name: pose for box, pose in self._items}

    def item_fixtures(self) -> tuple[Fixture, ...]:
        """The items as cuboids, where they stand."""
        return tuple(
            Fixture(
                np.array(box.size),
                pose.position,
                pose.rotation.as_matrix(),
                None,
                geom_name(box.name),
                "item",
            )
            for box, pose in self._items
        )

    @cached_property
    def _items(self) -> list[tuple[Box, Pose]]:
        placed = []
        for index, item in enumerate(self.items):
            key = "item.tag"
            try:
                box, key = item.box(self.box), "item.place"
                placed.append((box, self.parse_place(item.place, box)))
            except InputError as error:
                raise SettingError(f"item {item.name!r}: {error}", key, index=index) from None
        return placed

    def moving(self, name: str, poses: Mapping[str, Pose] | None = None) -> Scene:
        """The scene of one move: `box` is the item `name`, and the rest are at `poses`.

        An item that `poses` leaves out stays where it is. The box's own name keeps it the box.
        """
        boxes, poses = self.item_boxes(), self.item_poses() | dict(poses or {})
        boxes = {name: self.box} | boxes if name == self.box.name else boxes
        for unknown in {name, *poses} - boxes.keys():
            raise InputError(f"the scene has no item {unknown!r}; it has {list(boxes) or 'none'}")
        others = (
            Item(box.name, poses[box.name], box.size, box.mass, box.friction, box.tag or False)  # type: ignore[arg-type]
            for box in boxes.values()
            if box.name != name
        )
        return replace(self, box=boxes[name], items=tuple(others))

    def check_items(self) -> None:
        """Refuse an item that rests on nothing, or is inside something. `load` does this."""
        solids = self.item_fixtures()
        for index, (box, pose) in enumerate(self._items):
            if part := resting.overlap((*self.fixtures(), *solids[:index]), box.size, pose):
                fault = f"is inside {with_article(part)}; move it"
            elif resting.support(self.fixtures(), box.size, pose) is None:
                fault = f"rests on nothing: {resting.advice(self.fixtures(), box.size, pose)}"
            else:
                continue
            raise SettingError(f"item {box.name!r} {fault}", "item.place", index=index)

    def arm_pair(self) -> ArmPair:
        """The left and the right arm."""
        return self._arm(0), self._arm(1)

    def _arm(self, side: int) -> Arm:
        arms, handle, inward = self.arms, self.handle, -SIDES[side]
        turn = Rotation.from_euler("x", inward * handle.angle_deg, degrees=True)
        return Arm(
            gen3.ARM_NAMES[side],
            arms.bases[side],
            Pose.of([0.0, inward * handle.offset, handle.reach], turn * STRAIGHT_HANDLE),
            np.array(handle.size),
            gen3.HANDLE_MASS + arms.payload[side],
            np.array(arms.armature[side]),
            np.array(arms.friction[side]),
            torque_offset=np.array(arms.torque_offset[side]),
            links=gen3.WRISTS[arms.wrist],
            gear_stiffness=np.array(arms.gear_stiffness[side]),
            gear_friction=np.array(arms.gear_friction[side]),
            viscous_friction=np.array(arms.viscous_friction[side]),
        )

    def arm_models(self) -> tuple[ArmModel, ArmModel]:
        """The left and the right arm's kinematics and dynamics."""
        left, right = self.arm_pair()
        return left.model, right.model

    def centred_grasp(self) -> Grasp:
        """The handles on the middle of the box's two sides."""
        return Grasp.centred(self.box.size[1], self.handle.size[1])


def _check_names(section: str, names: list[str], taken: set[str]) -> None:
    for index, name in enumerate(names):
        if name in taken or name in names[:index]:
            problem = f"the name {name!r} is taken; give each {section} its own"
            raise SettingError(problem, f"{section}.name", index=index)

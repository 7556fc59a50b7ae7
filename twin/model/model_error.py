"""How the real cell differs from the scene that the planner and the controller believe in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.core.ranges import COORDINATE, SIZE, Range
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.scene.cell import Scene

Vector = tuple[float, ...]

_OFFSET, _ANGLE = Range(-1, 1, "m"), Range(-180, 180, "degrees")
_FIELDS: dict[str, tuple[tuple[int, ...], Range]] = {  # the shape and the range of each
    "mass_factor": ((), Range(0.001, 1000)),
    "centre_of_mass": ((3,), _OFFSET),
    "friction": ((), Range(0.001, 10)),
    "box_offset": ((2,), _OFFSET),
    "box_yaw_deg": ((), _ANGLE),
    "shelf_offset": ((3,), _OFFSET),
    "base_offset": ((2, 3), _OFFSET),
    "base_yaw_deg": ((2,), _ANGLE),
    "joint_friction": ((2, 7), Range(0, 100, "N·m")),
    "position_noise": ((), Range(0, 1, "rad")),
    "velocity_noise": ((), Range(0, 10, "rad/s")),
    "delay": ((), Range(0, 1, "s")),
    "box_shift": ((2,), _OFFSET),
    "width_offset": ((), _OFFSET),
    "base_tilt_deg": ((2, 2), _ANGLE),
    "post_position": ((3,), COORDINATE),
    "post_size": ((3,), SIZE),
    "link_offset": ((2, 7, 3), _OFFSET),
}
_OPTIONAL = ("friction", "post_position", "link_offset")


@dataclass(frozen=True)
class ModelError:
    """The errors in a scene. `ModelError()` has none. Pairs are left arm first.

    Attributes:
        mass_factor: On the box's mass.
        centre_of_mass: m, from the box's centre, in its own frame.
        friction: The box's coefficient, in place of the scene's.
        box_offset: m along the world's x and y, from where the box should start.
        box_yaw_deg: Added to its yaw at the start.
        shelf_offset: m. Moves the shelf or, in a cell with none, all the furniture. A box rises
            and sinks with what it rests on.
        base_offset: (2, 3) m, added to each arm's base.
        base_yaw_deg: How far each base is turned about the world's z.
        joint_friction: N·m of dry friction, added to the joints' own: one value, 7 or (2, 7).
        position_noise: rad. The standard deviation of each joint reading.
        velocity_noise: rad/s. Likewise, besides the joints' own.
        delay: Seconds by which readings lag, besides their own age; rounded to whole steps.
        seed: Seeds the noise.
        joints: The true joints, in place of the scene's, even if those are ideal.
        box_shift: m, like `box_offset`, but along the box's own depth and width.
        width_offset: m, added to the box's width.
        missing_box: There is no box.
        height_offsets: m by which single parts stand too high, such as `{"board_2": 0.003}`.
        base_tilt_deg: (2, 2) How far each base is turned about the world's x and y.
        post_position, post_size: m. The centre and the size of a post that the scene lacks.
        link_offset: (2, 7, 3) m by which each joint sits off its place on the link before it, in
            that link's frame.
    """

    mass_factor: float = 1.0
    centre_of_mass: Vector = (0.0, 0.0, 0.0)
    friction: float | None = None
    box_offset: Vector = (0.0, 0.0)
    box_yaw_deg: float = 0.0
    shelf_offset: Vector = (0.0, 0.0, 0.0)
    base_offset: tuple[Vector, ...] = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    base_yaw_deg: Vector = (0.0, 0.0)
    joint_friction: float | Vector | tuple[Vector, ...] = 0.0
    position_noise: float = 0.0
    velocity_noise: float = 0.0
    delay: float = 0.0
    seed: int = 0
    joints: Gen3Joints | None = None
    box_shift: Vector = (0.0, 0.0)
    width_offset: float = 0.0
    missing_box: bool = False
    height_offsets: tuple[tuple[str, float], ...] | Mapping[str, float] = ()
    base_tilt_deg: tuple[Vector, ...] = ((0.0, 0.0), (0.0, 0.0))
    post_position: Vector | None = None
    post_size: Vector = (0.04, 0.04, 1.0)
    link_offset: tuple[tuple[Vector, ...], ...] | None = None

    def __post_init__(self) -> None:
        values = {
            name: _checked(f"world.{name}", getattr(self, name), *rule)
            for name, rule in _FIELDS.items()
            if name not in _OPTIONAL or getattr(self, name) is not None
        }
        values |= {"joints": _joints(self.joints), "height_offsets": _heights(self.height_offsets)}
        for name, value in values.items():
            object.__setattr__(self, name, value)
        _check_seed(self.seed)

    @classmethod
    def draw(cls, scene: Scene, seed: int, cell: bool = False) -> ModelError:
        """Joints from a real Gen3's whole ranges and, with `cell`, a roughly measured cell.

        Each base is then off by ±4 mm and ±0.4° on each axis, and each board by ±3 mm. The box is
        off by ±5 mm in depth, ±12 mm sideways and ±4°, by ±10 mm in width and by ±50% in mass.
        """
        _check_seed(seed)
        world = cls(seed=seed, joints=Gen3Joints.draw(seed))
        if not cell:
            return world
        random = np.random.default_rng([seed, *b"cell"])

        def within(*sizes: float) -> Vector:
            return tuple(random.uniform(-1, 1, len(sizes)) * sizes)

        mass, width, yaw_deg = within(0.5, 0.010, 4)
        return replace(
            world,
            mass_factor=1 + mass,
            width_offset=width,
            box_yaw_deg=yaw_deg,
            box_shift=within(0.005, 0.012),
            base_offset=(within(0.004, 0.004, 0.004), within(0.004, 0.004, 0.004)),
            base_yaw_deg=within(0.4, 0.4),
            base_tilt_deg=(within(0.4, 0.4), within(0.4, 0.4)),
            height_offsets={name: within(0.003)[0] for name in _parts(scene)},
        )

    def part_offsets(self, scene: Scene) -> dict[str, Array]:
        """How far each fixed part is from where `scene` has it, by the name in `scene.support`."""
        offsets = {
            name: np.multiply(self.shelf_offset, is_shelf or scene.shelf is None)
            for name, is_shelf in _parts(scene).items()
        }
        for name, height in dict(self.height_offsets).items():
            if name not in offsets:
                raise InputError(
                    f"world.height_offsets names {name!r}, but the scene's parts are "
                    f"{', '.join(offsets) or 'none'}"
                )
            offsets[name][2] += height
        return offsets

    def box_start(self, nominal: Pose, on_shelf: bool = False, rise: float = 0.0) -> Pose:
        """Where the box really is when it should be at `nominal`.

        It stands `rise` m higher and, if it is `on_shelf`, as much again as the shelf does.
        """
        rise += on_shelf * self.shelf_offset[2]
        shift = nominal.rotation.apply([*self.box_shift, 0.0])[:2] + self.box_offset
        turn = Rotation.from_euler("z", self.box_yaw_deg, degrees=True)
        return Pose.of(nominal.position + np.append(shift, rise), turn * nominal.rotation)


def _parts(scene: Scene) -> dict[str, bool]:
    """Each fixed part's name, and whether it belongs to the built-in shelf."""
    return {piece.name.partition("#")[0]: piece.kind != "obstacle" for piece in scene.fixtures()}


def _checked(key: str, value: object, shape: tuple[int, ...], allowed: Range) -> object:
    """`value` as a float or nested tuples of floats, so that it can be hashed."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if shape == (2, 7):
        return allowed.per_joint(key, value if isinstance(value, list | tuple) else [value] * 7)
    if len(shape) < 2:
        return allowed.numbers(key, value, *shape) if shape else allowed.number(key, value)
    if not isinstance(value, list | tuple) or len(value) != shape[0]:
        rows = "two lists of numbers (left, right)" if shape[0] == 2 else "seven lists for each arm"
        raise InputError(f"{key} must be {rows}, not {value!r}")
    return tuple(_checked(key, row, shape[1:], allowed) for row in value)


def _joints(value: object) -> Gen3Joints | None:
    """A report holds the joints as their keywords."""
    if value is None or isinstance(value, Gen3Joints):
        return value
    if isinstance(value, Mapping) and set(value) <= set(vars(Gen3Joints())):
        return Gen3Joints(**value)
    raise InputError(f"world.joints must be a Gen3Joints(...) or its keywords, not {value!r}")


def _heights(
    value: tuple[tuple[str, float], ...] | Mapping[str, float],
) -> tuple[tuple[str, float], ...]:
    try:
        heights = dict(value)
    except (TypeError, ValueError):
        raise InputError('write world.height_offsets like {"board_2": 0.003}') from None
    return tuple((name, _OFFSET.number("world.height_offsets", z)) for name, z in heights.items())


def _check_seed(seed: object) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"world.seed must be a whole number from 0, not {seed!r}")

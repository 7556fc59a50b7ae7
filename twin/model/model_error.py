"""How the real cell differs from the scene that the planner and the controller believe in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.core.ranges import Range

Triple = tuple[float, float, float]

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
}


@dataclass(frozen=True)
class ModelError:
    """The errors in a scene. `ModelError()` has none. Pairs are left arm first.

    Attributes:
        mass_factor: On the box's mass.
        centre_of_mass: m, from the box's centre, in its own frame.
        friction: The box's coefficient, in place of the scene's.
        box_offset: m along x and y, from where the box should start.
        box_yaw_deg: Added to its yaw at the start.
        shelf_offset: m. Moves every board and panel. A box on a board rises and sinks with it.
        base_offset: (2, 3) m, added to each arm's base.
        base_yaw_deg: How far each base is turned about z.
        joint_friction: N·m of dry friction, added to the scene's: one value, 7 or (2, 7).
        position_noise: rad. The standard deviation of each joint reading.
        velocity_noise: rad/s. Likewise.
        delay: Seconds by which readings lag, rounded to whole physics steps.
        seed: Seeds the noise.
    """

    mass_factor: float = 1.0
    centre_of_mass: Triple = (0.0, 0.0, 0.0)
    friction: float | None = None
    box_offset: tuple[float, float] = (0.0, 0.0)
    box_yaw_deg: float = 0.0
    shelf_offset: Triple = (0.0, 0.0, 0.0)
    base_offset: tuple[Triple, Triple] = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    base_yaw_deg: tuple[float, float] = (0.0, 0.0)
    joint_friction: float | tuple[float, ...] | tuple[tuple[float, ...], ...] = 0.0
    position_noise: float = 0.0
    velocity_noise: float = 0.0
    delay: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, rule in _FIELDS.items():
            if name != "friction" or self.friction is not None:
                value = _checked(f"world.{name}", getattr(self, name), *rule)
                object.__setattr__(self, name, value)
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"world.seed must be a whole number from 0, not {self.seed!r}")

    def box_start(self, nominal: Pose, on_shelf: bool) -> Pose:
        """Where the box really is when the plan expects it at `nominal`."""
        shift = [*self.box_offset, self.shelf_offset[2] if on_shelf else 0.0]
        turn = Rotation.from_euler("z", self.box_yaw_deg, degrees=True)
        return Pose.of(nominal.position + shift, turn * nominal.rotation)


def _checked(key: str, value: object, shape: tuple[int, ...], allowed: Range) -> object:
    """`value` as a float or nested tuples of floats, so that it can be hashed."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if shape == (2, 7):
        return allowed.per_joint(key, value if isinstance(value, list | tuple) else [value] * 7)
    if len(shape) < 2:
        return allowed.numbers(key, value, *shape) if shape else allowed.number(key, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{key} must be two lists of numbers (left, right), not {value!r}")
    return tuple(allowed.numbers(key, row, shape[1]) for row in value)

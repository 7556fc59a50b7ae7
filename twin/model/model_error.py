"""How the real cell differs from the scene that the planner and the controller believe in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose

Triple = tuple[float, float, float]

# The shape of each field, and the least and the most that each of its numbers may be.
_BOUNDS: dict[str, tuple[tuple[int, ...], float, float]] = {
    "mass_factor": ((), 0.001, 1000),
    "centre_of_mass": ((3,), -1, 1),
    "friction": ((), 0.001, 10),
    "box_offset": ((2,), -1, 1),
    "box_yaw_deg": ((), -180, 180),
    "shelf_offset": ((3,), -1, 1),
    "base_offset": ((2, 3), -1, 1),
    "base_yaw_deg": ((2,), -180, 180),
    "joint_friction": ((2, 7), 0, 100),
    "position_noise": ((), 0, 1),
    "velocity_noise": ((), 0, 10),
    "delay": ((), 0, 1),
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
        for name, bounds in _BOUNDS.items():
            if name != "friction" or self.friction is not None:
                object.__setattr__(self, name, _checked(name, getattr(self, name), *bounds))
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"the world's seed must be a whole number from 0, not {self.seed!r}")

    def box_start(self, nominal: Pose, on_shelf: bool) -> Pose:
        """Where the box really is when the plan expects it at `nominal`."""
        shift = [*self.box_offset, self.shelf_offset[2] if on_shelf else 0.0]
        turn = Rotation.from_euler("z", self.box_yaw_deg, degrees=True)
        return Pose.of(nominal.position + shift, turn * nominal.rotation)


def _checked(name: str, value: object, shape: tuple[int, ...], low: float, high: float) -> object:
    """`value` as a float or nested tuples of floats, so that a world can be hashed."""
    try:
        array = np.asarray(value, dtype=float)
        array = np.broadcast_to(array, shape) if name == "joint_friction" else array
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or not ((low <= array) & (array <= high)).all():
        count = f"{'×'.join(map(str, shape))} numbers" if shape else "a number"
        raise InputError(f"the world's {name} must be {count} from {low} to {high}, not {value!r}")
    if array.ndim == 0:
        return float(array)
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(tuple, array.tolist()))

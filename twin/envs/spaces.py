"""What the env's actions and observations mean. docs/env.md has them as tables."""

from __future__ import annotations

import math

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from shelftwin.controllers.servo import CartesianServo
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.core.so3 import rotation_error
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.state import STATE
from shelftwin.twin.scene.cell import Scene

Vector32 = NDArray[np.float32]
Span = tuple[tuple[float, ...], tuple[float, ...], float]  # two corners, and the greatest turn

_HEADROOM = 0.5  # m above the highest level that an action can reach
_LEAST_HALF_WIDTH = 0.6  # m
_ARM_LENGTH = 1.19  # m from the base to the flange of a stretched arm
_UPRIGHT = np.eye(3)

# Each part of an observation: its size, and the magnitude at which it is clipped.
OBSERVED = {
    "joint_angles": (14, 4 * math.pi),
    "joint_speeds": (14, 5.0),
    "box_pose": (6, 10.0),
    "box_velocity": (6, 20.0),
    "goal_pose": (6, 10.0),
    "target_pose": (6, 10.0),
    "opening": (1, 1.0),
    "squeeze": (1, 1.0),
    "grip_forces": (2, 10.0),
}
_UNSENSED = ("box_pose", "box_velocity", "grip_forces")
_BOUND = np.concatenate([np.full(*part, dtype=np.float32) for part in OBSERVED.values()])
# The entries that a real cell knows without seeing the box.
SENSED = np.flatnonzero(
    [name not in _UNSENSED for name, (size, _) in OBSERVED.items() for _ in range(size)]
)


class Actions:
    """Seven numbers in ±1: a position, a rotation vector and a squeeze.

    Attributes:
        low, high: (7,) What -1 and 1 stand for, in m, rad and N. A squeeze of zero or less opens.
    """

    def __init__(self, scene: Scene) -> None:
        low, high, turn = _shelf_span(scene) or _reach_span(scene)
        self.high = np.array([*high, turn, turn, turn, scene.grip.cap])
        self.low = np.array([*low, *-self.high[3:]])
        self.space: spaces.Space = spaces.Box(-1.0, 1.0, (7,), np.float32)
        self._middle, self._half = (self.high + self.low) / 2, (self.high - self.low) / 2

    def encode(self, position: Array, rotvec: Array, squeeze: ArrayLike) -> Vector32:
        """The actions (N, 7) for N positions, rotation vectors and squeezes."""
        values = np.column_stack([position, rotvec, squeeze])
        actions = (values - self._middle) / self._half
        outside = ~(np.abs(actions) <= 1 + 1e-6)
        if outside.any():
            row, column = np.argwhere(outside)[0]
            name = ("x", "y", "z", "roll", "pitch", "yaw", "squeeze")[column]
            raise InputError(
                f"no action stands for a {name} of {values[row, column]:.3g}; keep it from "
                f"{self.low[column]:.3g} to {self.high[column]:.3g}"
            )
        return actions.clip(-1, 1).astype(np.float32)

    def decode(self, action: ArrayLike) -> Array:
        """(7,) The position, the rotation vector and the squeeze of an action, once clipped."""
        values = np.asarray(action, dtype=float)
        if values.shape != (7,) or not np.isfinite(values).all():
            raise InputError(f"an action is seven finite numbers from -1 to 1, not {action!r}")
        return self._middle + self._half * _within(values, 1.0)


def _shelf_span(scene: Scene) -> Span | None:
    """The shelf and what lies before it, if upright arms face it and it stands alone."""
    shelf, arms = scene.shelf, scene.arms
    furnished = any(each.name or each.file or any(each.rpy_deg) for each in scene.obstacles)
    if shelf is None or furnished or any(arms.left_rpy_deg + arms.right_rpy_deg):
        return None
    side = max(shelf.length / 2, _LEAST_HALF_WIDTH)
    low = min(arms.left[0], arms.right[0], shelf.front), -side, 0.0
    return low, (shelf.front + shelf.depth, side, shelf.levels[-1] + _HEADROOM), math.pi / 2


def _reach_span(scene: Scene) -> Span:
    """All above the floor that both arms could reach, with the box turned any way."""
    bases = np.array([scene.arms.left, scene.arms.right])
    reach = _ARM_LENGTH + scene.handle.reach + abs(scene.handle.offset) + max(scene.box.size)
    x, y, z = bases.max(axis=0) - reach
    return (x, y, max(z, 0.0)), tuple(bases.min(axis=0) + reach), math.pi


def observation_space(entries: NDArray[np.intp] | slice = slice(None)) -> spaces.Space:
    return spaces.Box(-_BOUND[entries], _BOUND[entries], dtype=np.float32)


def observe(twin: Twin, servo: CartesianServo, box_rotation: Array, goal: Array) -> Vector32:
    """The parts of `OBSERVED`, in order. `goal` (6,) is a position and a rotation vector."""
    reading = twin.read()
    cap = twin.scene.grip.cap
    parts = (
        reading.position.ravel(),
        reading.velocity.ravel(),
        STATE.box_position(twin.data.qpos),
        rotation_error(box_rotation, _UPRIGHT),
        STATE.box_twist(twin.data.qvel),
        goal,
        servo.position,
        rotation_error(servo.rotation, _UPRIGHT),
        (servo.opening, servo.squeeze / cap),
        twin.forces[:2] / cap,
    )
    return _within(np.concatenate(parts, dtype=np.float32), _BOUND)


def _within(values: NDArray, bound: NDArray | float) -> NDArray:
    """`np.clip`, at a third of its cost."""
    return np.maximum(np.minimum(values, bound), -bound)

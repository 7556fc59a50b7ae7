"""Steering the box live: a wished pose and squeeze, a few times a second, become targets.

A plan has its joint angles and its pace worked out ahead. A wish has neither, so here the target
moves toward it no faster than the arms can follow, and stops short of where they cannot reach.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import ArmModel
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.impedance import (
    Workspace,
    handle_error,
    new_workspace,
    pack_arms,
    reconcile,
)
from shelftwin.controllers.reference import (
    ACCELERATIONS,
    JOINTS,
    SPEEDS,
    TARGET_SHAPE,
    BoxModel,
    set_grasp_wrench,
    set_handle_poses,
)
from shelftwin.core.jit import bind, kernel, pack
from shelftwin.core.poses import Array
from shelftwin.core.so3 import (
    Vector,
    add,
    column,
    cross,
    dot,
    rotation_error,
    row,
    scale,
    subtract,
)

# All assumed. Pairs are for moving (m) and for turning (rad).
_TOP_SPEED = (1.0, 3.0)  # per s
_TOP_ACCELERATION = (3.0, 10.0)  # per s²
_JOINT_SPEED = 0.87 * gen3.SPEED  # a little more than any plan uses
_JOINT_ACCELERATION = 8.0  # rad/s²
_JOINT_RANGE = gen3.UPPER - math.radians(1.5)
_ELBOW, _LEAST_BEND = 3, 0.1  # rad: an arm that is quite straight cannot be steered back
_RANGE_BRAKING = 10.0  # 1/s: a joint's top speed, for each radian of range that it has left
_POSTURE_SPEED = 0.3  # rad/s, where no plan guides the elbows
_CRAMPED, _ESCAPE_SPEED = 0.6, 3.0  # rad from the end of a range, and rad/s at its very end
_GAP_SPEED, _TOUCH_SPEED, _GAP_BRAKING = 0.08, 0.015, 10.0  # m/s, m/s, 1/s
_SQUEEZE_RATE = 150.0  # N/s
_REACHED = 1e-3  # m or rad
_NEWTON_STEPS, _TRIES = 3, 4

# The poses in the state. Those that are wished for come last.
_NOW, _TRIED, _WISHED_BEFORE, _WISHED = range(4)
_LAST, _NEW = range(2)  # its targets

State = Any  # the record that `CartesianServo` packs


class CartesianServo:
    """The target of a box that is steered every `period` seconds.

    It starts at rest at `position` (3,) and `axes` (3, 3), with the handles `open_gap` metres
    from its sides; `joints` (2, 7) are near that. `friction` is the box's coefficient.

    Attributes:
        position, axes, joints: Where the target is now. They change in place.
    """

    def __init__(
        self,
        arms: tuple[ArmModel, ArmModel],
        grasp: Grasp,
        box: BoxModel,
        friction: float,
        period: float,
        position: Array,
        axes: Array,
        open_gap: float,
        joints: Array,
    ) -> None:
        shapes = {"targets": (2, *TARGET_SHAPE), "velocity": (2, 3), "error": (6,), "wish": (7,)}
        shapes |= dict.fromkeys(("rest", "drift"), (2, 7))
        state = pack(
            {"grip": (open_gap, 0.0), "open_gap": open_gap, "period": period, "friction": friction}
            | {"positions": [position] * 4, "axes": [axes] * 4}
            | {name: np.zeros(shape) for name, shape in shapes.items()}
        )
        self._open_gap, self._grip, self._targets = open_gap, state.grip[0], state.targets[0]
        self._wish, self._drift = state.wish[0], state.drift[0]
        self.position, self.axes = state.positions[0, _NOW], state.axes[0, _NOW]
        self.joints = self._targets[_NEW, :, JOINTS]
        self.joints[...] = joints
        packed = pack_arms(arms), new_workspace(), state
        _begin(*packed, grasp)
        state.rest[0] = self.joints
        self._advance = bind(_advance, *packed, grasp, box, then=(False,))

    @property
    def opening(self) -> float:
        """1 with the handles open, 0 with them on the box."""
        return float(self._grip[0]) / self._open_gap

    @property
    def squeeze(self) -> float:
        return float(self._grip[1])

    def advance(self, wish: Array, posture: Array | None = None) -> Array:
        """The targets (2, 2, 9, 7) at the two ends of the next period, in an array that is reused.

        `wish` (7,) is a position, a rotation vector and a squeeze; the handles open if that is not
        above zero. The elbows follow `posture` (2, 7), or else look after themselves.
        """
        self._wish[...] = wish
        if posture is not None:
            np.subtract(posture, self.joints, out=self._drift)
        self._advance(posture is not None)
        return self._targets


@kernel
def _begin(arms: np.recarray, work: np.recarray, state: np.recarray, grasp: Grasp) -> None:
    own = state[0]
    _copy_target(own, _NEW, _LAST)
    _try(arms, work[0], own, grasp, own.grip[0], 0.0)


@kernel
def _advance(
    arms: np.recarray,
    work: np.recarray,
    state: np.recarray,
    grasp: Grasp,
    box: BoxModel,
    guided: bool,
) -> None:
    own = state[0]
    period, gap, squeeze = own.period, own.grip[0], own.grip[1]
    _copy_target(own, _NEW, _LAST)
    if not guided:
        _seek_comfort(own)
    before = row(own.velocity, 0)
    _pursue(own)
    # The handles close before they squeeze, and open only once they have stopped.
    step = period * min(_GAP_SPEED, _TOUCH_SPEED + _GAP_BRAKING * gap)
    closing = own.wish[6] > 0.0 or squeeze > 0.0
    gap_change = -min(step, gap) if closing else min(step, own.open_gap - gap)

    share = _fit(arms, work[0], own, grasp, gap_change)
    _move(own, _NOW, share * period)
    _scale_velocity(own, share)
    gap += share * gap_change
    change = (max(own.wish[6], 0.0) if gap == 0.0 else 0.0) - squeeze
    squeeze += max(-_SQUEEZE_RATE * period, min(change, _SQUEEZE_RATE * period))
    own.grip[0], own.grip[1] = gap, squeeze

    last, new = own.targets[_LAST], own.targets[_NEW]
    for arm in range(2):
        for j in range(7):
            new[arm, SPEEDS, j] = (new[arm, JOINTS, j] - last[arm, JOINTS, j]) / period
            new[arm, ACCELERATIONS, j] = (new[arm, SPEEDS, j] - last[arm, SPEEDS, j]) / period
    # The arms take the weight on as friction grows from bearing 1 to 1.5 times it.
    bearable = 2.0 * own.friction * squeeze / (box.mass * gen3.GRAVITY)
    load = max(0.0, min(2.0 * (bearable - 1.0), 1.0))
    set_grasp_wrench(
        new, box, squeeze, load, scale(subtract(row(own.velocity, 0), before), 1.0 / period)
    )


@kernel
def _pursue(own: State) -> None:
    """Set the velocity that keeps up with a smooth wish, and brakes in time for a jump."""
    period, wish = own.period, own.wish
    for i in range(3):
        own.positions[_WISHED_BEFORE, i] = own.positions[_WISHED, i]
        own.positions[_WISHED, i] = wish[i]
        for j in range(3):
            own.axes[_WISHED_BEFORE, i, j] = own.axes[_WISHED, i, j]
            own.axes[_WISHED, i, j] = i == j
    _turn(own.axes[_WISHED], (wish[3], wish[4], wish[5]), own.axes[_WISHED])

    paces, errors = _to_wish(own, _WISHED_BEFORE), _to_wish(own, _NOW)
    for kind in range(2):
        pace, velocity = scale(paces[kind], 1.0 / period), row(own.velocity, kind)
        if _length(pace) > _TOP_SPEED[kind]:  # a jump, with no pace to keep
            pace = (0.0, 0.0, 0.0)
        behind = subtract(errors[kind], scale(pace, period))
        braking = math.sqrt(_TOP_ACCELERATION[kind] * _length(behind))
        catch_up = _capped(scale(behind, 1.0 / (3.0 * period)), braking)
        change = subtract(_capped(add(pace, catch_up), _TOP_SPEED[kind]), velocity)
        change = _capped(change, _TOP_ACCELERATION[kind] * period)
        for i in range(3):
            own.velocity[kind, i] += change[i]


@kernel
def _seek_comfort(own: State) -> None:
    """Let the joints drift toward the first posture, and away from the ends of their ranges."""
    for arm in range(2):
        for j in range(7):
            angle = own.targets[_NEW, arm, JOINTS, j]
            cramped = max(0.0, 1.0 - (_JOINT_RANGE[j] - abs(angle)) / _CRAMPED)
            speed = _POSTURE_SPEED * math.tanh(own.rest[arm, j] - angle)
            own.drift[arm, j] = own.period * (speed - math.copysign(_ESCAPE_SPEED * cramped, angle))


@kernel
def _fit(arms: np.recarray, work: Workspace, own: State, grasp: Grasp, gap_change: float) -> float:
    """Make as much of a step as the joints can follow, and return that share of it."""
    share = 1.0
    for _ in range(_TRIES):
        if _try(arms, work, own, grasp, own.grip[0] + share * gap_change, share) < _REACHED:
            haste = _haste(own)
            if haste <= 1.0:
                return share
            share *= 0.95 / haste
        else:
            share *= 0.3
    _copy_target(own, _LAST, _NEW)
    return 0.0


@kernel
def _try(
    arms: np.recarray, work: Workspace, own: State, grasp: Grasp, gap: float, share: float
) -> float:
    """Set the new target a `share` of a step on, and solve its joints; return the error left."""
    new, error, worst = own.targets[_NEW], own.error[:], 0.0
    _move(own, _TRIED, share * own.period)
    set_handle_poses(new, grasp, row(own.positions, _TRIED), own.axes[_TRIED], 0.0, gap)
    for arm in range(2):
        joints = new[arm, JOINTS]
        for j in range(7):
            joints[j] = own.targets[_LAST, arm, JOINTS, j] + share * own.drift[arm, j]
        for _ in range(_NEWTON_STEPS):
            handle_error(arms[arm], joints, new[arm], work, error)
            for j in range(7):
                work.joints[j] = 0.0
            reconcile(work, error, 1.0)
            for j in range(7):
                joints[j] += work.joints[j]
        handle_error(arms[arm], joints, new[arm], work, error)
        for axis in range(6):
            worst = max(worst, abs(error[axis]))
    return worst


@kernel
def _haste(own: State) -> float:
    """The largest share of its allowed speed that a joint needs to reach the new target."""
    last, haste = own.targets[_LAST], 0.0
    for arm in range(2):
        for j in range(7):
            step = own.targets[_NEW, arm, JOINTS, j] - last[arm, JOINTS, j]
            ahead = math.copysign(1.0, step) * last[arm, JOINTS, j]
            under_way = max(0.0, math.copysign(1.0, step) * last[arm, SPEEDS, j])
            room = -ahead - _LEAST_BEND if j == _ELBOW and ahead < 0.0 else _JOINT_RANGE[j] - ahead
            allowed = min(_JOINT_SPEED[j], under_way + _JOINT_ACCELERATION * own.period)
            allowed = min(allowed, _RANGE_BRAKING * max(room, 1e-9))
            haste = max(haste, abs(step) / (own.period * allowed))
    return haste


@kernel
def _move(own: State, pose: int, seconds: float) -> None:
    """Set `pose` to where the velocity takes the present one in `seconds`."""
    for i in range(3):
        own.positions[pose, i] = own.positions[_NOW, i] + seconds * own.velocity[0, i]
    _turn(own.axes[_NOW], scale(row(own.velocity, 1), seconds), own.axes[pose])


@kernel
def _scale_velocity(own: State, share: float) -> None:
    for kind in range(2):
        for i in range(3):
            own.velocity[kind, i] *= share


@kernel
def _copy_target(own: State, source: int, destination: int) -> None:
    for index in np.ndindex(TARGET_SHAPE):
        own.targets[destination][index] = own.targets[source][index]


@kernel
def _to_wish(own: State, pose: int) -> tuple[Vector, Vector]:
    """The shift and the rotation vector from `pose` to the wished one."""
    shift = subtract(row(own.positions, _WISHED), row(own.positions, pose))
    return shift, rotation_error(own.axes[_WISHED], own.axes[pose])


@kernel
def _turn(axes: Array, rotvec: Vector, turned: Array) -> None:
    """Fill `turned`, which may be `axes` itself, by Rodrigues' formula."""
    angle = _length(rotvec)
    about = scale(rotvec, 1.0 / angle if angle > 0.0 else 0.0)
    for j in range(3):
        across = cross(about, column(axes, j))
        inward = cross(about, across)
        for i in range(3):
            turned[i, j] = (
                axes[i, j] + math.sin(angle) * across[i] + (1.0 - math.cos(angle)) * inward[i]
            )


@kernel
def _length(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def _capped(vector: Vector, most: float) -> Vector:
    length = _length(vector)
    return scale(vector, most / length) if length > most else vector

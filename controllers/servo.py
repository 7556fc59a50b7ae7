"""Cartesian servoing: a commanded pose and squeeze, a few times a second, become targets.

A plan has its joint angles and its pace worked out ahead. A command has neither, so here the target
moves toward it no faster than the arms can follow, and stops short of where they cannot reach.
"""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers.arm import gen3, kinematics
from shelftwin.controllers.arm.dynamics import ArmModel
from shelftwin.controllers.arm.kinematics import dls_step, linearize, norm, pose_error
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.reference import BoxModel, Target, set_grasp_wrench, set_handle_poses
from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, column, cross, rotation_error, row, scale, subtract

# All assumed. Pairs are linear (m) and angular (rad).
_TOP_SPEED = (1.0, 3.0)  # per s
_TOP_ACCELERATION = (3.0, 10.0)  # per s²
_JOINT_SPEED = 0.87 * gen3.LIMITS.speed  # a little more than any plan uses
_JOINT_ACCELERATION = 8.0  # rad/s²
_JOINT_RANGE = gen3.LIMITS.position - math.radians(1.5)
_ELBOW, _LEAST_BEND = 3, 0.1  # rad: an arm that is quite straight cannot be steered back
_RANGE_BRAKING = 10.0  # 1/s: a joint's top speed, for each radian of range that it has left
_POSTURE_SPEED = 0.3  # rad/s, where no plan guides the elbows
_CRAMPED, _ESCAPE_SPEED = 0.6, 3.0  # rad from the end of a range, and rad/s at its very end
_NEAR_SINGULAR = 0.5  # in the measure of `twin.planning.redundancy.singularity_distances`
_GAP_SPEED, _TOUCH_SPEED, _GAP_BRAKING = 0.08, 0.015, 10.0  # m/s, m/s, 1/s
_SQUEEZE_RATE = 150.0  # N/s
_REACHED = 1e-3  # m or rad
_NEWTON_STEPS, _TRIES = 3, 4

_NOW, _TRIED, _COMMANDED_BEFORE, _COMMANDED = range(4)  # the box's poses in a `_State`
_LAST, _NEW = range(2)  # the targets


class _State(Fields):
    period = friction = open_gap = gap = squeeze_n = 0.0
    positions = np.zeros((4, 3))
    rotations = np.zeros((4, 3, 3))
    velocity = np.zeros((2, 3))  # linear, angular
    command = np.zeros(7)
    error = np.zeros(6)
    rest = np.zeros((2, 7))  # the first posture
    drift = np.zeros((2, 7))  # rad by which the next step should change the posture


class CartesianServo:
    """The target of a box that is commanded every `period` seconds.

    It starts at rest at `position` (3,) and `rotation` (3, 3), with the handles `open_gap` metres
    from its sides; `joints` (2, 7) are near that. `friction` is the box's coefficient.

    Attributes:
        position, rotation, joints: Where the target is now. They change in place.
    """

    def __init__(
        self,
        arms: tuple[ArmModel, ArmModel],
        grasp: Grasp,
        box: BoxModel,
        friction: float,
        period: float,
        position: Array,
        rotation: Array,
        open_gap: float,
        joints: Array,
    ) -> None:
        state = _State.new(period=period, friction=friction, open_gap=open_gap, gap=open_gap)
        state.positions, state.rotations = position, rotation
        targets = Target.new(2, joints=joints)
        packed = kinematics.pack_arms(arms), kinematics.Workspace.new(), state, targets, grasp
        _try_step(*packed, open_gap, 0.0)
        state.rest = targets.joints[_NEW]
        self.__setstate__((*packed, box))

    def __getstate__(self) -> tuple:
        return self._arguments

    def __setstate__(self, arguments: tuple) -> None:
        """Bind the kernel to its `arguments`, and make the views of them; a copy makes its own."""
        self._arguments, (state, self._targets) = arguments, arguments[2:4]
        self._state, self._command, self._drift = state[0], state.command[0], state.drift[0]
        self.position, self.rotation = state.positions[0, _NOW], state.rotations[0, _NOW]
        self.joints, self.axes = self._targets.joints[_NEW], self.rotation
        self._advance = bind(_advance, *arguments, then=(False,))

    @property
    def opening(self) -> float:
        """1 with the handles open, 0 with them on the box."""
        return float(self._state["gap"] / self._state["open_gap"])

    @property
    def squeeze(self) -> float:
        return float(self._state["squeeze_n"])

    def advance(self, command: Array, posture: Array | None = None) -> np.recarray:
        """The targets at the two ends of the next period, in an array that is reused.

        `command` (7,) is a position, a rotation vector and a squeeze; the handles open if that is
        not above zero. The elbows follow `posture` (2, 7), or else look after themselves.
        """
        self._command[...] = command
        if posture is not None:
            np.subtract(posture, self.joints, out=self._drift)
        self._advance(posture is not None)
        return self._targets


@kernel
def _advance(
    arms: np.recarray,
    works: np.recarray,
    states: np.recarray,
    targets: np.recarray,
    grasp: Grasp,
    box: BoxModel,
    guided: bool,
) -> None:
    state: _State = states[0]
    last: Target = targets[_LAST]
    new: Target = targets[_NEW]
    period, before = state.period, row(state.velocity, 0)
    targets[_LAST] = new
    if not guided:
        _null_space_drift(state, new)
    _pursue(state)
    # The handles close before they squeeze, and open only once they have stopped.
    step = period * min(_GAP_SPEED, _TOUCH_SPEED + _GAP_BRAKING * state.gap)
    closing = state.command[6] > 0.0 or state.squeeze_n > 0.0
    gap_change = -min(step, state.gap) if closing else min(step, state.open_gap - state.gap)

    share = 1.0  # of the step, as much as the joints can follow
    for _ in range(_TRIES):
        gap = state.gap + share * gap_change
        reached = _try_step(arms, works, states, targets, grasp, gap, share) < _REACHED
        ratio = _velocity_ratio(last, new, period)
        if reached and ratio <= 1.0:
            break
        share *= 0.95 / ratio if reached else 0.3
    else:
        share, targets[_NEW] = 0.0, last
    _move(state, _NOW, share * period)
    for index in np.ndindex(state.velocity.shape):
        state.velocity[index] *= share
    state.gap += share * gap_change
    change = (max(state.command[6], 0.0) if state.gap == 0.0 else 0.0) - state.squeeze_n
    state.squeeze_n += max(-_SQUEEZE_RATE * period, min(change, _SQUEEZE_RATE * period))

    for index in np.ndindex(new.joints.shape):
        new.speeds[index] = (new.joints[index] - last.joints[index]) / period
        new.accelerations[index] = (new.speeds[index] - last.speeds[index]) / period
    # The arms take the weight on as friction grows from bearing 1 to 1.5 times it.
    bearable = 2.0 * state.friction * state.squeeze_n / (box.mass * gen3.GRAVITY)
    load = max(0.0, min(2.0 * (bearable - 1.0), 1.0))
    acceleration = scale(subtract(row(state.velocity, 0), before), 1.0 / period)
    set_grasp_wrench(new, box, state.squeeze_n, load, acceleration)


@kernel
def _pursue(state: _State) -> None:
    """Set the velocity that keeps up with a smooth command, and brakes in time for a jump."""
    period, command, commanded = state.period, state.command, state.rotations[_COMMANDED]
    for i in range(3):
        state.positions[_COMMANDED_BEFORE, i] = state.positions[_COMMANDED, i]
        state.positions[_COMMANDED, i] = command[i]
        for j in range(3):
            state.rotations[_COMMANDED_BEFORE, i, j] = commanded[i, j]
            commanded[i, j] = i == j
    _rotate_by(commanded, (command[3], command[4], command[5]), commanded)

    paces, errors = _to_command(state, _COMMANDED_BEFORE), _to_command(state, _NOW)
    for kind in range(2):
        pace, velocity = scale(paces[kind], 1.0 / period), row(state.velocity, kind)
        if norm(pace) > _TOP_SPEED[kind]:  # a jump, with no pace to keep
            pace = (0.0, 0.0, 0.0)
        behind = subtract(errors[kind], scale(pace, period))
        braking = math.sqrt(_TOP_ACCELERATION[kind] * norm(behind))
        catch_up = _capped(scale(behind, 1.0 / (3.0 * period)), braking)
        change = subtract(_capped(add(pace, catch_up), _TOP_SPEED[kind]), velocity)
        change = _capped(change, _TOP_ACCELERATION[kind] * period)
        for i in range(3):
            state.velocity[kind, i] += change[i]


@kernel
def _null_space_drift(state: _State, target: Target) -> None:
    """Drift toward the first posture, and away from range ends and from singular postures."""
    for arm, j in np.ndindex(target.joints.shape):
        angle = float(target.joints[arm, j])
        cramped = max(0.0, 1.0 - (float(_JOINT_RANGE[j]) - abs(angle)) / _CRAMPED)
        speed = _POSTURE_SPEED * math.tanh(state.rest[arm, j] - angle)
        state.drift[arm, j] = state.period * (speed - math.copysign(_ESCAPE_SPEED * cramped, angle))
    # An arm loses a direction where shoulder or wrist is straight, and the next joint toward the
    # elbow is at a right angle. The least steps are drawn there, though a swivel would go round.
    for arm in range(2):
        for straight, square in ((1, 2), (5, 4)):
            bend, twist = float(target.joints[arm, straight]), float(target.joints[arm, square])
            distance = max(math.hypot(math.sin(bend), math.cos(twist)), 1e-9)
            step = state.period * _ESCAPE_SPEED * max(0.0, 1.0 - distance / _NEAR_SINGULAR)
            state.drift[arm, straight] += step * math.sin(2.0 * bend) / (2.0 * distance)
            state.drift[arm, square] -= step * math.sin(2.0 * twist) / (2.0 * distance)


@kernel
def _try_step(
    arms: np.recarray,
    works: np.recarray,
    states: np.recarray,
    targets: np.recarray,
    grasp: Grasp,
    gap: float,
    share: float,
) -> float:
    """Set the new target a `share` of a step on, and solve its joints; return the error left."""
    state: _State = states[0]
    new: Target = targets[_NEW]
    work, worst = works[0], 0.0
    _move(state, _TRIED, share * state.period)
    set_handle_poses(new, grasp, row(state.positions, _TRIED), state.rotations[_TRIED], 0.0, gap)
    for arm in range(2):
        for j in range(7):
            new.joints[arm, j] = targets[_LAST].joints[arm, j] + share * state.drift[arm, j]
        for step in range(_NEWTON_STEPS + 1):
            linearize(arms[arm], new.joints[arm], work)
            pose_error(work, new.position[arm], new.rotation[arm], state.error)
            if step < _NEWTON_STEPS:
                dls_step(work, state.error, new.joints[arm])
        for axis in range(6):
            worst = max(worst, abs(state.error[axis]))
    return worst


@kernel
def _velocity_ratio(last: Target, new: Target, period: float) -> float:
    """The largest share of its allowed speed that a joint needs to reach the new target."""
    ratio = 0.0
    for index in range(14):
        arm, j = divmod(index, 7)
        step = float(new.joints[arm, j] - last.joints[arm, j])
        ahead = math.copysign(1.0, step) * float(last.joints[arm, j])
        under_way = max(0.0, math.copysign(1.0, step) * float(last.speeds[arm, j]))
        room = -ahead - _LEAST_BEND if j == _ELBOW and ahead < 0.0 else _JOINT_RANGE[j] - ahead
        allowed = min(_JOINT_SPEED[j], under_way + _JOINT_ACCELERATION * period)
        allowed = min(allowed, _RANGE_BRAKING * max(room, 1e-9))
        ratio = max(ratio, abs(step) / (period * allowed))
    return ratio


@kernel
def _move(state: _State, pose: int, seconds: float) -> None:
    """Set `pose` to where the velocity takes the present one in `seconds`."""
    for i in range(3):
        state.positions[pose, i] = state.positions[_NOW, i] + seconds * state.velocity[0, i]
    _rotate_by(state.rotations[_NOW], scale(row(state.velocity, 1), seconds), state.rotations[pose])


@kernel
def _to_command(state: _State, pose: int) -> tuple[Vector, Vector]:
    """The shift and the rotation vector from `pose` to the commanded one."""
    shift = subtract(row(state.positions, _COMMANDED), row(state.positions, pose))
    return shift, rotation_error(state.rotations[_COMMANDED], state.rotations[pose])


@kernel
def _rotate_by(rotation: Array, rotvec: Vector, rotated: Array) -> None:
    """Fill `rotated`, which may be `rotation` itself, by Rodrigues' formula."""
    angle = norm(rotvec)
    axis = scale(rotvec, 1.0 / angle if angle > 0.0 else 0.0)
    for j in range(3):
        across = cross(axis, column(rotation, j))
        inward = cross(axis, across)
        for i in range(3):
            rotated[i, j] = (
                rotation[i, j] + math.sin(angle) * across[i] + (1.0 - math.cos(angle)) * inward[i]
            )


@kernel
def _capped(vector: Vector, most: float) -> Vector:
    length = norm(vector)
    return scale(vector, most / length) if length > most else vector

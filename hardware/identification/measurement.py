"""A hardware trace made ready for calibration, and how far a scene's twin is from it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.signal import oaconvolve

from shelftwin.controllers.arm.dynamics import ArmModel, handle_pose
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.hardware.identification.dynamics import link_torques
from shelftwin.hardware.kortex.cyclic import CYCLE, Drive
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.model.joints import FRICTION_LEFT, Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.perturbed import dry_friction
from shelftwin.twin.model.state import STATE
from shelftwin.twin.scene.cell import Scene

Mask = NDArray[np.bool_]

WINDOW = 101  # cycles that make one smoothed row
STRIDE = 25  # cycles from one smoothed row to the next
REPLAY = 100  # cycles for which the twin is left to itself
FRICTION_SHARE = {Drive.TORQUE: FRICTION_LEFT, Drive.CURRENT: 1.0}  # that a command meets
_LONGEST_LAG, _USUAL_LAG = 12, 4  # cycles
_CLEAR_PEAK = 0.2  # of an impulse response whose sum is one
_OPEN = 0.01  # m by which the handles are wider apart than the box when neither touches it
_SLIDING = 0.03  # rad/s, assumed: a slower joint may be stuck, or still breaking away
_TOUCHING = 10  # cycles to each side of a touch
_MOST_REPLAYS = 100
_LEAST_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Measurement:
    """N cycles of a run on real arms. Arrays are (N, 2, 7) unless noted.

    Attributes:
        command: N·m that were sent, moved to the row in which they show in `sensed`.
        free: (N,). Whether the handles were clear of the box.
        delay: Seconds from a reading until its command acts. None if the run does not show it.
        touches: (M, 2, 2, 7). The angles, then the sensed torques, whenever the plates touched.
            None unless the run was one of touches.
    """

    drive: Drive
    position: Array
    velocity: Array
    command: Array
    sensed: Array
    free: Mask
    delay: float | None
    touches: Array | None

    @classmethod
    def load(cls, path: str | os.PathLike[str], scene: Scene) -> Measurement:
        """Read a hardware run's `trace.npz`, or the one in a trial's folder."""
        path = Path(path, "trace.npz") if Path(path).is_dir() else path
        trace = Trace.load(path)
        try:
            return cls.of(trace, scene)
        except InputError as error:
            raise InputError.at(path, str(error)) from None

    @classmethod
    def of(cls, trace: Trace, scene: Scene) -> Measurement:
        drive = str(trace.extras.get("drive"))
        if trace.torque is None or drive not in [each.value for each in Drive]:
            raise InputError("it holds no sensed torques; name a trace from `run --backend kortex`")
        if len(trace) < _LEAST_ROWS:
            raise InputError(f"it has only {len(trace)} cycles; name a run of a second or more")
        columns = (trace.qpos, trace.qvel, trace.ctrl, trace.torque)
        if not all(np.isfinite(column).all() for column in columns):
            raise InputError("some of its values are not numbers; name another trace")
        position, velocity, command, sensed = (STATE.joints(c) for c in columns)
        delay = _delay(position, command, sensed, np.array(scene.arms.armature))
        lag = 1 + (_USUAL_LAG if delay is None else delay)
        free = trace.extras.get("free", np.zeros(0, bool))
        if free.shape != trace.time.shape or free.dtype != bool:  # the first release saved none
            span = scene.box.size[1] + scene.handle.size[1]
            free = _handles_apart(position, scene) > span + _OPEN
        sent = command[: len(command) - lag]
        arrays = (position[lag:], velocity[lag:], sent, sensed[lag:], free[lag:])
        return cls(Drive(drive), *arrays, None if delay is None else delay * CYCLE, _touches(trace))

    @property
    def acceleration(self) -> Array:
        """In the step that ends at each row, which is the one that `sensed` belongs to."""
        return np.diff(self.velocity, axis=0, prepend=self.velocity[:1]) / CYCLE

    def link_torques(self, arms: tuple[ArmModel, ArmModel]) -> Array:
        motion = (self.position, self.velocity, self.acceleration)
        sides = [link_torques(arm, *(rows[:, k] for rows in motion)) for k, arm in enumerate(arms)]
        return np.stack(sides, axis=1)

    def motor(self, offsets: Array) -> Array:
        """N·m that the motors gave, if the sensors have these offsets."""
        return self.command - offsets if self.drive is Drive.TORQUE else self.command

    def friction(self, scene: Scene) -> tuple[Array, Array]:
        """The dry and the viscous friction that a command meets in the twin, in this drive."""
        joints, drive = Gen3Joints.of(scene.arm_pair()), self.drive.value
        viscous = FRICTION_SHARE[self.drive] * np.array(joints.viscous_friction)
        return dry_friction(scene, ModelError(), joints, drive), viscous

    def direction(self) -> Array:
        """For each smoothed row, ±1 where a joint slid one way throughout, and 0 elsewhere."""
        speed = smooth(self.velocity, stride=1, window=21, mode="same")
        return throughout(speed > _SLIDING).astype(float) - throughout(speed < -_SLIDING)


def smooth(rows: Array, stride: int = STRIDE, window: int = WINDOW, mode: str = "valid") -> Array:
    """Averages along the first axis. They are linear, so an equation of rows holds for them too."""
    weights = np.hanning(window + 2)[1:-1].reshape(-1, *[1] * (rows.ndim - 1))
    return oaconvolve(rows, weights / weights.sum(), mode, axes=0)[::stride]


def throughout(condition: Mask) -> Mask:
    """For each smoothed row, whether `condition` held in all of its window."""
    windows = sliding_window_view(condition, WINDOW, axis=0)
    return np.asarray(windows[::STRIDE].all(axis=-1))


class Residuals(NamedTuple):
    """How far a twin is from a measurement, as root mean squares while no box is held.

    Attributes:
        torque: N·m between what the motors gave and what the twin needs for the same motion.
        sensor: N·m between what the sensors read and what the twin says that they should.
        drift: m between a handle and the twin's, after `REPLAY` cycles of the same commands.
    """

    torque: float
    sensor: float
    drift: float


def residuals(run: Measurement, scene: Scene) -> Residuals:
    arms, offsets = scene.arms, np.array(scene.arms.torque_offset)
    links, direction = run.link_torques(scene.arm_models()), run.direction()
    dry, viscous = run.friction(scene)
    needed = smooth(links + run.acceleration * arms.armature + run.velocity * viscous)
    needed += direction * dry
    free = throughout(run.free)
    motors = (smooth(run.motor(offsets)) - needed)[free[:, None, None] & (direction != 0)]
    sensors = smooth(run.sensed - offsets - links)[free]
    return Residuals(_rms(motors), _rms(sensors), _rms(_drifts(run, scene)))


def _drifts(run: Measurement, scene: Scene) -> Array:
    """On rigid joints with the twin's friction: a gear's wind-up hardly changes in that time."""
    model, arms = compile_model(scene), scene.arm_models()
    dry, viscous = run.friction(scene)
    STATE.joints(model.dof_frictionloss)[:], STATE.joints(model.dof_damping)[:] = dry, viscous
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
    data, motor = mujoco.MjData(model), run.motor(np.array(scene.arms.torque_offset))
    drifts = []
    for first in range(0, len(motor) - REPLAY, max(REPLAY, len(motor) // _MOST_REPLAYS)):
        last = first + REPLAY
        if run.free[first:last].all():
            mujoco.mj_resetData(model, data)
            STATE.joints(data.qpos)[:] = run.position[first]
            STATE.joints(data.qvel)[:] = run.velocity[first]
            for torque in motor[first + 1 : last + 1]:
                data.ctrl[:] = torque.ravel()
                mujoco.mj_step(model, data)
            ends = zip(arms, STATE.joints(data.qpos), run.position[last], strict=True)
            drifts += [handle_pose(arm, a)[0] - handle_pose(arm, b)[0] for arm, a, b in ends]
    return np.linalg.norm(np.reshape(drifts, (-1, 3)), axis=1)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else float("nan")


def _delay(position: Array, command: Array, sensed: Array, rotors: Array) -> int | None:
    """Cycles from a reading until its command acts: the peak of the motors' impulse response.

    The acceleration is taken from the angles, since the speeds' noise is in the commands too.
    """
    given = sensed[1:-1] + rotors * np.diff(position, 2, axis=0) / CYCLE**2
    sent, given = np.diff(command[1:-1], axis=0), np.diff(given, axis=0)[_LONGEST_LAG:]
    earlier = sliding_window_view(sent, _LONGEST_LAG + 1, axis=0)[..., ::-1]
    sliding = np.abs(np.diff(position, axis=0)[-len(given) :]) > _SLIDING * CYCLE
    response = np.linalg.lstsq(earlier[sliding], given[sliding])[0]
    return int(response.argmax()) if response.max() > _CLEAR_PEAK else None


def noise(rows: Array) -> float:
    """The standard deviation of white noise on a smooth signal, from its second differences."""
    return float(1.4826 * np.median(np.abs(np.diff(rows, 2, axis=0))) / np.sqrt(6))


def _touches(trace: Trace) -> Array | None:
    if (rows := trace.extras.get("touches")) is None or trace.torque is None:
        return None
    if rows.ndim != 1 or rows.dtype.kind != "i" or not np.isin(rows, range(len(trace))).all():
        raise InputError("its touches are not rows of it; name a trace from `shelftwin touch`")
    around = np.clip(rows[:, None] + np.arange(-_TOUCHING, _TOUCHING), 0, len(trace) - 1)
    return np.stack([STATE.joints(c[around]).mean(axis=1) for c in (trace.qpos, trace.torque)], 1)


def _handles_apart(position: Array, scene: Scene) -> Array:
    """(N,) m between the handles' centres. They move slowly, so every few rows will do."""
    left, right = scene.arm_models()
    apart = [handle_pose(left, a)[0] - handle_pose(right, b)[0] for a, b in position[::STRIDE]]
    rows = np.arange(len(position))
    return np.interp(rows, rows[::STRIDE], np.linalg.norm(apart, axis=1))

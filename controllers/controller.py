"""The controller of both arms, simulated or real: a reading in, safe torques out."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from shelftwin.controllers import safety
from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.impedance import gain_table, new_workspace, pack_arms, spring_torque
from shelftwin.controllers.reference import (
    FORCE,
    JOINTS,
    TARGET_SHAPE,
    BoxModel,
    place_at_joints,
    sample,
    tabulate,
)
from shelftwin.controllers.safety import Guard, SafetyStop, check_handles, check_joints, clip_torque
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.jit import bind, kernel, pack
from shelftwin.core.poses import Array, PoseTrajectory


class Controller:
    """The impedance law behind the safety layer. It can be pickled into a process of its own.

    Args:
        arms: The left and the right arm.
        grasp: Where the handles go on the box.

    Attributes:
        duration: The time at which what it tracks ends.
    """

    def __init__(
        self, arms: ArmPair, grasp: Grasp, box: BoxModel, gains: Gains, limits: Limits
    ) -> None:
        self.arms, self.grasp, self.box = (arms[0].model, arms[1].model), grasp, box
        self._guard = safety.new_guard(limits, box.cap, gains.stiffness)
        shapes = {"target": TARGET_SHAPE, "errors": (2, 6)}
        shapes |= dict.fromkeys(("position", "velocity", "support", "torque"), (2, 7))
        self._state = pack(
            {"gains": gain_table(gains), "friction": [arm.friction for arm in arms]}
            | {name: np.zeros(shape) for name, shape in shapes.items()}
        )
        self._targets = np.zeros((0, *TARGET_SHAPE))
        self._start, self._rate, self.duration = 0.0, 1.0, 0.0
        self._stop: SafetyStop | None = None
        self._holding = False

    def follow(self, motion: JointTrajectory) -> None:
        """Track `motion` from time zero."""
        self.track(tabulate(motion, self.arms, self.grasp, self.box), 0.0, motion.box.duration)

    def track(self, targets: Array, start: float, end: float) -> None:
        """Track two or more `targets` (see `controllers.reference`), spread evenly over a time."""
        if len(targets) < 2 or targets.shape[1:] != TARGET_SHAPE or not end > start:
            raise ValueError(f"cannot track targets of shape {targets.shape} from {start} to {end}")
        self._targets, self._start, self.duration = np.asarray(targets, dtype=float), start, end
        self._rate = (len(targets) - 1) / (end - start)

    def step(self, reading: Reading) -> Array:
        """The torques (2, 7) for one cycle, in an array that the next cycle reuses.

        Raises:
            SafetyStop: A limit was passed, in this cycle or an earlier one.
        """
        if self._stop is None:
            fault, torque = self._cycle(reading)
            if not fault:
                return torque
            self._stop = SafetyStop(safety.describe(fault, self._guard), reading.time)
            if fault in (safety.LOST_GRIP, safety.CRUSHING):
                self._state.target[0, :, FORCE] = 0.0  # so that `hold` does not press on
        raise self._stop

    def hold(self, reading: Reading) -> Array:
        """Torques that keep the arms where this was first called, and a held box in their grip.

        They bridge the time from a stop to the arms' own position control. It never raises.
        """
        if not self._holding:
            still, last = np.zeros((2, *TARGET_SHAPE)), self._state.target[0]
            known = np.isfinite(reading.position)
            still[0, :, JOINTS] = np.where(known, reading.position, last[:, JOINTS])
            still[0, :, FORCE] = last[:, FORCE]
            place_at_joints(still[0], self.arms)
            still[1] = still[0]
            self._targets, self._holding = still, True
        return self._cycle(reading)[1]

    def warm_up(self) -> None:
        """Compile or load the machine code now, so that no cycle has to wait for it."""
        zeros = np.zeros((2, 2))
        box = PoseTrajectory(
            np.arange(2.0), np.zeros((2, 3)), np.ones((2, 4)), np.full(2, "transit")
        )
        tabulate(
            JointTrajectory(box, zeros, zeros[0], zeros[0], np.zeros((2, 2, 7))),
            self.arms,
            self.grasp,
            self.box,
        )
        _ = self._compiled

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> tuple[partial[int], Array, Array, Array]:
        """The bound kernel, and where it takes a reading from and leaves the torques."""
        state, arms = self._state, pack_arms(self.arms)
        cycle = bind(
            _cycle, arms, new_workspace(), state, self._guard, then=(self._targets, 0.0, 0.0)
        )
        return cycle, state.position[0], state.velocity[0], state.torque[0]

    def _cycle(self, reading: Reading) -> tuple[int, Array]:
        if len(self._targets) == 0:
            raise RuntimeError("the controller has nothing to track: call `follow` first")
        cycle, position, velocity, torque = self._compiled
        position[...], velocity[...], time = reading.position, reading.velocity, reading.time
        return cycle(self._targets, (time - self._start) * self._rate, time), torque


@kernel
def _cycle(
    arms: np.recarray,
    work: np.recarray,
    state: np.recarray,
    guard: Guard,
    targets: Array,
    at: float,
    time: float,
) -> int:
    """Leave a command in `state` that is within limits whatever happens; return any fault."""
    own = state[0]
    sample(targets, at, own.target)
    for side in range(2):
        spring_torque(arms[side], work[0], own, side)
    return (
        clip_torque(guard, time, own.support, own.torque)
        or check_joints(guard, time, own.position, own.velocity)
        or check_handles(guard, own.target, own.errors)
    )

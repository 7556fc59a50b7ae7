"""The controller of both arms, simulated or real: a reading in, safe torques out."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from shelftwin.controllers import reference, safety
from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.arm.kinematics import Workspace, pack_arms
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.impedance import Impedance, impedance_torque
from shelftwin.controllers.reference import BoxModel, Target, as_rows, interpolate, tabulate
from shelftwin.controllers.safety import SafetyStop, check_handles, check_joints, clip_torque
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array


class Controller:
    """The impedance law behind the safety layer. It can be pickled into a process of its own.

    `duration` is the time at which what it tracks ends.
    """

    def __init__(
        self, arms: ArmPair, grasp: Grasp, box: BoxModel, gains: Gains, limits: Limits
    ) -> None:
        self.arms, self.grasp, self.box = (arms[0].model, arms[1].model), grasp, box
        self._guard = safety.new_guard(arms, limits, box.cap, gains.stiffness)
        self._law = Impedance.new(
            stiffness=np.repeat([gains.stiffness, gains.rotational_stiffness], 3),
            damping=np.repeat([gains.damping, gains.rotational_damping], 3),
            posture_stiffness=gains.posture_stiffness,
            posture_damping=gains.posture_damping,
            friction=[arm.friction for arm in arms],
        )
        self._target, self._rows = Target.new(), np.zeros((0, 0))
        self._start, self._rate, self.duration = 0.0, 1.0, 0.0
        self._stop: SafetyStop | None = None
        self._holding = False

    def follow(self, motion: JointTrajectory) -> None:
        """Track `motion` from time zero."""
        self.track(tabulate(motion, self.arms, self.grasp, self.box), 0.0, motion.box.duration)

    def track(self, targets: np.recarray, start: float, end: float) -> None:
        """Track two or more of `reference.Target`, spread evenly over a time."""
        if len(targets) < 2 or not end > start:
            raise ValueError(f"cannot track {len(targets)} targets from {start} to {end}")
        self._rows, self._start, self.duration = as_rows(targets), start, end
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
            self._stop = SafetyStop(safety.describe(fault, self._guard[0]), reading.time)
            if fault in (safety.LOST_GRIP, safety.CRUSHING):
                self._target.force = 0.0  # so that `hold` does not press on
        raise self._stop

    def hold(self, reading: Reading) -> Array:
        """Torques that keep the arms where this was first called, and a held box in their grip.

        They bridge the time from a stop to the arms' own position control. It never raises.
        """
        if not self._holding:
            last = self._target[0]
            joints = np.where(np.isfinite(reading.position), reading.position, last.joints)
            still = Target.new(joints=joints, force=last.force)
            reference.place_at_joints(still[0], self.arms)
            self._rows, self._holding = as_rows(still).repeat(2, axis=0), True
        return self._cycle(reading)[1]

    def warm_up(self) -> None:
        """Compile or load the machine code now, so that no cycle has to wait for it."""
        reference.set_wrenches(Target.new(), self.box, np.zeros((1, 5)))
        _ = self._compiled

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> tuple[partial[int], Array, Array, Array]:
        """The bound kernel, and where it takes a reading from and leaves the torques."""
        law, target = self._law, self._target
        fixed = pack_arms(self.arms), Workspace.new(), law, self._guard, target, as_rows(target)
        cycle = bind(_cycle, *fixed, then=(self._rows, 0.0, 0.0))
        return cycle, law.position[0], law.velocity[0], law.torque[0]

    def _cycle(self, reading: Reading) -> tuple[int, Array]:
        if len(self._rows) == 0:
            raise RuntimeError("the controller has nothing to track: call `follow` first")
        cycle, position, velocity, torque = self._compiled
        position[...], velocity[...], time = reading.position, reading.velocity, reading.time
        return cycle(self._rows, (time - self._start) * self._rate, time), torque


@kernel
def _cycle(
    arms: np.recarray,
    works: np.recarray,
    laws: np.recarray,
    guards: np.recarray,
    targets: np.recarray,
    target_row: Array,
    rows: Array,
    at: float,
    time: float,
) -> int:
    """Leave a command in the law that is within limits whatever happens; return any fault."""
    law: Impedance = laws[0]
    interpolate(rows, at, target_row[0])
    for side in range(2):
        impedance_torque(arms[side], works[0], law, targets[0], side)
    return (
        clip_torque(guards[0], time, law.feedforward, law.torque)
        or check_joints(guards[0], time, law.position, law.velocity)
        or check_handles(guards[0], targets[0], law.error)
    )

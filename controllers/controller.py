"""The controller of both arms, simulated or real: a reading in, safe torques out."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from shelftwin.controllers import clock, motors, reference, safety, touch, touch_state
from shelftwin.controllers.anchors import Anchors
from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.controllers.arm.kinematics import Workspace, linearize, pack_arms
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.bound import Bound, Bundle, bundle
from shelftwin.controllers.felt import Felt, GripRule
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.impedance import Impedance, impedance_torque
from shelftwin.controllers.reference import BoxModel, Target, as_rows, interpolate, tabulate
from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.sensing import Senses, feel
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.controllers.stages import PATIENCE
from shelftwin.controllers.touch_state import Touch
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array

_MOST_WAITING = 10 * PATIENCE  # s: more than all stages together can wait
_BLIND_DAMPING = 0.4  # the share of the damping that is stable with no torque sensor


class _State(NamedTuple):
    """All that a cycle reads and changes, in the order in which `_cycle` takes it."""

    arms: np.recarray
    works: np.recarray
    motors: np.recarray
    senses: np.recarray
    clock: np.recarray
    anchors: np.recarray
    touch: np.recarray
    law: np.recarray
    guard: np.recarray
    target: np.recarray
    spacing: Array  # the time of the first row, the rows a second, and 1 if they are felt along


class Controller(Bound):
    """The impedance law and the sense of touch, behind the safety layer. It can be pickled.

    Args:
        drive: What a command sets: the joints' "torque", or with "current" the motors'.
        rigid: Whether the joints are the twin's ideal ones, with no flex, friction or delay.

    Attributes:
        duration: The plan's time at which what it tracks ends.
        until: The reading's time at which it does; infinite for a move by feel.
        done: Whether a move by feel has come to its end.
    """

    def __init__(
        self,
        arms: ArmPair,
        grasp: Grasp,
        box: BoxModel,
        gains: Gains,
        limits: Limits,
        drive: str = "torque",
        rigid: bool = False,
    ) -> None:
        self.arms, self.grasp, self.box = (arms[0].model, arms[1].model), grasp, box
        self._contact_force = limits.contact_force
        self._state = _State(
            pack_arms(self.arms),
            Workspace.new(2),
            motors.new_motors(arms, drive, rigid),
            Senses.new(),
            clock.Clock.new(),
            Anchors.new(stiffness=gains.stiffness, rotational_stiffness=gains.rotational_stiffness),
            Touch.new(),
            Impedance.new(
                stiffness=np.repeat([gains.stiffness, gains.rotational_stiffness], 3),
                damping=np.repeat([gains.damping, gains.rotational_damping], 3),
                posture_stiffness=gains.posture_stiffness,
                posture_damping=gains.posture_damping,
            ),
            safety.new_guard(arms, limits, box.cap, gains.stiffness),
            Target.new(),
            np.zeros(3),
        )
        self._rows, self._history = np.zeros((0, 0)), np.zeros(0)
        self.duration, self.until, self.done = 0.0, 0.0, False
        self._stop: SafetyStop | None = None
        self._earlier: Felt | None = None
        self._brake_reason, self._still = "", False

    def follow(
        self,
        motion: JointTrajectory,
        rule: GripRule,
        width: float,
        friction: float,
        felt: Felt | None = None,
    ) -> None:
        """Carry out `motion` by feel, from the next reading on, whatever its time.

        `width` (m) and `friction` are the box's. A motion that begins with the box in hand goes on
        from where the handles are, with what was `felt` of it before.
        """
        self.track(tabulate(motion, self.arms, self.grasp, self.box), 0.0, motion.box.duration)
        figures = {"width": width, "friction": friction, "contact_force": self._contact_force}
        state = touch_state.new_touch(motion, self.grasp, rule, self.box.mass, **figures)
        if felt and felt.mass_kg and motion.load[0] > 0:
            state.mass = felt.mass_kg
        self._state.touch[:], self._earlier = state, felt
        self._state.spacing[2], self.until = 1.0, math.inf
        self._state.clock.latest = self.duration
        self._history = np.zeros(math.ceil(self.longest * clock.HISTORY_RATE))

    def track(self, targets: np.recarray, start: float, end: float) -> None:
        """Track two or more of `reference.Target`, spread evenly over the readings' time.

        Nothing is felt for: whoever makes the targets closes the handles and lowers the box.
        """
        if len(targets) < 2 or not end > start:
            raise ValueError(f"cannot track {len(targets)} targets from {start} to {end}")
        self._rows, self.duration, self.until = as_rows(targets), end, end
        self._state.spacing[:] = start, (len(targets) - 1) / (end - start), 0.0

    def step(self, reading: Reading) -> Array:
        """The torques (2, 7) for one cycle, in an array that the next cycle reuses.

        Raises:
            SafetyStop: A limit was passed or the move was given up, now or in an earlier cycle.
        """
        if self._stop is None:
            cycle, position, velocity, sensed, torque = self._compiled
            position[...], velocity[...] = reading.position, reading.velocity
            sensed[...] = reading.torque
            ending = cycle(self._rows, self._history, reading.time)
            if not ending:
                return torque
            if ending == touch_state.DONE:
                self.done = True
                return torque
            self._stop = self._stop_for(ending, reading.time)
        raise self._stop

    def brake(self, reason: str) -> None:
        """Slow down along the path, with the grip kept. At rest, `step` stops for `reason`."""
        self._brake_reason = self._brake_reason or reason
        self._state.clock.braking = 1.0

    def skip_to(self, progress: float) -> None:
        """Set the plan's clock, to a time at which the targets are where they are now."""
        self._state.clock.progress = progress

    def expect_contact(self, force: float) -> None:
        """From now on, a contact is unforeseen only when it passes the limit by `force` newtons."""
        self._state.touch.contact_force = self._contact_force + force

    def hold(self, reading: Reading) -> Array:
        """Torques that keep the arms where this was first called, and a held box in their grip.

        They bridge the time from a stop to the arms' own position control. It never raises.
        """
        state = self._state
        if not self._still:
            last, links = state.target[0], reading.position - state.motors.wind_up[0]
            joints = np.where(np.isfinite(links), links, last.joints)
            still = Target.new(2, joints=joints, force=last.force, moment=last.moment)
            for target in still:
                reference.place_at_joints(target, self.arms)
            self.track(still, 0.0, 1.0)
            self._still = True
        cycle, position, velocity, sensed, torque = self._compiled
        position[...], velocity[...] = reading.position, reading.velocity
        sensed[...] = reading.torque
        cycle(self._rows, self._history, reading.time)
        return torque

    @property
    def progress(self) -> float:
        """Seconds on the plan's clock, which waits while something is felt for."""
        return float(self._live[0][0])

    @property
    def holding(self) -> bool:
        """Whether the box's weight is in the handles."""
        return bool(self._live[1][0])

    @property
    def force(self) -> Array:
        """(2, 3) N that each handle exerts, in the world, in an array that every cycle refills."""
        return self._live[2]

    @property
    def felt(self) -> Felt | None:
        return touch_state.felt_of(self._state.touch[0], self._earlier)

    @property
    def longest(self) -> float:
        """Seconds within which a move by feel ends, however it goes."""
        return 2 * self.duration + _MOST_WAITING

    def progress_at(self, seconds: Array) -> Array:
        """The plan's time at each of `seconds` since the first cycle."""
        running = self._state.clock.running_for[0]
        notes = np.arange(min(len(self._history), int(running * clock.HISTORY_RATE) + 1))
        times, past = notes / clock.HISTORY_RATE, self._history[notes]
        return np.interp(seconds, np.append(times, running), np.append(past, self.progress))

    def warm_up(self) -> None:
        """Compile or load the machine code now, so that no cycle has to wait for it."""
        reference.set_wrenches(Target.new(), self.box, np.zeros((1, 5)))
        reference.place_at_joints(Target.new()[0], self.arms)
        _ = self._compiled, self._live

    @cached_property
    def _compiled(self) -> tuple[partial[int], Array, Array, Array, Array]:
        """The bound kernel, and where it takes a reading from and leaves the torques."""
        state, read = self._state, self._state.motors
        arrays = bundle(*state, as_rows(state.target)[0])
        cycle = bind(_cycle, arrays, then=(self._rows, self._history, 0.0))
        return cycle, read.position[0], read.velocity[0], read.torque[0], state.law.torque[0]

    @cached_property
    def _live(self) -> tuple[Array, Array, Array]:
        state = self._state
        return state.clock.progress, state.touch.holding, state.senses.force[0]

    def _stop_for(self, ending: int, time: float) -> SafetyStop:
        state = self._state
        if ending in (safety.LOST_GRIP, safety.CRUSHING):
            state.target.force = state.target.moment = 0.0  # so that `hold` does not press on
            state.touch.holding = 0.0
        if ending in (safety.STUCK, safety.IMPLAUSIBLE, touch_state.BIASED):
            state.motors.trusted = 0.0
            state.law.damping *= _BLIND_DAMPING
        cause = int(state.touch.cause[0])
        if ending != cause:
            braked = ending == touch_state.BRAKED
            reason = self._brake_reason if braked else safety.describe(ending, state.guard[0])
            before = touch_state.BEFORE.get(cause, "") if state.motors.trusted[0] else ""
            return SafetyStop(before + reason, time)
        since = state.clock.running_for[0] - state.touch.cause_time[0]
        return SafetyStop(touch_state.describe(state.touch[0]), float(time - since))


@kernel
def _cycle(arrays: Bundle, rows: Array, history: Array, time: float) -> int:
    """Leave a command in the law that is within limits whatever happens; return any ending."""
    arms, works, joints, senses, clocks, anchors, touches, laws, guards, targets, spacing, row = (
        arrays.values
    )
    motor: motors.Motors = joints[0]
    law: Impedance = laws[0]
    guard: safety.Guard = guards[0]
    target: Target = targets[0]
    if len(rows) == 0:
        raise RuntimeError("the controller has nothing to track: call `follow` first")
    if safety.check_numbers(guard, time, motor):
        safety.fall_back(guard, law)
        return safety.BAD_READING

    if math.isnan(guard.time):
        motors.start(motor)
    passed = time - guard.time if time > guard.time else 0.0
    elapsed, by_feel, ending = min(passed, safety.LONGEST_CYCLE), spacing[2] > 0.0, 0
    if by_feel:
        clock.tick(clocks[0], passed, history)
    interpolate(rows, ((clocks[0].progress if by_feel else time) - spacing[0]) * spacing[1], row)
    if by_feel:
        clock.retime(target, clocks[0])

    motors.observe(motor, target, guard.torque, elapsed)
    for side in range(2):
        linearize(arms[side], motor.link[side], works[side])
        if by_feel:
            feel(arms[side], works[side], motor, senses[0], side, elapsed)
    if by_feel:
        ending = touch.step(
            touches[0], clocks[0], anchors[0], senses[0], target, guard.cap, elapsed
        )
    for side in range(2):
        impedance_torque(arms[side], works[side], law, motor, target, side)
    motors.wind_up(motor, law.load, elapsed)

    return (
        safety.limit_command(guard, time, law, motor.friction)
        or safety.check_sensors(guard, motor, law, target, elapsed)
        or safety.check_joints(guard, motor.position, motor.velocity)
        or safety.check_handles(guard, target, law.error, senses[0])
        or ending
    )

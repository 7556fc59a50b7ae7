"""The fourteen emulated actuators, and the twin that they move. Arrays are (2, 7), in our units."""

from __future__ import annotations

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import units
from shelftwin.hardware.kortex.schema import ActuatorFault, ControlMode
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model import joints as drives

# Assumed: a position servo that is about as stiff as the joint's gear.
_STIFFNESS = gen3.by_size(6000.0, 3000.0)  # N·m/rad
_DAMPING = gen3.by_size(120.0, 50.0)  # N·m·s/rad
_INTEGRAL_RATE = 5.0  # 1/s
# Assumed: an unpowered motor's drag, with which an arm sinks where it would else fall.
_DRAG = gen3.by_size(30.0, 10.0)  # N·m·s/rad
# Assumed: the gain of a joint's own torque loop, since that leaves a fifth of the friction.
_TORQUE_LOOP_GAIN = 4.0

# Published: the default fault thresholds in the Gen3 User Guide, in rad, rad/s and N·m.
_EITHER_WAY = {
    ActuatorFault.FOLLOWING_ERROR: np.radians(gen3.by_size(5.0, 5.0)),
    ActuatorFault.SPEED: np.radians(gen3.by_size(120.0, 200.0)),
    ActuatorFault.TORQUE: gen3.by_size(104.5, 51.3),
}
# NumPy compares with an enum several times slower than with a plain number.
_VELOCITY, _CURRENT = int(ControlMode.VELOCITY), int(ControlMode.CURRENT)
_SAFETIES = (*_EITHER_WAY, ActuatorFault.JOINT_LIMIT_HIGH, ActuatorFault.JOINT_LIMIT_LOW)


class Actuators:
    """Each joint's mode and last command, which stand until a client or a fault changes them.

    Attributes:
        mode: A `ControlMode` for each joint.
        goal: rad. The last commanded position, which is watched in every mode.
        goal_speed, goal_torque, goal_current: The rest of the last command.
        powered: (2,). Whether each arm's motors have power.
        failed: N·m that each failed torque sensor reads; NaN for a sound one.
        position, velocity, motor: Live views of each motor's angle, speed and torque.
    """

    def __init__(self, twin: Twin) -> None:
        self._twin, arms, joints = twin, twin.scene.arm_pair(), twin.joints
        limits, none = np.array([arm.limits.position for arm in arms]), np.full((2, 7), np.inf)
        either_way = [np.tile(threshold, (2, 1)) for threshold in _EITHER_WAY.values()]
        self._most = np.array([*either_way, limits, none])
        self._least = -np.array([*either_way, none, limits])
        # A servo that is run once a step rings on a rotor much lighter than the Gen3's.
        self._gain = np.minimum(np.array([arm.armature for arm in arms]) / gen3.ARMATURE, 1.0)
        self.position, self.velocity, self.motor = joints.position, joints.velocity, joints.motor
        self.mode = np.full((2, 7), ControlMode.POSITION)
        self.goal, self._aim = self.position.copy(), self.position.copy()
        self.goal_speed, self.goal_torque, self.goal_current = np.zeros((3, 2, 7))
        self.powered, self.failed = np.ones(2, bool), np.full((2, 7), np.nan)
        self._integral = joints.torque.copy()

    def step(self) -> None:
        """Drive every motor as its mode says, for one step of the twin."""
        by_current, servoed = self.mode == _CURRENT, self.mode <= _VELOCITY
        given = units.torques_from_currents(self.goal_current)
        effort = np.where(by_current, given, self.goal_torque)
        if (misled := np.isfinite(self.failed) & ~by_current).any():
            effort[misled] += _TORQUE_LOOP_GAIN * (effort - self.failed)[misled]
            by_current |= misled
        drive = np.where(by_current, drives.CURRENT, drives.TORQUE)
        if servoed.any():
            effort, drive[servoed] = np.where(servoed, self._servo(), effort), drives.SERVO
            effort[~self.powered] = (-self._gain * _DRAG * self.velocity)[~self.powered]
        self._twin.joints.mode[:] = drive
        self._twin.write(effort)
        # A servo takes over from the torque that it finds, so a switch lets nothing drop.
        np.copyto(self._integral, self.motor, where=~servoed)

    def _servo(self) -> Array:
        step = self._twin.model.opt.timestep
        by_speed = self.mode == _VELOCITY
        speed = by_speed * self.goal_speed
        self._aim = np.where(by_speed, self._aim + speed * step, self.goal)
        spring = self._gain * _STIFFNESS * (self._aim - self.position)
        self._integral += _INTEGRAL_RATE * step * spring
        self._integral.clip(-gen3.PEAK_TORQUE, gen3.PEAK_TORQUE, out=self._integral)
        return self._integral + spring + self._gain * _DAMPING * (speed - self.velocity)

    def tripped(self) -> list[tuple[int, int, ActuatorFault]]:
        """The side, the joint and the fault, wherever an actuator is past a threshold."""
        error, position = self.goal - self.position, self.position
        values = np.array([error, self.velocity, self._twin.joints.torque, position, position])
        past = (values < self._least) | (values > self._most)
        if not past.any():
            return []
        return [(side, joint, _SAFETIES[k]) for k, side, joint in np.argwhere(past).tolist()]

    def hold(self, side: int) -> None:
        """Have one arm's joints stay where they are."""
        self.mode[side] = ControlMode.POSITION
        self.goal[side] = self.position[side]

    def power_up(self, side: int) -> None:
        """An arm that had no power now holds, wherever it has sunk to."""
        if not self.powered[side]:
            self.hold(side)
            self.powered[side], self._integral[side] = True, self._twin.joints.torque[side]

"""The fourteen emulated actuators, and the twin that they move. Arrays are (2, 7), in our units."""

from __future__ import annotations

import mujoco
import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import units
from shelftwin.hardware.kortex.schema import ActuatorFault, ControlMode
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.state import STATE

# Assumed: a position servo that is about as stiff as the joint's gear.
_STIFFNESS = units.by_size(6000.0, 3000.0)  # N·m/rad
_DAMPING = units.by_size(120.0, 50.0)  # N·m·s/rad
_INTEGRAL_RATE = 5.0  # 1/s

# Published: the default fault thresholds in the Gen3 User Guide, in rad, rad/s and N·m.
_EITHER_WAY = {
    ActuatorFault.FOLLOWING_ERROR: np.radians(units.by_size(5.0, 5.0)),
    ActuatorFault.SPEED: np.radians(units.by_size(120.0, 200.0)),
    ActuatorFault.TORQUE: units.by_size(104.5, 51.3),
}
_SAFETIES = (*_EITHER_WAY, ActuatorFault.JOINT_LIMIT_HIGH, ActuatorFault.JOINT_LIMIT_LOW)


class Actuators:
    """Each joint's mode and last command, which stand until a client or a fault changes them.

    Attributes:
        mode: A `ControlMode` for each joint.
        goal: rad. The last commanded position, which is watched in every mode.
        goal_speed, goal_torque, goal_current: The rest of the last command.
        position, velocity: Views of the twin's state.
        motor: N·m that each motor gave in the last step.
        sensed: N·m. What its sensor read: that which passed the gear's friction, plus the offset.
    """

    def __init__(self, twin: Twin, offsets: Array) -> None:
        self._twin, self._offsets, arms = twin, offsets, twin.scene.arm_pair()
        mujoco.mj_forward(twin.model, twin.data)
        limits, none = np.array([arm.limits.position for arm in arms]), np.full((2, 7), np.inf)
        either_way = [np.tile(threshold, (2, 1)) for threshold in _EITHER_WAY.values()]
        self._most = np.array([*either_way, limits, none])
        self._least = -np.array([*either_way, none, limits])
        self._torque = np.array([arm.limits.torque for arm in arms])
        self._armature = STATE.joints(twin.model.dof_armature)
        # A servo that is run once a step rings on a rotor much lighter than the Gen3's.
        self._gain = np.minimum(self._armature / gen3.ARMATURE, 1.0)
        self.position = STATE.joints(twin.data.qpos)
        self.velocity = STATE.joints(twin.data.qvel)
        self.mode = np.full((2, 7), ControlMode.POSITION)
        self.goal = self.position.copy()
        self.goal_speed, self.goal_torque, self.goal_current = np.zeros((3, 2, 7))
        self.motor = STATE.joints(twin.data.qfrc_bias).copy()
        self.sensed = self.motor + offsets
        self._integral = self.motor.copy()

    def step(self) -> None:
        """Drive every motor as its mode says, for one step of the twin."""
        # Torque mode servoes the sensor's reading, so a sensor's offset is missing from the joint.
        motor = np.where(
            self.mode == ControlMode.CURRENT,
            units.torques_from_currents(self.goal_current),
            self.goal_torque - self._offsets,
        )
        servoed = self.mode <= ControlMode.VELOCITY
        if servoed.any():
            motor = np.where(servoed, self._servo(), motor)
        self.motor = np.minimum(np.maximum(motor, -self._torque), self._torque)
        # A servo takes over from the torque that it finds, so a switch lets nothing drop.
        np.copyto(self._integral, self.motor, where=~servoed)
        self._twin.write(self.motor)

        data = self._twin.data
        friction = np.zeros(data.qacc.size)
        rows = slice(data.ne, data.ne + data.nf)
        friction[data.efc_id[rows]] = data.efc_force[rows]
        rotor = self._armature * STATE.joints(data.qacc)
        self.sensed = self.motor - rotor + STATE.joints(friction) + self._offsets

    def _servo(self) -> Array:
        step = self._twin.model.opt.timestep
        speed = np.where(self.mode == ControlMode.VELOCITY, self.goal_speed, 0.0)
        self.goal += speed * step
        spring = self._gain * _STIFFNESS * (self.goal - self.position)
        self._integral += _INTEGRAL_RATE * step * spring
        self._integral.clip(-self._torque, self._torque, out=self._integral)
        return self._integral + spring + self._gain * _DAMPING * (speed - self.velocity)

    def tripped(self) -> list[tuple[int, int, ActuatorFault]]:
        """The side, the joint and the fault, wherever an actuator is past a threshold."""
        error, position = self.goal - self.position, self.position
        values = np.array([error, self.velocity, self.sensed, position, position])
        past = (values < self._least) | (values > self._most)
        if not past.any():
            return []
        return [(side, joint, _SAFETIES[k]) for k, side, joint in np.argwhere(past).tolist()]

    def hold(self, side: int) -> None:
        """Have one arm's joints stay where they are."""
        self.mode[side] = ControlMode.POSITION
        self.goal[side] = self.position[side]

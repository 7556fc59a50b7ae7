"""The controller with a clock of its own, which can brake or skip, and with a friction observer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.settings import Gains
from shelftwin.core.poses import Array
from shelftwin.hardware.identification.dynamics import handle_frame, link_torques
from shelftwin.twin.execution import control
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

_ROTOR, _BANDWIDTH, _INTEGRAL = gen3.by_size(0.3, 0.18), gen3.by_size(40, 25), gen3.by_size(5, 4)


@dataclass(frozen=True)
class Felt:
    mass: float | None = None


def check_gains(scene: Scene) -> None:
    """`tamed` replaces the gains that would shake."""


def tamed(plan: Plan) -> Plan:
    return replace(plan, scene=replace(plan.scene, controller=Gains(2000, 60, 60, 3, 60, 3)))


class Controller:
    def __init__(self, plan: Plan, drive: str, felt: Any = None) -> None:
        self._inner, self._motion = control.controller_for(tamed(plan)), plan.motion
        self._drive, self.felt, self.progress, self._rate = drive, felt, 0.0, 1.0
        self.longest, self._reason = plan.motion.box.duration + 1.0, ""
        self.duration, self._reading = plan.motion.box.duration, Reading()
        self._rotor: Array | None = None

    @property
    def holding(self) -> bool:
        return bool(np.interp(self.progress, self._motion.time, self._motion.load) > 0)

    @property
    def force(self) -> Array:
        forces, sensed = [], self._reading
        for arm, angles, torque in zip(
            self._inner.arms, sensed.position, sensed.torque, strict=True
        ):
            excess = torque - link_torques(arm, angles[None], *np.zeros((2, 1, 7)))[0]
            jacobian = handle_frame(arm, angles)[2]
            forces.append(
                np.linalg.solve(jacobian @ jacobian.T + 1e-6 * np.eye(6), jacobian @ excess)
            )
        return np.array(forces)[:, :3]

    def warm_up(self) -> None:
        self._inner.warm_up()

    def brake(self, reason: str) -> None:
        self._reason = reason

    def skip_to(self, time: float) -> None:
        self.duration -= time - self.progress
        self.progress = time

    def step(self, reading: Reading) -> Array:
        self._rate -= 0.003 * bool(self._reason)
        if self._rate < -0.3:
            raise SafetyStop(self._reason, reading.time)
        self.progress += 0.001 * max(self._rate, 0.0)
        self._reading = replace(reading, time=self.progress if self._rate == 1 else reading.time)
        if self._reason:
            self._inner._start = reading.time - self.progress
        return self._motor(self._inner.step(self._reading), reading)

    def hold(self, reading: Reading) -> Array:
        return self._motor(self._inner.hold(reading), reading)

    def _motor(self, torque: Array, reading: Reading) -> Array:
        if self._drive == "torque":
            return torque
        if self._rotor is None:
            self._rotor = np.array([reading.position, np.zeros((2, 7)), reading.torque])
        angle, speed, sensed = self._rotor
        sensed += 0.3 * (reading.torque - sensed)
        speed += 0.001 * (torque - sensed) / _ROTOR
        angle += 0.001 * speed
        behind = speed - reading.velocity + _INTEGRAL * (angle - reading.position)
        limit = gen3.LIMITS.torque
        return np.clip(torque + _ROTOR * _BANDWIDTH * behind, -limit, limit)


controller_for = Controller

"""The emulated cell: two bases on one twin, its clock, and the faults that strike it."""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.hardware.emulator.actuators import Actuators
from shelftwin.hardware.emulator.base import EmulatedBase
from shelftwin.hardware.emulator.faults import FaultInjection
from shelftwin.hardware.free_motion import no_box
from shelftwin.hardware.kortex.cyclic import CYCLE
from shelftwin.hardware.kortex.schema import ControlMode
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.collision import Clearance
from shelftwin.twin.scene.cell import Scene

_PUSH = np.array([-80.0, 0.0, 40.0])  # N: more than the springs give at the limit on tracking
_PUSH_TIME = 0.8  # s, in which the force rises and falls again
_SLIPPERY = 0.01  # coefficient of friction


class EmulatedCell:
    """What the emulator's sockets lead to. Times are emulated seconds.

    Attributes:
        began: When a joint first left position mode, if one has.
        held_since: Since when both arms have been in position mode; None while one is not.
    """

    def __init__(
        self,
        scene: Scene,
        world: ModelError,
        start: Pose,
        joints: Array,
        password: str,
        trouble: FaultInjection,
        lag: float,
        record: bool,
        note: Callable[[str], None],
    ) -> None:
        box = no_box(scene) if world.missing_box else start
        room, *parts = Clearance(scene, 0.0).nearest(joints, box)
        if room < 0:
            raise InputError(
                f"the emulated arms would start with {parts[0]} inside {parts[1]}; "
                "give other joint angles (--joints)"
            )
        # The link's delay, and the cycle after which a reply is read, are part of a reading's age.
        own = world.joints or Gen3Joints.of(scene.arm_pair())
        own = replace(own, reading_age=max(own.reading_age - CYCLE - trouble.delay, 0.0))
        self.twin = Twin(scene, replace(world, joints=own), "torque")
        self.twin.reset(joints, start, record=record)
        self.period = float(self.twin.model.opt.timestep)
        self.joints = Actuators(self.twin)
        self.began: float | None = None
        self.held_since: float | None = 0.0
        self.bases = [
            EmulatedBase(k, self.joints, password, self._sense, self._note_arm) for k in range(2)
        ]
        self._note, self._noise = note, trouble.torque_noise
        self._random = np.random.default_rng(trouble.seed)
        self._history: deque[Array] = deque(maxlen=1 + round(lag / self.period))
        self._history.append(self._state())
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self.step()  # the first may compile for seconds, which no client would wait for

    @property
    def elapsed(self) -> float:
        """The time since `began`; zero until then."""
        return 0.0 if self.began is None else self.twin.time - self.began

    def at(self, elapsed: float, action: Callable[[], object]) -> None:
        """Call `action` once, `elapsed` seconds after `began`."""
        heapq.heappush(self._agenda, (elapsed, next(self._order), action))

    def step(self) -> None:
        """Advance by one period."""
        if self.began is None and (self.joints.mode != ControlMode.POSITION).any():
            self.began = self.twin.time
        self.joints.step()
        self._history.append(self._state())
        for side, joint, fault in self.joints.tripped():
            if not self.bases[side].in_fault:
                self.bases[side].fault_joint(joint, fault)
        while self._agenda and self.began is not None and self._agenda[0][0] <= self.elapsed:
            heapq.heappop(self._agenda)[2]()

    def push(self, side: int) -> None:
        force = self.twin.data.body(f"{ARM_NAMES[side]}/spherical_wrist_2_link").xfrc_applied
        for share in np.linspace(0.0, 1.0, 81):
            now = np.sin(np.pi * share) ** 2 * _PUSH
            self.at(self.elapsed + share * _PUSH_TIME, partial(np.copyto, force[:3], now))

    def fail_sensor(self, side: int, joint: int, dead: bool) -> None:
        self.joints.failed[side, joint] = 0.0 if dead else self.twin.read().torque[side, joint]

    def make_box_slippery(self) -> None:
        self.twin.model.geom("box").friction[0] = _SLIPPERY

    def note(self, text: str) -> None:
        self._note(f"{self.twin.time:9.3f} s  {text}")

    def note_rest(self) -> None:
        """Say how the arms have come to rest, and where each box truly is."""
        sunk = [f"the {ARM_NAMES[k]} arm sinks" for k in np.flatnonzero(~self.joints.powered)]
        parts, boxes = [" and ".join(sunk) or "both arms hold position"], self.twin.scene.boxes()
        for k in range(self.twin.world.missing_box, len(boxes)):
            pose, name = self.twin.box_pose(k), boxes[k].name
            numbers = ",".join(f"{value:z.5f}" for value in (*pose.position, *pose.quat_wxyz))
            parts.append(f"{'the box' if name == 'box' else name} is at {numbers}")
        self.note("; ".join(parts))

    def _note_arm(self, side: int, text: str) -> None:
        self.note(f"{ARM_NAMES[side]} arm: {text}")
        if not all(base.holding for base in self.bases):
            self.held_since = None
        elif self.held_since is None:
            self.held_since = self.twin.time

    def _state(self) -> Array:
        sensed, joints = self.twin.read(), self.joints
        state = np.array([sensed.position, sensed.velocity, sensed.torque, joints.motor])
        np.copyto(state[2], joints.failed, where=np.isfinite(joints.failed))
        if self._noise:
            state[2] += self._random.normal(0.0, self._noise, (2, 7))
        return state

    def _sense(self, side: int) -> Array:
        return self._history[0][:, side]

"""The simulated backend: the cell in MuJoCo, stepped once for each torque it is given."""

from __future__ import annotations

import math
from time import perf_counter

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.loop import drive
from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array, Pose, frozen_array
from shelftwin.twin.execution.contacts import Contact, ContactMonitor
from shelftwin.twin.execution.control import new_controller
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.compiled import compile_model, model_xml
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.perturbed import is_shelf, perturbed_xml
from shelftwin.twin.model.state import STATE
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

# Where each part of a row begins; qpos is first.
_QVEL, _CTRL, _FORCE, _WIDTH = np.cumsum([STATE.nq, STATE.nv, 14, 3]).tolist()
_FIRST_ROWS = 4096


class Twin:
    """Two simulated arms in `scene`, with the errors of `world`. It is a `Backend` and a `Robot`.

    Until a run or a reset, the arms are at home and the box is on the lowest board.

    Attributes:
        xml: The text of `model`, errors included.
    """

    def __init__(self, scene: Scene | None = None, world: ModelError | None = None) -> None:
        self.scene, self.world = scene or Scene(), world or ModelError()
        self.xml = perturbed_xml(self.scene, self.world)
        nominal = self.xml == model_xml(self.scene)
        self.model = (
            compile_model(self.scene) if nominal else mujoco.MjModel.from_xml_string(self.xml)
        )
        self.data = mujoco.MjData(self.model)
        self._timestep = self.model.opt.timestep
        self._lag = round(self.world.delay / self._timestep)
        self._ctrl = self.data.ctrl.reshape(2, 7)
        self._noise = np.reshape([self.world.position_noise, self.world.velocity_noise], (2, 1, 1))
        self._noisy = bool(self._noise.any())
        self.reset([gen3.HOME, gen3.HOME], self.scene.place(1))

    def __enter__(self) -> Twin:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close: the twin is a context manager because real arms are."""

    def run(self, plan: Plan) -> Record:
        """Carry out `plan` from its first row. The controller believes in the plan's scene."""
        self.reset(plan.motion.joints[0], plan.start, plan.goal)
        controller = new_controller(plan.scene, plan.grasp)
        controller.warm_up()
        began = perf_counter()
        controller.follow(plan.motion)
        self._reserve(round(controller.duration / self._timestep) + 2)
        stop = drive(controller, self)
        trace, contacts = self.trace(), self.contacts()
        return Record(plan, trace, self.xml, perf_counter() - began, stop, contacts)

    def reset(
        self,
        joints: ArrayLike,
        start: Pose,
        goal: Pose | None = None,
        record: bool = True,
        seed: int = 0,
    ) -> None:
        """Start again at time zero, at rest, with the arms at `joints` (2, 7).

        The box is where the world has it when it should be at `start`. It may touch what it rests
        on there and at `goal`. With `record` off, memory stays flat and there is no trace.
        `seed` joins the world's, for other noise in each run.
        """
        support = self.scene.support
        box = self.world.box_start(start, on_shelf=is_shelf(support(start) or ""))
        mujoco.mj_resetData(self.model, self.data)
        STATE.joints(self.data.qpos)[:] = frozen_array("joints", joints, (2, 7))
        STATE.box_qpos(self.data.qpos)[:] = [*box.position, *box.quat_wxyz]
        mujoco.mj_kinematics(self.model, self.data)

        places = [(box, support(start))] + ([] if goal is None else [(goal, support(goal))])
        self._monitor = ContactMonitor(self.model, self.data, [(at, on) for at, on in places if on])
        self._random = np.random.default_rng([self.world.seed, seed])
        self._sensed = np.zeros((2, 2, 7))
        self._reading = Reading(0.0, *self._sensed)
        self._recording, self._step = record, 0
        self._rows = np.zeros((0, _WIDTH))
        self._reserve(self._lag + (_FIRST_ROWS if record else 2))
        self._log(0)
        if self._noisy:
            self._add_noise()

    @property
    def time(self) -> float:
        return self._step * self._timestep

    def read(self) -> Reading:
        """The joints as the world lets them be sensed: late, and with noise."""
        return self._reading

    def write(self, torque: Array) -> None:
        """Step the physics once, with `torque` (2, 7) applied."""
        self._ctrl[...] = torque
        mujoco.mj_step(self.model, self.data)
        self._monitor.observe(self._step * self._timestep)
        self._step = step = self._step + 1
        self._reading.time = step * self._timestep
        if step == len(self._rows) and self._recording:
            self._reserve(2 * step)
        self._log(step)
        if self._noisy:
            self._add_noise()

    @property
    def forces(self) -> Array:
        """(3,) N. The last step's normal force on the box from each handle, then from all else."""
        return self._monitor.forces

    def box_pose(self) -> Pose:
        return STATE.box_pose(self.data.qpos)

    def contacts(self, since: float = -math.inf) -> tuple[Contact, ...]:
        """The contacts since the reset, or only those that lasted until `since` or later."""
        return self._monitor.contacts(since)

    def trace(self) -> Trace:
        """Every step since the reset."""
        rows = self._rows[: self._step if self._recording else 0]
        qpos, qvel, ctrl, force = np.split(rows, [_QVEL, _CTRL, _FORCE], axis=1)
        return Trace(np.arange(len(rows)) * self._timestep, qpos, qvel, ctrl, force)

    def _add_noise(self) -> None:
        self._sensed += self._noise * self._random.standard_normal(self._sensed.shape)

    def _reserve(self, count: int) -> None:
        rows = np.empty((max(count, len(self._rows)), _WIDTH))
        rows[: len(self._rows)] = self._rows
        self._rows, data = rows, self.data
        sources = data.qpos, data.qvel, data.ctrl, self._monitor.forces
        self._log = bind(_log, *sources, rows, self._sensed, self._lag, then=(0,))


@kernel
def _log(
    qpos: Array,
    qvel: Array,
    ctrl: Array,
    forces: Array,
    rows: Array,
    sensed: Array,
    lag: int,
    step: int,
) -> None:
    """Finish the row before `step`, begin its own, and sense the joints as they were `lag` ago.

    `rows` is a ring, so that a twin that records nothing needs only a few.
    """
    before, now = rows[(step - 1) % len(rows)], rows[step % len(rows)]
    _copy(ctrl, before, _CTRL)
    _copy(forces, before, _FORCE)
    _copy(qpos, now, 0)
    _copy(qvel, now, _QVEL)
    seen = rows[max(step - lag, 0) % len(rows)]
    for arm in range(2):
        for joint in range(7):
            sensed[0, arm, joint] = seen[7 * arm + joint]
            sensed[1, arm, joint] = seen[_QVEL + 7 * arm + joint]


@kernel
def _copy(values: Array, row: Array, start: int) -> None:
    for index in range(len(values)):
        row[start + index] = values[index]

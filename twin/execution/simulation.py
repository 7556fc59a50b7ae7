"""The simulated backend: the cell in MuJoCo, stepped once for each torque it is given."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.bound import Bundle, bundle
from shelftwin.controllers.loop import drive
from shelftwin.core.errors import InputError
from shelftwin.core.jit import bind, kernel
from shelftwin.core.poses import Array, Pose, frozen_array
from shelftwin.twin.execution.actuators import BLOCK, Actuators, sense
from shelftwin.twin.execution.contacts import Contact, ContactMonitor, observe, resting_geoms
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.recorder import Recorder, log
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.model.joints import checked_drive
from shelftwin.twin.model.mjcf import model_xml
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.perturbed import perturbed_xml, true_joints
from shelftwin.twin.model.state import TwinState
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

_NOWHERE = Pose(np.array([0.0, 0.0, -10.0]))  # where a missing box is kept, out of sight
_FEELING = 2.5  # s that a move usually waits, at the most, for what it feels
_BOUND = ("_reading", "_command", "_actuate", "_geoms", "_addresses", "_after_step")


class Twin:
    """Two simulated arms in `scene`, with the errors of `world`. It is a `Backend` and a `Robot`.

    Until a run or a reset, the arms are at home and the box is on the lowest board. A copy or a
    pickle goes on bit for bit.

    Args:
        drive: "torque" or "current". By default that of the world's joints, or else "torque".

    Attributes:
        xml: The text of `model`, errors included.
        joints: The motors and the sensors, since the last reset.
    """

    _step: int
    _geoms: NDArray[np.intc]
    _after_step: Callable[..., None]

    def __init__(
        self, scene: Scene | None = None, world: ModelError | None = None, drive: str | None = None
    ) -> None:
        self.scene, self.world = scene or Scene(), world or ModelError()
        self._true_joints = joints = true_joints(self.scene, self.world, drive)
        self.drive = joints.drive if joints else checked_drive(drive or "torque")
        self.xml = perturbed_xml(self.scene, self.world, joints)
        nominal = self.xml == model_xml(self.scene)
        self.model = (
            compile_model(self.scene) if nominal else mujoco.MjModel.from_xml_string(self.xml)
        )
        self.data = mujoco.MjData(self.model)
        self.layout = self.scene.layout
        self._timestep = self.model.opt.timestep
        self._rises = {name: z for name, (*_, z) in self.world.part_offsets(self.scene).items()}
        self.reset([gen3.HOME, gen3.HOME], self.scene.place(1))

    def __enter__(self) -> Twin:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close: the twin is a context manager because real arms are."""

    def run(self, plan: Plan, start: TwinState | None = None) -> Record:
        """Carry out `plan`, as from `begin`. The controller believes in the plan's scene."""
        self.begin(plan, start)
        began = perf_counter()
        controller = controller_for(plan, self.drive, rigid=not self.joints.flexible)
        prepared = perf_counter() - began
        controller.warm_up()
        began = perf_counter() - prepared
        stop = drive(controller, self)
        trace, contacts = self.trace(), self.contacts()
        trace.extras["progress"] = controller.progress_at(trace.time)
        seconds = perf_counter() - began
        return Record(plan, trace, self.xml, seconds, stop, contacts, felt=controller.felt)

    def begin(self, plan: Plan, start: TwinState | None = None) -> None:
        """Reset to the first row of `plan`, or to the true state `start`, such as a run's last."""
        if start is None:
            self.reset(plan.motion.joints[0], plan.start, plan.goal)
        else:
            self._restart(start, plan.start, plan.goal)
        self._make_room(round((plan.motion.box.duration + _FEELING) / self._timestep))
        self._bind()

    def reset(
        self,
        joints: ArrayLike,
        start: Pose,
        goal: Pose | None = None,
        record: bool = True,
        seed: int = 0,
    ) -> None:
        """Start again at time zero, at rest, with the encoders at `joints` (2, 7).

        The box is where the world has it when it should be at `start`. It may touch what it rests
        on there and at `goal`. With `record` off, memory stays flat and there is no trace.
        `seed` joins the world's, for other noise in each run.
        """
        rise = self._rises.get(self.scene.support(start) or "", 0.0)
        box = self.world.box_start(start, rise=rise)
        state = TwinState(frozen_array("joints", joints, (2, 7)), (box, *self._item_starts()))
        self._restart(state, start, goal, record, seed, sag=True)

    @property
    def time(self) -> float:
        return self._step * self._timestep

    def read(self) -> Reading:
        """The joints as they are sensed: on the motor's side of the gear, late, and with noise."""
        return self._reading

    def write(self, torque: Array) -> None:
        """Command `torque` (2, 7), and step the physics once."""
        data, step = self.data, self._step + 1
        self._command[...] = torque
        if self._actuate:
            self._actuate(self._step)
        mujoco.mj_step(self.model, data)
        self._step, self._reading.time = step, step * self._timestep
        if step % BLOCK == 0:
            self.joints.draw_noise()
            if self._make_room(step + BLOCK):
                self._bind()
        if data.ncon != len(self._geoms):  # contacts lead MuJoCo's arena, so else a view holds good
            self._geoms, self._addresses = data.contact.geom, data.contact.efc_address
        self._after_step(step, self._geoms, self._addresses, data.efc_force)

    @property
    def forces(self) -> Array:
        """(3,) N. The last step's normal force on the box from each handle, then from all else."""
        return self._monitor.forces

    def box_pose(self, box: int = 0) -> Pose:
        """The true pose of the box that is moved, or of the scene's items, counted from 1."""
        return self.layout.box_pose(self.data.qpos, box)

    def state(self) -> TwinState:
        """Where everything truly is, for another run to begin from."""
        layout, data, joints = self.layout, self.data, self.joints
        motors = np.array([joints.position, joints.velocity]) if joints.flexible else None
        boxes = tuple(map(self.box_pose, range(layout.boxes)))
        return TwinState(layout.joints(data.qpos), boxes, layout.joints(data.qvel), motors)

    def contacts(self, since: float = -math.inf) -> tuple[Contact, ...]:
        """The contacts since the reset, or only those that lasted until `since` or later."""
        return self._monitor.contacts(since)

    def trace(self) -> Trace:
        """Every step since the reset."""
        return self._recorder.trace(self._step, self._timestep)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _BOUND}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._bind()

    def _bind(self) -> None:
        """Make the views and the bound kernels of a step: the attributes in `_BOUND`."""
        joints = self.joints
        self._reading, self._command = Reading(self.time, *joints.sensed), joints.command
        self._actuate = joints.actuate if joints.flexible else None
        self._geoms, self._addresses = np.zeros((0, 2), np.intc), np.zeros(0, np.intc)
        arrays = bundle(*(part.arguments() for part in (self._monitor, joints, self._recorder)))
        step = 0, self._geoms, self._addresses, np.zeros(0)
        self._after_step = bind(_after_step, arrays, self._timestep, then=step)

    def _make_room(self, steps: int) -> bool:
        return self._monitor.make_room() | self._recorder.make_room(steps)

    def _item_starts(self) -> list[Pose]:
        """Where the other boxes are: at their places, and as high as what they rest on."""
        poses = []
        for name, pose in self.scene.item_poses().items():
            under = self.scene.moving(name).support(pose) if any(self._rises.values()) else None
            rise = self._rises.get(under or "", 0.0)
            poses.append(Pose(np.add(pose.position, [0.0, 0.0, rise]), pose.quat_wxyz))
        return poses

    def _restart(
        self,
        state: TwinState,
        start: Pose,
        goal: Pose | None,
        record: bool = True,
        seed: int = 0,
        sag: bool = False,
    ) -> None:
        model, data, layout = self.model, self.data, self.layout
        if len(state.boxes) != layout.boxes:
            raise InputError(
                f"the state has {len(state.boxes)} boxes, and the scene {layout.boxes}"
            )
        boxes = (_NOWHERE, *state.boxes[1:]) if self.world.missing_box else state.boxes
        mujoco.mj_resetData(model, data)
        poses = (np.concatenate([box.position, box.quat_wxyz]) for box in boxes)
        data.qpos[: layout.nq] = layout.rows(state.joints, *poses)

        self.joints = joints = Actuators(
            model, data, self.scene, self.world, self._true_joints, seed
        )
        joints.wind_up(sag)
        joints.velocity[:] = layout.joints(data.qvel)[:] = state.speeds
        if joints.flexible and state.motors is not None:
            joints.position[:], joints.velocity[:] = state.motors
        joints.start()
        mujoco.mj_kinematics(model, data)

        ends = [(boxes[0], start)] + ([] if goal is None else [(goal, goal)])
        places = [(pose, geom) for pose, end in ends for geom in resting_geoms(self.scene, end)]
        self._monitor = ContactMonitor(model, data, places)
        self._recorder = Recorder(layout, data, joints, self._monitor.forces, record)
        self._step = 0
        self._make_room(BLOCK)
        log(0, *self._recorder.arguments())
        self._bind()


@kernel
def _after_step(
    arrays: Bundle,
    timestep: float,
    step: int,
    geoms: NDArray[np.intc],
    addresses: NDArray[np.intc],
    constraint_forces: Array,
) -> None:
    """Take in the step that has led to `step`. One call costs much less than three."""
    monitor, joints, recorder = arrays.values
    observe((step - 1) * timestep, geoms, addresses, constraint_forces, *monitor)
    sense(step, constraint_forces, *joints)
    log(step, *recorder)

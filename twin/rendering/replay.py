"""A saved trial, put back into its model at any moment, with the forces that acted then."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import read_text
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.compiled import part_name
from shelftwin.twin.model.state import JOINT_COUNT, StateLayout
from shelftwin.twin.rendering.viewpoint import box_geoms

_FIX = "name a folder that `shelftwin run` wrote"
_LEAST_FORCE = 0.01  # N


class Push(NamedTuple):
    """What part `by` does to part `on`: the net `force` (3,) in newtons, at `point` (3,)."""

    by: str
    on: str
    point: Array
    force: Array


class Verdict(NamedTuple):
    """A trial's entry in its run's report. `item` is the box that it moved, in a job of several."""

    status: str
    reason: str
    item: str
    notes: tuple[str, ...]


def find_trials(folder: Path) -> dict[str, Path]:
    """The trial in `folder`, or those one level down, by name and with "2" before "10"."""
    if folder.name == "trace.npz":
        folder = folder.parent
    if not folder.is_dir():
        raise InputError.at(folder, f"this is not a folder; {_FIX}")
    traces = list(folder.glob("trace.npz")) or list(folder.glob("*/trace.npz"))
    if not traces:
        raise InputError.at(folder, f"there is no trial (no trace.npz) in it; {_FIX}")
    trials = {trace.absolute().parent.name: trace.parent for trace in traces}
    return {name: trials[name] for name in sorted(trials, key=lambda name: (len(name), name))}


class Replay:
    """The `scene.xml` and `trace.npz` of one trial.

    `goal`, `path` and `verdict` are None if they were not recorded. `boxes` holds the name of each
    box's solid, the moved one first.
    """

    def __init__(self, folder: Path) -> None:
        self.trace = _load_trace(folder / "trace.npz")
        self.model = _load_model(folder / "scene.xml", self.trace.layout)
        self.verdict = _load_verdict(folder.absolute())
        self.boxes = [self.model.geom(geom).name for geom in box_geoms(self.model)]
        self.data = mujoco.MjData(self.model)
        self.duration = float(self.trace.time[-1] - self.trace.time[0])
        self.simulated = self.trace.force is not None  # real arms sense no contact forces
        goal, path = self.trace.extras.get("goal"), self.trace.extras.get("path")
        try:
            self.goal = None if goal is None else Pose(goal[:3], goal[3:])
            self.path = (
                None if path is None else PoseTrajectory(path[:, 0], path[:, 1:4], path[:, 4:])
            )
        except (ValueError, IndexError) as error:
            problem = f"its goal or its path is damaged; {_FIX}"
            raise InputError.at(folder / "trace.npz", problem) from error

    def seek(self, seconds: float) -> None:
        """Set `data` to the state this long after the start."""
        trace = self.trace
        row = min(int(np.searchsorted(trace.time, trace.time[0] + seconds)), len(trace) - 1)
        qpos, qvel, ctrl = trace.qpos[row], trace.qvel[row], trace.ctrl[row]
        if self.model.nq > len(qpos):  # Gen3 joints: the rotors follow the boxes
            angles, speeds, ctrl = (
                trace.extras[f"motor_{name}"][row] if f"motor_{name}" in trace.extras else link
                for name, link in (("position", qpos), ("velocity", qvel), ("torque", ctrl))
            )
            qpos, qvel = (
                np.append(qpos, angles[:JOINT_COUNT]),
                np.append(qvel, speeds[:JOINT_COUNT]),
            )
        self.data.qpos, self.data.qvel, self.data.ctrl = qpos, qvel, ctrl
        mujoco.mj_forward(self.model, self.data)

    def pushes(self) -> list[Push]:
        """One for each pair of parts that press on each other now; a box is always `on`."""
        wrench, touches = np.empty(6), defaultdict(list)
        items = {part_name(name) for name in self.boxes[1:]}
        for index, contact in enumerate(self.data.contact if self.simulated else ()):
            mujoco.mj_contactForce(self.model, self.data, index, wrench)
            force = wrench[:3] @ contact.frame.reshape(3, 3)  # of the first geom on the second
            by, on = (part_name(self.model.geom(geom).name) for geom in contact.geom)
            if by == "box" or (by in items and on != "box"):
                by, on, force = on, by, -force
            touches[by, on].append([wrench[0], *contact.pos, *force])
        pushes = []
        for (by, on), rows in sorted(touches.items()):
            pressure, points, forces = np.split(np.array(rows), [1, 4], axis=1)
            if pressure.sum() > _LEAST_FORCE:
                centre = np.average(points, axis=0, weights=pressure[:, 0])
                pushes.append(Push(by, on, centre, forces.sum(axis=0)))
        return pushes


def _load_trace(file: Path) -> Trace:
    trace = Trace.load(file)
    if len(trace) == 0:
        raise InputError.at(file, "nothing moved in this trial, so there is nothing to replay")
    rotors = [array for name, array in trace.extras.items() if name.startswith("motor_")]
    if any(array.shape != trace.ctrl.shape for array in rotors):
        raise InputError.at(file, f"its rotors' states are damaged; {_FIX}")
    if not all(np.isfinite(column).all() for column in (trace.time, trace.qpos)):
        raise InputError.at(file, f"it holds numbers that are not finite; {_FIX}")
    return trace


def _load_model(file: Path, layout: StateLayout) -> mujoco.MjModel:
    text = read_text(file)
    try:
        model = mujoco.MjModel.from_xml_string(text)
    except ValueError as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError.at(file, f"MuJoCo cannot load it ({cause}); {_FIX}") from error
    has_box = mujoco.mj_name2id(model, mujoco.mjtObj.mjOBJ_GEOM, "box") >= 0
    rotors = {model.nq - layout.nq, model.nv - layout.nv}
    if rotors not in ({0}, {JOINT_COUNT}) or model.nu != JOINT_COUNT or not has_box:
        raise InputError.at(file, f"this is not a model of two arms and the trace's boxes; {_FIX}")
    return model


def _load_verdict(folder: Path) -> Verdict | None:
    """The replay does without one if the report is missing or damaged."""
    try:
        trials = json.loads(read_text(folder.parent / "report.json"))["trials"]
        names = folder.name, os.fsencode(folder.name).decode(errors="replace")  # as under LANG=C
        trial = next(each for each in trials if each["id"] in names)
        status, reason, item = (str(trial.get(key) or "") for key in ("status", "reason", "item"))
        return Verdict(status, reason, item, tuple(map(str, trial.get("notes", ()))))
    except (ValueError, LookupError, TypeError, StopIteration, RecursionError):
        return None

"""A judged run: the same for the twin and for real arms."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from shelftwin.controllers.felt import Felt
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.twin.execution.contacts import Contact
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

_MOTION = ("standoff", "squeeze", "load", "joints")

# How each outcome is known when there is no sensor on the box or the shelf.
_WITHOUT_CONTACTS = {
    "joint_limits": "measured",
    "grip": "inferred",
    "placement": "inferred",
    "release": "inferred",
    "contacts": "unknown",
}
# The outcome that the joints' torques have measured, once each figure is felt.
_FELT = {"grip": "mass_kg", "release": "board_mm"}


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """What came of a plan.

    Attributes:
        record: All that the robot recorded.
        reason: Why it failed; "" if it succeeded.
        metrics: Its figures, by names that end in their unit.
    """

    record: Record
    reason: str
    metrics: dict[str, float]

    def __repr__(self) -> str:
        return f"<Trial: {self.status}{', ' if self.reason else ''}{self.reason}>"

    @property
    def status(self) -> str:
        """Either "success" or "failure"."""
        return "failure" if self.reason else "success"

    @property
    def plan(self) -> Plan:
        return self.record.plan

    @property
    def trace(self) -> Trace:
        return self.record.trace

    @property
    def seconds(self) -> float:
        """The wall time of the motion, with control, contact monitoring and recording."""
        return self.record.seconds

    @property
    def contacts(self) -> tuple[Contact, ...]:
        """In the order in which they began. Only the twin lists them: see `evidence`."""
        return self.record.contacts or ()

    @property
    def felt(self) -> Felt:
        """The mass, the width and the offsets that the arms felt."""
        return self.record.felt or Felt()

    @property
    def progress(self) -> Array:
        """(N,) The plan's time at each row of the trace. It waits while something is felt for."""
        return self.trace.extras.get("progress", self.trace.time)

    @property
    def evidence(self) -> dict[str, str]:
        """How each outcome is known: "simulated", "measured", "inferred" or "unknown"."""
        if self.record.contacts is not None:
            return dict.fromkeys(_WITHOUT_CONTACTS, "simulated")
        felt = [name for name, figure in _FELT.items() if figure in self.felt.summary()]
        felt += ["contacts"] * ("progress" in self.trace.extras)  # it was run by feel
        return _WITHOUT_CONTACTS | dict.fromkeys(felt, "measured")

    def summary(self) -> dict[str, Any]:
        """This trial's part of `report.json`."""
        return self.record.details | {
            "status": self.status,
            "reason": self.reason,
            "seconds": {"execute": self.seconds},
            "metrics": dict(self.metrics),
            "contacts": [contact.summary() for contact in self.contacts],
            "felt": self.felt.summary(),
            "evidence": self.evidence,
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `scene.xml` and `trace.npz`, which also holds the plan."""
        plan, motion = self.plan, self.plan.motion
        write_text(Path(folder, "scene.xml"), self.record.xml)
        self.trace.save(
            Path(folder, "trace.npz"),
            start=np.concatenate([plan.start.position, plan.start.quat_wxyz]),
            goal=np.concatenate([plan.goal.position, plan.goal.quat_wxyz]),
            method=plan.method,
            grasp_positions=plan.grasp.positions,
            grasp_rotations=plan.grasp.rotations,
            path=np.column_stack([motion.time, motion.box.position, motion.box.quat_wxyz]),
            **{f"path_{name}": getattr(motion, name) for name in ("phase", *_MOTION)},
        )


def saved_plan(path: str | os.PathLike[str], scene: Scene) -> Plan:
    """The plan in a `trace.npz` that `Trial.save` wrote for a trial in `scene`."""
    saved = Trace.load(path).extras
    try:
        rows = saved["path"]
        box = PoseTrajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:], saved["path_phase"])
        motion = JointTrajectory(box, *(saved[f"path_{name}"] for name in _MOTION))
        start, goal = (Pose(saved[end][:3], saved[end][3:]) for end in ("start", "goal"))
        grasp = scene.centred_grasp()
        if "grasp_positions" in saved:
            grasp = Grasp(saved["grasp_positions"], saved["grasp_rotations"])
        return Plan(scene, start, goal, str(saved["method"]), motion, grasp=grasp)
    except (KeyError, IndexError, ValueError) as error:
        problem = "this trace holds no whole plan; name one that `shelftwin run` wrote"
        raise InputError.at(path, problem) from error

"""What carries out a job's plans, one after the other: the twin, or arms outside it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from shelftwin.controllers.backend import Backend
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.state import TwinState
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from shelftwin.hardware.robot import Kortex


class TwinRig:
    """The twin, in which each plan begins in the state that the last one left.

    Attributes:
        poses: Where each box truly is, by name. If none is given, the first plan is right.
        first_joints: Where the arms stand at first; if None, where the first plan begins.
    """

    def __init__(
        self,
        drive: str = "torque",
        world: ModelError | None = None,
        poses: Mapping[str, Pose] | None = None,
    ) -> None:
        self.drive, self.world, self.poses = drive, world, dict(poses or {})
        self.first_joints: Array | None = None
        self._state: TwinState | None = None

    def set_out(self, scene: Scene) -> None:
        """Put the scene's items at `poses`, or else their places, on boards as high as they are."""
        rises = self.world.part_offsets(scene) if self.world else {}
        for name, pose in (scene.item_poses() | self.poses).items():
            rise = rises.get(scene.moving(name).support(pose) or "", np.zeros(3)) * [0, 0, 1]
            self.poses[name] = Pose(pose.position + rise, pose.quat_wxyz)

    def joints(self) -> Array | None:
        """(2, 7) Where the arms stand, if that is settled yet."""
        return self.first_joints if self._state is None else self._state.joints

    def carry_out(self, plan: Plan) -> Trial:
        from shelftwin.twin.execution.execute import judge_record
        from shelftwin.twin.execution.simulation import Twin

        names, start = [box.name for box in plan.scene.boxes()], None
        if self.poses:
            boxes = tuple(self.poses[name] for name in names)
            start = replace(self._state or TwinState(plan.motion.joints[0], boxes), boxes=boxes)
        twin = Twin(plan.scene, self.world, drive=self.drive)
        record = twin.run(plan, start=start)
        self._state = twin.state()
        self.poses = dict(zip(names, self._state.boxes, strict=True))
        return judge_record(record)


@dataclass(frozen=True)
class ArmsRig:
    """Real arms, or a backend of the user's own. They find their own transit to each plan.

    Attributes:
        carry_out: Moves the arms, and may keep a log in the folder as it does.
        joints: Where the arms stand, (2, 7), if that can be told.
        backend: Their name in reports.
        dry_run: Whether `carry_out` only rehearses.
        drive: Theirs, for a rehearsal in the twin.
    """

    carry_out: Callable[[Plan, Path], Trial]
    joints: Callable[[], Array | None] = lambda: None
    backend: str = "kortex"
    dry_run: bool = False
    drive: str = "torque"


Rig = TwinRig | ArmsRig


def rig_of(robot: Kortex | Backend | None, poses: Mapping[str, Pose] | None = None) -> Rig:
    """The rig of `robot`, by default a twin with no errors; `poses` are where its boxes are."""
    from shelftwin.hardware.robot import Kortex
    from shelftwin.twin.execution.execute import execute
    from shelftwin.twin.execution.external import CheckedBackend
    from shelftwin.twin.execution.simulation import Twin

    if robot is None:
        return TwinRig(poses=poses)
    if isinstance(robot, Twin):
        return TwinRig(robot.drive, robot.world, poses)
    if poses is not None:
        raise InputError("only the twin can be told where its boxes truly are")
    if isinstance(robot, Kortex):
        return ArmsRig(lambda plan, _: execute(plan, robot), robot.joints, drive=robot.drive.value)
    backend = CheckedBackend(robot)
    name = type(robot).__name__
    return ArmsRig(lambda plan, _: execute(plan, robot), backend.look, name, drive=backend.drive)


def report_keys(rig: Rig) -> dict[str, object]:
    """What `report.json` says of it."""
    if isinstance(rig, TwinRig):
        return {"backend": "sim", "drive": rig.drive}
    return {"backend": rig.backend, "dry_run": rig.dry_run}

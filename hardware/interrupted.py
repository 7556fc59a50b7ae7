"""A move that a stop cut short, and the ways on from there: back to its start, or to its end.

Each move is noted in the user's state folder before it begins, so that the note outlives any crash
and any later run's outputs. Both ways keep to the path that was checked and rehearsed.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.controllers.felt import Felt
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.io.atomic import write_text
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.twin.execution.measured import measured_record
from shelftwin.twin.execution.trial import Trial, saved_plan
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.scene.cell import Scene

BY_HAND = "support the box, and jog the arms apart with Kinova's Web App"
LOST = "the handles held no box and only drew back; it may have fallen, so look where it is"

_MIRRORED = {"approach": "retreat", "grasp": "release", "release": "grasp", "retreat": "approach"}
# All assumed.
_OFF_PATH = 0.04  # m; a box that was felt elsewhere, or a retreat from a contact, accounts for less
_OFF_POSTURE = 0.3  # rad
_REST, _EASE = 0.3, 1.0  # s at rest, and then of gathering speed


def note_folder(address: str) -> Path:
    """Where the note for the arms with the left one at `address` is kept."""
    state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    folder = state.absolute() / "shelftwin" / address
    if os.access(next(each for each in folder.parents if os.path.exists(each)), os.W_OK):  # noqa: PTH110
        return folder
    return Path(tempfile.gettempdir(), f"shelftwin-{os.getuid()}-{address}")


def forget(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True, eq=False)
class InterruptedMove:
    """`plan` as it was run. Its `progress` (s) and what was `felt` are lost in a crash."""

    plan: Plan
    drive: str = "torque"
    progress: float | None = None
    felt: Felt | None = None

    def save(self, folder: Path) -> None:
        """The plan is kept as that of a trace with no rows."""
        empty = np.zeros((0, 2, 7))
        record = measured_record(self.plan, np.zeros(0), *[empty] * 4, stop=None, seconds=0.0)
        Trial(record, "", {}).save(folder)
        scene, felt = asdict(self.plan.scene), asdict(self.felt) if self.felt else None
        state = {"scene": scene, "drive": self.drive, "progress": self.progress, "felt": felt}
        write_text(folder / "stop.json", json.dumps(state))

    @classmethod
    def load(cls, folder: Path) -> InterruptedMove:
        try:
            state = json.loads((folder / "stop.json").read_text(encoding="utf-8"))
            scene, drive, progress = state["scene"], state["drive"], state["progress"]
            felt = state["felt"] and Felt(**state["felt"])
        except (OSError, ValueError, TypeError, KeyError):
            raise Refusal(
                "this user of this computer has no note of a stopped move on these arms; recover "
                f"where the run was started, or {BY_HAND}"
            ) from None
        return cls(saved_plan(folder / "trace.npz", Scene.from_dict(scene)), drive, progress, felt)

    def resumed(self, joints: Array, held: bool, finish: bool) -> Resumption:
        """The way from `joints` to the move's end, or backward to its approach."""
        plan, motion = self.plan, self.plan.motion
        carrying, reaching = (
            np.flatnonzero(np.isin(motion.phase, phases))
            for phases in (["transport"], ["approach", "retreat"])
        )
        row = _nearest(self, joints, carrying if held else reaching)
        if row is None and held:
            raise Refusal(f"the arms are not on the path of the move that was stopped; {BY_HAND}")
        if row is None:
            raise Refusal("the arms hold no box and are not at one, so there is nothing to recover")
        finish = finish or row > carrying[-1]  # a box that was let go at its goal stays there
        last = len(motion.time) - 1 if finish else reaching[0]
        step = float(motion.time[1] - motion.time[0])
        at = row + (1 if finish else -1) * _eased(abs(last - row), step)
        way = _sampled(motion, at, step, backward=not finish)
        # The plan begins at rest just where the arms stand, and meets the path as it gathers speed.
        astray = gen3.nearest_turn(joints, way.joints[0]) - way.joints[0]
        fading = 1 - minimum_jerk(np.clip((way.time - _REST) / _EASE, 0.0, 1.0))
        way = replace(way, joints=way.joints + fading[:, None, None] * astray)
        goal = plan.goal if finish else plan.start
        lifted, lowered = motion.time[carrying[[0, -1]]]
        in_hand = self.progress is None or lifted < self.progress < lowered
        lost = in_hand and not way.load.any()
        return Resumption(
            self, replace(plan, start=way.box.pose(0), goal=goal, motion=way), at * step, lost
        )


class Resumption(NamedTuple):
    """A `plan` that goes on from `move`; `times` are those of its rows in the move's own plan.

    The box is `lost` if the stop may have come with it in hand, and the handles are now empty.
    """

    move: InterruptedMove
    plan: Plan
    times: Array
    lost: bool

    def original_time(self, progress: float) -> float:
        return float(np.interp(progress, self.plan.motion.time, self.times))


def _nearest(move: InterruptedMove, joints: Array, rows: NDArray[np.intp]) -> int | None:
    """Of `rows`, the one that the arms stand at: that of the stop, unless they have left it."""
    if not len(rows):
        return None
    motion, arms = move.plan.motion, move.plan.scene.arm_models()
    turns = np.abs(gen3.nearest_turn(joints, motion.joints[rows]) - motion.joints[rows])
    choices = [int(np.square(turns).sum(axis=(1, 2)).argmin())]
    if move.progress is not None:
        choices.insert(0, int(np.abs(motion.time[rows] - move.progress).argmin()))
    for k in choices:
        pairs = zip(arms, joints, motion.joints[rows[k]], strict=True)
        apart = [
            handle_pose(arm, here)[0] - handle_pose(arm, there)[0] for arm, here, there in pairs
        ]
        if turns[k].max() < _OFF_POSTURE and np.linalg.norm(apart, axis=1).max() < _OFF_PATH:
            return int(rows[k])
    return None


def _eased(rows: int, step: float) -> Array:
    """How many of `rows` are done at each step: none at first, then at a rate that rises to one."""
    time = np.arange(rows + round((_REST + _EASE) / step)) * step
    rate = minimum_jerk(np.clip((time - _REST) / _EASE, 0.0, 1.0))
    return np.minimum(np.cumsum(rate), rows)


def _sampled(motion: JointTrajectory, at: Array, step: float, backward: bool) -> JointTrajectory:
    """`motion` at the fractional rows `at`, one every `step` seconds."""

    def sample(values: Array) -> Array:
        return make_interp_spline(np.arange(len(values)), values, k=1)(at)

    box, phase = motion.box, motion.phase[np.rint(at).astype(int)]
    if backward:
        phase = np.array([_MIRRORED.get(name, name) for name in phase])
    path = PoseTrajectory(
        np.arange(len(at), dtype=float) * step, sample(box.position), sample(box.quat_wxyz), phase
    )
    hands = (motion.standoff, motion.squeeze, motion.load, motion.joints)
    return JointTrajectory(path, *map(sample, hands))

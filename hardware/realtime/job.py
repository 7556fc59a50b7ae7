"""What the control loop's process is given, and the record that is made from its log."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.controller import Controller
from shelftwin.controllers.felt import Felt
from shelftwin.controllers.safety import SafetyStop
from shelftwin.core.poses import Array
from shelftwin.hardware.identification.touch_control import touch_rows
from shelftwin.hardware.kortex.client import Login
from shelftwin.hardware.kortex.cyclic import CYCLE, Drive
from shelftwin.hardware.realtime import log
from shelftwin.hardware.realtime.alarm import PRESS
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.twin.planning.plan import Plan

if TYPE_CHECKING:
    from shelftwin.twin.execution.record import Record

HELD = (
    "THE ARMS STILL HOLD THE BOX: keep from under it. `shelftwin recover`, with the same --left "
    "and --right, puts it back, and with --finish ends the move"
)
_AT_THE_BOX = "The handles may still press on the box; `shelftwin recover` takes them off it"
_AROUND_A_TOUCH = 500  # cycles in which the plates may be in contact
_LEEWAY = 30.0  # s for taring, and for backing off from a contact
_UNPOWERED = "The emergency stop cuts the power: expect the arm to sink, and a held box to fall"


class Ended(NamedTuple):
    """How a run ended."""

    stop: SafetyStop | None  # why it ended early, if it did
    doubts: Sequence[str] = ()  # why an arm is not known to hold its position
    felt: Felt | None = None


@dataclass(frozen=True, eq=False)
class LoopJob:
    """One run of `plan`, which starts where the arms stand, by its `controller`."""

    plan: Plan
    controller: Controller
    logins: tuple[Login, ...]
    drive: Drive
    timing: Timing
    folder: Path
    presses: Array | None = None  # for a run of touches; see `TouchGuard`

    @property
    def log(self) -> Path:
        return self.folder / "log.npy"

    @property
    def cycles(self) -> int:
        """The most that the run can take. Touches never wait, and never run the plan backward."""
        touching = self.plan.motion.box.duration + _LEEWAY
        return math.ceil((self.controller.longest if self.presses is None else touching) / CYCLE)

    def record(self, ended: Ended, details: dict[str, Any]) -> Record:
        """What the log holds, once the loop has ended."""
        # Imported here, so that the loop starts without MuJoCo.
        from shelftwin.twin.execution.measured import measured_record

        rows = log.finish(self.log)
        stop, holding = ended.stop, bool(len(rows) and rows["holding"][-1])
        if ended.doubts:
            stop = stop or SafetyStop("the motion ended", float(rows["time"].max(initial=0.0)))
            advice = f"{PRESS}, as position mode is in doubt: {'; '.join(ended.doubts)}"
            advice += holding * ". A box is in hand, and will then fall: keep from under it"
        elif stop and "emergency" in stop.reason:
            advice = _UNPOWERED
        else:
            advice = HELD if holding else _AT_THE_BOX * self._ends_at_the_box(rows)
        if stop and advice:
            stop = SafetyStop(f"{stop.reason}. {advice}", stop.time)
        details = details | {"position_mode_confirmed": not ended.doubts, "box_held": holding}
        if len(rows) > 1:
            periods = 1000 * np.diff(rows["wall"])
            details = details | {
                "cycle_median_ms": float(np.median(periods)),
                "cycle_longest_ms": float(periods.max()),
                "oldest_feedback_cycles": int(rows["age"].max()),
            }
        return measured_record(
            self.plan,
            *(rows[name] for name in ("time", "position", "velocity", "command", "torque")),
            stop=stop,
            seconds=float(rows["wall"].max(initial=0.0)),
            felt=ended.felt,
            progress=rows["progress"],
            extras=self._extras(rows),
            details={"hardware": {"drive": self.drive.value, **details}},
        )

    def _ends_at_the_box(self, rows: NDArray[np.void]) -> bool:
        motion = self.plan.motion
        closed = np.isin(motion.phase, ("grasp", "release"))
        return bool(np.interp(rows["progress"][-1:], motion.time, closed).any())

    def _extras(self, rows: NDArray[np.void]) -> dict[str, NDArray]:
        """What `calibrate` needs besides the joints: when the handles touched, and when nothing."""
        motion = self.plan.motion
        gripping = np.isin(motion.phase, ("grasp", "transport", "release"))
        free = np.interp(rows["progress"], motion.time, gripping) == 0
        extras = {"drive": np.array(self.drive.value), "wall": rows["wall"], "free": free}
        if self.presses is not None:
            extras["touches"] = touch_rows(rows["progress"])
            for row in extras["touches"]:
                free[max(row - _AROUND_A_TOUCH, 0) : row + _AROUND_A_TOUCH] = False
        return extras

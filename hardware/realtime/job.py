"""What the control loop's process is given, and the record that is made from its log."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shelftwin.controllers.controller import Controller
from shelftwin.controllers.safety import SafetyStop
from shelftwin.hardware.kortex.client import Login
from shelftwin.hardware.kortex.cyclic import Drive
from shelftwin.hardware.realtime import log
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.twin.planning.plan import Plan

if TYPE_CHECKING:
    from shelftwin.twin.execution.record import Record


@dataclass(frozen=True, eq=False)
class LoopJob:
    """One run of `plan`, which starts where the arms stand, by its `controller`."""

    plan: Plan
    controller: Controller
    logins: tuple[Login, ...]
    drive: Drive
    timing: Timing
    folder: Path

    @property
    def log(self) -> Path:
        return self.folder / "log.npy"

    def record(self, stop: SafetyStop | None, details: dict[str, Any]) -> Record:
        """What the log holds, once the loop has ended."""
        # Imported here, so that the loop starts without MuJoCo.
        from shelftwin.twin.execution.measured import measured_record

        rows = log.finish(self.log)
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
            extras={"drive": np.array(self.drive.value), "wall": rows["wall"]},
            details={"hardware": {"drive": self.drive.value, **details}},
        )

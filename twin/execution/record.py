"""What a robot hands back after a run, before it is judged."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

from shelftwin.controllers.felt import Felt
from shelftwin.controllers.safety import SafetyStop
from shelftwin.twin.execution.contacts import Contact
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.planning.plan import Plan


@dataclass(frozen=True, eq=False)
class Record:
    """One run of a plan.

    Attributes:
        plan: The plan as it was run. The trace's `progress` is its time at each row.
        xml: The model that was simulated, or that stands for the real cell.
        seconds: The wall time of the motion.
        stop: Why the run ended early, if it did.
        contacts: None if nothing sensed them, as on real arms.
        details: Whatever else the robot has to report, as plain data.
        felt: What the joints' torques told of the box, if anything.
    """

    plan: Plan
    trace: Trace
    xml: str
    seconds: float
    stop: SafetyStop | None = None
    contacts: tuple[Contact, ...] | None = None
    details: dict[str, Any] = field(default_factory=dict)
    felt: Felt | None = None


class Robot(Protocol):
    """Two arms that can carry out a plan, with the controller from `twin.execution.control`."""

    def run(self, plan: Plan) -> Record: ...

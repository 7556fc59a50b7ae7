"""What planning ends in: a plan, or a refusal."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.errors import InputError, ShelftwinError
from shelftwin.core.poses import PHASES, Pose, PoseTrajectory
from shelftwin.core.ranges import Range
from shelftwin.gmm.curve import SpeedProfile
from shelftwin.twin.scene.cell import Handle, Scene

WARNING = "warning: "  # begins a note that calls for action
_RANGES = {
    "duration": Range(0.01, 600, "s"),
    "speed": Range(0.01, 100),
    "margin": Range(0, 0.2, "m"),
    "effort": Range(0.01, 1000),
}


@dataclass(frozen=True)
class PlanOptions:
    """What a user may ask of the planner.

    Attributes:
        duration: Seconds for the transport. It takes longer if a limit asks for that.
        speed: A factor on the demonstrated pace, in place of `duration`.
        margin: Metres of clearance to keep, in place of the scene's.
        effort: A factor on how long the search goes on before it refuses.
        seed: Seeds the search's random detours.
        suggest: Whether a refusal looks for a task and a handle that would work.
    """

    duration: float | None = None
    speed: float | None = None
    margin: float | None = None
    effort: float = 1.0
    seed: int = 0
    suggest: bool = True

    def __post_init__(self) -> None:
        if self.duration is not None and self.speed is not None:
            raise InputError("give a duration or a speed, not both")
        for name, allowed in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                allowed.number(name, value)

    def timed(self, profile: SpeedProfile) -> SpeedProfile:
        return replace(profile, duration=self.duration or profile.duration / (self.speed or 1.0))


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked motion of both arms, from the approach to the retreat.

    `figures` holds what the planner measured, by names that end in their unit; `notes` says
    where the plan departs from what was asked. `goal` is where the box ends, which may be half a
    turn from the task's. `grasp` is the centred one unless it is given.
    """

    scene: Scene
    start: Pose
    goal: Pose
    method: str
    motion: JointTrajectory
    figures: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    grasp: Grasp = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "grasp", self.grasp or self.scene.centred_grasp())

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the notes that begin with "warning: " say."""
        return tuple(note.removeprefix(WARNING) for note in self.notes if note.startswith(WARNING))

    @property
    def path(self) -> PoseTrajectory:
        """The box's path through grasp, transport and release, with time from zero."""
        box, rows = self.motion.box, np.isin(self.motion.phase, PHASES)
        time = box.time[rows] - box.time[rows][0]
        return PoseTrajectory(
            time, box.position[rows], box.quat_wxyz[rows], self.motion.phase[rows]
        )


class Refusal(ShelftwinError):
    """A task cannot be done; the message says why.

    Attributes:
        nearest: The start and goal of the nearest task that works, where one was found.
        path: The box path that was turned down, where the method gave one.
        handle: A handle with which the task works, where the scene's was at fault.
    """

    def __init__(
        self,
        reason: str,
        nearest: tuple[Pose, Pose] | None = None,
        path: PoseTrajectory | None = None,
        handle: Handle | None = None,
    ) -> None:
        super().__init__(reason)
        self.nearest = nearest
        self.path = path
        self.handle = handle


class GraspRefusal(Refusal):
    """The box could rest at both ends, but these handles cannot hold it."""


class PathRefusal(Refusal):
    """The box can be held at both ends, but no way between them was found."""

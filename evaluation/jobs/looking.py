"""A camera's part in a run: where the boxes start, and whether each move left them in place."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.core.errors import InputError, ShelftwinError
from shelftwin.core.poses import Array, Pose
from shelftwin.evaluation.jobs.attempt import Attempt, JobSpec
from shelftwin.evaluation.jobs.rigs import Rig, TwinRig
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.planning.plan import WARNING
from shelftwin.twin.planning.transit import home_joints

if TYPE_CHECKING:
    from shelftwin.perception.observer import Observer
    from shelftwin.perception.resting import Located
    from shelftwin.perception.sighting import Sighting

RENDERED = "twin"  # the source that is the twin's own camera
SEEN_IN_PLACE = Tolerance(0.010, 4.0)  # a trial's, and as much again for the camera's error
UNMOVED = Tolerance(0.002, 1.0)  # between two looks at a box, beyond the errors that they state


class Lookout:
    """Looks at a rig's boxes, before its moves and after them.

    Attributes:
        looks_again: Whether a second look could show a move.
        doubts: For each box that the latest look left in doubt, the cause.
    """

    def __init__(self, spec: JobSpec, observer: Observer, rig: Rig) -> None:
        from shelftwin.twin.rendering.sightlines import Sightlines

        self._observer, self._rig = observer, rig
        self.sightlines = Sightlines(spec.scene, observer.cameras)
        self._is_rendered = spec.see == RENDERED
        if isinstance(rig, TwinRig) and self._is_rendered:
            rig.first_joints = self.sightlines.best_joints(rig.poses, home_joints(spec.scene))
        moves_in_view = self._is_rendered if isinstance(rig, TwinRig) else not rig.dry_run
        self.looks_again = observer.live and moves_in_view
        self._first_joints = rig.joints() if self.looks_again else None
        self.doubts: Mapping[str, str] = {}
        self._seen: dict[str, Located] = {}

    def joints(self) -> Array | None:
        """(2, 7) Where the arms stand; None if they need not step back for a look."""
        return self._rig.joints() if self.looks_again else None

    def viewpoint(self, poses: Mapping[str, Pose]) -> Array | None:
        """Likewise, where to step back to: the first look's posture, unless another shows more."""
        first = self._first_joints
        return None if first is None else self.sightlines.best_joints(poses, first)

    def look(self) -> Sighting:
        rig = self._rig
        truth = rig.poses if isinstance(rig, TwinRig) and self._is_rendered else None
        sighting = self._observer.look(rig.joints(), truth)
        self.doubts, self._seen = sighting.doubts, self._seen | dict(sighting.boxes)
        return sighting

    def check_move(self, attempt: Attempt, moved: str, goal: Pose) -> dict[str, Pose]:
        """Look again, and fail the attempt if a box is seen off its place. Returns those seen."""
        if not self.looks_again:
            return {}
        record, before, seen = attempt.record, self._seen, {}
        try:
            keep(attempt, "after", sighting := self.look())
            seen = dict(sighting.boxes)
        except ShelftwinError as error:  # the arms have moved, and that must still be reported
            self.doubts = dict.fromkeys(before, str(error))
        if moved in seen:
            record["evidence"]["placement"] = "seen"
        elif moved in self.doubts:
            cause = self.doubts[moved]
            record["notes"].append(f"{WARNING}the camera could not confirm the placement: {cause}")
        faults = [
            _misplaced(name, box, goal) if name == moved else _nudged(name, box, before[name])
            for name, box in seen.items()
        ]
        if record["status"] == "success" and any(faults):
            record.update(status="failure", reason="; ".join(filter(None, faults)))
        return {name: box.pose for name, box in seen.items()}


@contextmanager
def lookout(spec: JobSpec, rig: Rig) -> Iterator[Lookout | None]:
    """Open the job's source of pictures, if it has one."""
    if spec.see is None:
        yield None
        return
    from shelftwin.perception.observer import Observer

    if spec.see == RENDERED and not isinstance(rig, TwinRig):
        raise InputError("the twin's camera cannot see real boxes; name a device or a stream")
    world = rig.world if isinstance(rig, TwinRig) else None
    with Observer(spec.scene, spec.see, spec.camera, world) as observer:
        yield Lookout(spec, observer, rig)


def check_one_box(spec: JobSpec) -> None:
    """Raise if a job of single tasks asks a camera for what it cannot tell."""
    if spec.see is not None and spec.scene.items:
        raise InputError("in a scene with items, a camera serves --arrange; give the goal there")


def keep(attempt: Attempt, when: str, sighting: Sighting) -> None:
    """Add what was seen "before" or "after" to the attempt's entry and to its files."""
    attempt.record.setdefault("seen", {})[when] = sighting.summary()
    with attempt.folder() as folder:
        sighting.save(Path(folder, f"seen-{when}.json"))


def _misplaced(name: str, seen: Located, goal: Pose) -> str:
    miss = _miss(seen.pose, goal, SEEN_IN_PLACE)
    return miss and f"the camera sees {name} {miss} from its goal"


def _nudged(name: str, seen: Located, before: Located) -> str:
    allowed = Tolerance(
        UNMOVED.distance + seen.error + before.error,
        UNMOVED.angle_deg + math.degrees(seen.yaw_error + before.yaw_error),
    )
    miss = _miss(seen.pose, before.pose, allowed)
    return miss and f"{name} was nudged: the camera sees it {miss} from where it stood"


def _miss(pose: Pose, place: Pose, allowed: Tolerance) -> str:
    distance, angle = pose.error_to(place)
    if distance <= allowed.distance and math.degrees(angle) <= allowed.angle_deg:
        return ""
    return f"{1000 * distance:.0f} mm and {math.degrees(angle):.0f}°"

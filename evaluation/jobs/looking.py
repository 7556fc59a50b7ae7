"""A camera's part in a run: where the boxes start, and whether each move left them in place."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.evaluation.jobs.attempt import Attempt, JobSpec
from shelftwin.evaluation.jobs.rigs import Rig, TwinRig
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.planning.transit import home_joints

if TYPE_CHECKING:
    from shelftwin.perception.observer import Observer
    from shelftwin.perception.sighting import Sighting

RENDERED = "twin"  # the source that is the twin's own camera
SEEN_IN_PLACE = Tolerance(0.010, 4.0)  # a trial's, and as much again for the camera's error


class Lookout:
    """Looks at a rig's boxes, before its moves and after them.

    Attributes:
        unseen: The boxes that have moved since they were last seen.
    """

    def __init__(self, spec: JobSpec, observer: Observer, rig: Rig) -> None:
        self._observer, self._rig = observer, rig
        self._tagged = [box.name for box in spec.scene.boxes() if box.tag is not None]
        self._is_rendered = spec.see == RENDERED
        if isinstance(rig, TwinRig) and self._is_rendered:
            rig.first_joints = home_joints(spec.scene)
        moves_in_view = self._is_rendered if isinstance(rig, TwinRig) else not rig.dry_run
        self._looks_again = observer.live and moves_in_view
        self.unseen: set[str] = set()

    def look(self) -> Sighting:
        rig = self._rig
        truth = rig.poses if isinstance(rig, TwinRig) and self._is_rendered else None
        return self._observer.look(rig.joints(), truth)

    def check_move(
        self, attempt: Attempt, moved: str, places: Mapping[str, Pose]
    ) -> dict[str, Pose]:
        """Look again, and fail the attempt if a box is seen off its place. Returns those seen."""
        if not self._looks_again:
            return {}
        record, seen = attempt.record, {}
        try:
            keep(attempt, "after", sighting := self.look())
            seen = {name: box.pose for name, box in sighting.boxes.items() if name in places}
            doubt = sighting.doubts.get(moved)
        except InputError as error:
            doubt = str(error)
        if moved in seen:
            record["evidence"]["placement"] = "seen"
        elif moved in self._tagged:
            self.unseen.add(moved)
            record["notes"].append(f"warning: the camera could not confirm the placement: {doubt}")
        self.unseen -= {*seen}
        faults = [_misplaced(name, seen[name], places[name], moved) for name in sorted(seen)]
        if record["status"] == "success" and any(faults):
            record.update(status="failure", reason="; ".join(filter(None, faults)))
        return seen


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


def _misplaced(name: str, seen: Pose, place: Pose, moved: str) -> str:
    distance, angle = seen.error_to(place)
    if distance <= SEEN_IN_PLACE.distance and math.degrees(angle) <= SEEN_IN_PLACE.angle_deg:
        return ""
    miss = f"{1000 * distance:.0f} mm and {math.degrees(angle):.0f}°"
    if name == moved:
        return f"the camera sees {name} {miss} from its goal"
    return f"{name} was nudged: the camera sees it {miss} from where it stood"

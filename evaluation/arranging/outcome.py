"""What came of an arranging job, and where every box is."""

from __future__ import annotations

from collections.abc import Mapping

from shelftwin.core.poses import Pose
from shelftwin.evaluation.arranging.planning import Arrangement, ItemRefusal
from shelftwin.evaluation.jobs.attempt import attempting
from shelftwin.evaluation.jobs.journal import Result, plain
from shelftwin.evaluation.reports.words import place_in_words
from shelftwin.evaluation.tasks import Task, numbers_of
from shelftwin.twin.scene.cell import Scene


class Outcome:
    """An arranging job, as far as it got.

    Attributes:
        job: What was planned; None if it could not be.
        trials: The report's entry for each move that was begun, or one for the job's refusal.
        boxes: Where each box is now, by name.
        evidence: How that is known: "given", "simulated", "seen", "inferred" from the arms' last
            hold on it, or "unknown", when it is the arms' last hold on it in a move that failed.
    """

    def __init__(self, scene: Scene, goals: Mapping[str, Pose]) -> None:
        self.scene, self.goals = scene, goals
        self.job: Arrangement | None = None
        self.planning_seconds = 0.0
        self.trials: list[Result] = []
        self.boxes = dict(scene.item_poses())
        self.evidence = dict.fromkeys(self.boxes, "given")

    def __repr__(self) -> str:
        return f"<Outcome: {self.status}, {self.reason or f'{self.moves_made} moves'}>"

    @property
    def status(self) -> str:
        """One of "success", "failure" and "refused", which means that nothing moved."""
        if not self.reason:
            return "success"
        is_refused = [trial["status"] for trial in self.trials] == ["refused"]
        return "refused" if is_refused else "failure"

    @property
    def reason(self) -> str:
        """Why it did not succeed; "" if it did."""
        if self.trials and (last := self.trials[-1])["reason"]:
            move = f"move {last['id']}, of {last['item']}: " if "parks" in last else ""
            return f"{move}{last['reason']}"
        is_done = self.job is not None and self.moves_made == len(self.job.moves)
        return "" if is_done else "the job was interrupted"

    @property
    def moves_made(self) -> int:
        return sum(trial["status"] == "success" for trial in self.trials)

    @property
    def duration(self) -> float:
        """Seconds for which the arms moved, transits included."""
        return sum(trial["metrics"].get("duration_s", 0.0) for trial in self.trials)

    @property
    def moves_per_hour(self) -> float | None:
        """Moves that succeeded, over `duration`; None if none was carried out."""
        ran = any(trial["seconds"]["execute"] for trial in self.trials)
        return 3600 * self.moves_made / self.duration if ran and self.duration else None

    def place_of(self, item: str) -> str:
        return place_in_words(self.scene.moving(item), self.boxes[item])

    def locate(self, poses: Mapping[str, Pose], evidence: str) -> None:
        self.boxes |= poses
        self.evidence |= dict.fromkeys(poses, evidence)

    def enter(self, trial: Result) -> None:
        """Add a move's entry, or bring it up to date."""
        self.trials = [*(each for each in self.trials if each["id"] != trial["id"]), plain(trial)]

    def refuse(self, refusal: ItemRefusal) -> None:
        """Enter the refusal of the whole job, as that of its first move."""
        item, start = refusal.item, self.boxes[refusal.item]
        with attempting(Task("1", start, self.goals.get(item, start))) as attempt:
            attempt.record |= {"item": item, "status": "refused", "reason": str(refusal)}
        self.enter(attempt.record)

    def summary(self) -> Result:
        """The `arrangement` of `report.json`."""
        return {
            "status": self.status,
            "reason": self.reason,
            "order": [move.item for move in self.job.moves] if self.job else [],
            "planning_s": self.planning_seconds,
            "duration_s": self.duration,
            "moves_per_hour": self.moves_per_hour,
            "goals": {item: numbers_of(goal) for item, goal in self.goals.items()},
            "boxes": {
                item: {
                    "pose": numbers_of(pose),
                    "place": self.scene.moving(item).place_text(pose),
                    "evidence": self.evidence[item],
                }
                for item, pose in self.boxes.items()
            },
        }

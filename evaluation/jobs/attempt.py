"""How a job plans its tasks, and one attempt at a task: its entry in the report, and its files."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from shelftwin.core.errors import InputError, MissingExtra, ShelftwinError
from shelftwin.core.io.pose_csv import write_poses
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.methods import DEFAULT, Method, free_path, method_name, plan_task
from shelftwin.evaluation.tasks import Task, numbers_of
from shelftwin.twin.model.joints import checked_drive
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from shelftwin.gmm.skill import Skill
    from shelftwin.perception.sources import Source
    from shelftwin.twin.execution.trial import Trial

GIVEN = "given"  # the method of a path that the user gave


@dataclass(frozen=True, eq=False)
class JobSpec:
    """How every task of a job is planned, and which files it leaves besides the usual ones.

    Attributes:
        source: The skill that `method` bends, or a box path to follow as it is.
        drive: The twin's, "torque" or "current".
        see, camera: The source of pictures that gives the starts, and which camera it is.
        scene_name, source_name: What the user called them, for reports.
    """

    scene: Scene
    source: Skill | PoseTrajectory
    method: Method = DEFAULT
    options: PlanOptions = field(default_factory=PlanOptions)
    video: bool = False
    joints_csv: bool = False
    joints_bag: bool = False
    drive: str = "torque"
    see: FilePath | Source | None = None
    camera: str | None = None
    scene_name: str = field(default="", compare=False)
    source_name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        method_name(self.method)  # raises if there is no such method
        checked_drive(self.drive)
        if self.joints_bag and not find_spec("rosbags"):
            raise MissingExtra.of("ros", "a ROS bag")
        if self.camera is not None and self.see is None:
            raise InputError("a camera is named, but no pictures; add --see SOURCE (or see=)")

    @property
    def name(self) -> str:
        """What reports call the method."""
        return GIVEN if isinstance(self.source, PoseTrajectory) else method_name(self.method)

    def plan(self, task: Task) -> Plan:
        where = (self.scene, task.start, task.goal)
        if isinstance(self.source, PoseTrajectory):
            from shelftwin.twin.planning.follow import follow_path

            return follow_path(self.source, *where, method=GIVEN, options=self.options)
        return plan_task(self.method, self.source, *where, self.options)

    def free_path(self, task: Task) -> PoseTrajectory:
        assert not isinstance(self.source, PoseTrajectory), "only a skill can be bent"
        return free_path(self.method, self.source, task.start, task.goal, self.options)


@dataclass
class Attempt:
    """A task's entry in the report, and its files by their names in the output folder."""

    task: Task
    record: Result
    files: dict[str, bytes] = field(default_factory=dict)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.record["seconds"][step] = time.perf_counter() - began

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """Yield an empty folder, whose files become those of `<id>/`."""
        with TemporaryDirectory(prefix="shelftwin-") as scratch:
            yield Path(scratch)
            for file in sorted(filter(Path.is_file, Path(scratch).rglob("*"))):
                name = file.relative_to(scratch).as_posix()
                self.files[f"{self.task.id}/{name}"] = file.read_bytes()

    def add_path(self, name: str, path: PoseTrajectory) -> None:
        with TemporaryDirectory(prefix="shelftwin-") as scratch:
            write_poses(file := Path(scratch, "path.csv"), path)
            self.files[name] = file.read_bytes()

    def add_plan(self, plan: Plan) -> None:
        self.record["plan"] = plan.figures
        self.record["notes"] += plan.notes

    def add_trial(self, trial: Trial) -> None:
        summary = trial.summary()
        for key in ("seconds", "metrics"):
            self.record[key] |= summary.pop(key)
        self.record |= summary


@contextmanager
def attempting(task: Task) -> Iterator[Attempt]:
    """Yield a successful attempt to fill in. A refusal in the block, or a bug, ends it alone."""
    record: Result = {
        "id": task.id,
        "status": "success",
        "reason": "",
        "seconds": {"plan": 0.0, "execute": 0.0},
        "start": numbers_of(task.start),
        "goal": numbers_of(task.goal),
        "metrics": {},
        "contacts": [],
        "notes": [],
    }
    attempt = Attempt(task, record)
    try:
        yield attempt
    except Refusal as refusal:
        record.update(status="refused", reason=str(refusal))
        if refusal.nearest:
            start, goal = map(numbers_of, refusal.nearest)
            record["nearest"] = {"start": start, "goal": goal}
        if refusal.path:
            attempt.add_path(f"{task.id}/refused.csv", refusal.path)
    except (ShelftwinError, ImportError, MemoryError, OSError):
        raise  # these would meet every other task too
    except Exception as bug:
        reason = f"a bug in shelftwin ({bug!r}); please report it with the traceback in the report"
        record.update(status="failure", reason=reason, traceback=traceback.format_exc())


def timed_plan(
    attempt: Attempt, spec: JobSpec, planner: Callable[[JobSpec, Task], Plan] = JobSpec.plan
) -> Plan:
    """Plan the attempt's task, and enter the time that took and the planner's figures."""
    load_planner(spec)
    with attempt.timing("plan"):
        made = planner(spec, attempt.task)
    attempt.add_plan(made)
    return made


def write_video(file: FilePath, trial: Trial, progress: bool = False) -> None:
    """Film a trial as an MP4 file, with its goal and its planned path."""
    from shelftwin.twin.rendering import video

    made, trace = trial.plan, trial.trace
    video.write_video(
        file, made.scene, trace.time, trace.qpos, made.goal, made.path, progress=progress
    )


@lru_cache(maxsize=1)
def load_planner(spec: JobSpec) -> None:
    """Import and load the compiled code, once a process, so that no task's time includes it."""
    from shelftwin.twin.planning.planner import warm_up

    warm_up(spec.scene)
    load_free_planner(spec)


@lru_cache(maxsize=1)
def load_free_planner(spec: JobSpec) -> None:
    if not isinstance(skill := spec.source, PoseTrajectory):
        with suppress(ShelftwinError):  # a user's planner may need the scene
            replace(spec, options=PlanOptions()).free_path(Task("warm-up", skill.start, skill.goal))

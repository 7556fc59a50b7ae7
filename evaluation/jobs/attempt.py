"""What `plan` and `run` do with one task: its entry in the report, and its files.

Nothing here writes to the output folder, since a worker may be on another machine.
"""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import find_spec
from multiprocessing import parent_process
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from shelftwin.core.errors import MissingExtra, ShelftwinError
from shelftwin.core.io.pose_csv import write_poses
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.methods import DEFAULT, Method, free_path, method_name, plan_task
from shelftwin.evaluation.metrics import path_metrics
from shelftwin.evaluation.reports.trial_plots import trial_plot
from shelftwin.evaluation.tasks import Task, numbers_of
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.scene.cell import Scene

if TYPE_CHECKING:
    from shelftwin.gmm.skill import Skill
    from shelftwin.twin.execution.trial import Trial

GIVEN = "given"  # the method of a path that the user gave


@dataclass(frozen=True, eq=False)
class JobSpec:
    """How every task of a job is planned, and which files it leaves besides the usual ones.

    `source` is the skill that `method` bends, or a box path to follow as it is.
    """

    scene: Scene
    source: Skill | PoseTrajectory
    method: Method = DEFAULT
    options: PlanOptions = field(default_factory=PlanOptions)
    video: bool = False
    joints_csv: bool = False
    joints_bag: bool = False

    def __post_init__(self) -> None:
        method_name(self.method)  # raises if there is no such method
        if self.joints_bag and not find_spec("rosbags"):
            raise MissingExtra.of("ros", "a ROS bag")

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


Recipe = JobSpec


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


def bend(spec: JobSpec, task: Task) -> Attempt:
    """`plan --free`: a box path, with no scene."""
    _load_free_planner(spec)
    with attempting(task) as attempt:
        with attempt.timing("plan"):
            path = spec.free_path(task)
        _add_box_path(attempt, spec, path)
    return attempt


def plan(spec: JobSpec, task: Task) -> Attempt:
    """`plan`: a box path that the arms can follow."""
    with attempting(task) as attempt:
        made = timed_plan(attempt, spec)
        _add_box_path(attempt, spec, made.path)
        _add_joints(attempt, spec, made)
    return attempt


def run(spec: JobSpec, task: Task) -> Attempt:
    """`run`: a plan, carried out in the twin."""
    from shelftwin.twin.execution.execute import execute
    from shelftwin.twin.execution.simulation import Twin

    with attempting(task) as attempt:
        made = timed_plan(attempt, spec)
        with Twin(spec.scene) as robot:
            attempt.add_trial(trial := execute(made, robot))
        add_trial_files(attempt, spec, made, trial)
    return attempt


def add_trial_files(attempt: Attempt, spec: JobSpec, made: Plan, trial: Trial) -> None:
    attempt.add_path(f"{attempt.task.id}/plan.csv", made.path)
    _add_joints(attempt, spec, made)
    with attempt.folder() as folder:
        trial.save(folder)
        if len(trial.trace) > 1:
            (folder / "plot.svg").write_text(trial_plot(trial), encoding="utf-8")
            if spec.video:
                _add_video(attempt, trial, folder / "video.mp4")


def timed_plan(
    attempt: Attempt, spec: JobSpec, planner: Callable[[JobSpec, Task], Plan] = JobSpec.plan
) -> Plan:
    """Plan the attempt's task, and enter the time that took and the planner's figures."""
    _load_planner(spec)
    with attempt.timing("plan"):
        made = planner(spec, attempt.task)
    attempt.record["plan"] = made.figures
    attempt.record["notes"] += made.notes
    return made


def write_video(file: FilePath, trial: Trial, progress: bool = False) -> None:
    """Film a trial as an MP4 file, with its goal and its planned path."""
    from shelftwin.twin.rendering import video

    made, trace = trial.plan, trial.trace
    video.write_video(
        file, made.scene, trace.time, trace.qpos, made.goal, made.path, progress=progress
    )


def _add_box_path(attempt: Attempt, spec: JobSpec, path: PoseTrajectory) -> None:
    task = attempt.task
    if not isinstance(spec.source, PoseTrajectory):
        attempt.record["metrics"] |= path_metrics(path, task.start, task.goal, spec.source)
    attempt.record["metrics"]["duration_s"] = path.duration
    attempt.add_path(f"{task.id}.csv", path)


def _add_joints(attempt: Attempt, spec: JobSpec, made: Plan) -> None:
    if not (spec.joints_csv or spec.joints_bag):
        return
    from shelftwin.evaluation.export.joints import write_joint_bag, write_joint_csv

    with attempt.folder() as folder:
        if spec.joints_csv:
            write_joint_csv(made, folder / "joints.csv")
        if spec.joints_bag:
            write_joint_bag(made, folder / "joints_bag")


def _add_video(attempt: Attempt, trial: Trial, file: Path) -> None:
    try:
        write_video(file, trial, progress=sys.stderr.isatty() and not parent_process())
    except ShelftwinError as error:
        attempt.record["notes"].append(f"no video: {error}")


@lru_cache(maxsize=1)
def _load_planner(spec: JobSpec) -> None:
    """Import and load the compiled code, once a process, so that no task's time includes it."""
    from shelftwin.twin.planning.planner import warm_up

    warm_up(spec.scene)
    _load_free_planner(spec)


@lru_cache(maxsize=1)
def _load_free_planner(spec: JobSpec) -> None:
    if not isinstance(skill := spec.source, PoseTrajectory):
        with suppress(ShelftwinError):  # a user's planner may need the scene
            replace(spec, options=PlanOptions()).free_path(Task("warm-up", skill.start, skill.goal))

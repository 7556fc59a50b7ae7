"""The published protocol: which tasks are set, and what is measured of one method on one task."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.evaluation.jobs.attempt import Attempt, JobSpec, attempting, timed_plan
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.evaluation.methods import DEFAULT, METHODS, Method, box_path, method_name
from shelftwin.evaluation.metrics import path_metrics
from shelftwin.evaluation.path_check import depths, judge
from shelftwin.evaluation.tasks import Task, random_tasks
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.plan import Plan, PlanOptions, Refusal
from shelftwin.twin.scene.cell import Scene

CONDITIONS = ("training", "translational", "combined")
TRIALS = 50  # published
PLOTTED_ROWS = 300


class Entry(NamedTuple):
    """One trial: a method, by its name, on a task."""

    condition: str
    method: str
    task: Task


@dataclass(frozen=True, eq=False)
class Protocol:
    """What a benchmark asks. `trials` and `anywhere` are those of `random_tasks`."""

    skill: Skill
    scene: Scene
    methods: tuple[Method, ...] = METHODS
    trials: int = TRIALS
    seed: int = 0
    physics: bool = False
    anywhere: bool = field(default=False, compare=False)  # a digest has the tasks themselves

    def __post_init__(self) -> None:
        if self.trials < 1 or self.seed < 0 or not self.methods:
            raise InputError("a benchmark needs a trial, a method, and a seed of zero or more")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"two methods are called {name!r}; drop one, or give it another name")

    @property
    def names(self) -> list[str]:
        return [method_name(method) for method in self.methods]

    @property
    def shown_in_scene(self) -> bool:
        """Whether the demonstrations start and end on something in this scene."""
        return all(self.scene.support(pose) for pose in (self.skill.start, self.skill.goal))

    def tasks(self, condition: str) -> list[Task]:
        """The tasks of a condition, the same for every method."""
        if condition == "training":
            return [Task("1", self._seated(self.skill.start), self._seated(self.skill.goal))]
        return random_tasks(self.scene, self.trials, self.seed, condition, anywhere=self.anywhere)

    def entries(self) -> dict[str, Entry]:
        """Every trial, by its id."""
        return {
            f"{condition}/{method}/{task.id}": Entry(condition, method, task)
            for condition in CONDITIONS
            for method, task in product(self.names, self.tasks(condition))
        }

    def examples(self) -> dict[str, Task]:
        """The combined tasks that the report draws: the longest "up", "along" and "down"."""
        longest = {}
        for task in sorted(self.tasks("combined"), key=lambda task: task.start.error_to(task.goal)):
            longest[int(np.sign(round(task.goal.position[2] - task.start.position[2], 3)))] = task
        kinds = {"up": 1, "along": 0, "down": -1}
        return {kind: longest[sign] for kind, sign in kinds.items() if sign in longest}

    def _seated(self, pose: Pose) -> Pose:
        """A resting pose raised out of its board, into which a recording may sink by a little."""
        if self.scene.support(pose) is None:
            return pose
        held = PoseTrajectory(
            np.arange(2.0), np.tile(pose.position, (2, 1)), np.tile(pose.quat_wxyz, (2, 1))
        )
        sunk = max(depths(held, self.scene).max(), 0.0)
        return Pose(pose.position + np.array([0.0, 0.0, sunk]), pose.quat_wxyz)


def measure(protocol: Protocol, entry: Entry) -> Result:
    """The trial's entry in the report. With physics, its outcome there is under "physics"."""
    spec, task = _spec(protocol, entry.method), entry.task
    plan = path = None
    with attempting(task) as attempt:
        if spec.method == DEFAULT:
            plan = timed_plan(attempt, spec)
            path = plan.path
        else:
            with attempt.timing("plan"):
                path = box_path(spec.method, protocol.skill, spec.scene, task.start, task.goal)
        _judge_path(attempt, protocol, path)
    record = attempt.record
    if protocol.physics:
        done = attempt if path is None else _carry_out(spec, task, path, plan, record["reason"])
        record["physics"] = {key: done.record[key] for key in ("status", "reason", "metrics")}
        record["seconds"]["execute"] = done.record["seconds"]["execute"]
        record["contacts"] = done.record["contacts"]
    if path is not None and entry.condition == "combined" and task.id in _example_ids(protocol):
        shown = path.at(np.linspace(0.0, path.duration, PLOTTED_ROWS))
        record["path"] = np.column_stack([shown.time, shown.position, shown.quat_wxyz])
    return record | {"condition": entry.condition, "method": entry.method, "task": task.id}


def _judge_path(attempt: Attempt, protocol: Protocol, path: PoseTrajectory) -> None:
    start, goal = attempt.task.start, attempt.task.goal
    reason, hit = judge(path, protocol.scene, start, goal)
    attempt.record.update(
        status="failure" if reason else "success",
        reason=reason,
        metrics=path_metrics(path, start, goal, protocol.skill),
        hit=hit and asdict(hit),
    )


def _carry_out(
    spec: JobSpec, task: Task, path: PoseTrajectory, plan: Plan | None, fault: str
) -> Attempt:
    """Have the arms carry the box along the very path that was judged, unless they refuse.

    As in the paper, a path with a `fault` does not go to the arms. They might mend it, and the
    success would then not be the method's.
    """
    from shelftwin.twin.execution.execute import execute
    from shelftwin.twin.execution.simulation import Twin
    from shelftwin.twin.planning.follow import follow_path

    where = (spec.scene, task.start, task.goal)
    with attempting(task) as attempt, Twin(spec.scene) as robot:
        if fault:
            raise Refusal(fault)
        plan = plan or follow_path(path, *where, method=spec.name, options=spec.options)
        attempt.add_trial(execute(plan, robot))
    return attempt


@lru_cache(maxsize=32)
def _spec(protocol: Protocol, name: str) -> JobSpec:
    method = protocol.methods[protocol.names.index(name)]
    return JobSpec(protocol.scene, protocol.skill, method, PlanOptions(seed=protocol.seed))


@lru_cache(maxsize=1)
def _example_ids(protocol: Protocol) -> set[str]:
    return {task.id for task in protocol.examples().values()}

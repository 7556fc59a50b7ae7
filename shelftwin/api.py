"""The library's verbs, with plain keyword arguments. Units are SI unless a name says otherwise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.evaluation import methods
from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.methods import DEFAULT, Method
from shelftwin.evaluation.tasks import Task, random_tasks
from shelftwin.twin.planning.plan import Plan, PlanOptions

if TYPE_CHECKING:
    from shelftwin.evaluation.sweep.analysis import Findings
    from shelftwin.gmm.skill import Skill
    from shelftwin.twin.scene.cell import Scene


class PlanKeywords(TypedDict, total=False):
    """The keywords that `plan` describes."""

    duration: float | None
    speed: float | None
    margin: float | None
    effort: float
    seed: int


def plan(
    skill: Skill,
    scene: Scene,
    start: Pose,
    goal: Pose,
    *,
    method: Method = DEFAULT,
    **options: Unpack[PlanKeywords],
) -> Plan:
    """A checked motion of both arms that takes the box from `start` to `goal`.

    Args:
        method: "gmm-scene", "gmm", "gmm-means", "dmp", "tpgmm", "promp", or a `Planner` class.
        duration: Seconds for the transport. It takes longer if a limit asks for that.
        speed: A factor on the demonstrated pace, in place of `duration`.
        margin: Metres of clearance to keep, in place of the scene's.
        effort: A factor on how long the search goes on before it refuses.
        seed: Seeds the search's random detours.

    Raises:
        Refusal: If the task cannot be done, with the reason.
    """
    return JobSpec(scene, skill, method, PlanOptions(**options)).plan(Task("1", start, goal))


def follow(path: PoseTrajectory, scene: Scene, **options: Unpack[PlanKeywords]) -> Plan:
    """As `plan`, but for a box path of your own, which may be slowed and nudged clear."""
    return JobSpec(scene, path, options=PlanOptions(**options)).plan(Task.along(path))


def free_path(
    skill: Skill,
    start: Pose,
    goal: Pose,
    *,
    method: Method = DEFAULT,
    duration: float | None = None,
    speed: float | None = None,
) -> PoseTrajectory:
    """The skill bent to a new start and goal, with no scene and no checks."""
    return methods.free_path(method, skill, start, goal, PlanOptions(duration, speed))


def run(
    skill: Skill,
    scene: Scene,
    tasks: Sequence[Task],
    folder: FilePath,
    *,
    method: Method = DEFAULT,
    video: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    **options: Unpack[PlanKeywords],
) -> list[dict[str, Any]]:
    """`shelftwin run` in the twin: fill `folder`, and return the trials of its `report.json`."""
    from shelftwin.evaluation.jobs.batch import run_tasks
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.jobs.runner import Workers

    spec = JobSpec(scene, skill, method, PlanOptions(**options), video=video)
    return run_tasks(spec, tasks, Outputs(Path(folder), "run"), Workers(jobs, cluster, resume))


def sweep(
    skill: Skill,
    scene: Scene,
    folder: FilePath,
    *,
    trials: int = 500,
    tasks: Sequence[Task] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    probes: int = 3,
    method: Method = DEFAULT,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    **options: Unpack[PlanKeywords],
) -> Findings:
    """`shelftwin sweep`: fill `folder`, and return the `.rate`, `.interval` and `.effects`.

    With `ranges`, only those errors are studied. Their names and units are the command's.
    """
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.jobs.runner import Workers
    from shelftwin.evaluation.sweep import run as sweeping

    spec = JobSpec(scene, skill, method, PlanOptions(**options))
    only: dict[str, Any] = {} if ranges is None else {"ranges": ranges, "searched": tuple(ranges)}
    study = sweeping.Study(trials, probes=probes, **only)
    tasks = random_tasks(scene, trials, spec.options.seed) if tasks is None else tasks
    outputs, workers = Outputs(Path(folder), "sweep"), Workers(jobs, cluster, resume)
    return sweeping.sweep(spec, tasks, study, outputs, workers)

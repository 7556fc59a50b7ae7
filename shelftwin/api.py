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
    from shelftwin.controllers.backend import Backend
    from shelftwin.evaluation.arranging.outcome import Outcome
    from shelftwin.evaluation.arranging.planning import Arrangement
    from shelftwin.evaluation.sweep.analysis import Findings
    from shelftwin.gmm.skill import Skill
    from shelftwin.hardware.robot import Kortex
    from shelftwin.perception.sources import Source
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
    drive: str = "torque",
    see: FilePath | Source | None = None,
    camera: str | None = None,
    **options: Unpack[PlanKeywords],
) -> list[dict[str, Any]]:
    """`shelftwin run` in the twin: fill `folder`, and return the trials of its `report.json`."""
    from shelftwin.evaluation.jobs.batch import run_tasks
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.jobs.runner import Workers

    asked = PlanOptions(**options)
    spec = JobSpec(scene, skill, method, asked, video, drive=drive, see=see, camera=camera)
    return run_tasks(spec, tasks, Outputs(Path(folder), "run"), Workers(jobs, cluster, resume))


def plan_arrangement(
    skill: Skill,
    scene: Scene,
    goals: Mapping[str, Pose],
    *,
    starts: Mapping[str, Pose] | None = None,
    method: Method = DEFAULT,
    **options: Unpack[PlanKeywords],
) -> Arrangement:
    """The checked `.moves` that bring the scene's items to `goals`, which go by the items' names.

    An item with no goal ends where it starts. `starts` take the place of the scene's.

    Raises:
        Refusal: If the job cannot be done, with the reason, and the box as its `.item`.
    """
    from shelftwin.evaluation.arranging.planning import plan_moves

    return plan_moves(JobSpec(scene, skill, method, PlanOptions(**options)), goals, starts)


def arrange(
    skill: Skill,
    scene: Scene,
    goals: Mapping[str, Pose],
    folder: FilePath,
    *,
    robot: Kortex | Backend | None = None,
    see: FilePath | Source | None = None,
    camera: str | None = None,
    true_starts: Mapping[str, Pose] | None = None,
    video: bool = False,
    method: Method = DEFAULT,
    **options: Unpack[PlanKeywords],
) -> Outcome:
    """`shelftwin run --arrange`: fill `folder`, and return the `.status`, `.trials` and `.boxes`.

    Args:
        robot: A `Kortex`, a backend of your own, or a `Twin` whose errors and drive are taken.
        see: Where pictures come from: "twin", a picture, a folder, a device or a stream.
        camera: Which of the scene's cameras takes them.
        true_starts: Where the twin's boxes truly are, if not at their places. The planner is not
            told.
    """
    from shelftwin.evaluation.arranging.execution import run_arrangement
    from shelftwin.evaluation.arranging.goals import check_goals
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.jobs.rigs import rig_of

    check_goals(scene, true_starts or {})
    rig = rig_of(robot, true_starts)
    asked = PlanOptions(**options)
    spec = JobSpec(scene, skill, method, asked, video, drive=rig.drive, see=see, camera=camera)
    return run_arrangement(spec, goals, Outputs(Path(folder), "run"), rig)


def sweep(
    skill: Skill,
    scene: Scene,
    folder: FilePath,
    *,
    trials: int = 500,
    tasks: Sequence[Task] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    probes: int = 3,
    joints: str | None = None,
    drive: str | None = None,
    method: Method = DEFAULT,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    **options: Unpack[PlanKeywords],
) -> Findings:
    """`shelftwin sweep`: fill `folder`, and return the `.rate`, `.interval` and `.effects`.

    With `ranges`, only those errors are studied. Their names and units are the command's.
    `joints` are "drawn" from a real Gen3's ranges, which is the default, or the "scene"'s.
    """
    from shelftwin.evaluation.jobs.journal import resumes_first_format
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.jobs.runner import Workers
    from shelftwin.evaluation.sweep import run as sweeping
    from shelftwin.evaluation.sweep.study import Study

    spec = JobSpec(scene, skill, method, PlanOptions(**options))
    joints = joints or sweeping.usual_joints(Path(folder), resume)
    study = Study(trials, probes=probes, joints=joints, drive=drive)
    study = study.varying(ranges or {}, ranges is not None, scene)
    if tasks is None:
        anywhere = resumes_first_format(Path(folder), resume)
        tasks = random_tasks(scene, trials, spec.options.seed, anywhere=anywhere)
    outputs, workers = Outputs(Path(folder), "sweep"), Workers(jobs, cluster, resume)
    return sweeping.sweep(spec, tasks, study, outputs, workers)

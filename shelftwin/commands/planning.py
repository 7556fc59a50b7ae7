"""What `plan`, `run` and `sweep` share: the tasks, the planner's options, the printed outcome."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shelftwin.commands import common
from shelftwin.core.errors import InputError

if TYPE_CHECKING:
    from shelftwin.core.poses import Pose, PoseTrajectory
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.jobs.journal import Result
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.tasks import Task
    from shelftwin.twin.scene.cell import Scene

MOST_TASKS = 1_000_000
PRINTED = 12  # trials; the report has them all

_TASK_SOURCES = {
    "start": "--start and --goal",
    "tasks": "--tasks FILE",
    "random": "--random N",
    "plan": "--plan FILE",
}


def add_tasks(parser: argparse.ArgumentParser, drawn: bool = True) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("tasks", f"A PLACE is {common.PLACE_HELP}.")
    group.add_argument("--start", metavar="PLACE", help="where the box is")
    group.add_argument("--goal", metavar="PLACE", help="where it should go")
    group.add_argument(
        "--tasks",
        type=Path,
        metavar="FILE",
        help="a table of id, start_level, start_y, start_yaw_deg, goal_level, goal_y, goal_yaw_deg",
    )
    if drawn:
        group.add_argument(
            "--random",
            type=common.whole_number(1, MOST_TASKS),
            metavar="N",
            help="draw N tasks from the seed",
        )
    group.add_argument(
        "--condition",
        choices=("combined", "translational"),
        help="whether drawn tasks turn the box by up to 45° (default: combined) or not at all",
    )
    return group


def add_planner(parser: argparse.ArgumentParser) -> None:
    common.add_scene(parser)
    common.add_skill(parser)
    common.add_seed(parser)
    group = parser.add_argument_group("planner")
    group.add_argument(
        "--method",
        metavar="M",
        help="gmm-scene (default), gmm, gmm-means, dmp, tpgmm, promp, or your own FILE.py:Class",
    )
    for flag, metavar, meaning in (
        ("--duration", "S", "seconds for the transport; longer if the arms' limits ask for it"),
        ("--speed", "X", "a factor on the demonstrated pace, in place of --duration"),
        ("--margin", "M", "metres of clearance to keep (default: the scene's)"),
        ("--effort", "X", "a factor on how long to search before refusing (default: 1)"),
    ):
        group.add_argument(flag, type=float, metavar=metavar, help=meaning)


def add_joint_exports(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("joint trajectories, for other stacks")
    group.add_argument("--joints", action="store_true", help="write DIR/<id>/joints.csv")
    group.add_argument("--bag", action="store_true", help="write the ROS 2 bag DIR/<id>/joints_bag")


def job_spec(args: argparse.Namespace, given: PoseTrajectory | None = None) -> JobSpec:
    """What the options ask for. `given` is a box path that takes the skill's place."""
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.methods import DEFAULT
    from shelftwin.twin.planning.plan import PlanOptions

    asked = {
        name: getattr(args, name) for name in ("duration", "speed", "margin", "effort", "seed")
    }
    options = PlanOptions(**{name: value for name, value in asked.items() if value is not None})
    files: dict[str, Any] = {
        field: getattr(args, flag, False)
        for field, flag in (("video", "video"), ("joints_csv", "joints"), ("joints_bag", "bag"))
    }
    if given is not None:
        reject(args, ["method", "skill"], "with --plan, which gives the path")
        return JobSpec(common.scene(args), given, options=options, **files)
    method = DEFAULT if args.method is None else args.method
    return JobSpec(common.scene(args), common.skill(args), method, options, **files)


recipe = job_spec


def tasks(args: argparse.Namespace, scene: Scene, drawn: int | None = None) -> list[Task]:
    """The tasks that the options name; if they name none, `drawn` random ones."""
    from shelftwin.evaluation.tasks import Task, random_tasks, read_tasks

    source = task_source(args, required=drawn is None)
    if source == "start":
        return [Task("1", _place(args, "start", scene), _place(args, "goal", scene))]
    if source == "tasks":
        return read_tasks(args.tasks, scene)
    return random_tasks(scene, drawn or args.random, args.seed, args.condition or "combined")


def task_source(args: argparse.Namespace, required: bool = True) -> str | None:
    """The one option that gives the tasks."""
    if (args.start is None) != (args.goal is None):
        raise InputError("--start and --goal go together, as in --start 1,0 --goal 3,0.2")
    offered = {name: usage for name, usage in _TASK_SOURCES.items() if name in args}
    used = [name for name in offered if getattr(args, name) is not None]
    if len(used) > 1 or (required and not used):
        raise InputError(
            f"give the tasks in exactly one of these ways: {'; '.join(offered.values())}"
        )
    if used and used != ["random"]:
        reject(args, ["condition"], "with tasks that are not drawn at random")
    return used[0] if used else None


def reject(args: argparse.Namespace, names: Sequence[str], when: str) -> None:
    """Stop at an option that would be ignored, since the user expects something of it."""
    for name in names:
        if (value := getattr(args, name)) is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} has no effect {when}; leave it out")


def outputs(args: argparse.Namespace, command: str) -> Outputs:
    from shelftwin.evaluation.jobs.outputs import Outputs

    inputs = (getattr(args, name, None) for name in ("scene", "skill", "tasks", "plan"))
    return Outputs(args.output, command, filter(None, inputs))


def conclude(trials: Sequence[Result], verb: str, *see: Path) -> int:
    """Print the outcome, and return the exit status."""
    from shelftwin.evaluation.reports.run import counts

    shown = trials if len(trials) <= PRINTED else [t for t in trials if t["status"] != "success"]
    for trial in shown[:PRINTED]:
        print(f"{trial['id']}: {trial['status']}: {trial['reason'] or _figures(trial)}")
    if len(shown) > PRINTED:
        print(f"... and {len(shown) - PRINTED} more that did not succeed")
    notes = Counter(note for trial in trials for note in trial["notes"])
    for note, count in notes.most_common(PRINTED if len(trials) <= PRINTED else 3):
        first = next(trial["id"] for trial in trials if note in trial["notes"])
        print(f"note on {first}{f' and {count - 1} more' if count > 1 else ''}: {note}")
    found = counts(trials)
    words = {"failure": "failed", "refused": "refused"}
    others = "".join(f", {found[status]} {word}" for status, word in words.items() if found[status])
    print(f"{found['success']} of {len(trials)} {verb}{others}. See {', '.join(map(str, see))}")
    return 0 if found["success"] == len(trials) else 1


def _figures(trial: Result) -> str:
    metrics = trial["metrics"]
    said = f"the move takes {metrics['duration_s']:.1f} s"
    if "position_error_mm" in metrics and "angle_error_deg" in metrics:
        miss = f"{metrics['position_error_mm']:.2f} mm and {metrics['angle_error_deg']:.2f}°"
        said += f" and ends {miss} from the goal"
    return said


def _place(args: argparse.Namespace, end: str, scene: Scene) -> Pose:
    from shelftwin.evaluation.tasks import parse_place

    try:
        return parse_place(getattr(args, end), scene)
    except InputError as error:
        raise InputError(f"--{end}: {error}") from None

"""What `plan`, `run` and `sweep` share: the tasks, the planner's options, the printed outcome."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common
from shelftwin.core.errors import InputError

if TYPE_CHECKING:
    from shelftwin.core.poses import Pose, PoseTrajectory
    from shelftwin.evaluation.arranging.outcome import Outcome
    from shelftwin.evaluation.arranging.planning import Arrangement
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.jobs.journal import Result
    from shelftwin.evaluation.jobs.outputs import Outputs
    from shelftwin.evaluation.tasks import Task
    from shelftwin.twin.scene.cell import Scene

MOST_TASKS = 1_000_000
PRINTED = 12  # trials; the report has them all

_INPUTS = ("scene", "skill", "tasks", "plan", "arrange", "see")  # options that may name a file
_TASK_SOURCES = {
    "start": "--start and --goal",
    "tasks": "--tasks FILE",
    "random": "--random N",
    "plan": "--plan FILE",
    "arrange": "--arrange GOALS.csv",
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


def add_arrange(tasks: argparse._ArgumentGroup) -> None:
    tasks.add_argument(
        "--arrange",
        type=Path,
        metavar="GOALS.csv",
        help="bring the scene's items to the goals in a table of item, goal_level, goal_y, "
        "goal_yaw_deg",
    )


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
    spec = partial(
        JobSpec,
        options=options,
        video=getattr(args, "video", False),
        joints_csv=getattr(args, "joints", False) is True,
        joints_bag=getattr(args, "bag", False),
        scene_name=name_of(args.scene),
    )
    if given is not None:
        reject(args, ["method", "skill"], "with --plan, which gives the path")
        return spec(common.scene(args), given, source_name=name_of(args.plan))
    method = DEFAULT if args.method is None else args.method
    source_name = name_of(args.skill)
    return spec(common.scene(args), common.skill(args), method, source_name=source_name)


def name_of(file: Path | str | None) -> str:
    """What a report calls an input. Its folder is left out, as reports are passed around."""
    return "" if file is None else Path(file).name


def tasks(args: argparse.Namespace, scene: Scene, drawn: int | None = None) -> list[Task]:
    """The tasks that the options name; if they name none, `drawn` random ones."""
    from shelftwin.evaluation.jobs.journal import resumes_first_format
    from shelftwin.evaluation.tasks import Task, random_tasks, read_tasks

    source = task_source(args, required=drawn is None)
    if source == "start":
        return [Task("1", _place(args, "start", scene), _place(args, "goal", scene))]
    if source == "tasks":
        return read_tasks(args.tasks, scene)
    condition = args.condition or "combined"
    anywhere = resumes_first_format(args.output, args.resume)
    return random_tasks(scene, drawn or args.random, args.seed, condition, anywhere=anywhere)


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


def goals(args: argparse.Namespace, scene: Scene) -> dict[str, Pose]:
    from shelftwin.evaluation.arranging.goals import read_goals

    reject(args, ["cluster", "resume"], "with --arrange, whose moves follow one another")
    return read_goals(args.arrange, scene)


def reject(args: argparse.Namespace, names: Sequence[str], when: str) -> None:
    """Stop at an option that would be ignored, since the user expects something of it."""
    for name in names:
        if (value := getattr(args, name)) is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} has no effect {when}; leave it out")


def outputs(args: argparse.Namespace, command: str) -> Outputs:
    from shelftwin.evaluation.jobs.outputs import Outputs

    inputs = (getattr(args, name, None) for name in _INPUTS)
    files = [Path(each) for each in inputs if isinstance(each, str | Path)]
    return Outputs(args.output, command, files)


def conclude(trials: Sequence[Result], verb: str, *see: Path) -> int:
    """Print the outcome, and return the exit status."""
    from shelftwin.evaluation.reports.run import counts

    _print_trials(trials)
    found = counts(trials)
    words = {"failure": "failed", "refused": "refused"}
    others = "".join(f", {found[status]} {word}" for status, word in words.items() if found[status])
    print(f"{found['success']} of {len(trials)} {verb}{others}. See {', '.join(map(str, see))}")
    return 0 if found["success"] == len(trials) else 1


def announce(job: Arrangement) -> None:
    """Print a job's moves, before the first is made."""
    from shelftwin.evaluation.reports.words import place_in_words

    if job.moves:
        print("The whole job is planned and checked:")
    for number, move in enumerate(job.moves, start=1):
        plan, how = move.plan, "parked at" if move.parks else "to"
        start, goal = (place_in_words(plan.scene, end) for end in (plan.start, plan.goal))
        print(f"  {number} {move.item}: from {start}; {how} {goal}", flush=True)


def conclude_arranging(outcome: Outcome, verb: str, *see: Path) -> int:
    """As `conclude`. After a job that went wrong, it also says where every box is."""
    where = f"See {', '.join(str(path) for path in see if path.exists())}"
    if outcome.status == "refused":
        print(f"refused: {outcome.reason}\nNothing has moved. {where}")
        return 1
    _print_trials(outcome.trials)
    if outcome.reason:
        print("The job has stopped. The boxes are now at:")
        for item, evidence in outcome.evidence.items():
            print(f"  {item}: {outcome.place_of(item)} ({evidence})")
    total = len(outcome.job.moves) if outcome.job else 0
    said = f"{outcome.moves_made} of {total} moves {verb}" if total else "Every box is at its goal"
    if outcome.moves_per_hour:
        said += f", in {outcome.duration:.0f} s: {outcome.moves_per_hour:.0f} moves an hour"
    print(f"{said}. {where}")
    return 1 if outcome.reason else 0


def _print_trials(trials: Sequence[Result]) -> None:
    from shelftwin.evaluation.reports.words import felt_in_words, notes_of, title_of, warnings_of

    shown = trials if len(trials) <= PRINTED else [t for t in trials if t["status"] != "success"]
    for trial in shown[:PRINTED]:
        print(f"{title_of(trial)}: {trial['status']}: {trial['reason'] or _figures(trial)}")
        if felt := felt_in_words(trial):
            print(f"  felt: {felt}")
    if len(shown) > PRINTED:
        print(f"... and {len(shown) - PRINTED} more that did not succeed")
    for kind, remarks_of in (("note", notes_of), ("warning", warnings_of)):
        remarks = Counter(remark for trial in trials for remark in remarks_of(trial))
        for remark, count in remarks.most_common(PRINTED if len(trials) <= PRINTED else 3):
            first = next(trial["id"] for trial in trials if remark in remarks_of(trial))
            print(f"{kind} on {first}{f' and {count - 1} more' if count > 1 else ''}: {remark}")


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

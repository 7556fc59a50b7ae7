"""`shelftwin demo`: the whole job once, from demonstrations to a video."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from shelftwin.commands import common, planning

if TYPE_CHECKING:
    from shelftwin.core.poses import Pose
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.evaluation.tasks import Task
    from shelftwin.gmm.skill import Skill
    from shelftwin.twin.scene.cell import Scene

PLOT = "plot.png"
_CARELESSNESS = (0.015, 0.015, 8.0)  # m, m and degrees, each way
_FILM_SPEED = 3.0
_FIRST_START = "A first start also compiles the planner and the controller."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output(parser, "shelftwin-demo")
    for end, default in (("start", "on the lowest level"), ("goal", "on the highest")):
        meaning = f"{common.PLACE_HELP} (default: {default})"
        parser.add_argument(f"--{end}", metavar="PLACE", help=meaning)
    parser.add_argument(
        "--arrange",
        action="store_true",
        help='find cartons in a rack by camera, and put them in order (needs the "camera" extra)',
    )
    common.add_scene(parser)
    common.add_skill(parser)
    common.add_seed(parser)


def run(args: argparse.Namespace) -> int:
    return _arrange(args) if args.arrange else _move_one_box(args)


def _move_one_box(args: argparse.Namespace) -> int:
    from shelftwin.evaluation.jobs.batch import run_tasks
    from shelftwin.evaluation.jobs.outputs import PAGE
    from shelftwin.evaluation.jobs.runner import Workers
    from shelftwin.evaluation.reports.demo_plot import demo_plot
    from shelftwin.evaluation.reports.words import place_in_words

    task = _task(args, scene := common.scene(args))
    spec = _spec(args, scene, skill := _learn(args))
    start, goal = (place_in_words(scene, end) for end in (task.start, task.goal))
    print(f"Planning, running and filming a move from {start} to {goal}.")
    print(_FIRST_START, flush=True)
    outputs = planning.outputs(args, "run")
    (trial,) = run_tasks(spec, [task], outputs, Workers())
    with outputs.writing(PLOT) as scratch:
        demo_plot(scene, skill, task, args.output / task.id).savefig(scratch, dpi=130)
    written = (args.output / name for name in (f"{task.id}/video.mp4", PLOT, PAGE))
    return planning.conclude([trial], "succeeded", *(file for file in written if file.exists()))


def _task(args: argparse.Namespace, scene: Scene) -> Task:
    """From the shelf's lowest level to its highest; in a furnished cell, a random task."""
    from shelftwin.evaluation.tasks import Task, parse_place, random_tasks

    if scene.shelf and not scene.items:
        span, top = scene.shelf.span, len(scene.shelf.levels)
        usual = Task("1", scene.place(1, 0.6 * span, 15), scene.place(top, -0.7 * span, -25))
    else:
        (usual,) = random_tasks(scene, 1, args.seed)
    start = usual.start if args.start is None else parse_place(args.start, scene)
    return Task("1", start, usual.goal if args.goal is None else parse_place(args.goal, scene))


def _arrange(args: argparse.Namespace) -> int:
    from shelftwin import assets
    from shelftwin.evaluation.arranging.execution import run_arrangement
    from shelftwin.evaluation.arranging.goals import read_goals
    from shelftwin.evaluation.jobs.looking import RENDERED
    from shelftwin.evaluation.jobs.outputs import PAGE
    from shelftwin.evaluation.jobs.rigs import TwinRig
    from shelftwin.evaluation.reports.arrangement import SEEN_PICTURE, VIDEO
    from shelftwin.twin.scene.cell import Scene

    planning.reject(args, ["start", "goal", "scene"], "with --arrange, which has its own rack")
    folder = assets.FOLDER / "arrange"
    scene = Scene.load(folder / "scene.toml")
    spec = replace(_spec(args, scene, _learn(args)), see=RENDERED, scene_name="the demo's rack")
    rig = TwinRig(poses=_put_down_by_hand(scene, args.seed))
    print(f"Looking for {len(scene.items)} cartons, then planning, running and filming the job.")
    print(f"{_FIRST_START} The film takes a minute or two without a graphics card.", flush=True)
    goals = read_goals(folder / "goals.csv", scene)
    outputs = planning.outputs(args, "run")
    outcome = run_arrangement(spec, goals, outputs, rig, planning.announce, _FILM_SPEED)
    written = (args.output / name for name in (VIDEO, SEEN_PICTURE, PAGE))
    return planning.conclude_arranging(outcome, "succeeded", *written)


def _put_down_by_hand(scene: Scene, seed: int) -> dict[str, Pose]:
    """Each item a little off its place, by an amount that only the camera can tell the planner."""
    import numpy as np
    from scipy.spatial.transform import Rotation

    from shelftwin.core.poses import Pose

    rng, poses = np.random.default_rng(seed), {}
    for name, pose in scene.item_poses().items():
        x, y, yaw_deg = rng.uniform(-1, 1, size=3) * _CARELESSNESS
        turn = Rotation.from_euler("z", yaw_deg, degrees=True)
        poses[name] = Pose.of(pose.position + np.array([x, y, 0.0]), turn * pose.rotation)
    return poses


def _spec(args: argparse.Namespace, scene: Scene, skill: Skill) -> JobSpec:
    from shelftwin.evaluation.jobs.attempt import JobSpec
    from shelftwin.twin.planning.plan import PlanOptions

    return JobSpec(
        scene,
        skill,
        options=PlanOptions(seed=args.seed),
        video=True,
        scene_name=planning.name_of(args.scene),
        source_name=planning.name_of(args.skill),
    )


def _learn(args: argparse.Namespace) -> Skill:
    from shelftwin.gmm.bundled import FILES, learn_bundled

    if args.skill is not None:
        return common.skill(args)
    print(f"Learning from {len(FILES)} synthetic demonstrations of one move, level 1 to level 2.")
    return learn_bundled()

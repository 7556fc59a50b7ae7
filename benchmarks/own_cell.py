"""How often a task succeeds in physics, in real cells, among those whose ends can be held.

    python -m benchmarks.own_cell [CELL ...] [--tasks 40] [--seed 0] [--joints gen3]
                                  [--bookshelves FOLDER] [--pod pod_lowres.stl]

A CELL is a recipe, or a name from `benchmarks.cells`; the default is all of the latter. Whether an
end can be held is for `benchmarks.holdable` to say, not the planner. A refusal counts as a miss.
With gen3 joints, each task draws its own from the whole ranges; half are driven by current.
"""

from __future__ import annotations

import argparse
from collections import Counter
from pathlib import Path

from benchmarks import cells
from benchmarks.holdable import Oracle
from shelftwin.evaluation.tasks import Task
from shelftwin.gmm.skill import Skill
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import PlanOptions, Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Scene


def attempt(scene: Scene, task: Task, args: argparse.Namespace) -> tuple[str, str]:
    """The status, and the reason if it is not a success."""
    options = PlanOptions(suggest=False)
    try:
        plan = plan_in_scene(Skill.bundled(), scene, task.start, task.goal, options)
    except Refusal as refusal:
        return "refused", str(refusal)
    if args.paths_only:
        return "planned", ""
    world = ModelError.draw(scene, args.seed + int(task.id)) if args.joints == "gen3" else None
    trial = execute(plan, Twin(scene, world))
    return trial.status, trial.reason


def measure(name: str, scene: Scene, args: argparse.Namespace) -> None:
    found = Counter[str]()
    for task in Oracle(scene).tasks(args.tasks, args.seed):
        status, reason = attempt(scene, task, args)
        found[status] += 1
        if reason:
            ends = " to ".join(map(scene.place_text, (task.start, task.goal)))
            print(f"  {name} {task.id}, {ends}: {status}: {reason}")
    print(f"{name}: of {args.tasks} tasks, {dict(found)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="CELL")
    parser.add_argument("--tasks", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--joints", choices=("ideal", "gen3"), default="ideal")
    parser.add_argument("--paths-only", action="store_true", help="do not execute the plans")
    parser.add_argument("--bookshelves", type=Path, metavar="FOLDER")
    parser.add_argument("--pod", type=Path, metavar="FILE")
    args = parser.parse_args()
    known = cells.rigs() | cells.cartons()
    known |= cells.bookshelves(args.bookshelves) if args.bookshelves else {}
    known |= {"pod": cells.pod(args.pod)} if args.pod else {}
    for name in args.names or known:
        measure(name, known.get(name) or Scene.load(name), args)


if __name__ == "__main__":
    main()

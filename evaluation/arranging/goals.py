"""Where each item should go."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Pose
from shelftwin.evaluation.tasks import place_in, read_places
from shelftwin.twin.scene.cell import Scene


def read_goals(path: FilePath, scene: Scene) -> dict[str, Pose]:
    """Each item's goal, from a table of `item` and the `goal_` columns of a tasks file."""
    check_goals(scene)
    goals: dict[str, Pose] = {}
    lines: dict[str, int] = {}
    for record in read_places(path, "item", ["goal"]):
        item = record.text("item")
        if problem := _why_unknown(scene, item):
            raise record.error(problem)
        if item in lines:
            raise record.error(f"{item} has a goal on line {lines[item]} too; keep one")
        goals[item], lines[item] = place_in(record, "goal", scene.moving(item)), record.row.line
    return goals


def check_goals(scene: Scene, *places: Mapping[str, Pose]) -> None:
    """Raise unless the scene has items, and each of `places` gives poses by their names."""
    if not scene.items:
        raise InputError("the scene has no boxes to arrange; give it an [[item]] for each")
    for item, pose in (pair for each in places for pair in each.items()):
        if problem := _why_unknown(scene, item):
            raise InputError(problem)
        if not isinstance(pose, Pose):
            raise InputError(f"{item} needs a Pose, such as scene.moving({item!r}).place(2, y=0.1)")


def _why_unknown(scene: Scene, item: str) -> str:
    names = [*scene.item_boxes()]
    if item in names:
        return ""
    near = get_close_matches(str(item).lower(), names, n=1)
    hint = f"did you mean {near[0]}?" if near else f"its items are {', '.join(names)}"
    return f"the scene has no item {item!r}; {hint}"

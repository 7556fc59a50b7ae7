"""Tasks: where the box starts and where it should end. Typed, read from a file, or drawn."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, Record, read_records
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.twin.scene.cell import Scene

YAW_RANGE_DEG = {"translational": 0.0, "combined": 45.0}  # published: the paper's conditions

_FARTHEST = 1000.0  # m; keeps a slip of the finger from overflowing the arithmetic
_UNIT_TOLERANCE = 0.05  # a quaternion typed to one decimal place is still this near unit length
_LONGEST_ID = 200  # bytes; file systems allow 255
_PLACE_FORMS = "write LEVEL,Y[,YAW_DEG], as in 2,-0.1,30, or the seven numbers x,y,z,qw,qx,qy,qz"
_ID_FAULTS = {
    r"^$": "is empty",
    r'[/\\:*?"<>|\x00-\x1f\x7f]': 'holds a control character or one of / \\ : * ? " < > |',
    r"^[. ]|[. ]$": "begins or ends with a dot or a space",
    r"^(con|prn|aux|nul|com\d|lpt\d)(\.|$)": "is the name of a device on Windows",
    r"\.(csv|json|jsonl|html|old)$": "ends like the files that are written beside it",
}


@dataclass(frozen=True, eq=False)
class Task:
    """One move of the box. `id` names its files, so it must be a file name on any system."""

    id: str
    start: Pose
    goal: Pose

    def __post_init__(self) -> None:
        faults = [why for form, why in _ID_FAULTS.items() if re.search(form, self.id, re.I)]
        try:
            if len(os.fsencode(self.id)) > _LONGEST_ID:
                faults.append(f"is longer than {_LONGEST_ID} bytes")
        except UnicodeEncodeError:
            faults.append("holds a character that this system's locale lacks")
        if faults:
            raise InputError(
                f"the id {self.id[:40]!r} cannot name a file, since it {faults[0]}; "
                "use letters, digits, - and _"
            )
        if not (isinstance(self.start, Pose) and isinstance(self.goal, Pose)):
            raise InputError("a start and a goal are Poses, such as scene.place(level=2, y=0.1)")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Task) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[object, ...]:
        return self.id, *numbers_of(self.start), *numbers_of(self.goal)

    @classmethod
    def along(cls, path: PoseTrajectory) -> Task:
        """Task "1", from the first pose of a box path to its last."""
        return cls("1", path.pose(0), path.pose(-1))


def numbers_of(pose: Pose) -> list[float]:
    """x, y, z, qw, qx, qy, qz."""
    return [*pose.position.tolist(), *pose.quat_wxyz.tolist()]


def by_id(tasks: Sequence[Task]) -> dict[str, Task]:
    """The tasks by their ids. There must be some, and no two that would share their files."""
    if not tasks:
        raise InputError("there are no tasks; give at least one")
    for name, count in Counter(_file_key(task.id) for task in tasks).items():
        if count > 1:
            raise InputError(f"{count} tasks have the id {name!r}; give each its own")
    return {task.id: task for task in tasks}


def random_tasks(scene: Scene, count: int, seed: int, condition: str = "combined") -> list[Task]:
    """Tasks "1", "2", … between uniform places on any level, "translational" or "combined".

    A larger `count` adds tasks and leaves the earlier ones as they are.
    """
    if condition not in YAW_RANGE_DEG:
        raise InputError(f"condition must be {' or '.join(YAW_RANGE_DEG)}, not {condition!r}")
    rng = np.random.default_rng(seed)

    def place() -> Pose:
        level = int(rng.integers(len(scene.shelf.levels))) + 1
        y, yaw = rng.uniform(-1, 1, size=2)
        return scene.place(level, y * scene.shelf.span, yaw * YAW_RANGE_DEG[condition])

    return [Task(str(number), place(), place()) for number in range(1, count + 1)]


def parse_place(text: str, scene: Scene) -> Pose:
    """The pose that `LEVEL,Y[,YAW_DEG]` or `x,y,z,qw,qx,qy,qz` names."""
    try:
        numbers = [float(part) for part in text.replace("−", "-").strip(" ()[]").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3, 7) or not all(map(math.isfinite, numbers)):
        raise InputError(f"{text!r} is not a place; {_PLACE_FORMS}")
    if len(numbers) < 7:
        return _on_shelf(scene, *numbers)
    if abs((length := math.hypot(*numbers[3:])) - 1) > _UNIT_TOLERANCE:
        raise InputError(
            f"the quaternion in {text!r} has length {length:.3g}, not 1; "
            "the order is x,y,z,qw,qx,qy,qz, and 1,0,0,0 is no rotation"
        )
    _check_distance(*numbers[:3])
    return Pose(np.array(numbers[:3]), np.array(numbers[3:]))


def read_tasks(path: FilePath, scene: Scene) -> list[Task]:
    """The tasks in a table of `id,start_level,start_y,start_yaw_deg,goal_level,…`."""
    ends = [f"{end}_{part}" for end in ("start", "goal") for part in ("level", "y", "yaw_deg")]
    tasks: list[Task] = []
    lines: dict[str, int] = {}
    for record in read_records(path, ["id", *ends]):
        tasks.append(task := _task_in(record, scene))
        if (name := _file_key(task.id)) in lines:
            raise record.error(f"the id {task.id!r} is on line {lines[name]} too; rename one")
        lines[name] = record.row.line
    return tasks


def _file_key(name: str) -> str:
    """macOS and Windows take "a" and "A" for the same file."""
    return unicodedata.normalize("NFC", name).casefold()


def _task_in(record: Record, scene: Scene) -> Task:
    name = record.text("id")
    start, goal = (
        [record.number(f"{end}_level"), record.number(f"{end}_y"), record.number(f"{end}_yaw_deg")]
        for end in ("start", "goal")
    )
    try:
        return Task(name, _on_shelf(scene, *start), _on_shelf(scene, *goal))
    except InputError as error:
        raise record.error(str(error)) from None


def _on_shelf(scene: Scene, level: float, y: float, yaw_deg: float = 0.0) -> Pose:
    if not level.is_integer() or abs(level) > _FARTHEST:
        raise InputError(f"a level is a whole number from 1, not {level:g}")
    _check_distance(y)
    return scene.place(int(level), y, yaw_deg)


def _check_distance(*coordinates: float) -> None:
    if abs(farthest := max(coordinates, key=abs)) > _FARTHEST:
        raise InputError(f"{farthest:g} is too far away; positions are in metres")

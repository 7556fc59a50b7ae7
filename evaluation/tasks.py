"""Tasks: where the box starts and where it should end. Typed, read from a file, or drawn."""

from __future__ import annotations

import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, NamedRow, Sheet, is_number, name_key, read_records
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.twin.planning.grasping import can_hold
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.place_text import pose_from, scalar_last_hint, spot_from
from shelftwin.twin.scene.resting import LEVEL
from shelftwin.twin.scene.sampling import random_place

YAW_RANGE_DEG = {"translational": 0.0, "combined": 45.0}  # published: the paper's conditions

_LOG = logging.getLogger("shelftwin")
_LONGEST_ID = 200  # bytes; file systems allow 255
_FIRST_TRIES, _LATER_TRIES = 3, 30  # searches in a row for a task that can be held
_QUATERNION = ["qw", "qx", "qy", "qz"]
_PLACE_COLUMNS = (  # the ways to give a place, each after the column that marks it
    ("level", ["level", "y", "yaw_deg"]),
    ("surface", ["surface", "y", "yaw_deg"]),
    ("qw", ["x", "y", "z", *_QUATERNION]),
    ("z", ["x", "y", "z", "yaw_deg"]),
)
_TOTAL = re.compile(r"(\w+ )?(totals?|totale|sum|summ[ae]|somme|gesamt|Σ)?:?", re.I)  # or no label
_ID_FAULTS = {
    r"^$": "is empty",
    r'[/\\:*?"<>|\x00-\x1f\x7f]': 'holds a control character or one of / \\ : * ? " < > |',
    r"[\ud800-\udfff]": "is not valid text",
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
        if len(self.id.encode(errors="replace")) > _LONGEST_ID:
            faults.append(f"is longer than {_LONGEST_ID} bytes")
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


def file_name(name: str) -> str:
    """What to call the file of a task's id: its UTF-8 bytes, where the locale lacks a character."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode())
    return name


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


def random_tasks(
    scene: Scene, count: int, seed: int, condition: str = "combined", *, anywhere: bool = False
) -> list[Task]:
    """Tasks "1", "2", … between places where the box can be held, "translational" or "combined".

    A larger `count` adds tasks and leaves the earlier ones as they are. With `anywhere`, places are
    uniform on the built-in shelf whatever stands there, as in the paper and in shelftwin 0.1.0.
    """
    if condition not in YAW_RANGE_DEG:
        raise InputError(f"condition must be {' or '.join(YAW_RANGE_DEG)}, not {condition!r}")
    draw = _uniform_ends if anywhere or _layout(scene) == _layout(Scene()) else _holdable_ends
    ends = draw(scene, np.random.default_rng(seed), YAW_RANGE_DEG[condition])
    return [Task(str(number), *next(ends)) for number in range(1, count + 1)]


def _uniform_ends(
    scene: Scene, rng: np.random.Generator, yaw_range_deg: float
) -> Iterator[tuple[Pose, Pose]]:
    if (shelf := scene.shelf) is None:
        raise InputError("this scene has no built-in shelf to draw places anywhere on")

    def place() -> Pose:
        level = int(rng.integers(len(shelf.levels))) + 1
        across, turn = rng.uniform(-1, 1, size=2)
        return scene.place(level, across * shelf.span, turn * yaw_range_deg)

    while True:
        yield place(), place()


def _holdable_ends(
    scene: Scene, rng: np.random.Generator, yaw_range_deg: float
) -> Iterator[tuple[Pose, Pose]]:
    """Starts and goals with a grasp in common or, in a cell that seems to have none, with room."""
    draw, tries = partial(random_place, scene, rng, yaw_range_deg), _FIRST_TRIES
    held = lru_cache(maxsize=2)(partial(can_hold, scene))  # a draw has just asked about its place
    while tries:
        tries -= 1
        if held(start := draw(held)):
            goal = draw(partial(held, start))
            if held(start, goal):
                tries = _LATER_TRIES
                yield start, goal
    while True:
        yield draw(), draw()


def _layout(scene: Scene) -> tuple[object, ...]:
    arms = scene.arms
    bases = arms.left, arms.right, arms.left_rpy_deg, arms.right_rpy_deg
    return bases, scene.shelf, scene.obstacles, scene.items, scene.box.size, scene.handle


def parse_place(text: str, scene: Scene) -> Pose:
    """The pose that `SURFACE,Y[,YAW_DEG[,X]]` or `x,y,z,qw,qx,qy,qz` names."""
    pose = scene.parse_place(text)
    if text.count(",") == 6:
        _mind_the_order(pose, scene, repr(text))
    return pose


def read_tasks(path: FilePath, scene: Scene) -> list[Task]:
    """The tasks in a table with an `id`, and `start_` and `goal_` columns as in `place_in`."""
    tasks: list[Task] = []
    lines: dict[str, int] = {}
    for row in read_places(path, "id", ["start", "goal"]):
        name, start, goal = (
            row.text("id"),
            place_in(row, "start", scene),
            place_in(row, "goal", scene),
        )
        try:
            tasks.append(Task(name, start, goal))
        except InputError as error:
            raise row.error(str(error)) from None
        if (key := _file_key(name)) in lines:
            raise row.error(f"the id {name!r} is on line {lines[key]} too; rename one")
        lines[key] = row.row.line
    return tasks


def read_places(path: FilePath, key: str, ends: Sequence[str]) -> list[NamedRow]:
    """The rows of a table that has the column `key`, and a place for each of the `ends`."""
    seen = {name_key(cell) for row in Sheet.open(path).head for cell in row.cells}
    required, optional = [key], []
    for end in ends:
        given = [columns for mark, columns in _PLACE_COLUMNS if f"{end}_{mark}" in seen]
        first, *others = given or [_PLACE_COLUMNS[0][1]]
        required += [f"{end}_{column}" for column in first]
        optional += [f"{end}_{column}" for columns in others for column in columns]
    rows = read_records(path, required, sorted(set(optional) - set(required)))
    _refuse_units_and_totals(rows, key)
    return rows


def _refuse_units_and_totals(rows: Sequence[NamedRow], key: str) -> None:
    """Say what such a row is, before one of its cells is blamed."""
    columns = [name for name in rows[0].columns if re.search(r"_([xyz]|yaw_deg|q[wxyz])$", name)]
    for row in rows:
        if not any(is_number(row.text(column)) for column in columns):
            raise row.error("this row holds no place; if it is units, totals or a note, remove it")
    *others, last = rows
    if others and _TOTAL.fullmatch(last.text(key)):
        for column in filter(last.text, columns):
            if abs(sum(row.number(column, 0.0) for row in others) - last.number(column)) > 1e-6:
                return
        raise last.error("this row sums up the others; remove it")


def place_in(row: NamedRow, end: str, scene: Scene) -> Pose:
    """The place in a row's columns that begin with `end`, such as `goal_y`.

    They are `level` or `surface` with `y` and `yaw_deg`; or `x`, `y` and `z` with `qw`, `qx`, `qy`
    and `qz`, or with `yaw_deg`. Of several forms in one table, each row fills in one.
    """
    forms = [
        [f"{end}_{column}" for column in columns]
        for mark, columns in sorted(
            _PLACE_COLUMNS, key=lambda form: not row.text(f"{end}_{form[0]}")
        )
    ]
    first, *rest = next(form for form in forms if set(form) <= set(row.columns))
    numbers, text = [row.number(column) for column in rest], row.text(first)
    named = len(rest) == 2 and text and not is_number(text)
    lead = text if named else row.number(first)
    try:
        if len(rest) == 2:
            return scene.place(*spot_from(lead, *numbers))
        if len(rest) == 3:
            half_yaw = np.radians(numbers.pop()) / 2
            numbers += [np.cos(half_yaw), 0.0, 0.0, np.sin(half_yaw)]
        pose = pose_from([float(lead), *numbers])
        where = str(row.error(f"the {end}"))
        if len(rest) == 6:
            _mind_the_order(pose, scene, where)
    except InputError as error:
        raise row.error(str(error)) from None
    if scene.support(pose) is None:
        _LOG.warning("%s rests on nothing: %s", where, scene.rest_advice(pose))
    return pose


def _mind_the_order(pose: Pose, scene: Scene, where: str) -> None:
    """Refuse a quaternion that only makes sense scalar-last, and remark on one that may be."""
    if hint := scalar_last_hint(pose):
        upright = pose.rotation.as_matrix()[2, 2] >= LEVEL
        if not upright and scene.support(pose) is None:
            raise InputError(f"this place would tip the box over; {hint}")
        _LOG.warning("%s turns the box %s; %s", where, "by 180°" if upright else "over", hint)


def _file_key(name: str) -> str:
    """macOS and Windows take "a" and "A" for the same file."""
    return unicodedata.normalize("NFC", name).casefold()

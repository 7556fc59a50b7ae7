"""Collecting hand-eye shots: one arm turns about where it stands, for a picture each time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm.arm import Arm
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, Pose
from shelftwin.core.ranges import Range
from shelftwin.core.tags import TAG_SIZE
from shelftwin.hardware.robot import Kortex
from shelftwin.perception.detection import detect_tags
from shelftwin.perception.hand_eye_fit import LEAST_SHOTS
from shelftwin.perception.pictures import as_picture, check_resolution, write_picture
from shelftwin.perception.shots import measure_tag, write_shots
from shelftwin.perception.sources import Source, Still
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.rendering.mounting import compose, flange_pose

SHOTS = "shots.csv"
TURN_DEG = 25.0
SHIFT = 0.04  # m, the most along each axis

_TURN_DEG = Range(10.0, 45.0, "degrees")
_COUNT = Range(LEAST_SHOTS, 200)
_JOINT_TRAVEL = np.radians(75.0)  # from the first posture: cables hang on the wrist
_JOINT_MARGIN = np.radians(8.0)
_REACHED = 0.005  # m and rad
_ATTEMPTS = 20  # for each posture


@dataclass(frozen=True)
class Target:
    """Which camera sees which tag. With `on_wrist` the camera is on `arm`, and else the tag is."""

    arm: str
    intrinsics: Intrinsics
    tag_size: float
    on_wrist: bool = False
    tag_id: int | None = None

    def __post_init__(self) -> None:
        if self.arm not in ARM_NAMES:
            raise InputError(f'the arm must be "left" or "right", not {self.arm!r}')
        TAG_SIZE.number("the tag size", self.tag_size)


def collect_shots(
    robot: Kortex,
    source: Source,
    target: Target,
    folder: FilePath,
    count: int = 20,
    turn_deg: float = TURN_DEG,
    confirm: Callable[[Array], object] = lambda postures: None,
    report: Callable[[str], object] = lambda line: None,
) -> Path:
    """Take shots around the arm's present posture, return to it, and give the shots' file.

    The tag must be in view at the start. The flange's poses are in the cell's frame, and the file
    is whole after every shot. `confirm` is given the postures (N, 2, 7) before anything moves.
    """
    _COUNT.number("the number of shots", count)
    _TURN_DEG.number("the turn", turn_deg)
    file = Path(folder, SHOTS)
    if file.exists():
        raise InputError.at(file, "these shots would be replaced; choose another folder")
    if isinstance(source, Still):
        raise InputError("one picture cannot follow the arm; name a device, a stream or a folder")
    side, start = ARM_NAMES.index(target.arm), robot.survey().links
    arm = robot.scene.arm_pair()[side]
    pivot = _pivot(robot, arm, target, _first_look(source, target))
    postures = np.repeat(start[None], count, axis=0)
    postures[:, side] = tour(arm, start[side], pivot, count, turn_deg)
    confirm(postures)

    flanges: dict[str, Pose] = {}
    for number, posture in enumerate(postures, 1):
        try:
            joints = robot.move_to(posture)
        except Refusal as refusal:
            report(f"shot {number} of {count} is left out: {refusal}")
            continue
        name = f"shot_{number:03}.png"
        write_picture(file.with_name(name), as_picture(source.read()))
        flanges[name] = flange_pose(arm, joints[side])
        write_shots(file, flanges)
        report(f"shot {number} of {count}: {name}")
    if flanges:
        robot.move_to(start)
    if len(flanges) < LEAST_SHOTS:
        raise Refusal(f"only {len(flanges)} postures could be reached; start with more room around")
    return file


def _first_look(source: Source, target: Target) -> Pose:
    """The tag in the optical frame. Nothing moves unless the camera sees it."""
    picture = as_picture(source.read())
    check_resolution(picture, target.intrinsics)
    tags = [tag for tag in detect_tags(picture) if target.tag_id in (None, tag.id)]
    if not tags:
        which = "no tag" if target.tag_id is None else f"no tag {target.tag_id}"
        raise Refusal(f"the camera sees {which}; first jog the arm until the tag is mid-picture")
    if len(tags) > 1:
        ids = ", ".join(str(tag.id) for tag in tags)
        raise Refusal(f"the camera sees the tags {ids}; cover the others, or give --tag-id")
    fit = measure_tag(picture, tags[0], target.intrinsics, target.tag_size)
    if isinstance(fit, str):
        raise Refusal(f"{fit}; give the camera a clear view of it")
    return fit.pose


def _pivot(robot: Kortex, arm: Arm, target: Target, tag: Pose) -> Array:
    """Roughly where the tag is, in the flange's frame. Turning about it keeps it in view."""
    if not target.on_wrist:
        return arm.handle.position
    for camera in robot.scene.cameras:
        if camera.on == arm.name:
            return compose(camera.pose, tag).position
    return np.array([0.0, 0.0, np.linalg.norm(tag.position)])


def tour(
    arm: Arm,
    start: Array,
    pivot: Array,
    count: int,
    turn_deg: float = TURN_DEG,
    random: np.random.Generator | int = 0,
) -> Array:
    """(count, 7) Postures turned about `pivot` around all axes, each near the one before."""
    random, flange, found = np.random.default_rng(random), flange_pose(arm, start), []
    turn = np.radians(turn_deg)
    for _ in range(_ATTEMPTS * count):
        axis = random.normal(size=3)
        spin = Rotation.from_rotvec(axis / np.linalg.norm(axis) * turn * random.uniform(0.6, 1.0))
        shift = pivot - spin.as_matrix() @ pivot + random.uniform(-SHIFT, SHIFT, 3)
        if (angles := _solve_ik(arm, compose(flange, Pose.of(shift, spin)), start)) is not None:
            found.append(angles)
        if len(found) == count:
            break
    else:
        raise Refusal("the arm has no room to turn here; start farther from its joints' limits")
    order = [start]
    while found:
        order.append(found.pop(int(np.argmin(np.abs(found - order[-1]).max(axis=1)))))
    return np.array(order[1:])


def _solve_ik(arm: Arm, goal: Pose, start: Array) -> Array | None:
    """The posture near `start` that has the flange at `goal`, if there is one."""
    ends = np.maximum(arm.limits.position - _JOINT_MARGIN, np.abs(start))
    bounds = np.maximum(start - _JOINT_TRAVEL, -ends), np.minimum(start + _JOINT_TRAVEL, ends)

    def residuals(angles: Array) -> Array:
        flange = flange_pose(arm, angles)
        turn = (flange.rotation * goal.rotation.inv()).as_rotvec()
        return np.concatenate([flange.position - goal.position, turn, 0.01 * (angles - start)])

    found = least_squares(residuals, start, bounds=bounds, ftol=1e-3, max_nfev=30)
    return found.x if np.abs(found.fun[:6]).max() < _REACHED else None

"""The box alone against all that is fixed: where it can rest, and what it runs into."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.collision import TOUCH, box_proximity
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.solids import robot_of
from shelftwin.twin.planning.waypoints import matrix_of
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import with_article

SINKING = 0.0025  # m by which a measured pose may put the box inside its board
_ROUNDING = 1e-5  # m; boxes may stand against each other
_UPRIGHT = 0.9  # of a normal's z, for a face that is above or below the box


class Overlap(NamedTuple):
    row: int
    part: str
    depth: float  # m
    underneath: bool  # the box has sunk into the part from above


def overlaps(scene: Scene, positions: Array, rotations: Array) -> Iterator[Overlap]:
    """Each place where the box is inside something fixed, in the order of the poses."""
    pairs, names = box_proximity(scene, positions, rotations, 0.0)
    for k in np.flatnonzero(pairs.distances < -_ROUNDING).tolist():
        underneath = bool(pairs.normals[k, 2] < -_UPRIGHT)
        yield Overlap(
            int(pairs.waypoints[k]), names[pairs.geoms[k, 1]], -pairs.distances[k], underneath
        )


def check_place(scene: Scene, pose: Pose, margin: float, end: str) -> None:
    """Refuse a pose that is far off, under too low a board, inside something, or on nothing."""
    robot = robot_of(scene)
    longest = coarse_model.LONGEST + coarse_model.WRIST_TO_FLANGE + max(scene.box.size)
    shoulders = coarse_model.mounts_of(robot)[:, coarse_model.SHOULDER]
    away = np.linalg.norm(shoulders - pose.position, axis=1).max()
    if away > longest + np.linalg.norm(robot.arms[0].handle.position):
        raise Refusal(f"the {end} is out of reach, {away:.2f} m from a shoulder")
    if (support := scene.support(pose)) is not None:
        _check_headroom(scene, pose, margin, end)
    for overlap in overlaps(scene, pose.position[None], matrix_of(pose)[None]):
        if not overlap.underneath or overlap.depth > SINKING:
            raise Refusal(f"at the {end} the box would be inside {with_article(overlap.part)}")
    if support is None:
        raise Refusal(f"at the {end} the box would rest on nothing: {scene.rest_advice(pose)}")


def _check_headroom(scene: Scene, pose: Pose, margin: float, end: str) -> None:
    rotation, needed = matrix_of(pose), 2 * margin + 0.001
    height = float(np.abs(rotation[2]) @ scene.box.size)
    pairs, names = box_proximity(scene, pose.position[None], rotation[None], needed)
    above = np.flatnonzero(pairs.normals[:, 2] > 0.999)
    if len(above) == 0:
        return
    k = above[pairs.distances[above].argmin()]
    room, part = pairs.distances[k], with_article(names[pairs.geoms[k, 1]])
    reason = (
        f"the box, at {1000 * height:.0f} mm, is too tall for the gap of "
        f"{1000 * (height + room):.0f} mm under {part} at the {end}"
    )
    if room > 4 * TOUCH:
        fitting = round(1000 * room / 3) / 1000
        reason += f", with a margin of {margin:g} m above and below; {fitting:g} m would fit"
    raise Refusal(reason)

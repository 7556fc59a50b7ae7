"""The box alone against the fixtures: where it can rest, and what it runs into."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.model.compiled import part_name
from shelftwin.twin.planning import coarse_model
from shelftwin.twin.planning.collision import BOX, FIXED, TOUCH, clearance_of, the
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Scene

SINKING = 0.0025  # m by which a measured pose may put the box inside its board


class Overlap(NamedTuple):
    row: int
    part: str
    depth: float  # m
    underneath: bool  # the box has sunk into the part from above


def overlaps(scene: Scene, positions: Array, quats_wxyz: Array) -> Iterator[Overlap]:
    """Each place where the box is inside a fixture or the floor, in the order of the poses."""
    clearance = clearance_of(scene, 0.0)
    pairs = clearance.proximity(np.zeros((len(positions), 2, 7)), positions, quats_wxyz)
    counts = (np.sort(clearance.movers[pairs.geoms]) == (FIXED, BOX)).all(axis=1)
    for k in np.flatnonzero(counts & (pairs.distances < 0)).tolist():
        row = int(pairs.waypoints[k])
        underneath = pairs.points[k, 2] < positions[row, 2] and abs(pairs.normals[k, 2]) > 0.9
        yield Overlap(row, clearance.parts(pairs, k)[1], -pairs.distances[k], bool(underneath))


def check_place(scene: Scene, pose: Pose, margin: float, end: str) -> None:
    """Refuse a pose that is far off, under too low a board, inside something, or on nothing."""
    longest = (
        coarse_model.LONGEST + coarse_model.WRIST_TO_FLANGE + scene.handle.reach + scene.box.size[1]
    )
    away = np.linalg.norm(coarse_model.shoulders(scene) - pose.position, axis=1).max()
    if away > longest:
        raise Refusal(f"the {end} is out of reach, {away:.2f} m from a shoulder")
    support = scene.support(pose)
    if support is not None:
        _check_headroom(scene, pose, margin, end)
    for overlap in overlaps(scene, pose.position[None], pose.quat_wxyz[None]):
        if not overlap.underneath or overlap.depth > SINKING:
            raise Refusal(f"at the {end} the box would be inside {the(overlap.part)}")
    if support is None:
        raise Refusal(f"at the {end} the box would rest on nothing; put it level on a board")


def _check_headroom(scene: Scene, pose: Pose, margin: float, end: str) -> None:
    height = float(np.abs(pose.rotation.as_matrix()[2]) @ scene.box.size)
    bottom = pose.position[2] - height / 2
    for board in scene.fixtures():
        over = (2 * np.abs(pose.position - board.position) <= board.size)[:2].all()
        gap = board.position[2] - board.size[2] / 2 - bottom
        if not (board.name.startswith("board") and over and 0 < gap < height + 2 * margin + 0.001):
            continue
        reason = (
            f"the box, at {1000 * height:.0f} mm, is too tall for the gap of {1000 * gap:.0f} mm "
            f"under {the(part_name(board.name))} at the {end}"
        )
        if gap - height > 4 * TOUCH:
            fitting = round(1000 * (gap - height) / 3) / 1000
            reason += f", with a margin of {margin:g} m above and below; {fitting:g} m would fit"
        raise Refusal(reason)

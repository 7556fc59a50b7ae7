"""For a task that was refused, the nearest one that works."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Pose
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.gmm.decomposition import Decomposition, heading
from shelftwin.twin.planning import coarse_model, grip_force
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.pregrasp import pregrasp_at
from shelftwin.twin.planning.search import solve
from shelftwin.twin.planning.styles import MENDABLE, STYLES, rank_styles
from shelftwin.twin.planning.waypoints import WaypointPath
from shelftwin.twin.scene.cell import Scene

Y_STEP, YAW_STEP = 0.02, 10  # m and degrees between the places that are tried
CLEAR = 0.002  # m of violation in the coarse model, up to which a place is worth a real try
HOLDS, RANKINGS, PLANS = 4, 40, 2  # the most places to try, with each costlier test
_SQUARED = [style for style in STYLES if style.square and not style.follow]


@dataclass(frozen=True, eq=False)
class Place:
    """A pose, and how a user would type it; None if it is the one that was asked for."""

    pose: Pose
    text: str | None = None


def nearest_task(
    decomposition: Decomposition, scene: Scene, start: Pose, goal: Pose, margin: float
) -> tuple[Place, Place] | None:
    """A start and goal near these that was really planned, if a short search finds one."""
    first = next(_holdable(scene, _places_near(scene, start, margin), margin), None)
    if first is None:
        return None

    def looks_open(place: Place) -> bool:
        ranked = rank_styles(decomposition, scene, first.pose, place.pose, margin, _SQUARED)
        return min(each.violation for each in ranked) < MENDABLE

    goals = [p for p in _places_near(scene, goal, margin) if p.text or first.text]
    spread = goals[: RANKINGS // 2] + goals[RANKINGS // 2 :: max(1, len(goals) // RANKINGS * 2)]
    for last in islice(_holdable(scene, filter(looks_open, spread), margin), PLANS):
        with suppress(Refusal):
            found = solve(decomposition, scene, first.pose, last.pose, margin, 0.1).candidate
            grip_force.strongest_squeeze(scene, *grip_force.holding_torques(found.iterate))
            return first, last
    return None


def _holdable(
    scene: Scene, places: Iterator[Place] | list[Place], margin: float
) -> Iterator[Place]:
    for place in islice(places, HOLDS):
        with suppress(Refusal):
            pregrasp_at(scene, place.pose, margin, "place")
            yield place


def _places_near(scene: Scene, pose: Pose, margin: float) -> list[Place]:
    """`pose` itself, then the shelf's places that pass the coarse model, nearest first."""
    shelf, yaw = scene.shelf, np.degrees(heading(pose))
    side = min(max(0.0, shelf.length - scene.box.size[1]) / 2, 1.5)
    ys = Y_STEP * np.arange(-(side // Y_STEP), side // Y_STEP + 1)
    yaws = np.unique(np.linspace(0, round(yaw), int(abs(yaw) // YAW_STEP) + 2).round())
    grid = np.array(list(product(range(len(shelf.levels)), ys, yaws)))
    x = np.zeros((len(grid), 6))
    x[:, 0], x[:, 1], x[:, 5] = shelf.front + shelf.inset, grid[:, 1], np.radians(grid[:, 2])
    x[:, 2] = np.take(shelf.levels, grid[:, 0].astype(int)) + scene.box.size[2] / 2
    violations = coarse_model.violations(
        WaypointPath.carrying(scene, Rotation.identity(), x), margin, 0 * x[:, 0]
    )
    asked = np.array([*pose.position, 0.0, 0.0, np.radians(yaw)])
    order = np.argsort(np.linalg.norm((x - asked) * IN_METRES, axis=1), kind="stable")
    clear = grid[order[violations[order] < CLEAR]]
    chosen = [(int(level) + 1, y, turn) for level, y, turn in clear]
    places = [Place(scene.place(*each), "{},{:.2f},{:g}".format(*each)) for each in chosen]
    return [Place(pose), *places]

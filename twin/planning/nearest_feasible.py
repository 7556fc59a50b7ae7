"""For a task that was refused: the nearest one that works, or a handle or a margin that would."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.gmm.coordinates import LEVER
from shelftwin.gmm.decomposition import Decomposition, heading
from shelftwin.twin.planning import coarse_model, grip_force
from shelftwin.twin.planning.grasp_set import PITCHES, grasps_for
from shelftwin.twin.planning.grasping import can_hold, holds
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.pregrasp import LEAST_ROOM
from shelftwin.twin.planning.search import ROUNDS, solve
from shelftwin.twin.planning.styles import ends_of, hopeful_styles
from shelftwin.twin.planning.waypoints import so3_exp
from shelftwin.twin.scene.cell import Handle, Scene

Y_STEP, YAW_STEP = 0.02, 10  # m and degrees between the places that are tried
DEPTHS = (0.0, -0.04, 0.06)  # m further in than the usual place on a surface
FURTHEST = 1.2  # m along a surface, to either side of the place that was asked for
CLEAR = 0.002  # m of violation in the coarse model, up to which a place is worth a real try
LEAST_MOVE = (0.1, 0.2)  # m: a move that is suggested has half the length asked for, within these
STARTS, GOALS, PLANS = 4, 24, 3  # the most places to try
_EVEN_PITCHES = int((PITCHES[:, 0] == PITCHES[:, 1]).sum())
_ONE_ROUND = 1 / ROUNDS


def nearest_task(
    decomposition: Decomposition, scene: Scene, task: tuple[Pose, Pose], margin: float
) -> tuple[Pose, Pose] | None:
    """A start and goal near these that was really planned, if a short search finds one."""
    start, goal = task
    scene = replace(scene, planner=replace(scene.planner, margin=margin))
    starts = (pose for pose in islice(_places_near(scene, start), STARTS) if can_hold(scene, pose))
    if (first := next(starts, None)) is None:
        return None
    least = np.clip(np.linalg.norm(goal.position - start.position) / 2, *LEAST_MOVE)

    def looks_open(last: Pose) -> bool:
        is_new = first is not start or last is not goal
        if is_new and np.linalg.norm(last.position - first.position) >= least:
            with suppress(Refusal):
                hold = next(holds(scene, [first, last], margin))
                ends = ends_of(scene, first, hold.poses[1], hold.grasp)
                styles = hopeful_styles(decomposition, scene, ends, hold.grasp, margin)
                return first is not start or next(styles, None) is not None
        return False

    for last in islice(filter(looks_open, _places_near(scene, goal)), PLANS):
        with suppress(Refusal):
            solve(decomposition, scene, (first, last), margin, _ONE_ROUND)
            return first, last
    return None


def working_handle(
    decomposition: Decomposition, scene: Scene, task: tuple[Pose, Pose], margin: float
) -> Handle | None:
    """One of a few simple handles with which the task was really planned: a firm grip if any."""
    thin = None
    for handle in _other_handles(scene):
        with suppress(Refusal):
            found = solve(decomposition, replace(scene, handle=handle), task, margin, _ONE_ROUND)
            statics = grip_force.statics(found.candidate.iterate)
            if statics.most >= grip_force.THIN_SAFETY * statics.load.need():
                return handle
            thin = thin or handle
    return thin


def working_margin(
    decomposition: Decomposition, scene: Scene, task: tuple[Pose, Pose], margin: float
) -> float | None:
    """A third of the margin, if the task was really planned with that."""
    if (less := round(margin / 3, 3)) >= LEAST_ROOM:
        with suppress(Refusal):
            solve(decomposition, scene, task, less, _ONE_ROUND)
            return less
    return None


def _other_handles(scene: Scene) -> Iterator[Handle]:
    """A low plate; a reach past half the box; and plates set at an angle or to the side."""
    (length, thickness, height), (depth, _, tallest) = scene.handle.size, scene.box.size
    low = height if height < tallest - 0.015 else round(max(tallest - 0.03, tallest / 2), 3)
    size = (min(length, 0.08), thickness, low)
    shapes = [(0.08, 0.0, 0.0), (max(0.08, round(depth / 2 + 0.02, 3)), 0.0, 0.0)]
    for shape in dict.fromkeys([*shapes, (0.05, 0.0, 60.0), (0.05, 0.06, 0.0)]):
        with suppress(InputError):
            if (handle := Handle(size, *shape)) != scene.handle:
                yield handle


def _places_near(scene: Scene, pose: Pose) -> Iterator[Pose]:
    """`pose` itself, then places that pass the coarse model: nearest first, and ever sparser."""
    yield pose
    names, rows = [], []
    for surface in scene.surfaces()[:-1] or scene.surfaces():
        skew = math.degrees(math.remainder(heading(pose) - surface.heading, math.pi))
        yaws = np.unique(np.linspace(0, round(skew), int(abs(skew) // YAW_STEP) + 2).round())
        middle = round(surface.to_local(pose.position[:2])[1].clip(*surface.extent[:, 1]) / Y_STEP)
        ys = Y_STEP * (middle + np.arange(-FURTHEST // Y_STEP, FURTHEST // Y_STEP + 1))
        local = np.array(list(product(DEPTHS, ys, yaws)))
        xy = surface.to_world(local[:, :2])
        under = surface.to_world(
            local[:, None, :2] + np.multiply(scene.box.size[:2], [[-0.35], [0.35]])
        )
        on = surface.covers(under).all(axis=1)
        z, turn = np.full(len(xy), surface.height + scene.box.size[2] / 2), np.radians(local[:, 2])
        away = np.linalg.norm(np.column_stack([xy, z]) - pose.position, axis=1)
        away = np.hypot(away, LEVER * (turn - math.radians(skew))) + np.abs(local[:, 0])
        rows.append(np.column_stack([away, xy, z, surface.heading + turn, local])[on])
        names += [surface.name] * len(rows[-1])
    table = np.vstack(rows)
    clear = np.flatnonzero(_passes(scene, table[:, 1:4], table[:, 4]))
    order = clear[np.argsort(table[clear, 0], kind="stable")]
    ranks = np.unique(np.geomspace(1, max(len(order), 1), GOALS).astype(int) - 1)
    for k in order[ranks[: len(order)]]:
        x, y, yaw = table[k, 5:].round(6).tolist()
        yield scene.place(names[k], y, yaw, x)


def _passes(scene: Scene, positions: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """Whether the coarse model holds an upright box at each place, in its best grasp of a pitch."""
    grasps = grasps_for(scene, Pose(np.zeros(3)))
    model = coarse_model.model_of(scene, scene.planner.margin)
    rotations, passed = so3_exp(np.outer(headings, [0, 0, 1])), np.zeros(len(positions), bool)
    for family in range(0, _EVEN_PITCHES, 3):
        k = int(np.where(grasps.families == family, grasps.costs, np.inf).argmin())
        where = positions[~passed], rotations[~passed], np.zeros((~passed).sum())
        passed[~passed] = coarse_model.violations(model, grasps.carried[k : k + 1], *where) < CLEAR
    return passed

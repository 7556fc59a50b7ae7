"""The grasps that a box's shape allows, and what each costs, before any cell is looked at."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from shelftwin.controllers.arm.gen3 import GRAVITY
from shelftwin.controllers.grasp import SIDES, Grasp
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.planning import coarse_model, grip_force
from shelftwin.twin.planning.collision import wrist_distances
from shelftwin.twin.planning.solids import Robot, robot_of
from shelftwin.twin.planning.waypoints import Indices, matrix_of, so3_exp
from shelftwin.twin.scene.cell import Box, Scene

# Of the left and the right handle; positive is from above. At a yaw, one arm has to stretch while
# the other is deep in the shelf, so one alone may be pitched.
_BOTH, _ONE = (0, 10, -10, 20, -20, 32, 45, 60, 75, 90), (-6, -12, -18, -25, -33, -42, 20, 40)
PITCHES = np.radians([*((p, p) for p in _BOTH), *((p, 0) for p in _ONE), *((0, p) for p in _ONE)])
OPENING = 0.03  # m from the plates to the box, that a grasp should leave room for
HEIGHTS = np.array([0, 1, 2, 3, -1]) / 3  # shares of the way from the box's centre to its top
INSET = 0.015  # m that a plate's centre keeps from the edges of the box's side
# From the wrists to the box, in m: for one that is 5 mm and 4° from its place, and the least.
WRIST_GAP, LEAST_WRIST_GAP = 0.012, 0.005
SHORTENINGS = (0.015, 0.03, 0.045, 0.065, 0.09, 0.12, 0.16)  # m nearer the arms, to gain reach
_STEP = 0.003  # m between the places that are tried along the side
# What costs 1: in rad and m, and as a share by which the squeeze falls short of grip.safety.
PITCH_SCALE, OFFSET_SCALE, WRIST_SCALE, WEAKNESS_SCALE = 0.6, 0.06, 0.006, 0.25
LAST_RESORT = 20.0  # the cost of the other pair of sides, and of a grip that is likely to slip


@dataclass(frozen=True, eq=False)
class GraspSet:
    """G grasps. Those of one family have the same sides and pitch, and differ only in place."""

    grasps: Grasp  # stacked: (G, 2, 3) and (G, 2, 3, 3)
    costs: Array
    families: Indices
    carried: Array  # from `coarse_model.carried_solids`
    opened: Array  # the same, with the handles off the box by `OPENING`

    def __getitem__(self, k: int) -> Grasp:
        return Grasp(self.grasps.positions[k].copy(), self.grasps.rotations[k].copy())


def grasps_for(scene: Scene, pose: Pose) -> GraspSet:
    """For the box with that face up: on either pair of upright sides, from either end."""
    up = matrix_of(pose)[2]
    axis = int(np.abs(up).argmax())
    upward = axis, float(np.sign(up[axis]))
    return _grasp_set(robot_of(scene), scene.box, (scene.grip.safety, scene.grip.cap), upward)


@lru_cache(maxsize=32)
def _grasp_set(
    robot: Robot, box: Box, grip: tuple[float, float], upward: tuple[int, float]
) -> GraspSet:
    up = upward[1] * np.eye(3)[upward[0]]
    sides = [np.eye(3)[axis] for axis in (1, 0, 2) if axis != upward[0]]
    columns = []
    for pair, left in enumerate(sides):
        frame = np.column_stack([np.cross(left, up), left, up])
        size = np.abs(frame.T) @ box.size
        level, pitches, gaps = _places(robot, size)
        costs = _costs(robot, box, size, grip, level, pitches, gaps) + pair * LAST_RESORT
        for end, turned in enumerate((frame, frame * [-1, -1, 1])):
            families = pitches + len(PITCHES) * (2 * pair + end)
            columns.append((level.positions @ turned.T, turned @ level.rotations, costs, families))
    positions, rotations, costs, families = map(np.concatenate, zip(*columns, strict=True))
    grasps = Grasp(positions, rotations)
    opened = Grasp(positions + OPENING * np.reshape(SIDES, (2, 1)) * rotations[..., 1], rotations)
    solids = [coarse_model.carried_solids(robot, box.size, each) for each in (grasps, opened)]
    return GraspSet(grasps, costs, families, *solids)


def _places(robot: Robot, size: Array) -> tuple[Grasp, Indices, Array]:
    """Grasps along y on a level box, each one's index in `PITCHES`, and its wrists' gap.

    For each pitch and height: as near the centre as the wrists allow, and some way short of that.
    """
    reach = np.maximum(size / 2 - INSET, size / 4)
    backs = np.arange(0.0, reach[0], _STEP)
    pitches, heights = np.array(list(product(range(len(PITCHES)), range(len(HEIGHTS))))).T

    def grasps(rows: Indices, steps: Indices) -> Grasp:
        positions = np.empty((len(rows), 2, 3))
        positions[..., 0] = -backs[steps, None]
        positions[..., 1] = np.multiply(SIDES, size[1] + robot.arms[0].handle_size[1]) / 2
        positions[..., 2] = reach[2] * HEIGHTS[heights[rows], None]
        rotations = so3_exp(np.outer(PITCHES, [0.0, 1.0, 0.0])).reshape(-1, 2, 3, 3)
        return Grasp(positions, rotations[pitches[rows]])

    rows, chosen = np.arange(len(pitches)), set()
    for gap in (WRIST_GAP, LEAST_WRIST_GAP):
        low, high = np.zeros_like(rows), np.full(len(rows), len(backs) - 1)
        while (low < high).any():  # bisect for the first step back that leaves that gap
            middle = (low + high) // 2
            clear = wrist_distances(robot, size, grasps(rows, middle)) >= gap
            low, high = (
                np.where(clear, low, np.minimum(middle + 1, high)),
                np.where(clear, middle, high),
            )
        for shortening in (0.0, *SHORTENINGS) if gap == WRIST_GAP else (0.0,):
            steps = np.minimum(high + round(shortening / _STEP), len(backs) - 1)
            chosen |= set(zip(rows.tolist(), steps.tolist(), strict=True))
    rows, steps = np.array(sorted(chosen)).T
    found = grasps(rows, steps)
    return found, pitches[rows], wrist_distances(robot, size, found)


def _costs(
    robot: Robot,
    box: Box,
    size: Array,
    grip: tuple[float, float],
    grasps: Grasp,
    pitches: Indices,
    gaps: Array,
) -> Array:
    arm, (safety, cap), middles = robot.arms[0], grip, grasps.positions.mean(axis=1)
    radii = grip_force.patch_radii(size, arm.handle_size, grasps)
    need = grip_force.squeeze_need(box, GRAVITY, GRAVITY * middles[:, 0] / radii)
    wrists, _ = coarse_model.wrist_poses(robot, *grasps)
    lever = np.linalg.norm((grasps.positions - wrists)[0, 0, ::2])  # of the squeeze, on the wrist
    most = min(cap, grip_force.HOLDING_TORQUE * arm.limits.torque[5] / max(float(lever), 1e-3))
    return (
        (np.abs(PITCHES).max(axis=1) + np.ptp(PITCHES, axis=1))[pitches] / PITCH_SCALE
        + np.linalg.norm(middles, axis=1) / OFFSET_SCALE
        + np.maximum(0.0, WRIST_GAP - gaps) / WRIST_SCALE
        + np.maximum(0.0, safety * need / most - 1) / WEAKNESS_SCALE
        + LAST_RESORT * (grip_force.least_safety(safety) * need > most)
        + 5 * LAST_RESORT * (gaps < LEAST_WRIST_GAP)
    )

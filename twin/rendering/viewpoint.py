"""Where to stand to watch the cell: all of it in the frame, and the box hidden least."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.model.geoms import SOLID_GROUP
from shelftwin.twin.model.mjcf import FIELD_OF_VIEW_DEG
from shelftwin.twin.scene.cell import Scene

_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)), dtype=float)
# Azimuth and elevation in degrees, the best-looking first.
_DIRECTIONS = [(side * a, e) for a in (52, 60, 42, 25, 10) for e in (-18, -26) for side in (1, -1)]
_RAISED = (0.0, 0.0, 0.8)  # m from its base, where an arm may rise to while it carries the box
_ARM_RADIUS = 0.08  # m
_RANGE = np.array([1.3, 0.6, 1.3])  # m from a base, beyond which the shelf may leave the frame
_RANGE_ALL_ROUND = np.array([1.1, 0.8, 1.0])  # m, likewise for other furniture
_FILL = 0.93  # of the frame
_SAMPLES = 12


@dataclass(frozen=True)
class View:
    """A view that looks at `lookat` (3,) from `distance`; angles in degrees."""

    lookat: Array
    distance: float
    azimuth: float
    elevation: float

    @property
    def position(self) -> Array:
        return self.lookat - self.distance * _axes(self.azimuth, self.elevation)[2]

    @property
    def eye(self) -> Pose:
        """Its optical frame."""
        axes = _axes(self.azimuth, self.elevation).T * (1, -1, 1)
        return Pose.of(self.position, Rotation.from_matrix(axes))


def half_picture(aspect: float) -> Array:
    """(2,) x/z and y/z at the corner of a frame that is `aspect` times as wide as high."""
    return math.tan(math.radians(FIELD_OF_VIEW_DEG) / 2) * np.array([aspect, 1.0])


def choose_view(
    scene: Scene, aspect: float, qpos: Array | None = None, moved: ArrayLike = 0
) -> View:
    """A view for frames `aspect` times as wide as high, of the motion `qpos` (N, nq) if known.

    `moved` is the index of the box to keep in sight: one, or one for each row.
    """
    points, ahead = _cell_points(scene), _heading_deg(scene)
    if qpos is None:
        raised = [arm.base.position + arm.base.rotation.apply(_RAISED) for arm in scene.arm_pair()]
        azimuth, elevation = _DIRECTIONS[0]
        return _fit(np.vstack([points, *raised]), aspect, ahead + azimuth, elevation)
    model, rows = compile_model(scene), np.linspace(0, len(qpos) - 1, _SAMPLES, dtype=int)
    states = [mujoco.MjData(model) for _ in rows]
    for state, row in zip(states, qpos[rows], strict=True):
        state.qpos[: len(row)] = row
        mujoco.mj_kinematics(model, state)
    bodies = np.vstack([state.geom_xpos[model.geom_bodyid > 0] for state in states])
    bodies = bodies.clip(points.min(axis=0) - 1, points.max(axis=0) + 1)  # a lost box may fly far
    points = np.vstack([points, np.add(bodies, [0.0, 0.0, _ARM_RADIUS])])
    views = [_fit(points, aspect, ahead + azimuth, tilt) for azimuth, tilt in _DIRECTIONS]
    boxes = box_geoms(model)[np.broadcast_to(moved, len(qpos))[rows]]
    seen = [
        np.mean([_seen(model, *each, view.position) for each in zip(states, boxes, strict=True)])
        for view in views
    ]
    return next(view for view, share in zip(views, seen, strict=True) if share >= 0.75 * max(seen))


def box_geoms(model: mujoco.MjModel) -> NDArray[np.intp]:
    """The solid geom of each box, in the order of `qpos`."""
    bodies = model.jnt_bodyid[model.jnt_type == mujoco.mjtJoint.mjJNT_FREE]
    return np.flatnonzero(np.isin(model.geom_bodyid, bodies) & (model.geom_group == SOLID_GROUP))


def _heading_deg(scene: Scene) -> float:
    """The way that the pair of arms faces, with the left one on its left."""
    x, y, _ = np.subtract(scene.arms.left, scene.arms.right)
    return math.degrees(math.atan2(-x, y))


def _cell_points(scene: Scene) -> Array:
    """The corners of the bases and of the furniture, as far as they are near the arms."""
    bases = np.array([scene.arms.left, scene.arms.right])
    feet = bases[:, None] + _ARM_RADIUS * _CORNERS * (1, 1, 0)
    furniture = {surface.part for surface in scene.surfaces()}
    corners = [
        fixture.corners
        for fixture in scene.fixtures()
        if fixture.kind != "obstacle" or fixture.part in furniture
    ]
    points = np.vstack([*feet, *corners, scene.place(1).position])
    reach = _RANGE if scene.shelf is not None else _RANGE_ALL_ROUND
    return points.clip(bases.min(axis=0) - reach, bases.max(axis=0) + reach)


def _axes(azimuth_deg: float, elevation_deg: float) -> Array:
    """The camera's right, up and forward directions, as rows."""
    turn, tilt = math.radians(azimuth_deg), math.radians(elevation_deg)
    right = np.array([math.sin(turn), -math.cos(turn), 0.0])
    forward = np.array([math.cos(turn), math.sin(turn), math.tan(tilt)]) * math.cos(tilt)
    return np.array([right, np.cross(right, forward), forward])


def _fit(points: Array, aspect: float, azimuth_deg: float, elevation_deg: float) -> View:
    """The nearest view from this direction that holds all `points` (N, 3)."""
    axes = _axes(azimuth_deg, elevation_deg)
    local = points @ axes.T
    across, depth = local[:, :2], local[:, 2:]
    slopes = _FILL * half_picture(aspect)
    # Each side of the view's pyramid is pushed in until it touches a point.
    high, low = (across - slopes * depth).max(axis=0), (across + slopes * depth).min(axis=0)
    eye_depth = ((low - high) / (2 * slopes)).min()
    lookat = np.append((high + low) / 2, depth.mean()) @ axes
    return View(lookat, float(depth.mean() - eye_depth), azimuth_deg, elevation_deg)


def _seen(model: mujoco.MjModel, data: mujoco.MjData, geom: int, eye: Array) -> float:
    """The share of the box's eight octants that nothing hides from `eye`."""
    box = data.geom(geom)
    solids = (np.arange(mujoco.mjNGROUP) == SOLID_GROUP).astype(np.uint8)
    targets = box.xpos + (0.6 * _CORNERS * model.geom_size[box.id]) @ box.xmat.reshape(3, 3).T
    hit, count = np.zeros(1, dtype=np.int32), 0
    for target in targets:
        mujoco.mj_ray(model, data, eye, target - eye, solids, True, -1, hit)
        count += int(hit[0] == box.id)
    return count / len(targets)

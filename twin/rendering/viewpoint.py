"""Where to stand to watch the cell: all of it in the frame, and the box hidden least."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import mujoco
import numpy as np

from shelftwin.core.poses import Array
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.model.geoms import SOLID_GROUP
from shelftwin.twin.model.mjcf import FIELD_OF_VIEW_DEG
from shelftwin.twin.scene.cell import Scene

_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)), dtype=float)
# Azimuth and elevation in degrees, the best-looking first.
_DIRECTIONS = [(side * a, e) for a in (52, 60, 42, 25, 10) for e in (-18, -26) for side in (1, -1)]
_ARM_HEIGHT = 0.8  # m above its base, that an arm may rise to while it carries the box
_ARM_RADIUS = 0.08  # m
_RANGE = np.array([1.3, 0.6, 1.3])  # m from a base, beyond which the shelf may leave the frame
_FILL = 0.93  # of the frame
_SAMPLES = 12


@dataclass(frozen=True)
class View:
    """A MuJoCo free camera: it looks at `lookat` (3,) from `distance`; angles in degrees."""

    lookat: Array
    distance: float
    azimuth: float
    elevation: float

    @property
    def position(self) -> Array:
        return self.lookat - self.distance * _axes(self.azimuth, self.elevation)[2]


def choose_view(scene: Scene, aspect: float, qpos: Array | None = None) -> View:
    """A view for frames `aspect` times as wide as high, of the motion `qpos` (N, 21) if known."""
    bases = np.array([arm.base.position for arm in scene.arm_pair()])
    points = _cell_points(scene, bases)
    if qpos is None:
        points = np.vstack([points, np.add(bases, [0.0, 0.0, _ARM_HEIGHT])])
        return _fit(points, aspect, *_DIRECTIONS[0])
    model = compile_model(scene)
    states = [mujoco.MjData(model) for _ in range(_SAMPLES)]
    for state, row in zip(states, np.linspace(0, len(qpos) - 1, _SAMPLES, dtype=int), strict=True):
        state.qpos = qpos[row]
        mujoco.mj_kinematics(model, state)
    bodies = np.vstack([state.xpos[1:] for state in states])
    bodies = bodies.clip(points.min(axis=0) - 1, points.max(axis=0) + 1)  # a lost box may fly far
    points = np.vstack([points, np.add(bodies, [0.0, 0.0, _ARM_RADIUS])])
    views = [_fit(points, aspect, *direction) for direction in _DIRECTIONS]
    seen = [np.mean([_seen(model, state, view.position) for state in states]) for view in views]
    return next(view for view, share in zip(views, seen, strict=True) if share >= 0.75 * max(seen))


def _cell_points(scene: Scene, bases: Array) -> Array:
    """The corners of the bases and of the shelf."""
    feet = bases[:, None] + _ARM_RADIUS * _CORNERS * (1, 1, 0)
    shelf = [
        block.position + _CORNERS * block.size / 2
        for block in scene.fixtures()
        if not block.name.startswith("obstacle")
    ]
    return np.vstack([*feet, *shelf]).clip(bases.min(axis=0) - _RANGE, bases.max(axis=0) + _RANGE)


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
    slopes = _FILL * math.tan(math.radians(FIELD_OF_VIEW_DEG) / 2) * np.array([aspect, 1.0])
    # Each side of the view's pyramid is pushed in until it touches a point.
    high, low = (across - slopes * depth).max(axis=0), (across + slopes * depth).min(axis=0)
    eye_depth = ((low - high) / (2 * slopes)).min()
    lookat = np.append((high + low) / 2, depth.mean()) @ axes
    return View(lookat, float(depth.mean() - eye_depth), azimuth_deg, elevation_deg)


def _seen(model: mujoco.MjModel, data: mujoco.MjData, eye: Array) -> float:
    """The share of the box's eight octants that nothing hides from `eye`."""
    box = data.geom("box")
    solids = (np.arange(mujoco.mjNGROUP) == SOLID_GROUP).astype(np.uint8)
    targets = box.xpos + (0.6 * _CORNERS * model.geom_size[box.id]) @ box.xmat.reshape(3, 3).T
    hit, count = np.zeros(1, dtype=np.int32), 0
    for target in targets:
        mujoco.mj_ray(model, data, eye, target - eye, solids, True, -1, hit)
        count += int(hit[0] == box.id)
    return count / len(targets)

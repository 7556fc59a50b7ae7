"""The process that draws. `twin.rendering.process` starts it as a script, with `MUJOCO_GL` chosen.

It reads pickles on its input: first the arguments of `Painter`, then those of `Painter.paint` for
each frame. It answers the first with one byte, and each other with the frame's bytes.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
from contextlib import suppress
from itertools import pairwise

import mujoco
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

GOAL_COLOUR = (0.05, 0.70, 0.38)
PATH_COLOUR = (0.86, 0.08, 0.42)

_GOAL_FADE = 0.1  # m; as the box comes this near, the goal fades to an outline
_GRID_COLOUR = (0.47, 0.53, 0.62)
_GRID = np.linspace(-3.0, 3.0, 25)  # m
_SHADOW_COLOUR = np.array([0.32, 0.37, 0.45])
_SHADOW_HEIGHT = 0.001  # m; just enough to be drawn over the floor and its grid
_GLOW = 1000.0  # a nearly black part that glows this much keeps its colour in any light
_FLATNESS = 1e-4  # a shadow keeps this much height, as GL cannot light a singular transform
_Geom = mujoco.mjtGeom


class Painter:
    """Draws the model in a given state. With `shadows`, they fall on all parts, and cost more."""

    def __init__(self, model: mujoco.MjModel, width: int, height: int, shadows: bool) -> None:
        model.vis.global_.offwidth, model.vis.global_.offheight = width, height
        if not shadows:
            model.vis.quality.shadowsize = 0
        self._model, self._data, self._shadows = model, mujoco.MjData(model), shadows
        self._renderer = mujoco.Renderer(model, height, width)
        self._scene = self._renderer.scene
        self._scene.flags[mujoco.mjtRndFlag.mjRND_SHADOW] = shadows
        self._scene.flags[mujoco.mjtRndFlag.mjRND_REFLECTION] = False
        self._path_width = max(1.0, height / 200)

    def paint(
        self,
        qpos: Array,
        eye: tuple[Array, Array, Array],
        depth: bool,
        marks: tuple[Array, Array, Array] | None,
    ) -> NDArray:
        """RGB bytes or, with `depth`, metres along the axis as float32.

        `eye` is the optical frame's position and axes, and the picture's edges as `_aim` takes
        them. `marks` is the moved box's position and size (6,), its goal (0 or 1, 7) and its path.
        """
        self._data.qpos[: len(qpos)] = qpos
        mujoco.mj_kinematics(self._model, self._data)
        mujoco.mj_camlight(self._model, self._data)
        self._renderer.update_scene(self._data)
        self._aim(*eye)
        if depth:
            self._renderer.enable_depth_rendering()
            return self._renderer.render()
        self._renderer.disable_depth_rendering()
        if not self._shadows:
            self._cast_shadows()
        if marks is not None:
            self._mark(*marks)
        return self._renderer.render()

    def _aim(self, position: Array, axes: Array, edges: Array) -> None:
        """`edges` is (2, 2): x/z and y/z at the top left corner, then at the bottom right."""
        for camera in self._scene.camera:
            (left, top), (right, bottom) = edges * camera.frustum_near
            camera.pos, camera.forward, camera.up = position, axes[:, 2], -axes[:, 1]
            camera.frustum_center, camera.frustum_width = (left + right) / 2, (right - left) / 2
            camera.frustum_top, camera.frustum_bottom = -top, -bottom
        headlight = self._scene.lights[0]
        headlight.pos, headlight.dir = position, axes[:, 2]

    def _cast_shadows(self) -> None:
        """Draw each part again, flattened onto the floor along the light.

        Without a graphics card, MuJoCo's own shadows cost several times the rest of the frame.
        """
        light = self._model.light_dir[0]
        flatten = np.eye(3) - (1 - _FLATNESS) * np.outer(light / light[2], [0, 0, 1])
        for part in self._scene.geoms[: self._scene.ngeom]:
            if part.type != _Geom.mjGEOM_PLANE:
                shadow = self._add(part.type, (*_SHADOW_COLOUR / _GLOW, 1.0))
                shadow.dataid, shadow.size, shadow.emission = part.dataid, part.size, _GLOW
                shadow.pos = flatten @ part.pos + (0.0, 0.0, _SHADOW_HEIGHT)
                shadow.mat = flatten @ part.mat

    def _mark(self, box: Array, goals: Array, path: Array) -> None:
        for goal in goals:
            self._mark_goal(box[:3], box[3:], goal)
        for step in pairwise(path):
            self._add_line(np.array(step), PATH_COLOUR, self._path_width)
        for place in _GRID:
            ends = np.array([[place, _GRID[0], 0.0], [place, _GRID[-1], 0.0]])
            ends[:, 2] = _SHADOW_HEIGHT / 2
            self._add_line(ends, _GRID_COLOUR, 1.0)
            self._add_line(ends[:, [1, 0, 2]].copy(), _GRID_COLOUR, 1.0)

    def _mark_goal(self, position: Array, size: Array, goal: Array) -> None:
        axes = np.empty(9)
        mujoco.mju_quat2Mat(axes, goal[3:])
        fill = 0.25 * min(np.linalg.norm(position - goal[:3]) / _GOAL_FADE, 1.0)
        for kind, opacity in ((_Geom.mjGEOM_BOX, fill), (_Geom.mjGEOM_LINEBOX, 1.0)):
            ghost = self._add(kind, (*GOAL_COLOUR, opacity))
            ghost.size = size / 2 + 0.001  # so the box can stand inside
            ghost.pos, ghost.mat, ghost.transparent = goal[:3], axes.reshape(3, 3), opacity < 1

    def _add_line(self, ends: Array, colour: tuple[float, ...], pixels: float) -> None:
        line = self._add(_Geom.mjGEOM_LINE, (*colour, 1.0))
        mujoco.mjv_connector(line, _Geom.mjGEOM_LINE, pixels, *ends)

    def _add(self, kind: int, rgba: tuple[float, ...]) -> mujoco.MjvGeom:
        geom = self._scene.geoms[self._scene.ngeom]
        self._scene.ngeom += 1
        mujoco.mjv_initGeom(geom, kind, np.zeros(3), np.zeros(3), np.eye(3).ravel(), np.array(rgba))
        geom.specular = 0.0
        return geom


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    frames = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a GL driver prints must not land among the pixels
    with suppress(EOFError, BrokenPipeError), frames:
        painter = Painter(*pickle.load(sys.stdin.buffer))
        frames.write(b"\0")
        while True:
            frames.flush()
            frames.write(painter.paint(*pickle.load(sys.stdin.buffer)).tobytes())


if __name__ == "__main__":
    main()

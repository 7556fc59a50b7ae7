"""Pictures of the cell for people: all of it, with the goal and the planned path."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.twin.rendering.process import Canvas, Frame, RenderError
from shelftwin.twin.rendering.viewpoint import View, choose_view, half_picture
from shelftwin.twin.scene.cell import Scene

__all__ = ["Frame", "RenderError", "Renderer", "spread_points"]

_PATH_POINTS = 120


class Renderer(Canvas):
    """Draws frames of `width` by `height` pixels. Nothing is opened before the first one.

    With `shadows` they fall on every part, not only on the floor, which is slow with no GPU.
    """

    _shows_cameras = True

    def __init__(
        self,
        scene: Scene,
        width: int = 800,
        height: int = 600,
        view: View | None = None,
        shadows: bool = False,
    ) -> None:
        super().__init__(scene, width, height, shadows=shadows)
        self._eye = (view or choose_view(scene, width / height)).eye
        self._edges = np.outer([-1, 1], half_picture(width / height))
        self._sizes = [box.size for box in scene.boxes()]

    def frame(
        self,
        qpos: ArrayLike,
        goal: Pose | None = None,
        path: PoseTrajectory | None = None,
        box: int = 0,
    ) -> Frame:
        """RGB, (height, width, 3), of a row of `qpos`, with the goal and the path of this `box`."""
        state = self._state(qpos)
        marks = (
            np.append(self.scene.layout.box_position(state, box), self._sizes[box]),
            np.empty((0, 7)) if goal is None else np.append(goal.position, goal.quat_wxyz)[None],
            np.empty((0, 3)) if path is None else spread_points(path, _PATH_POINTS),
        )
        return self._paint(state, self._eye, self._edges, marks=marks)


def spread_points(path: PoseTrajectory, count: int) -> Array:
    """`count` positions evenly spaced along `path`, (count, 3)."""
    steps = np.linalg.norm(np.diff(path.position, axis=0), axis=1)
    along = np.concatenate([[0.0], np.cumsum(steps)])
    wanted = np.linspace(0.0, along[-1], count)
    return np.column_stack([np.interp(wanted, along, column) for column in path.position.T])

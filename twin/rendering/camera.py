"""What a scene's camera sees, in colour and depth, through its own lens."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.rendering.mounting import mounted_pose, named_camera
from shelftwin.twin.rendering.process import LARGEST_SIDE, Canvas, Frame
from shelftwin.twin.scene.cell import Scene

_WIDEST = 2.5  # x/z; one pinhole picture cannot hold more of a fisheye's view, which is left black


class CameraRenderer(Canvas):
    """The pictures of the scene's camera `name`, or of its only one. Nothing is opened at first.

    Args:
        size: The pictures' width and height, if not the calibration's. The view stays the same.
        xml: A twin's model of the scene, to show its errors too.

    Attributes:
        intrinsics: Those of the pictures.
    """

    FAR = 10.0  # m; the depth of all that is farther, and of the sky

    def __init__(
        self,
        scene: Scene,
        name: str | None = None,
        size: tuple[int, int] | None = None,
        xml: str | None = None,
    ) -> None:
        self.camera = named_camera(scene, name)
        lens = self.camera.intrinsics
        self.intrinsics = lens if size is None else lens.resized(*size)
        width, height = _warp(self.intrinsics).size
        super().__init__(scene, width, height, xml)

    def colour(self, qpos: ArrayLike) -> Frame:
        """RGB, (height, width, 3), of a row of `qpos`."""
        pixels, blend = self._pinhole(qpos, depth=False), _warp(self.intrinsics).blend
        if blend is None:
            return pixels
        warped = blend @ pixels.reshape(-1, 3).astype(np.float32) + 0.5
        return warped.astype(np.uint8).reshape(self.intrinsics.height, self.intrinsics.width, 3)

    def depth(self, qpos: ArrayLike) -> NDArray[np.float32]:
        """(height, width) m along the optical axis, for the same pixels as `colour`."""
        metres, nearest = self._pinhole(qpos, depth=True), _warp(self.intrinsics).nearest
        if nearest is not None:  # a blend would put points in the air between near and far
            metres = np.append(metres, np.float32(self.FAR))[nearest]
        return np.minimum(metres, np.float32(self.FAR))

    def _pinhole(self, qpos: ArrayLike, depth: bool) -> NDArray:
        state = self._state(qpos)
        return self._paint(state, self._eye(state), _warp(self.intrinsics).edges, depth)

    def _eye(self, state: Array) -> Pose:
        if self.camera.on is None:
            return self.camera.pose
        data = mujoco.MjData(self._model)
        data.qpos[: len(state)] = state
        mujoco.mj_kinematics(self._model, data)
        return mounted_pose(self.camera, data)


class _Warp(NamedTuple):
    """The pinhole picture to draw, and how its pixels make the lens's, unless they are the same."""

    size: tuple[int, int]
    edges: Array  # (2, 2) x/z and y/z at its top left corner, then at its bottom right
    blend: csr_array | None = None
    nearest: NDArray[np.intp] | None = None  # -1 where there is none


@lru_cache(maxsize=4)
def _warp(lens: Intrinsics) -> _Warp:
    if lens.is_pinhole:
        corners = np.array([[0, 0], [lens.width, lens.height]]) - 0.5
        return _Warp(lens.size, lens.rays(corners))
    rays = lens.rays(np.dstack(np.meshgrid(np.arange(lens.width), np.arange(lens.height))))
    shown = (np.abs(rays) < _WIDEST).all(axis=2)
    focal = np.array([lens.fx, lens.fy])
    edges = np.array([rays[shown].min(axis=0) - 2 / focal, rays[shown].max(axis=0) + 2 / focal])
    span = edges[1] - edges[0]
    width, height = np.minimum(np.ceil(span * focal), LARGEST_SIDE).astype(int).tolist()
    places = (rays[shown] - edges[0]) / span * (width, height) - 0.5

    nearest = np.full(shown.shape, -1)
    nearest[shown] = np.rint(places).astype(int) @ (1, width)
    corner = np.floor(places).astype(int).clip(0, (width - 2, height - 2))
    x, y = (places - corner).T
    weights = np.column_stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y])
    columns = (corner @ (1, width))[:, None] + (0, 1, width, width + 1)
    starts = np.append(0, 4 * np.cumsum(shown))
    blend = csr_array(
        (weights.astype(np.float32).ravel(), columns.ravel(), starts), (shown.size, width * height)
    )
    return _Warp((width, height), edges, blend, nearest)

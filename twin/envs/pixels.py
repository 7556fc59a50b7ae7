"""`shelftwin/ShelfTransferPixels-v0`: the same task, seen through the scene's cameras."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.twin.envs.shelf_transfer import SceneLike, ShelfTransferEnv
from shelftwin.twin.envs.spaces import SENSED, observation_space
from shelftwin.twin.rendering.camera import CameraRenderer
from shelftwin.twin.rendering.viewpoint import choose_view, half_picture
from shelftwin.twin.scene.cell import Camera, Scene

_WIDTH, _HEIGHT = 320, 240  # of the camera that a scene with none is given


class ShelfTransferPixelsEnv(ShelfTransferEnv):
    """`ShelfTransferEnv` with a dict of pictures and vectors for its observation.

    Args:
        cameras: The names of those of the scene's cameras that are used; by default all.
        image_size: The pictures' width and height; by default those of each calibration.
        colour, depth: Which pictures each camera gives.
        **kwargs: As for `ShelfTransferEnv`.
    """

    def __init__(
        self,
        scene: SceneLike = None,
        *,
        cameras: str | Sequence[str] | None = None,
        image_size: tuple[int, int] | None = None,
        colour: bool = True,
        depth: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(scene, **kwargs)
        self._viewed = replace(self.scene, cameras=self.scene.cameras or (_overview(self.scene),))
        known = [camera.name for camera in self._viewed.cameras]
        self._names = [cameras] if isinstance(cameras, str) else list(cameras or known)
        if not (colour or depth):
            raise InputError("ask for colour or depth, or use shelftwin/ShelfTransfer-v0")
        if image_size is not None and np.shape(image_size) != (2,):
            raise InputError(f"image_size must be (width, height), not {image_size!r}")
        self._size, self._colour, self._depth = image_size, colour, depth

        parts = {"state": observation_space(), "proprioception": observation_space(SENSED)}
        for name, camera in self._cameras().items():
            shape = camera.intrinsics.height, camera.intrinsics.width
            if colour:
                parts[f"{name}_rgb"] = spaces.Box(0, 255, (*shape, 3), np.uint8)
            if depth:
                parts[f"{name}_depth"] = spaces.Box(0.0, camera.FAR, shape, np.float32)
        self.observation_space = spaces.Dict(parts)

    def close(self) -> None:
        self._close_cameras()
        super().close()

    def _observe(self) -> dict[str, NDArray]:
        state, qpos = super()._observe(), self.twin.data.qpos[: self.twin.layout.nq]
        seen = {"state": state, "proprioception": state[SENSED]}
        for name, camera in self._cameras().items():
            if self._colour:
                seen[f"{name}_rgb"] = camera.colour(qpos)
            if self._depth:
                seen[f"{name}_depth"] = camera.depth(qpos)
        return seen

    def _cameras(self) -> dict[str, CameraRenderer]:
        """They show the world as it truly is, so an episode in another world gets new ones."""
        xml = self.twin.xml
        if xml not in self._cameras_by_xml:
            self._close_cameras()
            self._cameras_by_xml[xml] = {
                name: CameraRenderer(self._viewed, name, self._size, xml) for name in self._names
            }
        return self._cameras_by_xml[xml]

    def _close_cameras(self) -> None:
        while self._cameras_by_xml:
            for camera in self._cameras_by_xml.popitem()[1].values():
                camera.close()

    @cached_property
    def _cameras_by_xml(self) -> dict[str, dict[str, CameraRenderer]]:
        return {}


def _overview(scene: Scene) -> Camera:
    """A camera with the whole cell in view, where a video's stands."""
    eye = choose_view(scene, _WIDTH / _HEIGHT).eye
    focal = _HEIGHT / 2 / half_picture(1.0)[1]
    lens = Intrinsics(_WIDTH, _HEIGHT, focal, focal, (_WIDTH - 1) / 2, (_HEIGHT - 1) / 2)
    return Camera(
        "overview", lens, tuple(eye.position), tuple(eye.rotation.as_euler("xyz", degrees=True))
    )

"""Looking at the cell, again and again: through a real camera, or through the twin's."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm import gen3
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Pose, frozen_array
from shelftwin.perception.libraries import require_extra
from shelftwin.perception.locate import locate, merge, tagged_boxes
from shelftwin.perception.pictures import Picture
from shelftwin.perception.sighting import Sighting
from shelftwin.perception.sources import Source, Still, open_source
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.perturbed import perturbed_xml
from shelftwin.twin.rendering.camera import CameraRenderer
from shelftwin.twin.rendering.mounting import named_camera
from shelftwin.twin.scene.cell import Scene

TWIN = "twin"


class Observer:
    """Finds the scene's tagged boxes whenever it is asked to `look`.

    Args:
        source: "twin" for the rendered camera; a picture, a folder, a device or a stream's address;
            or any object whose `read()` returns a picture.
        camera: The name of the scene's camera. By default the only one; in the twin, all of them.
        world: How the twin that is pictured differs from the scene.

    Attributes:
        cameras: Those of the scene that it looks through.
        live: Whether a second look can show anything new. It cannot with a single picture.
    """

    def __init__(
        self,
        scene: Scene,
        source: FilePath | int | Source,
        camera: str | None = None,
        world: ModelError | None = None,
    ) -> None:
        require_extra()
        tagged_boxes(scene)
        self.scene, self._sources = scene, dict[str, Source]()
        self._twin = _TwinState(scene, world)
        if source == TWIN:
            every = [each.name for each in scene.cameras]
            for name in every if camera is None and every else [camera]:
                self._sources[named_camera(scene, name).name] = self._twin.camera(name)
        else:
            chosen = named_camera(scene, camera)
            if isinstance(source, str | int | os.PathLike):
                source = open_source(source, chosen.intrinsics.size)
            self._sources[chosen.name] = source
        self.cameras = [named_camera(scene, name) for name in self._sources]
        self.live = not isinstance(source, Still)

    def look(
        self, joints: ArrayLike | None = None, boxes: Mapping[str, Pose] | None = None
    ) -> Sighting:
        """Take a picture, and locate the boxes in it.

        Args:
            joints: (2, 7) rad. A wrist camera needs them. Without, the twin's arms are at home.
            boxes: The true poses by name, which serve only to draw the twin's picture. Items that
                are not named are drawn at their places.
        """
        self._twin.place(joints, boxes or {})
        return merge(
            [locate(each.read(), self.scene, name, joints) for name, each in self._sources.items()]
        )

    def close(self) -> None:
        for renderer in self._twin.renderers:
            renderer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _TwinState:
    """The true state, from which the twin's cameras take their pictures."""

    def __init__(self, scene: Scene, world: ModelError | None) -> None:
        self._places = scene.item_poses() or {scene.box.name: scene.place(1)}
        self._scene = scene.moving(next(iter(self._places))) if scene.items else scene
        self._world, self.renderers = world or ModelError(), list[CameraRenderer]()
        self.place(None, {})

    def camera(self, name: str | None) -> Source:
        xml = perturbed_xml(self._scene, self._world, None)
        self.renderers.append(CameraRenderer(self._scene, name, xml=xml))
        return _Rendered(self, self.renderers[-1])

    def place(self, joints: ArrayLike | None, boxes: Mapping[str, Pose]) -> None:
        poses = [boxes.get(box.name, self._places[box.name]) for box in self._scene.boxes()]
        self.qpos = self._scene.layout.rows(
            frozen_array("joints", [gen3.HOME] * 2 if joints is None else joints, (2, 7)),
            *(np.concatenate([pose.position, pose.quat_wxyz]) for pose in poses),
        )


class _Rendered:
    def __init__(self, state: _TwinState, renderer: CameraRenderer) -> None:
        self._state, self._renderer = state, renderer

    def read(self) -> Picture:
        return self._renderer.colour(self._state.qpos)

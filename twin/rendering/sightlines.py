"""Which tags the cameras can see, and where the arms should stand so that they see the most."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import mujoco
import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import CORNERS
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.model.geoms import SOLID_GROUP
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.rendering.mounting import compose, mounted_pose
from shelftwin.twin.scene.cell import Camera, Scene

# On a tag of edge 1: its corners with some white border, the middles of its sides, and its centre.
_POINTS = 1.15 * np.vstack([CORNERS, (CORNERS + np.roll(CORNERS, 1, axis=0)) / 2, np.zeros(3)])
_LEAST_FACING = 0.35  # the cosine of 70° between the line of sight and the tag's normal
_RIM = 0.02  # of the picture, left for the errors of a placement
_NEAREST = 0.02  # m; a camera's own housing is nearer
_ARM_GROUP = SOLID_GROUP + 1
_NOWHERE = np.array([0.0, 0.0, -10.0, 1.0, 0.0, 0.0, 0.0])
_ROOM = 0.03  # m around the arms
_TRIES, _FARTHEST = 1500, np.radians(75.0)  # in any joint: cables hang on the arms


class Sightlines:
    """Rays from a scene's `cameras` to its boxes' tags. A box that is given no pose is absent."""

    def __init__(self, scene: Scene, cameras: Sequence[Camera]) -> None:
        self._scene = scene.moving(scene.items[0].name) if scene.items else scene
        self._boxes, self._cameras = {box.name: box for box in self._scene.boxes()}, cameras
        self._model = model = compile_model(self._scene)
        for geom in np.flatnonzero(model.geom_group == SOLID_GROUP):
            if model.geom(geom).name.startswith(tuple(f"{arm}/" for arm in gen3.ARM_NAMES)):
                model.geom_group[geom] = _ARM_GROUP
        self._data = mujoco.MjData(model)

    def hidden(self, poses: Mapping[str, Pose], joints: Array | None = None) -> set[str]:
        """The tagged boxes that no camera sees: with the arms at `joints` (2, 7), or anywhere."""
        if joints is None and any(camera.on for camera in self._cameras):
            return set()
        return self._hidden(self._rows(poses), self._tags(poses), joints)

    def best_joints(self, poses: Mapping[str, Pose], near: Array) -> Array:
        """(2, 7) `near`, or if a free posture hides fewer of the boxes, one that is close to it."""
        rows, tags, fewest = self._rows(poses), self._tags(poses), len(self.hidden(poses))
        best, count = near, len(self._hidden(rows, tags, near))
        if count == fewest:
            return near
        box = self._scene.box.name
        clearance = clearance_of(self._scene.moving(box, poses), _ROOM, False)
        for joints in _postures_near(near):
            fewer = len(self._hidden(rows, tags, joints))
            if fewer < count and clearance.distances(joints[None], poses[box])[0] >= _ROOM:
                best, count = joints, fewer
            if count == fewest:
                break
        return best

    def _rows(self, poses: Mapping[str, Pose]) -> list[Array]:
        return [
            np.append(poses[name].position, poses[name].quat_wxyz) if name in poses else _NOWHERE
            for name in self._boxes
        ]

    def _tags(self, poses: Mapping[str, Pose]) -> dict[str, tuple[Array, Array]]:
        """Each tag's points (9, 3) and its inward normal, in the world."""
        tags = {}
        for name, pose in poses.items():
            if tag := (box := self._boxes[name]).tag:
                frame = compose(pose, tag.pose_on(box.size))
                axes = frame.rotation.as_matrix()
                tags[name] = frame.position + tag.size * _POINTS @ axes.T, axes[:, 2]
        return tags

    def _hidden(
        self, rows: list[Array], tags: Mapping[str, tuple[Array, Array]], joints: Array | None
    ) -> set[str]:
        arms = np.zeros((2, 7)) if joints is None else joints
        state = self._scene.layout.rows(arms, *rows)
        self._data.qpos[: len(state)] = state
        mujoco.mj_kinematics(self._model, self._data)
        groups = np.zeros(mujoco.mjNGROUP, dtype=np.uint8)
        groups[SOLID_GROUP], groups[_ARM_GROUP] = True, joints is not None
        hidden = set(tags)
        for camera in self._cameras:
            eye = mounted_pose(camera, self._data)
            hidden -= {name for name in hidden if self._sees(camera, eye, *tags[name], groups)}
        return hidden

    def _sees(self, camera: Camera, eye: Pose, points: Array, inward: Array, groups: Array) -> bool:
        sights, size = points - eye.position, np.array(camera.intrinsics.size)
        lengths = np.linalg.norm(sights, axis=1)
        if sights[-1] @ inward < _LEAST_FACING * lengths[-1]:
            return False
        shares = camera.intrinsics.project(sights @ eye.rotation.as_matrix()) / size
        if not (np.abs(shares - 0.5) < 0.5 - _RIM).all():
            return False
        for way, length in zip(sights / lengths[:, None], lengths - _NEAREST, strict=True):
            origin = eye.position + _NEAREST * way
            hit = mujoco.mj_ray(self._model, self._data, origin, way, groups, True, -1, None)
            if 0 <= hit < length - 0.001:
                return False
        return True


def _postures_near(joints: Array) -> Array:
    """(N, 2, 7) First both arms swung apart or together, then at random ever farther off."""
    swings = np.zeros((12, 2, 7))
    swings[:, :, 0] = np.outer(np.linspace(0.2, 1, 6).repeat(2), [1, -1]) * ([[-1], [1]] * 6)
    random = np.random.default_rng(0)
    changes = random.uniform(-1, 1, (_TRIES, 2, 7)) * np.linspace(0.1, 1, _TRIES)[:, None, None]
    changes *= random.choice([[1, 0], [0, 1], [1, 1]], _TRIES)[..., None]
    ends = np.maximum(0.9 * gen3.LIMITS.position, np.abs(joints))
    return np.clip(joints + _FARTHEST * np.concatenate([swings, changes]), -ends, ends)

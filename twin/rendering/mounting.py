"""Which of a scene's cameras is meant, and where it is."""

from __future__ import annotations

import mujoco
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm.arm import Arm
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose, frozen_array
from shelftwin.twin.scene.cell import Camera, Scene


def named_camera(scene: Scene, name: str | None) -> Camera:
    """The camera called `name`; with no name, the scene's only one."""
    if not scene.cameras:
        raise InputError(
            "the scene has no camera; add a [[camera]] with its name, intrinsics, position and "
            "rpy_deg"
        )
    chosen = [camera for camera in scene.cameras if name in (None, camera.name)]
    if len(chosen) != 1:
        problem = "several cameras" if name is None else f"no camera called {name!r}"
        names = ", ".join(camera.name for camera in scene.cameras)
        raise InputError(f"the scene has {problem}; choose one of {names}")
    return chosen[0]


def camera_pose(scene: Scene, camera: Camera, joints: ArrayLike | None) -> Pose:
    """The optical frame in the world. A wrist camera needs both arms' `joints` (2, 7)."""
    if camera.on is None:
        return camera.pose
    if joints is None:
        raise InputError(
            f"the camera {camera.name!r} is on the {camera.on} wrist; give the joints' angles "
            "at the time of the picture"
        )
    arms = zip(scene.arm_pair(), frozen_array("joints", joints, (2, 7)), strict=True)
    flange = next(flange_pose(arm, angles) for arm, angles in arms if arm.name == camera.on)
    return compose(flange, camera.pose)


def mounted_pose(camera: Camera, data: mujoco.MjData) -> Pose:
    """As `camera_pose`, but a wrist camera rides on a model's flange, errors and all."""
    if camera.on is None:
        return camera.pose
    site = data.site(f"{camera.on}/flange")
    return compose(Pose.of(site.xpos, Rotation.from_matrix(site.xmat.reshape(3, 3))), camera.pose)


def flange_pose(arm: Arm, angles: ArrayLike) -> Pose:
    """In the world, for the joint `angles` (7,)."""
    position, axes = handle_pose(arm.model, angles)
    flange = axes @ arm.handle.rotation.as_matrix().T
    return Pose.of(position - flange @ arm.handle.position, Rotation.from_matrix(flange))


def compose(frame: Pose, pose: Pose) -> Pose:
    """`pose`, which is given in `frame`, in the frame that `frame` is given in."""
    position = frame.position + frame.rotation.as_matrix() @ pose.position
    return Pose.of(position, frame.rotation * pose.rotation)

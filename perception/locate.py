"""A picture in, the poses of the scene's boxes out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import Tag
from shelftwin.perception.detection import detect_tags, to_grey
from shelftwin.perception.pictures import as_picture, check_resolution
from shelftwin.perception.refinement import UnclearTag, refine
from shelftwin.perception.resting import (
    MISTAKEN_FRAMES,
    Doubt,
    Located,
    View,
    frame_advice,
    locate_box,
)
from shelftwin.perception.sighting import Shot, Sighting
from shelftwin.twin.rendering.mounting import camera_pose, named_camera
from shelftwin.twin.scene.cell import Box, Scene

_SAME_PLACE = 0.02  # m between two cameras' answers; each may be off by a calibration's error


def locate(
    picture: FilePath | NDArray,
    scene: Scene,
    camera: str | None = None,
    joints: ArrayLike | None = None,
) -> Sighting:
    """Find the scene's tagged boxes in a picture: its items, or else its one box.

    Args:
        picture: A file, or an array of RGB or grey bytes, as the camera took it.
        camera: The name of the scene's camera that took it, if there are several.
        joints: (2, 7) rad. Where the arms stood, if the camera is on a wrist.
    """
    chosen, sought = named_camera(scene, camera), tagged_boxes(scene)
    pose, pixels = camera_pose(scene, chosen, joints), as_picture(picture, chosen.intrinsics.size)
    check_resolution(pixels, chosen.intrinsics)
    shot = Shot(chosen.name, chosen.intrinsics, pose, pixels, tuple(detect_tags(pixels)))
    view = View(to_grey(pixels), chosen.intrinsics, pose, scene.surfaces())
    boxes, doubts = {}, {}
    for name, box in sought.items():
        assert box.tag is not None
        try:
            boxes[name] = _find(scene, shot, view, box.tag, np.array(box.size))
        except Doubt as doubt:
            doubts[name] = str(doubt)
    return Sighting(boxes, doubts, [shot], sought)


def sight_tags(picture: FilePath | NDArray) -> Sighting:
    """Only the tags in a picture, which takes no scene. With no box to draw, any lens will do."""
    pixels = as_picture(picture)
    height, width = pixels.shape[:2]
    lens = Intrinsics(width, height, width, width, width / 2, height / 2)
    shot = Shot("camera", lens, Pose(np.zeros(3)), pixels, tuple(detect_tags(pixels)))
    return Sighting({}, {}, [shot], {})


def tagged_boxes(scene: Scene) -> dict[str, Box]:
    """The boxes to look for, by name. Raises if there is none, or if two cannot be told apart."""
    boxes = scene.item_boxes() or {scene.box.name: scene.box}
    owners: dict[int, str] = {}
    for name, box in boxes.items():
        if box.tag and owners.setdefault(box.tag.id, name) != name:
            raise InputError(
                f"{owners[box.tag.id]} and {name} have two tags with the same id, {box.tag.id}; "
                "give each [[item]] a tag of its own"
            )
    if not owners:
        raise InputError(
            "no box of the scene has a tag; add `tag = { id = 0, size = 0.08 }` to [box] or to "
            "each [[item]]"
        )
    return {name: boxes[name] for name in owners.values()}


def merge(sightings: Sequence[Sighting]) -> Sighting:
    """Several cameras' sightings as one. The surest pose counts, unless another contradicts it."""
    boxes: dict[str, Located] = {}
    doubts: dict[str, str] = {}
    for name in sightings[0].sought:
        found = {each.shots[0].camera: each.boxes[name] for each in sightings if name in each.boxes}
        causes = [_cause(each, name, len(sightings)) for each in sightings if name in each.doubts]
        alarming = any(name in each.doubts and _copies(each, name) > 1 for each in sightings)
        if alarming or not found:
            doubts[name] = ". ".join(causes)
        elif (spread := _spread(found)) > _SAME_PLACE:
            doubts[name] = (
                f"the cameras {' and '.join(found)} see it {1000 * spread:.0f} mm apart; check "
                "their poses, and that no two tags have its id"
            )
        else:
            boxes[name] = min(found.values(), key=lambda box: box.error)
    shots = [shot for each in sightings for shot in each.shots]
    return Sighting(boxes, doubts, shots, sightings[0].sought)


def _cause(sighting: Sighting, name: str, cameras: int) -> str:
    return (f"from {sighting.shots[0].camera}, " if cameras > 1 else "") + sighting.doubts[name]


def _copies(sighting: Sighting, name: str) -> int:
    own = sighting.sought[name].tag
    return sum(own is not None and tag.id == own.id for tag in sighting.shots[0].tags)


def _spread(found: Mapping[str, Located]) -> float:
    return float(np.linalg.norm(np.ptp([box.pose.position for box in found.values()], axis=0)))


def _find(scene: Scene, shot: Shot, view: View, tag: Tag, box_size: Array) -> Located:
    matches = [each for each in shot.tags if each.id == tag.id]
    if not matches:
        raise Doubt(_why_unseen(scene, shot, tag))
    if len(matches) > 1:
        raise Doubt(
            f"the picture shows {len(matches)} tags with the same id, {tag.id}; remove or cover "
            "the duplicates, and any mirror"
        )
    try:
        quad = refine(view.grey, matches[0], view.intrinsics)
    except UnclearTag as cause:
        raise Doubt(f"tag {tag.id} {cause}; give the camera a clear view of all of it") from cause
    return locate_box(view, quad, tag, box_size)


def _why_unseen(scene: Scene, shot: Shot, tag: Tag) -> str:
    others = ", ".join(str(number) for number in sorted({each.id for each in shot.tags}))
    shown = f"which shows only the ids {others}" if others else "which shows no tag at all"
    problem = f"tag {tag.id} was not found in the picture, {shown}"
    facing = shot.pose.rotation
    if not others and not _faces_cell(scene, shot, facing):
        for convention, optical in MISTAKEN_FRAMES.items():
            if _faces_cell(scene, shot, facing * optical):
                return f"{problem}; {frame_advice(convention, facing)}"
    return (
        f"{problem}; it is hidden in whole or in part, out of view, too small or too blurred. "
        "Give the camera a clear view of it and of its white border"
    )


def _faces_cell(scene: Scene, shot: Shot, facing: Rotation) -> bool:
    """Whether a camera turned this way would have the middle of any fixture before it."""
    middles = np.reshape([part.position for part in scene.fixtures()], (-1, 3))
    x, y, z = ((middles - shot.pose.position) @ facing.as_matrix()).T
    return bool((np.hypot(x, y) < z).any())

"""The model as it is drawn: the boxes as cartons with their tags, and the furniture as wood.

None of this is in the model that is simulated or saved.
"""

from __future__ import annotations

import zlib

import mujoco
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import BLACK_CELLS, CELLS, FACES, face_pose, face_size
from shelftwin.twin.model.geoms import LOOK, LOOK_GROUP
from shelftwin.twin.scene.cell import Box, Scene

_KRAFT = np.array([232.0, 166.0, 98.0])
_TAPE = np.array([0.86, 0.80, 0.70])  # of the light, that it lets through
_INKS = ((46, 42, 40), (28, 72, 140), (150, 34, 30), (66, 50, 110))
_SKY = (176, 186, 202)
_STEEL = (0.22, 0.36, 0.62, 1.0)
_PIXELS = 900  # for each metre of a carton's face
_LARGEST_FACE = 512  # pixels
_TAG_CELL = 32  # pixels
_PAPER = 0.0003  # m between a tag, the face under it, and the carton's body
_NEAREST = 0.02  # m; a wrist camera has the handle this near


def dressed_model(scene: Scene, xml: str, housings: bool = False) -> mujoco.MjModel:
    """`xml`, a model of `scene` with or without errors, made ready to be drawn.

    `housings` shows the fixed cameras, in a shape that is made up, and so not for their own eyes.
    """
    spec = mujoco.MjSpec.from_string(xml)
    spec.visual.map.znear = _NEAREST / spec.stat.extent
    sky = np.full((6 * 8, 8, 3), _SKY)
    _add_texture(spec, "sky", sky, mujoco.mjtTexture.mjTEXTURE_SKYBOX)
    grain = _add_texture(spec, "wood", _wood_grain(), mujoco.mjtTexture.mjTEXTURE_CUBE)
    for name in ("board", "panel"):
        spec.material(name).textures[mujoco.mjtTextureRole.mjTEXROLE_RGB] = grain
    if scene.shelf is None:  # the obstacles are then the furniture's frame, and no intruders
        spec.material("obstacle").rgba = _STEEL
    free = [joint for joint in spec.joints if joint.type == mujoco.mjtJoint.mjJNT_FREE]
    for box, joint in zip(scene.boxes(), free, strict=True):
        _dress_box(spec, joint.parent, box)
    for camera in scene.cameras:
        if housings and camera.on is None:
            _add_housing(spec, camera.pose)
    return spec.compile()


def _add_housing(spec: mujoco.MjSpec, optical: Pose) -> None:
    """A camera's body and lens, behind its optical frame."""
    for kind, size, behind in (
        (mujoco.mjtGeom.mjGEOM_BOX, (0.045, 0.016, 0.014), 0.024),
        (mujoco.mjtGeom.mjGEOM_CYLINDER, (0.011, 0.005, 0.0), 0.005),
    ):
        place = optical.position - optical.rotation.apply([0.0, 0.0, behind])
        spec.worldbody.add_geom(
            type=kind, size=size, pos=place, quat=optical.quat_wxyz, material="band", **LOOK
        )


def _dress_box(spec: mujoco.MjSpec, body: mujoco.MjsBody, box: Box) -> None:
    (look,) = (geom for geom in body.geoms if geom.group == LOOK_GROUP)
    if not any(geom.contype for geom in body.geoms):  # the box of `ModelError.missing_box`
        spec.delete(look)
        return
    size = 2 * np.array(look.size)
    random = np.random.default_rng(zlib.crc32(box.name.encode()))  # the same carton in every move
    kraft, ink = _KRAFT * random.uniform(0.9, 1.05), _INKS[random.integers(len(_INKS))]
    look.size, look.rgba = np.maximum(size / 2 - 2 * _PAPER, _PAPER), (*kraft / 255, 1.0)
    for face in FACES:
        extent, tagged = face_size(face, size), box.tag is not None and box.tag.face == face
        picture = _cardboard(face, extent, kraft, random)
        if face != "top" and not tagged:
            _print_label(picture, box.name, ink)
        _add_sheet(spec, body, face, face_pose(face, size - 2 * _PAPER), extent, np.array(picture))
    if box.tag is not None:
        cells = np.kron(box.tag.pattern, np.full((_TAG_CELL, _TAG_CELL), 235, dtype=np.uint8)) + 20
        extent = np.full(2, box.tag.size * CELLS / BLACK_CELLS)
        _add_sheet(spec, body, "tag", box.tag.pose_on(size), extent, np.dstack([cells] * 3))


def _add_sheet(
    spec: mujoco.MjSpec, body: mujoco.MjsBody, name: str, at: Pose, extent: Array, picture: NDArray
) -> None:
    """Paste a picture on a body. `at` has x right, y down and z into the face, as a tag has."""
    name = f"{body.name}.{name}.sheet"
    material = spec.add_material(name=name, specular=0.0)
    texture = _add_texture(spec, name, picture, mujoco.mjtTexture.mjTEXTURE_2D)
    material.textures[mujoco.mjtTextureRole.mjTEXROLE_RGB] = texture
    w, x, y, z = at.quat_wxyz
    body.add_geom(
        name=name,
        type=mujoco.mjtGeom.mjGEOM_BOX,
        size=(*extent / 2, _PAPER / 4),
        pos=at.position + at.rotation.apply([0.0, 0.0, _PAPER / 4]),
        quat=(-x, w, z, -y),  # half a turn about x, since MuJoCo draws a picture facing +z
        material=name,
        **LOOK,
    )


def _add_texture(spec: mujoco.MjSpec, name: str, picture: NDArray, kind: int) -> str:
    height, width, channels = picture.shape
    texture = spec.add_texture(name=name, type=kind, width=width, height=height, nchannel=channels)
    texture.data = picture.astype(np.uint8).tobytes()
    return name


def _mottle(
    random: np.random.Generator, shape: tuple[int, int], spread: tuple[float, float]
) -> Array:
    """Smooth noise with a standard deviation of 1, which tiles."""
    noise = gaussian_filter(random.normal(size=shape), spread, mode="wrap")
    return noise / noise.std()


def _wood_grain() -> Array:
    """The six faces of a cube, one below the other, with the grain along y where a face has it."""
    random = np.random.default_rng(0)
    streaks = 0.6 * _mottle(random, (256, 256), (1, 30)) + _mottle(random, (256, 256), (6, 50))
    face = (240 + streaks[..., None] * (4.5, 6.0, 8.0)).clip(0, 255)
    return np.vstack([face, face, *[face.swapaxes(0, 1)] * 4])


def _cardboard(face: str, extent: Array, kraft: Array, random: np.random.Generator) -> Image.Image:
    """A face with worn edges. The tape runs over the top's seam, and a little down the sides."""
    width, height = np.rint(extent * min(_PIXELS, _LARGEST_FACE / extent.max())).astype(int) + 8
    across, down = np.meshgrid(*(np.linspace(-0.5, 0.5, count) for count in (width, height)))
    margin = np.minimum((0.5 - np.abs(across)) * extent[0], (0.5 - np.abs(down)) * extent[1])
    shade = 1 + 0.014 * _mottle(random, (height, width), (3, 0.7)) - 0.16 * np.exp(-margin / 0.002)
    pixels = shade[..., None] * kraft
    half_tape = min(0.02, extent.min() / 5)
    if face == "top":
        pixels[np.abs(down) * extent[1] < half_tape] *= _TAPE
        pixels[height // 2] *= 0.7
    elif face in ("left", "right"):
        pixels[(np.abs(across) * extent[0] < half_tape) & (down < -0.22)] *= _TAPE
    return Image.fromarray(pixels.clip(0, 255).astype(np.uint8))


def _print_label(picture: Image.Image, name: str, ink: tuple[int, int, int]) -> None:
    """The carton's name, and the two arrows for "this way up"."""
    pen, (width, height) = ImageDraw.Draw(picture), picture.size
    letters = max(min(height / 5, 1.2 * width / len(name)), 2)
    font = ImageFont.load_default(letters)
    pen.text((width / 2, height / 2), " ".join(name.upper().split()), ink, font, "mm")
    unit = min(width, height) / 24
    arrow = [(0, -4), (0.9, -2.6), (0.3, -2.6), (0.3, 0), (-0.3, 0), (-0.3, -2.6), (-0.9, -2.6)]
    for x in (3 * unit, 5.2 * unit):
        pen.polygon((unit * np.array(arrow) + (x, height - 2.5 * unit)).ravel().tolist(), ink)

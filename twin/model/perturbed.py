"""A scene's model with its errors and true joints written in, so that its text is what is run."""

from __future__ import annotations

from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.twin.model.geoms import LOOK, SOLID
from shelftwin.twin.model.joints import FRICTION_LEFT, Gen3Joints, add_rotors
from shelftwin.twin.model.mjcf import model_xml
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Scene

_POST_COLOUR = (0.95, 0.8, 0.1, 1.0)

Named = dict[tuple[str, str], Element]  # by tag and name


def true_joints(scene: Scene, world: ModelError, drive: str | None = None) -> Gen3Joints | None:
    """The joints that are simulated, in `drive` if that is given; None if they are ideal."""
    joints = world.joints
    if joints is None and scene.arms.joints == "gen3":
        joints = Gen3Joints.of(scene.arm_pair())
    return replace(joints, drive=drive) if joints and drive else joints


def dry_friction(scene: Scene, world: ModelError, joints: Gen3Joints | None, drive: str) -> Array:
    """(2, 7) N·m that a command meets in motion. The scene's `arms.friction` is the least."""
    own = np.array(joints.friction if joints else 0.0) * (FRICTION_LEFT if drive == "torque" else 1)
    return np.maximum(own, scene.arms.friction) + np.array(world.joint_friction)


def perturbed_xml(scene: Scene, world: ModelError, joints: Gen3Joints | None) -> str:
    """MJCF text for `scene` as it is in `world`, on `joints`."""
    if world == ModelError() and joints is None:
        return model_xml(scene)
    root = ElementTree.fromstring(model_xml(scene))
    named = {(element.tag, element.get("name", "")): element for element in root.iter()}
    _change_box(named, scene, world)
    _move_bases(named, world)
    for arm, moves in zip(scene.arm_pair(), world.link_offset or (), strict=False):
        for link, move in zip(arm.links.names[1:], moves, strict=True):
            _add(named["body", f"{arm.name}/{link}"], "pos", move)
    offsets = world.part_offsets(scene)
    for geom in named["worldbody", ""].findall("geom"):
        _add(geom, "pos", offsets.get(geom.get("name", "").removesuffix(".look").split("#")[0], 0))
    if world.post_position is not None:
        shape = {"type": "box", "pos": world.post_position, "size": np.divide(world.post_size, 2)}
        post = "unforeseen post" if ("geom", "post") in named else "post"
        for name, role in ((post, SOLID), (f"{post}.look", LOOK | {"rgba": _POST_COLOUR})):
            _set(SubElement(named["worldbody", ""], "geom"), name=name, **shape, **role)
    friction = dry_friction(scene, world, joints, joints.drive if joints else "torque")
    if joints is not None:
        add_rotors(root, joints, friction)
    else:
        for (side, joint), torque in np.ndenumerate(friction):
            _set(named["joint", f"{ARM_NAMES[side]}/joint_{joint + 1}"], frictionloss=torque)
    return ElementTree.tostring(root, encoding="unicode")


def _change_box(named: Named, scene: Scene, world: ModelError) -> None:
    body, solid = named["body", "box"], named["geom", "box"]
    size = np.add(scene.box.size, [0.0, world.width_offset, 0.0])
    if size[1] <= 0:
        raise InputError(f"world.width_offset leaves nothing of a box {scene.box.size[1]} m wide")
    if (2 * np.abs(world.centre_of_mass) > size).any():
        raise InputError(
            f"world.centre_of_mass {world.centre_of_mass} lies outside a box of size "
            f"{scene.box.size}; give it in metres from the box's centre"
        )
    mass, squares = scene.box.mass * world.mass_factor, np.square(size)
    inertia = mass * (squares.sum() - squares) / 12
    _set(SubElement(body, "inertial"), pos=world.centre_of_mass, mass=mass, diaginertia=inertia)
    _set(solid, mass=mass, size=size / 2)
    _set(named["geom", "box.look"], size=size / 2)
    if world.friction is not None:
        _set(solid, friction=[world.friction, *_numbers(solid.attrib["friction"])[1:]])
    if world.missing_box:  # it keeps its place in `qpos`, but touches nothing and does not fall
        _set(solid, contype=0, conaffinity=0)
        _set(body, gravcomp=1)


def _move_bases(named: Named, world: ModelError) -> None:
    for side, name in enumerate(ARM_NAMES):
        base = named["body", f"{name}/"]
        _add(base, "pos", world.base_offset[side])
        angles = [*world.base_tilt_deg[side], world.base_yaw_deg[side]]
        before = Rotation.from_quat(_numbers(base.get("quat", "1 0 0 0")), scalar_first=True)
        after = Rotation.from_euler("xyz", angles, degrees=True) * before
        _set(base, quat=after.as_quat(scalar_first=True))


def _add(element: Element, attribute: str, change: ArrayLike) -> None:
    if np.any(change):
        _set(element, **{attribute: np.add(_numbers(element.get(attribute, "0")), change)})


def _set(element: Element, **attributes: ArrayLike) -> None:
    for name, value in attributes.items():
        element.set(name, " ".join(map(str, np.ravel(value).tolist())))


def _numbers(text: str) -> Array:
    return np.array(text.split(), dtype=float)

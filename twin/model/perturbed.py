"""A scene's model with a world's errors written into it, so that its text is what is simulated."""

from __future__ import annotations

import math
from collections.abc import Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError
from shelftwin.twin.model.compiled import model_xml
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Scene


def is_shelf(geom_name: str) -> bool:
    return geom_name.startswith(("board_", "panel_"))


def perturbed_xml(scene: Scene, world: ModelError) -> str:
    """MJCF text for `scene` as it is in `world`."""
    if world == ModelError():
        return model_xml(scene)
    root = ElementTree.fromstring(model_xml(scene))
    named = {(element.tag, element.get("name", "")): element for element in root.iter()}
    _change_box(named["body", "box"], named["geom", "box"], scene, world)
    for (tag, name), element in named.items():
        if tag == "geom" and is_shelf(name):
            _add(element, "pos", world.shelf_offset)
    friction = np.asarray(world.joint_friction)
    for arm, side in enumerate(ARM_NAMES):
        base = named["body", f"{side}/base_link"]
        half_yaw = math.radians(world.base_yaw_deg[arm]) / 2
        _add(base, "pos", world.base_offset[arm])
        base.set("quat", _text([math.cos(half_yaw), 0, 0, math.sin(half_yaw)]))
        for joint in range(7):
            _add(
                named["joint", f"{side}/joint_{joint + 1}"], "frictionloss", [friction[arm, joint]]
            )
    return ElementTree.tostring(root, encoding="unicode")


def _change_box(body: Element, geom: Element, scene: Scene, world: ModelError) -> None:
    if (2 * np.abs(world.centre_of_mass) > scene.box.size).any():
        raise InputError(
            f"the world's centre_of_mass {world.centre_of_mass} lies outside a box of size "
            f"{scene.box.size}; give it in metres from the box's centre"
        )
    mass, squares = scene.box.mass * world.mass_factor, np.square(scene.box.size)
    ElementTree.SubElement(
        body,
        "inertial",
        pos=_text(world.centre_of_mass),
        mass=_text([mass]),
        diaginertia=_text(mass * (squares.sum() - squares) / 12),
    )
    geom.set("mass", _text([mass]))
    if world.friction is not None:
        geom.set(
            "friction", _text([world.friction, *map(float, geom.attrib["friction"].split()[1:])])
        )


def _add(element: Element, attribute: str, change: ArrayLike) -> None:
    before = np.array(element.get(attribute, "0").split(), dtype=float)
    element.set(attribute, _text(before + change))


def _text(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)

"""One arm as a `dm_control.mjcf` tree: its links, its drives and its handle."""

from __future__ import annotations

import tomllib
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from shelftwin import assets
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import Arm
from shelftwin.core.poses import Array
from shelftwin.twin.model.geoms import LOOK, SOLID, SOLID_GROUP, Element, add_block
from shelftwin.twin.model.link_meshes import Mesh, kinova_mesh, loft
from shelftwin.twin.scene.cell import Scene

_SHAPES = tomllib.loads((assets.FOLDER / "gen3_shapes.toml").read_text(encoding="utf-8"))
_MM = 0.001


def add_arms(cell: Element, scene: Scene, materials: dict[str, Element]) -> None:
    """Attach the left arm, then the right."""
    arms = scene.arm_pair()
    looks = {link: _link_looks(cell, link, scene, materials) for link in arms[0].links.names}
    for arm in arms:
        root = type(cell)(model=arm.name)
        bracelet = _add_links(root, arm, looks)
        _add_drives(root, arm)
        _add_handle(bracelet, arm, materials["handle"])
        cell.attach(root).set_attributes(pos=arm.base.position, quat=arm.base.quat_wxyz)


def _link_looks(
    cell: Element, link: str, scene: Scene, materials: dict[str, Element]
) -> dict[str, dict[str, Element]]:
    """The mesh and the material of each part of a link's looks; both arms share them."""
    meshes: dict[str, Mesh] = (
        {"shell": kinova_mesh(scene.arms.meshes, link)}
        if scene.arms.meshes
        else {part: loft(_SHAPES[link][f"{part}s"]) for part in ("shell", "band")}
    )
    return {
        part: {
            "material": materials[part],
            "mesh": cell.asset.add(
                "mesh",
                name=f"{link}.{part}",
                vertex=mesh.vertices.round(2).ravel(),
                face=mesh.faces.ravel(),
                scale=(_MM, _MM, _MM),
                inertia="shell",
            ),
        }
        for part, mesh in meshes.items()
    }


def _add_links(root: Element, arm: Arm, looks: dict[str, dict[str, dict[str, Element]]]) -> Element:
    """Chain the eight links, and return the last."""
    body = root.worldbody
    for index, link in enumerate(arm.links.names):
        body = body.add("body", name=link)
        if index > 0:
            body.pos, body.quat = gen3.ORIGINS[index - 1], _roll(gen3.ROLLS[index - 1])
        body.add(
            "inertial",
            mass=arm.links.masses[index],
            pos=arm.links.coms[index],
            fullinertia=arm.links.inertias[index][[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],
        )
        for number, solid in enumerate(_SHAPES[link]["solids"]):
            name = f"{link}#{number}" if number else link
            body.add("geom", name=name, type=solid["type"], **_extent(solid), **SOLID)
        for part, look in looks[link].items():
            body.add("geom", name=f"{link}.{part}", type="mesh", **look, **LOOK)
    apart = [pair for pair in _SHAPES["apart"] if set(pair) <= set(arm.links.names)]
    for first, second in (*pairwise(arm.links.names), *apart):
        root.contact.add("exclude", name=f"{first}-{second}", body1=first, body2=second)
    return body


def _extent(solid: dict[str, ArrayLike]) -> dict[str, Array]:
    """MuJoCo's attributes for where a solid of `assets/gen3_shapes.toml` is, and how large."""
    if solid["type"] == "box":
        low, high = _MM * np.array(solid["corners"])
        return {"size": (high - low) / 2, "pos": (high + low) / 2}
    return {"size": _MM * np.array([solid["radius"]]), "fromto": _MM * np.ravel(solid["ends"])}


def _add_drives(root: Element, arm: Arm) -> None:
    for index, link in enumerate(arm.links.names[1:]):
        name = f"joint_{index + 1}"
        end, torque = arm.limits.position[index], arm.limits.torque[index]
        joint = root.find("body", link).add(
            "joint", name=name, armature=arm.armature[index], frictionloss=arm.friction[index]
        )
        if np.isfinite(end):
            joint.range = (-end, end)
        root.actuator.add("motor", name=name, joint=joint, ctrlrange=(-torque, torque))


def _add_handle(bracelet: Element, arm: Arm, material: Element) -> None:
    """A plate ahead of the flange. Its frame has x forward and y along the plate's normal."""
    flange = {"pos": gen3.FLANGE_ORIGIN, "quat": _roll(gen3.FLANGE_ROLL)}
    bracelet.add("site", name="flange", group=SOLID_GROUP, **flange)
    handle = bracelet.add("body", name="handle", **flange)
    plate = _frame(arm.handle.position, arm.handle.rotation.as_matrix())
    handle.add("site", name="handle", group=SOLID_GROUP, **plate)
    add_block(handle, "handle", arm.handle_size, material, **plate).mass = arm.handle_mass
    if arm.stem is not None:
        centre, axes, size = arm.stem
        add_block(handle, "handle#1", size, material, **_frame(centre, axes)).mass = 0.0


def _frame(position: Array, axes: Array) -> dict[str, Array]:
    return {"pos": position, "xyaxes": axes.T[:2].round(12).ravel()}


def _roll(angle: float) -> tuple[float, ...]:
    return (np.cos(angle / 2), np.sin(angle / 2), 0.0, 0.0)

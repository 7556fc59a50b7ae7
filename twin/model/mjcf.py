"""The cell as a `dm_control.mjcf` tree: one Gen3, attached twice, the fixtures and the boxes."""

from __future__ import annotations

import os
import sys
from functools import cache, lru_cache
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm import gen3
from shelftwin.core.poses import Array
from shelftwin.twin.model.arm_mjcf import add_arms
from shelftwin.twin.model.geoms import LOOK, SOLID, Element, add_block
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.sections import Box

FIELD_OF_VIEW_DEG = 30.0  # from the bottom of a picture to its top
_MOST_FACES_DRAWN = 30_000  # of a mesh; beyond that its pieces are drawn, to keep the text short

_MATERIALS = {  # red, green, blue, and how much it shines
    "shell": (0.95, 0.95, 0.96, 0.4),
    "band": (0.13, 0.14, 0.17, 0.3),
    "handle": (0.10, 0.48, 0.95, 0.3),
    "box": (1.0, 0.52, 0.10, 0.05),
    "board": (0.93, 0.85, 0.72, 0.05),
    "panel": (0.84, 0.74, 0.60, 0.05),
    "obstacle": (0.72, 0.27, 0.27, 0.1),
    "floor": (0.45, 0.51, 0.61, 0.0),
}


@lru_cache(maxsize=16)
def model_xml(scene: Scene) -> str:
    """The model as MJCF text that needs no other file."""
    mjcf = _import_mjcf()
    cell = mjcf.RootElement(model="shelftwin")
    _set_physics(cell)
    _set_lighting(cell)
    materials = {
        name: cell.asset.add("material", name=name, rgba=(*colour, 1.0), specular=shine)
        for name, (*colour, shine) in _MATERIALS.items()
    }
    add_arms(cell, scene, materials)
    _add_fixtures(cell, scene, materials)
    start = Fixture(np.array(scene.box.size), scene.place(1).position, name="box")
    for box, solid in zip(scene.boxes(), (start, *scene.item_fixtures()), strict=True):
        _add_box(cell, box, solid, materials["box"])
    return cell.to_xml_string(precision=12)


@cache
def _import_mjcf() -> ModuleType:
    """`dm_control.mjcf`, told to choose no GL library: that fails or warns with no display.

    Its modules are then forgotten, so that a user's own import of dm_control can still draw.
    """
    import_module("mujoco")  # it reads MUJOCO_GL too
    before, chosen = set(sys.modules), os.environ.get("MUJOCO_GL")
    os.environ["MUJOCO_GL"] = "off"
    try:
        return import_module("dm_control.mjcf")
    finally:
        del os.environ["MUJOCO_GL"]
        os.environ.update({} if chosen is None else {"MUJOCO_GL": chosen})
        for name in set(sys.modules) - before:
            if name.startswith("dm_control"):
                del sys.modules[name]


def _set_physics(cell: Element) -> None:
    cell.compiler.angle = "radian"
    cell.option.set_attributes(
        timestep=0.001,
        gravity=(0.0, 0.0, -gen3.GRAVITY),
        integrator="Euler",  # no joint is damped, so an implicit step would only cost more
        cone="elliptic",
        impratio=10,  # tuned: more would slow the solver, and less would let a held box sink
    )
    # A warm start is state that a trace does not hold: without it, any row replays bit for bit.
    cell.option.flag.warmstart = "disable"


def _set_lighting(cell: Element) -> None:
    cell.statistic.set_attributes(extent=1.5, center=(0.4, 0.0, 0.3))
    getattr(cell.visual, "global").set_attributes(fovy=FIELD_OF_VIEW_DEG, azimuth=50, elevation=-18)
    cell.visual.map.znear = 0.05
    cell.visual.quality.numquads = 1
    cell.visual.headlight.set_attributes(ambient=[0.4] * 3, diffuse=[0.3] * 3, specular=[0.1] * 3)
    sun = {"pos": (0.0, 0.0, 3.0), "dir": (0.4, 0.2, -1.0), "diffuse": [0.45] * 3}
    cell.worldbody.add("light", name="sun", type="directional", **sun)


def _add_fixtures(cell: Element, scene: Scene, materials: dict[str, Element]) -> None:
    world = cell.worldbody
    plane = {"type": "plane", "size": (0.0, 0.0, 1.0)}
    world.add("geom", name="floor", **plane, **SOLID)
    world.add("geom", name="floor.look", material=materials["floor"], **plane, **LOOK)
    furniture, drawn = {surface.part for surface in scene.surfaces()}, set[Fixture]()
    for pieces, triangles in scene.furnishing.meshes.items():
        if 4 <= len(triangles) <= _MOST_FACES_DRAWN:
            vertices, faces = np.unique(
                triangles.reshape(-1, 3).round(4), axis=0, return_inverse=True
            )
            name = f"{pieces[0].name}.look"
            mesh = cell.asset.add(
                "mesh", name=name, vertex=vertices.ravel(), face=faces.ravel(), inertia="shell"
            )
            world.add(
                "geom", name=name, type="mesh", mesh=mesh, material=materials["board"], **LOOK
            )
            drawn.update(pieces)
    for fixture in scene.fixtures():
        shape: dict[str, object] = {"type": "box", "size": fixture.size / 2}
        if fixture.vertices is not None:
            mesh = cell.asset.add(
                "mesh", name=f"{fixture.name}.hull", vertex=fixture.vertices.ravel()
            )
            shape = {"type": "mesh", "mesh": mesh}
        shape |= _frame(fixture.position, fixture.rotation)
        world.add("geom", name=fixture.name, **shape, **SOLID)
        if fixture not in drawn:
            material = materials["board" if fixture.part in furniture else fixture.kind]
            world.add("geom", name=f"{fixture.name}.look", material=material, **shape, **LOOK)


def _frame(position: Array, rotation: Array) -> dict[str, Array]:
    if (rotation == np.eye(3)).all():
        return {"pos": position}
    return {"pos": position, "quat": Rotation.from_matrix(rotation).as_quat(scalar_first=True)}


def _add_box(cell: Element, box: Box, solid: Fixture, material: Element) -> None:
    body = cell.worldbody.add("body", name=solid.name, **_frame(solid.position, solid.rotation))
    body.add("freejoint", name=solid.name)
    add_block(body, solid.name, box.size, material).set_attributes(
        mass=box.mass,
        friction=(box.friction,),
        priority=1,  # or a contact would take the larger of the two parts' friction
        # Tuned: strong damping stops creep, and a soft spring stops a plate's corners chattering.
        solref=(0.002, 5.0),
        solimp=(0.97, 0.97, 0.001),
    )

"""The shapes of a URDF file, with every joint at zero. It is read as data: xacro is not run."""

from __future__ import annotations

from itertools import product
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.meshes import linked_mesh
from shelftwin.twin.scene.furniture.shapes import (
    Shape,
    check_counts,
    numbers,
    primitive,
    rotation_of,
    transform,
)

_ROD = {"radius": 1, "length": 1}
_LENGTHS = {"box": {"size": 3}, "sphere": {"radius": 1}, "cylinder": _ROD, "capsule": _ROD}


def read_urdf(path: FilePath) -> list[Shape]:
    """Each link's collision shapes or, if the file has none at all, its visual ones."""
    robot = _parse(path)
    role = "collision" if robot.find("link/collision") is not None else "visual"
    joints = {_link(joint, "child"): joint for joint in robot.findall("joint")}
    links = {link.get("name") for link in robot.findall("link")}
    for joint, end in product(robot.findall("joint"), ("parent", "child")):
        if _link(joint, end) not in links:
            problem = f"joint {joint.get('name')!r}: its {end} {_link(joint, end)!r} is no link"
            raise InputError.at(path, f"{problem}; mend the name, or add the link")
    shapes: list[Shape] = []
    for link in robot.findall("link"):
        name = link.get("name", "")
        try:
            for element in link.findall(role):
                shape = Shape(name, _body(path, element.find("geometry/*")))
                shapes.append(shape.moved(_frame(name, joints) @ _origin(element)))
                check_counts(shapes)
        except InputError as error:
            raise InputError.at(path, f"link {name!r}: {error}") from None
    return shapes


def _parse(path: FilePath) -> Element:
    """Prefixes are mere parts of names, as they are to ROS, whose files leave many undeclared."""

    def refuse(*_: object) -> None:
        problem = "XML entities are not expanded; remove the DOCTYPE"
        raise InputError.at(path, problem, parser.CurrentLineNumber)

    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(read_text(path).lstrip(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        problem = f"this is not whole XML ({cause}); mend it, or copy it again if it is cut short"
        raise InputError.at(path, problem, error.lineno) from None
    robot = tree.close()
    if robot.tag != "robot":
        raise InputError.at(path, f"a URDF file begins with <robot>, not <{robot.tag[:40]}>")
    for element in robot.iter():
        if "xacro" in element.tag or any("${" in value for value in element.attrib.values()):
            raise InputError.at(path, "xacro is not run; expand it first: xacro FILE > plain.urdf")
    return robot


def _link(joint: Element, end: str) -> str | None:
    element = joint.find(end)
    return None if element is None else element.get("link")


def _frame(link: str | None, joints: dict[str | None, Element]) -> Array:
    """A link's frame in the root's."""
    frame, passed = np.eye(4), set()
    while link is not None and link in joints:
        if link in passed:
            raise InputError("its joints form a loop; a URDF must be a tree")
        passed.add(link)
        frame, link = _origin(joints[link]) @ frame, _link(joints[link], "parent")
    return frame


def _origin(element: Element) -> Array:
    origin = element.find("origin")
    given = {} if origin is None else origin.attrib
    xyz, rpy = (numbers(f"origin {key}", given.get(key, "0 0 0"), 3) for key in ("xyz", "rpy"))
    if "quat_xyzw" in given:  # URDF 1.1
        return transform(xyz, rotation_of(numbers("origin quat_xyzw", given["quat_xyzw"], 4)))
    return transform(xyz, Rotation.from_euler("xyz", rpy))


def _body(path: FilePath, geometry: Element | None) -> Fixture | Array:
    if geometry is None or geometry.tag not in (*_LENGTHS, "mesh"):
        raise InputError("its geometry must be a box, a cylinder, a capsule, a sphere or a mesh")
    if geometry.tag == "mesh":
        scale = numbers("the mesh's scale", geometry.get("scale", "1 1 1"), 3)
        triangles = linked_mesh(path, geometry.get("filename", "")) * scale
        return triangles if np.prod(scale) > 0 else triangles[:, ::-1]
    lengths = (
        length
        for key, count in _LENGTHS[geometry.tag].items()
        for length in numbers(f"the {geometry.tag}'s {key}", geometry.get(key, ""), count)
    )
    return primitive(geometry.tag, *lengths)

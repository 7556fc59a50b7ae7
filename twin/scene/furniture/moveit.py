"""The collision objects of a MoveIt planning scene, as YAML or in the text format `.scene`.

Both write quaternions scalar-last. A cylinder is its height and then its radius in YAML, as in
`shape_msgs/SolidPrimitive`, and the other way round in `.scene`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import yaml

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.meshes import linked_mesh
from shelftwin.twin.scene.furniture.shapes import (
    Shape,
    check_counts,
    check_faces,
    numbers,
    primitive,
    rotation_of,
    transform,
)

_LENGTHS = {"box": 3, "sphere": 1, "cylinder": 2, "cone": 2}  # in the order of their type numbers
_NO_PLANES = "planes are not read; give a thin box in its place"


def read_yaml(path: FilePath) -> list[Shape]:
    """From `world: collision_objects:`. Only plain data is read: no tag makes an object."""
    try:
        documents = [each for each in yaml.safe_load_all(read_text(path)) if each is not None]
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        problem = (
            f"this is not plain YAML ({str(cause or error)[:100]}); mend it, or export it again"
        )
        raise InputError.at(path, problem, mark and mark.line + 1) from None
    if len(documents) > 1:
        raise InputError.at(path, f"it holds {len(documents)} documents; keep the one to be read")
    world = next(iter(documents), None)
    for key in ("scene", "world"):  # as `get_planning_scene` answers, or less
        world = _get(world, key) or world
    if _get(_get(_get(world, "octomap"), "octomap"), "data"):
        raise InputError.at(path, "an octomap is not read; give boxes or a mesh in its place")
    objects = _get(world, "collision_objects")
    if not isinstance(objects, list):
        raise InputError.at(path, "this is no MoveIt scene; it needs `world: collision_objects:`")
    shapes: list[Shape] = []
    frames = set()
    for number, entry in enumerate(objects, start=1):
        name = _word(_get(entry, "id")) or str(number)
        frames.add(_word(_get(_get(entry, "header"), "frame_id")).lstrip("/"))
        try:
            for body, frame in _bodies(path, entry):
                shapes.append(Shape(name, body).moved(_pose(_get(entry, "pose")) @ frame))
                check_counts(shapes)
        except InputError as error:
            raise InputError.at(path, f"object {name!r}: {error}") from None
    if len(frames := frames - {""}) > 1:
        listed = " and ".join(sorted(frames)[:3])
        raise InputError.at(path, f"its objects are in the frames {listed}; put them all in one")
    return shapes


def _get(table: object, key: str) -> object:
    return table.get(key) if isinstance(table, dict) else None


def _word(value: object) -> str:
    return str(value) if isinstance(value, str | int | float) else ""


def _list(table: object, key: str) -> list[object]:
    entries = _get(table, key) or []
    if not isinstance(entries, list):
        raise InputError(f"{key} must be a list")
    return entries


def _bodies(path: FilePath, entry: object) -> Iterator[tuple[Fixture | Array, Array]]:
    if _get(entry, "planes"):
        raise InputError(_NO_PLANES)
    if not (_get(entry, "primitives") or _get(entry, "meshes")):
        raise InputError("it has no primitives and no meshes; is the file cut short?")
    for kind, key in (("primitives", "primitive_poses"), ("meshes", "mesh_poses")):
        bodies, poses = _list(entry, kind), _list(entry, key)
        if not poses and _get(entry, "pose"):
            poses = [None] * len(bodies)
        if len(poses) != len(bodies):
            raise InputError(f"it has {len(bodies)} {kind} but {len(poses)} {key}; give each one")
        for body, pose in zip(bodies, poses, strict=True):
            yield _mesh(path, body) if kind == "meshes" else _primitive(body), _pose(pose)


def _primitive(table: object) -> Fixture:
    given = _word(_get(table, "type")).lower()
    kind = {str(number): name for number, name in enumerate(_LENGTHS, start=1)}.get(given, given)
    if kind not in _LENGTHS:
        raise InputError(f"a primitive's type must be one of {', '.join(_LENGTHS)}, not {given!r}")
    lengths = numbers(f"a {kind}'s dimensions", _get(table, "dimensions"), _LENGTHS[kind])
    return primitive(kind, *(lengths if kind == "box" else lengths[::-1]))


def _mesh(path: FilePath, table: object) -> Array:
    if resource := _word(_get(table, "resource")):
        scale = numbers("a mesh's dimensions", _get(table, "dimensions") or [1, 1, 1], 3)
        return linked_mesh(path, resource) * scale
    faces = [_get(face, "vertex_indices") or face for face in _list(table, "triangles")]
    check_faces(len(faces))
    vertices = [_vector("a vertex", vertex, "xyz") for vertex in _list(table, "vertices")]
    return _triangles(vertices, [numbers("a triangle", face, 3) for face in faces])


def _triangles(vertices: list[list[float]], faces: list[list[float]]) -> Array:
    indices = np.array(faces, dtype=int)
    if not faces or indices.min() < 0 or indices.max() >= len(vertices):
        raise InputError("its mesh is empty, or names a vertex that it lacks; export it again")
    return np.array(vertices)[indices]


def _vector(what: str, value: object, keys: str) -> list[float]:
    if isinstance(value, dict):
        if not value.keys() <= set(keys):
            raise InputError(f"{what} has only the keys {', '.join(keys)}; mend the others")
        value = [value.get(key, 0) for key in keys]
    return numbers(what, value, len(keys))


def _pose(table: object) -> Array:
    if table is None:
        return np.eye(4)
    if isinstance(table, dict) and not table.keys() <= {"position", "orientation"}:
        raise InputError("a pose has only the keys position and orientation; mend the others")
    position = _vector("a position", _get(table, "position"), "xyz")
    return _frame(position, _vector("an orientation", _get(table, "orientation") or {}, "xyzw"))


def _frame(position: list[float], quat_xyzw: list[float]) -> Array:
    return transform(position, rotation_of(quat_xyzw))


def read_scene(path: FilePath) -> list[Shape]:
    """The scene's name, then each object after `*`, then a dot; with or without object poses."""
    text, shapes = _Lines(read_text(path)), list[Shape]()
    name = ""
    try:
        while (line := text.next()) != ".":
            if not line.startswith("*"):
                raise InputError("an object must begin with `* NAME`; is this a MoveIt scene?")
            name, posed = line[1:].strip(), " " in text.peek()
            frame = text.pose() if posed else np.eye(4)
            for _ in range(text.count()):
                shapes.append(Shape(name, text.body()).moved(frame @ text.pose()))
                text.numbers("a colour", 4)
                check_counts(shapes)
            for _ in range(text.count() if posed and text.peek().isdigit() else 0):
                text.next(), text.pose()  # a subframe
    except InputError as error:
        problem = f"object {name!r}: {error}" if name else str(error)
        raise InputError.at(path, problem, text.number) from None
    return shapes


class _Lines:
    """The lines of a `.scene` file after its name, one at a time."""

    def __init__(self, text: str) -> None:
        lines = [(k, " ".join(line.split())) for k, line in enumerate(text.split("\n"), start=1)]
        filled = [(k, line) for k, line in lines if line]
        named = bool(filled) and not filled[0][1].startswith("* ")
        self._ahead, self.number = filled[named:][::-1], 1

    def peek(self) -> str:
        if not self._ahead:
            raise InputError("the closing dot is missing, so the file is cut short; copy it again")
        return self._ahead[-1][1]

    def next(self) -> str:
        self.peek()
        self.number, line = self._ahead.pop()
        return line

    def numbers(self, what: str, count: int) -> list[float]:
        return numbers(what, self.next(), count)

    def count(self) -> int:
        return int(self.numbers("a count", 1)[0])

    def pose(self) -> Array:
        return _frame(self.numbers("a position", 3), self.numbers("an orientation", 4))

    def body(self) -> Fixture | Array:
        kind = self.next()
        if kind in _LENGTHS:
            return primitive(kind, *self.numbers(f"a {kind}'s size", _LENGTHS[kind]))
        if kind != "mesh":
            raise InputError(_NO_PLANES if kind == "plane" else f"{kind[:40]!r} is no shape")
        vertex_count, face_count = map(int, self.numbers("a mesh's counts", 2))
        check_faces(face_count)
        vertices = [self.numbers("a vertex", 3) for _ in range(vertex_count)]
        return _triangles(vertices, [self.numbers("a triangle", 3) for _ in range(face_count)])

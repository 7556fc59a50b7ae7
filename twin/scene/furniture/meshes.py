"""The triangles of an STL or OBJ file. Materials and whatever else a file names are left alone."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.core.poses import Array
from shelftwin.twin.scene.furniture.shapes import check_faces, file_bytes, numbers

_STL_HEADER = 84  # bytes, the last four of which count the triangles
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_CUT_SHORT = "the file is cut short; copy or export it again"


def read_mesh(path: FilePath) -> Array:
    """(F, 3, 3) The corners of each triangle, in the file's own units."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".stl", ".obj"):
        raise InputError.at(
            path, "a mesh must be STL or OBJ; convert it, with MeshLab for instance"
        )
    data = file_bytes(path)
    triangles = _stl(path, data) if suffix == ".stl" else _obj(path)
    try:
        check_faces(len(triangles))
    except InputError as error:
        raise InputError.at(path, str(error)) from None
    if not len(triangles):
        raise InputError.at(path, "the mesh is empty: it has no faces; export it again")
    if not (np.abs(triangles) < 1e9).all():
        raise InputError.at(path, "a corner is not a finite number; export the mesh again")
    return triangles


def linked_mesh(home: FilePath, address: str) -> Array:
    """The mesh that the file `home` names by a path, `file://` or `package://`. None is fetched.

    A package is looked for in the folders around `home`, and then on `ROS_PACKAGE_PATH`.
    """
    scheme, _, name = address.rpartition("://")
    folder = Path(home).absolute().parent
    if scheme not in ("", "file", "package", "model") or name.startswith(("//", "\\\\")):
        raise InputError(f"the mesh {address!r} is not fetched; save it, and give its path")
    places = [folder / name]
    if scheme in ("package", "model"):
        roots = [folder, *folder.parents]
        packages = filter(None, os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep))
        places = [Path(root, name) for root in (*roots, *packages)]
        places += [root / name.partition("/")[2] for root in roots[:3]]
    for place in filter(os.path.isfile, places):
        return read_mesh(place)
    raise InputError(f"the mesh {address!r} is missing; put it beside this file, and give its name")


def _stl(path: FilePath, data: bytes) -> Array:
    count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    held = max(len(data) - _STL_HEADER, 0) // _STL_TRIANGLE.itemsize
    if b"\0" in data[:1000] and data[:2] not in (b"\xff\xfe", b"\xfe\xff"):  # "solid" begins both
        if held < count or len(data) < _STL_HEADER:
            raise InputError.at(path, f"it holds {held:,} of its {count:,} faces, so {_CUT_SHORT}")
        with np.errstate(invalid="ignore"):
            table = np.frombuffer(data, _STL_TRIANGLE, count or held, _STL_HEADER)
            return table["corners"].astype(float)
    text = read_text(path).lower()
    if not text.lstrip().startswith("solid"):
        raise InputError.at(path, "this is not an STL file, or it is cut short; export it again", 1)
    rows = re.findall(r"(?m)^\s*vertex\s(.*)", text)
    if "endsolid" not in text[text.rfind("endfacet") + 1 :] or len(rows) % 3:
        raise InputError.at(path, _CUT_SHORT)
    try:
        return np.array([row.replace(",", ".").split() for row in rows], float).reshape(
            len(rows) // 3, 3, 3
        )
    except ValueError:
        raise InputError.at(path, "each vertex must be three numbers; export it again") from None


def _obj(path: FilePath) -> Array:
    vertices: list[list[float]] = []
    triangles: list[list[list[float]]] = []
    for number, line in enumerate(read_text(path).replace("\\\n", " ").split("\n"), start=1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                vertices.append(numbers("a vertex", words[:3], 3))
            elif kind == "f":
                triangles += _triangulate([_vertex(vertices, word) for word in words])
                check_faces(len(triangles))
        except InputError as error:
            raise InputError.at(path, str(error), number) from None
    return np.reshape(triangles, (-1, 3, 3))


def _vertex(vertices: list[list[float]], word: str) -> list[float]:
    index = word.partition("/")[0]
    if not re.fullmatch(r"-?[0-9]{1,9}", index) or not 0 < abs(int(index)) <= len(vertices):
        raise InputError(f"there is no vertex {index[:20]!r}; export the mesh again")
    return vertices[int(index) - (int(index) > 0)]


def _triangulate(polygon: list[list[float]]) -> list[list[list[float]]]:
    """By ear clipping: a fan would shut the opening of a face that is shaped like a U."""
    if len(polygon) < 3:
        raise InputError(f"a face has fewer than three corners, so {_CUT_SHORT}")
    triangles = []
    while 3 < len(polygon) <= 500:
        points = np.array(polygon)
        before, after = np.roll(points, 1, axis=0), np.roll(points, -1, axis=0)
        normal = np.cross(points, after).sum(axis=0)
        convex = np.cross(points - before, after - points) @ normal > 0
        if convex.all():
            break
        for k in np.flatnonzero(convex):
            ear = np.array([before[k], points[k], after[k]])
            sides = np.cross(np.roll(ear, -1, axis=0) - ear, points[:, None] - ear) @ normal
            if not ((sides >= 0).all(axis=1) & ((sides > 0).sum(axis=1) > 1)).any():
                triangles.append(ear.tolist())
                polygon = polygon[:k] + polygon[k + 1 :]
                break
        else:
            break
    return triangles + [[polygon[0], *polygon[k : k + 2]] for k in range(1, len(polygon) - 1)]

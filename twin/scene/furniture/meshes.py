"""The triangles of an STL or OBJ file. Materials and whatever else a file names are left alone."""

from __future__ import annotations

import logging
import os
import re
from pathlib import Path

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.core.poses import Array
from shelftwin.twin.scene.furniture.shapes import MOST_FACES, file_bytes, numbers, too_many_faces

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
    if len(triangles) > MOST_FACES:
        raise InputError.at(path, too_many_faces(len(triangles)))
    if not len(triangles):
        raise InputError.at(path, "the mesh is empty: it has no faces; export it again")
    if not (np.abs(triangles) < 1e9).all():
        raise InputError.at(path, "a corner is not a finite number; export the mesh again")
    return triangles


def linked_mesh(home: FilePath, address: str) -> Array:
    """The mesh that the file `home` names by a path, `file://` or `package://`. None is fetched.

    A package is looked for in the folders around `home`, and then on `ROS_PACKAGE_PATH`. For a
    file that was copied out of its package, the ends of the path are tried beside `home`.
    """
    scheme, _, name = address.rpartition("://")
    folder = Path(home).absolute().parent
    if scheme not in ("", "file", "package", "model") or name.startswith(("//", "\\\\")):
        raise InputError(f"the mesh {address!r} is not fetched; save it, and give its path")
    places = [folder / name]
    if scheme in ("package", "model"):
        roots = [folder, *folder.parents]
        packages = filter(None, os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep))
        places = [root / name for root in (*roots, *map(Path, packages))]
        places += [root / name.partition("/")[2] for root in roots[:3]]
    steps = re.split(r"[/\\]", name)
    ends = [Path(*steps[k:]) for k in range(1, len(steps))]
    places += [root / end for root in (folder, folder.parent) for end in ends]
    for place in filter(os.path.isfile, places):
        return read_mesh(place)
    raise InputError(f"the mesh {address!r} is missing; put it beside this file")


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
    text, vertices, faces, used = read_text(path), [], {}, set()
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), start=1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                vertices.append(numbers("a vertex", [w.replace(",", ".") for w in words[:3]], 3))
            elif kind in ("f", "l", "p"):
                used.update(indices := [_index(word, len(vertices)) for word in words])
                faces.update({number: indices} if kind == "f" else {})
            elif kind == "surf":
                raise InputError("free-form surfaces are not read; export polygons")
        except InputError as error:
            raise InputError.at(path, str(error), number) from None
    triangles: list[list[list[float]]] = []
    for number, face in faces.items():
        if len(face) < 3 or max(face) >= len(vertices):
            raise InputError.at(path, f"this face lacks a corner, so {_CUT_SHORT}", number)
        triangles += _triangulate([vertices[k] for k in face])
        if len(triangles) > MOST_FACES:
            raise InputError.at(path, too_many_faces(sum(len(f) - 2 for f in faces.values())))
    # The format has no end mark, and all the vertices come first.
    if faces and (unused := len(vertices) - len(used)) > 0:
        fault = f"no face uses {unused:,} of its {len(vertices):,} vertices"
        if not text.endswith("\n"):
            raise InputError.at(path, f"{fault}, and the last line has no end, so {_CUT_SHORT}")
        logging.getLogger("shelftwin").warning("%s: %s; is it cut short?", path, fault)
    return np.reshape(triangles, (-1, 3, 3))


def _index(word: str, count: int) -> int:
    """From 0, for a corner that counts from 1, or back from the last of `count` vertices."""
    index = word.partition("/")[0]
    if not re.fullmatch(r"-?[0-9]{1,9}", index) or int(index) == 0 or int(index) < -count:
        raise InputError(f"there is no vertex {index[:20]!r}; export the mesh again")
    return int(index) - 1 if int(index) > 0 else count + int(index)


def _triangulate(polygon: list[list[float]]) -> list[list[list[float]]]:
    """By ear clipping: a fan would shut the opening of a face that is shaped like a U."""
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

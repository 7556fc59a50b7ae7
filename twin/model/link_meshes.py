"""Triangle meshes for the arms' looks: our own, lofted from sections, or Kinova's STL files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import first_bytes
from shelftwin.core.poses import Array

_SIDES = 20
_STL_HEADER = 84  # bytes, the last four of which count the triangles
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_STL_LIMIT = 200_000  # triangles; MuJoCo's own


class Mesh(NamedTuple):
    """`vertices` (V, 3) in millimetres, and `faces` (F, 3), anticlockwise seen from outside."""

    vertices: Array
    faces: NDArray[np.intp]


def loft(tubes: Sequence[dict[str, Any]]) -> Mesh:
    """One mesh of closed tubes, each an `axis` and `sections` as in `assets/gen3_shapes.toml`."""
    meshes = [_tube(**tube) for tube in tubes]
    starts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes[:-1]])
    return Mesh(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=True)]),
    )


def _tube(axis: str, sections: list[list[float]]) -> Mesh:
    rows = _round_corners(np.array(sorted(sections), dtype=float))
    # Each cap has a ring of its own, so that its edge is shaded as an edge.
    along, width, least, most = np.vstack([rows[0], rows, rows[-1]]).T[:, :, None]
    angle = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
    x = width * np.cos(angle)
    across = (most + least) / 2 + (most - least) / 2 * np.sin(angle)
    along = np.broadcast_to(along, x.shape)
    vertices = np.stack([x, across, along] if axis == "z" else [x, along, across], axis=-1)

    rings = np.arange(x.size).reshape(x.shape)
    here, beside = rings[1:-1], np.roll(rings[1:-1], -1, axis=1)
    corners = [
        (here[:-1], beside[:-1], beside[1:]),
        (here[:-1], beside[1:], here[1:]),
        (rings[0, 0], rings[0, 2:], rings[0, 1:-1]),
        (rings[-1, 0], rings[-1, 1:-1], rings[-1, 2:]),
    ]
    faces = np.vstack([np.stack(np.broadcast_arrays(*abc), -1).reshape(-1, 3) for abc in corners])
    return Mesh(vertices.reshape(-1, 3), faces if axis == "z" else faces[:, ::-1])


def _round_corners(rows: Array) -> Array:
    """One pass of Chaikin's corner cutting, which keeps the first row and the last."""
    before, after = 0.75 * rows[1:-1] + 0.25 * rows[:-2], 0.75 * rows[1:-1] + 0.25 * rows[2:]
    return np.vstack([rows[0], np.stack([before, after], axis=1).reshape(-1, 4), rows[-1]])


def kinova_mesh(folder: str, link: str) -> Mesh:
    """The mesh of `link` from a folder of Kinova's binary STL files, which are in metres."""
    files = [Path(folder, f"{link}.{suffix}") for suffix in ("STL", "stl")]
    file = next(filter(Path.is_file, files), None)
    if file is None:
        raise InputError.at(
            folder,
            f"there is no {files[0].name} here; point arms.meshes at the folder "
            "kortex_description/arms/gen3/7dof/meshes of Kinova's ros2_kortex, or leave it out",
        )
    data = first_bytes(file, _STL_HEADER + _STL_LIMIT * _STL_TRIANGLE.itemsize)
    count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    if count < 4 or len(data) != _STL_HEADER + count * _STL_TRIANGLE.itemsize:
        raise InputError.at(file, "this is not a whole binary STL file; fetch it again")
    corners = np.frombuffer(data, _STL_TRIANGLE, offset=_STL_HEADER)["corners"].reshape(-1, 3)
    if not (np.abs(corners) < 1.0).all():
        raise InputError.at(file, "this mesh is far larger than a link; it must be in metres")
    vertices, index = np.unique(corners, axis=0, return_inverse=True)
    return Mesh(1000 * vertices.astype(float), index.reshape(-1, 3))

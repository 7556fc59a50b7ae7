"""A furniture file as parts in the world, with the checks for a wrong unit or a wrong way up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.cache import cached_pieces
from shelftwin.twin.scene.furniture.meshes import read_mesh
from shelftwin.twin.scene.furniture.moveit import read_scene, read_yaml
from shelftwin.twin.scene.furniture.shapes import Shape, file_bytes, transform
from shelftwin.twin.scene.furniture.triangles import areas_and_normals
from shelftwin.twin.scene.furniture.urdf import read_urdf
from shelftwin.twin.scene.keys import ZERO, Vector

_READERS = {
    ".stl": lambda file: [Shape("", read_mesh(file))],
    ".obj": lambda file: [Shape("", read_mesh(file))],
    ".urdf": read_urdf,
    ".yaml": read_yaml,
    ".yml": read_yaml,
    ".scene": read_scene,
}
_SMALLEST, _LARGEST_MESH, _LARGEST = 0.01, 10.0, 50.0  # m across
_STAND_UP = "if the file has y up, add rpy_deg = [90, 0, 0]"


@dataclass(frozen=True, eq=False)
class Part:
    """A link, a collision object or a mesh, with the `triangles` (F, 3, 3) of a mesh for looks."""

    name: str
    pieces: tuple[Fixture, ...]
    triangles: Array | None = None


def load_parts(
    file: str, position: Vector, rpy_deg: Vector, scale: float
) -> tuple[tuple[Part, ...], list[str]]:
    """What the file holds, scaled, turned about its origin and moved; and any doubts about that."""
    reader = _READERS.get(Path(file).suffix.lower())
    if reader is None:
        kinds = "STL, OBJ, URDF, or a MoveIt .yaml or .scene"
        raise InputError.at(file, f"an obstacle's file must be {kinds}; convert it")
    file_bytes(file)
    shapes = reader(file)
    if not shapes:
        raise InputError.at(file, "the file is empty: it holds no shapes; export it again")
    # A mesh is cut up before it is yawed and moved, so that moving it finds the same pieces cached.
    tilt = transform(ZERO, Rotation.from_euler("xy", rpy_deg[:2], degrees=True))
    rest = transform(position, Rotation.from_euler("z", rpy_deg[2], degrees=True))
    shapes = [shape.moved(tilt, scale) for shape in shapes]
    _check_size(file, shapes, scale)
    doubts = list(_under_floor(shapes, position[2]))
    if not any(rpy_deg[:2]) and len(shapes) == 1 and not isinstance(shapes[0].body, Fixture):
        doubts = [*_way_up(file, shapes[0].body, position[2])] or doubts
    alone, parts = len({shape.name for shape in shapes}) == 1, []
    for shape in shapes:
        name = "" if alone else "".join(c if c.isprintable() else " " for c in shape.name[:80])
        try:
            parts.append(_part(name.replace(",", " "), shape, rest))
        except InputError as error:
            raise InputError.at(file, str(error)) from None
    return tuple(parts), doubts


def _part(name: str, shape: Shape, frame: Array) -> Part:
    rotation, position = frame[:3, :3], frame[:3, 3]
    if isinstance(shape.body, Fixture):
        return Part(name, (shape.body.moved(position, rotation),))
    pieces = tuple(piece.moved(position, rotation) for piece in cached_pieces(shape.body))
    return Part(name, pieces, shape.body @ rotation.T + position)


def _check_size(file: str, shapes: list[Shape], scale: float) -> None:
    meshes = [shape for shape in shapes if not isinstance(shape.body, Fixture)]
    whole = np.ptp(np.vstack([shape.points for shape in shapes]), axis=0).max()
    for across, name, limit in (
        *((np.ptp(mesh.points, axis=0).max(), mesh.name, _LARGEST_MESH) for mesh in meshes),
        (whole, "", _LARGEST),
    ):
        if across > limit:
            in_urdf = name and file.lower().endswith(".urdf")
            fix = 'give its <mesh> scale="0.001 0.001 0.001"' if in_urdf else "set scale = 0.001"
            raise InputError.at(
                file,
                f"{repr(name) if name else 'it'} is {across:.4g} m across, and the limit is "
                f"{limit:g} m; if it is in millimetres, {fix} (0.01 for centimetres, 0.0254 for "
                "inches)",
            )
    if whole < _SMALLEST:
        fix = "export it in metres" if scale == 1 else f"is scale = {scale:g} needed?"
        raise InputError.at(file, f"it is only {1000 * whole:.2g} mm across; {fix}")


def _under_floor(shapes: list[Shape], lift: float) -> Iterator[str]:
    heights = np.concatenate([shape.points[:, 2] for shape in shapes]) + lift
    if -heights.min() > max(0.4 * np.ptp(heights), 0.05):
        yield (
            f"it reaches {-heights.min():.2f} m under the floor, which is z = 0; raise its "
            "position, or turn it upright with rpy_deg"
        )


def _way_up(file: str, triangles: Array, lift: float) -> Iterator[str]:
    """Refuse a mesh that stands on y = 0 and is half in the floor; warn of one that only seems to.

    The second may be meant: a unit with upright dividers and no boards is furniture too.
    """
    low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
    size = high - low
    stands_on_y = abs(low[1]) < 0.01 * size[1] and abs(low[2]) > 0.25 * size[2] and low[2] < 0
    if stands_on_y and low[2] + lift < -0.25 * size[2]:
        sunk = f"{-(low[2] + lift):.2f} m of it is under the floor"
        raise InputError.at(file, f"the mesh lies on its side, and {sunk}; {_STAND_UP}")
    upright, level = (_boards(triangles, axis) for axis in (1, 2))
    on_y = abs(low[1]) < 0.01 * size[1]
    if upright > level and (stands_on_y or (not level and (on_y or upright > 1))):
        yield f"the mesh may lie on its side, since its boards stand upright; {_STAND_UP}"


def _boards(triangles: Array, axis: int) -> int:
    """How many wide sheets cross the inside of a mesh, square to an axis."""
    areas, normals = areas_and_normals(triangles)
    low, size = triangles.min(axis=(0, 1)), np.ptp(triangles, axis=(0, 1))
    square = np.abs(normals[:, axis]) > 0.99
    where = (triangles[square, 0, axis] - low[axis]) / max(size[axis], 1e-9)
    wide = np.histogram(where, 12, (0.14, 0.86), weights=areas[square])[0]
    wide = wide > 0.3 * np.delete(size, axis).prod()
    return int(np.count_nonzero(np.diff(wide, prepend=False) & wide))

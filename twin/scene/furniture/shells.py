"""The closed, convex shells of a mesh, such as the boards and legs of an assembly, as pieces."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture.triangles import areas_and_normals

_MOST_SHELLS = 300  # the largest are tried
_SMALLEST, _THINNEST = 0.03, 0.002  # m: the least length of a shell, and the least thickness
_WIRE = 0.013  # m across, at most; a wire becomes a square bar, whose top is level
_ROOM = 0.3  # of a shell's volume: another inside it that is this large is its inner wall
_SLACK, _MOST_PLANES = 0.001, 50  # m by which a piece may stand out of its shell, as a rule


def convex_shells(triangles: Array) -> tuple[list[Fixture], Array]:
    """A piece for each such shell of the triangles (F, 3, 3), and the triangles that are left.

    A shell that holds another may be a room or a shut cupboard, and is left.
    """
    shells = _shells(triangles)
    bounds = np.array([[shell.min(axis=(0, 1)), shell.max(axis=(0, 1))] for shell in shells])
    volumes = np.ptp(bounds, axis=1).prod(axis=1)
    pieces, left = [], shells[_MOST_SHELLS:]
    for shell, (low, high) in zip(shells[:_MOST_SHELLS], bounds, strict=False):
        within = ((bounds[:, 0] > low + 1e-4) & (bounds[:, 1] < high - 1e-4)).all(axis=1)
        around = ((bounds[:, 0] < low - 1e-4) & (bounds[:, 1] > high + 1e-4)).all(axis=1)
        share = volumes / max(np.prod(high - low), 1e-12)
        nested = (within & (share > _ROOM)).any() or (around & (share < 1 / _ROOM)).any()
        if not nested and (high - low).max() >= _SMALLEST and (piece := _piece(shell)):
            pieces.append(piece)
        else:
            left.append(shell)
    return pieces, np.concatenate([triangles[:0], *left])


def _shells(triangles: Array) -> list[Array]:
    """The groups of triangles that are joined at edges which only two share; the largest first."""
    corners = np.unique(triangles.reshape(-1, 3).round(7) + 0.0, axis=0, return_inverse=True)[1]
    starts, ends = corners.ravel(), np.roll(corners.reshape(-1, 3), 1, axis=1).ravel()
    edges = np.minimum(starts, ends) * corners.size + np.maximum(starts, ends)
    order = edges.argsort()
    _, first, counts = np.unique(edges[order], return_index=True, return_counts=True)
    pairs = order[first[counts == 2]] // 3, order[first[counts == 2] + 1] // 3
    graph = coo_array((np.ones(len(pairs[0])), pairs), shape=(len(triangles),) * 2)
    labels = connected_components(graph, directed=False)[1]
    shells = np.split(triangles[labels.argsort(kind="stable")], np.bincount(labels).cumsum()[:-1])
    areas = np.bincount(labels, areas_and_normals(triangles)[0])
    return [shells[k] for k in np.argsort(-areas, kind="stable")]


def _piece(shell: Array) -> Fixture | None:
    """The shell's hull, if that is what it is."""
    try:
        hull = ConvexHull(shell.reshape(-1, 3))
    except QhullError:  # a flat shell has none
        return None
    areas, normals = areas_and_normals(shell)
    tried = shell[np.argsort(-areas)[:: len(shell) // 500 + 1]].mean(axis=1)
    depths = (tried @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=1)
    if abs(areas.sum() / hull.area - 1) > 1e-3 or depths.min() < -1e-4:
        return None
    points = hull.points[hull.vertices]
    cuboid = _cuboid(points, shell[areas.argmax()], normals[areas.argmax()])
    if cuboid.size.min() < _THINNEST:
        return None
    if hull.volume > 0.999 * cuboid.size.prod() or np.median(cuboid.size) <= _WIRE:
        return cuboid
    return _polytope(hull, cuboid)


def _cuboid(points: Array, face: Array, normal: Array) -> Fixture:
    """The least cuboid around the points that is square to the world, or to a side of the face."""
    frames = [np.eye(3)]
    for side in face - np.roll(face, 1, axis=0):
        along = side / np.linalg.norm(side)
        for across in (np.cross([0.0, 0.0, 1.0], along), np.cross(normal, along)):
            if (length := np.linalg.norm(across)) > 0.1:
                frames.append(np.array([along, across / length, np.cross(along, across / length)]))
    sizes = np.array([np.ptp(points @ axes.T, axis=0) for axes in frames])
    level = np.abs(frames)[:, :, 2].max(axis=1) > 1 - 1e-9
    wire = np.median(sizes, axis=1) <= _WIRE
    k = int(np.argmin(sizes.prod(axis=1) / np.where(level, np.where(wire, 1.5, 1.0005), 1.0)))
    local = points @ frames[k].T
    return Fixture(sizes[k], (local.min(axis=0) + local.max(axis=0)) / 2 @ frames[k], frames[k].T)


def _polytope(hull: ConvexHull, cuboid: Fixture) -> Fixture:
    """The cuboid, cut by the hull's faces: each time by the one that a corner is farthest over."""
    planes, inside = cuboid.planes, hull.points[hull.vertices].mean(axis=0)
    while True:
        corners = HalfspaceIntersection(planes, inside).intersections
        excess = (corners @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=0)
        if excess.max() < _SLACK or len(planes) == _MOST_PLANES:
            return Fixture.hull(corners)
        planes = np.vstack([planes, hull.equations[excess.argmax()]])

"""Any cell in a matplotlib figure: its furniture, bases and boxes, in space or in outline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure, SubFigure
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import ConvexHull

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import Fixture, near
from shelftwin.twin.scene.sections import BASE_HEIGHT, BASE_RADIUS

WOOD, OBSTACLE, BASE, ITEM = "#b79a6b", "#6b7280", "#1f2937", "#0072b2"
SIDE, FRONT, ABOVE = 0, 1, 2
_VIEWS = {SIDE: [0, 2], FRONT: [1, 2], ABOVE: [1, 0]}  # the world's axes across and up the page
_SHOWN = 2.0  # m around the bases
_ARROWS: dict[str, Any] = {
    "angles": "xy",
    "scale_units": "xy",
    "scale": 1,
    "width": 0.004,
    "headwidth": 4,
    "alpha": 0.8,
}
_DETAIL = 0.06  # m; what is no broader is seen edge on, or is a detail of a mesh


def draw_shelf(axes: Axes3D, scene: Scene, around: Sequence[Array] = ()) -> None:
    """The cell, see-through and to scale, in a view that also holds these points (N, 3)."""
    solids = _solids(scene)
    details = {piece for pieces in scene.furnishing.meshes if len(pieces) > 30 for piece in pieces}
    for solid, colour in solids:
        if solid not in details or np.median(solid.size) > 2 * _DETAIL:
            _add_solid(axes, solid, colour, 0.5 if colour == BASE else 0.07)
    held = np.vstack([*(solid.bounds for solid, _ in solids), *around])
    low, high = held.min(axis=0) - 0.02, held.max(axis=0) + 0.02
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=1.15)
    axes.set_proj_type("ortho")
    axes.view_init(elev=14, azim=np.degrees(scene.furnishing.forward) - 138)
    axes.set_axis_off()


def draw_box(axes: Axes3D, scene: Scene, pose: Pose, colour: str) -> None:
    box = Fixture(np.array(scene.box.size), pose.position, pose.rotation.as_matrix())
    _add_solid(axes, box, colour, 0.12)


def draw_outline(axes: Axes, scene: Scene, across: int) -> None:
    """The cell from the `SIDE`, the `FRONT` or `ABOVE`. What faces the viewer is drawn faint."""
    outlines, fills = [], []
    for solid, colour in _solids(scene):
        points = solid.corners[:, _VIEWS[across]]
        hull = ConvexHull(points, qhull_options="QJ")
        edge_on = hull.volume < _DETAIL * np.ptp(points, axis=0).max() or colour == BASE
        outlines.append(points[hull.vertices])
        fills.append((colour, 0.9 if edge_on else 0.08))
    edges = [(colour, 0.6) for colour, _ in fills]
    axes.add_collection(PolyCollection(outlines, facecolors=fills, edgecolors=edges, lw=0.5))
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.xaxis.set_inverted(across != SIDE)  # y points left


def draw_views(figure: Figure | SubFigure, scene: Scene) -> list[tuple[Axes, list[int]]]:
    """The cell from the front and from above: each panel, with the world's two axes in it."""
    panels = []
    for axes, view in zip(figure.subplots(1, 2), (FRONT, ABOVE), strict=True):
        draw_outline(axes, scene, view)
        across, up = (f"{'xyz'[axis]} (m)" for axis in _VIEWS[view])
        axes.set(xlabel=across, ylabel=up, title="along x" if view == FRONT else "from above")
        axes.spines[["top", "right"]].set_visible(False)
        panels.append((axes, _VIEWS[view]))
    return panels


def draw_tasks(figure: Figure, scene: Scene, tasks: Sequence[tuple[Pose, Pose, str]]) -> None:
    """The cell in two views, with an arrow of its colour from each task's start to its goal."""
    middle, colours = scene.furnishing.middle, [colour for _, _, colour in tasks]
    ends = np.reshape([[start.position, goal.position] for start, goal, _ in tasks], (-1, 2, 3))
    starts, goals = np.clip(ends, middle - _SHOWN, middle + _SHOWN).swapaxes(0, 1)
    for axes, view in draw_views(figure, scene):
        axes.update_datalim(goals[:, view])
        (x, y), (u, v) = starts[:, view].T, (goals - starts)[:, view].T
        axes.scatter(x, y, s=14, c=colours, zorder=3)
        axes.quiver(x, y, u, v, color=colours, **_ARROWS)


def _solids(scene: Scene) -> list[tuple[Fixture, str]]:
    """What is drawn, with its colour. Furniture is whatever a box can be put on."""
    middle, furniture = scene.furnishing.middle, {surface.part for surface in scene.surfaces()}
    fixtures = near(scene.fixtures(), middle - _SHOWN, middle + _SHOWN)
    size = np.array([2 * BASE_RADIUS, 2 * BASE_RADIUS, BASE_HEIGHT])
    base = Fixture(size, size * [0.0, 0.0, 0.5])
    return [
        *((f, WOOD if f.kind != "obstacle" or f.part in furniture else OBSTACLE) for f in fixtures),
        *((base.moved(at.position, at.rotation.as_matrix()), BASE) for at in scene.arms.bases),
        *((item, ITEM) for item in scene.item_fixtures()),
    ]


def _add_solid(axes: Axes3D, solid: Fixture, colour: str, opacity: float) -> None:
    faces = Poly3DCollection(solid.faces, facecolor=(colour, opacity), edgecolor=colour, lw=0.5)
    axes.add_collection3d(faces)

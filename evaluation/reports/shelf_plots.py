"""The shelf and the box in a matplotlib figure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from shelftwin.core.poses import Array, Pose
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import Fixture as Block

WOOD, OBSTACLE = "#b79a6b", "#6b7280"
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


def draw_shelf(axes: Axes3D, scene: Scene, around: Sequence[Array] = ()) -> None:
    """The fixtures, see-through and to scale, in a view that also holds these points (N, 3)."""
    corners = [block.position + _CORNERS * block.size for block in scene.fixtures()]
    for block, points in zip(scene.fixtures(), corners, strict=True):
        _add_solid(axes, points, _colour(block), 0.07)
    held = np.vstack([*corners, *around])
    low, high = held.min(axis=0) - 0.02, held.max(axis=0) + 0.02
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=1.25)
    axes.set_proj_type("ortho")
    axes.view_init(elev=12, azim=-128)
    axes.set_axis_off()


def draw_box(axes: Axes3D, scene: Scene, pose: Pose, colour: str) -> None:
    _add_solid(axes, pose.position + pose.rotation.apply(_CORNERS * scene.box.size), colour, 0.12)


def draw_outline(axes: Axes, scene: Scene, across: int) -> None:
    """The fixtures seen from the side (`across` = 0, x) or from the arms (1, y), with z up."""
    for block in scene.fixtures():
        if across == 1 or not block.name.startswith("panel"):
            size, centre = (np.take(v, [across, 2]) for v in (block.size, block.position))
            axes.add_patch(Rectangle(tuple(centre - size / 2), *size, color=_colour(block), lw=0))
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.xaxis.set_inverted(across == 1)  # y points left


def _colour(block: Block) -> str:
    return OBSTACLE if block.name.startswith("obstacle") else WOOD


def _add_solid(axes: Axes3D, corners: Array, colour: str, opacity: float) -> None:
    faces = Poly3DCollection(corners[_FACES], facecolor=(colour, opacity), edgecolor=colour, lw=0.5)
    axes.add_collection3d(faces)

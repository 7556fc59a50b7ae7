"""Synthetic furniture, made with trimesh, whose boards are where the tests expect them."""

import numpy as np
import trimesh

from shelftwin.twin.scene.cell import Obstacle, Scene

BOARD, LEVELS = 0.018, (0.12, 0.37, 0.62)


def block(size, centre):
    return trimesh.creation.box(size).apply_translation(centre)


def bookcase(divided=False):
    """0.3 m deep and 0.9 m between its sides, open toward -x, with its origin on the floor."""
    parts = [block((0.3, 0.9, BOARD), (0, 0, z - BOARD / 2)) for z in LEVELS]
    parts += [block((0.3, BOARD, 0.62), (0, y, 0.31)) for y in (-0.459, 0.459)]
    parts += [block((0.004, 0.9, 0.62), (0.152, 0, 0.31))]
    parts += [block((0.28, BOARD, 0.49), (0.01, 0, 0.365))] if divided else []
    return trimesh.util.concatenate(parts)


def soup(triangles):
    corners = np.reshape(triangles, (-1, 3))
    return trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3), process=False)


def cell_with(folder, mesh, **keys):
    """A cell that holds this mesh, 0.77 m ahead unless `keys` say otherwise."""
    mesh.export(folder / "unit.stl")
    obstacle = Obstacle(**{"file": folder / "unit.stl", "position": (0.77, 0, 0)} | keys)
    return Scene(shelf=None, obstacles=[obstacle])

"""The cell's MuJoCo model, built once for each scene.

`qpos` holds the left arm's seven angles, the right arm's, then the box's position and quaternion.
The fourteen motors take torques in the same order. Solids are the geoms of group 3, named
`left/forearm_link`, `left/forearm_link#1`, `left/handle`, `box`, `board_2`, `floor` and so on.
Geoms with a dot in their name are for looks, and touch nothing.
"""

from __future__ import annotations

import copy
from functools import lru_cache

import mujoco

from shelftwin.twin.model.mjcf import model_xml
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.names import part_name

__all__ = ["compile_model", "model_xml", "part_name"]


def compile_model(scene: Scene) -> mujoco.MjModel:
    """A copy of the compiled model, for the caller to keep or change."""
    return copy.copy(_compiled(model_xml(scene)))


@lru_cache(maxsize=16)
def _compiled(xml: str) -> mujoco.MjModel:
    return mujoco.MjModel.from_xml_string(xml)

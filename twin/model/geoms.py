"""What all geoms of the model share: a solid collides, and a look is only drawn."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Element = Any  # dm_control's elements make their attributes from a schema

SOLID_GROUP, LOOK_GROUP = 3, 2
LOOK = {"contype": 0, "conaffinity": 0, "group": LOOK_GROUP, "mass": 0.0}
SOLID = {"group": SOLID_GROUP, "solref": (0.005, 1.0)}  # assumed: hard parts


def add_block(
    body: Element, name: str, size: ArrayLike, material: Element, **frame: Any
) -> Element:
    """Add a solid cuboid of full `size` and its look, and return the solid."""
    shape = {"type": "box", "size": np.divide(size, 2), **frame}
    solid = body.add("geom", name=name, **shape, **SOLID)
    body.add("geom", name=f"{name}.look", material=material, **shape, **LOOK)
    return solid

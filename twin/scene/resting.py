"""A box of some size at a pose: what it rests on, what it is inside, and why it does not rest."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.twin.scene.fixtures import Fixture, near, with_article
from shelftwin.twin.scene.keys import Vector
from shelftwin.twin.scene.names import part_name
from shelftwin.twin.scene.place_text import scalar_last_hint
from shelftwin.twin.scene.surfaces import Surface

LEVEL = math.cos(math.radians(3.0))
_GAP = 0.005  # m between a resting box and its support, either way
_SINKING = 0.0025  # m by which a measured pose may put the box inside something


def support(fixtures: Sequence[Fixture], size: Vector, pose: Pose) -> str | None:
    bottom = _bottom(size, pose)
    if bottom is None:
        return None
    tops = _level_tops(fixtures, pose, bottom - _GAP, bottom + _GAP)
    if tops:
        return min(tops, key=lambda top: abs(top[1] - bottom))[0]
    return _bridged(fixtures, size, pose, bottom)


def surface_under(surfaces: Sequence[Surface], size: Vector, pose: Pose) -> Surface | None:
    bottom = _bottom(size, pose)
    for surface in surfaces if bottom is not None else ():
        if abs(surface.height - (bottom or 0.0)) <= _GAP and surface.covers(pose.position[:2]):
            return surface
    return None


def overlap(solids: Sequence[Fixture], size: Vector, pose: Pose) -> str | None:
    axes = pose.rotation.as_matrix()
    half = np.abs(axes) @ size / 2
    for solid in near(solids, pose.position - half, pose.position + half):
        if solid.depths(size, pose.position[None], axes[None])[0] > _SINKING:
            return solid.part
    return "floor" if pose.position[2] - half[2] < -_SINKING else None


def advice(fixtures: Sequence[Fixture], size: Vector, pose: Pose) -> str:
    bottom, z = _bottom(size, pose), pose.position[2]
    tilt = math.degrees(math.acos(np.clip(pose.rotation.as_matrix()[2, 2], -1.0, 1.0)))
    hint = scalar_last_hint(pose) if tilt > 3.0 else None
    if bottom is None or hint:
        return f"it is tilted by {tilt:.0f}°; {hint or 'put it level'}"
    tops = _level_tops(fixtures, pose, -math.inf, z + _GAP)
    name, top = max(tops, key=lambda top: top[1], default=("floor", 0.0))
    side = "above" if bottom > top else "below"
    return (
        f"its underside is {1000 * abs(bottom - top):.0f} mm {side} "
        f"the top of {with_article(part_name(name))}; set its z to {top + z - bottom:.4g} (a place "
        "is the box's centre), or name a surface that `shelftwin check` lists"
    )


def _bottom(size: Vector, pose: Pose) -> float | None:
    """The height of the box's lowest face, if that is level."""
    uprightness = np.abs(pose.rotation.as_matrix()[2])
    axis = int(uprightness.argmax())
    return float(pose.position[2] - size[axis] / 2) if uprightness[axis] >= LEVEL else None


def _bridged(fixtures: Sequence[Fixture], size: Vector, pose: Pose, bottom: float) -> str | None:
    """A level top under one side of the box, if another is under the opposite: slats, or wires."""
    reach, axes = max(size) / 2, pose.rotation.as_matrix()
    low, high = pose.position - reach, pose.position + reach
    under = near(fixtures, [*low[:2], bottom - _GAP], [*high[:2], bottom + _GAP])
    under = [fixture for fixture in under if fixture.planes[:, 2].max() >= LEVEL]
    for axis in np.argsort(np.abs(axes[2]))[:2]:
        line = np.outer(np.arange(0.0, size[axis] / 2, 0.001), axes[:2, axis])
        sides = [
            [f for f in under if (np.abs(f.heights(xy)[1] - bottom) <= _GAP).any()]
            for xy in (pose.position[:2] + line, pose.position[:2] - line)
        ]
        if all(sides):
            return sides[0][0].name.partition("#")[0]
    return None


def _level_tops(
    fixtures: Sequence[Fixture], pose: Pose, low: float, high: float
) -> list[tuple[str, float]]:
    """The name and height of each level top under the box's centre, between two heights."""
    xy, tops = pose.position[:2], []
    for fixture in near(fixtures, [*xy - 1e-9, low], [*xy + 1e-9, high]):
        top = float(fixture.heights(xy[None])[1][0])
        touched = fixture.planes @ [*xy, top, 1.0] > -1e-7
        if (fixture.planes[touched, 2] >= LEVEL).any():
            tops.append((fixture.name.partition("#")[0], top))
    return [(name, top) for name, top in [*tops, ("floor", 0.0)] if low <= top <= high]

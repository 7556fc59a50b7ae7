"""Where on each surface of a cell the box can be held, by the planner's own test."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.twin.planning.grasping import why_not_held
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import with_article
from shelftwin.twin.scene.sampling import fits, within_reach
from shelftwin.twin.scene.surfaces import Surface

YAWS_DEG = (0.0, -30.0, 30.0)
_FARTHEST = 1.5  # m from the bases; no more of a long surface is looked at


@dataclass(frozen=True)
class Spot:
    """A place at which the box fits, the yaws at which it is held there, and why not if at none."""

    pose: Pose
    yaws_deg: tuple[float, ...]
    refusal: str = ""


@dataclass(frozen=True)
class SurfaceMap:
    """The spots of a grid over a surface. `fault` says why the box is held at none of them."""

    surface: Surface
    spots: tuple[Spot, ...]
    fault: str = ""

    @property
    def held(self) -> list[Spot]:
        return [spot for spot in self.spots if spot.yaws_deg]


def map_surface(scene: Scene, surface: Surface, step: float) -> SurfaceMap:
    """Try the box on a grid of this `step`, which has a point at the surface's origin."""
    bases = surface.to_local(scene.furnishing.middle[:2])
    rim = np.minimum(np.divide(scene.box.size[:2], 4), np.abs(surface.extent)) * [[1], [-1]]
    low, high = np.clip(bases + np.array([[-_FARTHEST], [_FARTHEST]]), *(surface.extent + rim))
    xs, ys = (
        step * np.arange(np.ceil(a / step), b / step + 1e-9) for a, b in zip(low, high, strict=True)
    )
    grid = [(x, y, scene.place(surface.name, y, 0.0, x)) for x in xs[xs > -step] for y in ys]
    grid = [point for point in grid if within_reach(scene, point[2].position)]
    spots = tuple(_try(scene, surface, x, y) for x, y, pose in grid if fits(scene, surface, pose))
    if any(spot.yaws_deg for spot in spots):
        return SurfaceMap(surface, spots)
    if spots:
        nearest = min(spots, key=lambda spot: np.linalg.norm(spot.pose.position - surface.origin))
        return SurfaceMap(surface, spots, nearest.refusal)
    if not grid:
        return SurfaceMap(surface, spots, "too near the bases, or out of reach")
    parts = Counter(filter(None, (scene.overlap(pose) for _, _, pose in grid))).most_common(1)
    fault = f"would be inside {with_article(parts[0][0])}" if parts else "does not fit on it"
    return SurfaceMap(surface, spots, f"the box {fault}")


def _try(scene: Scene, surface: Surface, x: float, y: float) -> Spot:
    poses = {yaw: scene.place(surface.name, y, yaw, x) for yaw in YAWS_DEG}
    refusals = {
        yaw: why_not_held(scene, pose) for yaw, pose in poses.items() if fits(scene, surface, pose)
    }
    held = tuple(yaw for yaw, refusal in refusals.items() if not refusal)
    return Spot(poses[0.0], held, "" if held else refusals[0.0])

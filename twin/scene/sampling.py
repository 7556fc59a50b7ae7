"""Places where the box fits, on any surface: drawn at random, or on a grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import near
from shelftwin.twin.scene.surfaces import Surface

_DRAWS, _MOST_TURNED_DOWN = 300, 60
_NARROWING = 0.95  # on the range of yaw, after each draw that is turned down
_SHOULDER = np.array([0.0, 0.0, 0.285])  # m, in the base's frame
_REACH = 0.93  # m from a shoulder to the flange of a stretched arm, and a little more
_NEAREST = 0.3  # m
_UNEVEN = 0.002  # m by which a scanned board may stand over its surface
_DEEPER = (-0.03, 0.08)  # m; the range of x on an obstacle's surface
_SUPPORTED = 0.7 * np.array(list(product((-0.5, 0.0, 0.5), repeat=2)))  # of the box's underside


def random_place(
    scene: Scene,
    rng: np.random.Generator,
    yaw_range_deg: float = 45.0,
    accept: Callable[[Pose], bool] = lambda pose: True,
) -> Pose:
    """A place where the box fits, and which passes `accept`; each surface is as likely to be tried.

    If none of many draws passes, it is the first at which the box fitted.
    """
    surfaces, fitting = usable_surfaces(scene), list[Pose]()
    for draw in range(_DRAWS):
        surface = surfaces[int(rng.integers(len(surfaces)))]
        low, high = _ranges(scene, surface)
        across, turn = rng.uniform(-1, 1, size=2)
        y = (high[1] + low[1]) / 2 + across * (high[1] - low[1]) / 2
        x = rng.uniform(low[0], high[0]) if low[0] < high[0] else low[0]
        pose = scene.place(surface.name, y, turn * yaw_range_deg * _NARROWING**draw, x)
        if fits(scene, surface, pose):
            if accept(pose):
                return pose
            fitting.append(pose)
            if len(fitting) == _MOST_TURNED_DOWN:
                break
    return (fitting or place_grid(scene))[0]


def place_grid(scene: Scene, step: float = 0.05, yaws_deg: Sequence[float] = (0.0,)) -> list[Pose]:
    """Places `step` apart along every surface, at which the box fits."""
    return [pose for each in _candidates(scene) for pose in _row(scene, each, step, yaws_deg)]


@lru_cache(maxsize=16)
def usable_surfaces(scene: Scene) -> tuple[Surface, ...]:
    """The surfaces on which the box fits somewhere. The floor counts only in an empty cell."""
    usable = tuple(surface for surface in _candidates(scene) if _row(scene, surface, 0.02, [0.0]))
    if not usable:
        size = " × ".join(f"{side:g}" for side in scene.box.size)
        raise InputError(
            f"a box of {size} m fits on no surface within the arms' reach, so no place can be "
            "drawn; `shelftwin check` shows what is in the way"
        )
    return usable


def fits(scene: Scene, surface: Surface, pose: Pose) -> bool:
    """Whether the box stands on `surface`, with room for the plates beside it."""
    axes, size = pose.rotation.as_matrix(), np.array(scene.box.size)
    if not _is_board(surface):
        under = pose.position[:2] + (_SUPPORTED * size[:2]) @ axes[:2, :2].T
        if not (surface.covers(under).all() and within_reach(scene, pose.position)):
            return False
    solids = (*scene.fixtures(), *scene.item_fixtures())
    room = size + np.array([0.0, 2 * scene.handle.size[1], -2 * _UNEVEN])
    half = np.abs(axes) @ room / 2
    return not any(
        solid.depths(room, pose.position[None], axes[None])[0] > 0
        for solid in near(solids, pose.position - half, pose.position + half)
    )


def within_reach(scene: Scene, position: Array) -> bool:
    """Whether both arms, stretched, could touch a box there that is not between their bases."""
    if np.linalg.norm(position[:2] - scene.furnishing.middle[:2]) < _NEAREST:
        return False
    reach = _REACH + scene.handle.reach + max(scene.box.size[:2]) / 2
    return bool(np.linalg.norm(_shoulders(scene) - position, axis=1).max() <= reach)


@lru_cache(maxsize=16)
def _shoulders(scene: Scene) -> Array:
    return np.array([base.position + base.rotation.apply(_SHOULDER) for base in scene.arms.bases])


def _candidates(scene: Scene) -> Sequence[Surface]:
    return scene.surfaces()[:-1] or scene.surfaces()


def _is_board(surface: Surface) -> bool:
    return any(piece.kind == "board" for piece in surface.pieces)


def _ranges(scene: Scene, surface: Surface) -> tuple[Array, Array]:
    """The least x and y that are drawn for the box's centre, and the greatest."""
    half = np.divide(scene.box.size[:2], 2)
    low, high = np.minimum(surface.extent[0] + half, 0), np.maximum(surface.extent[1] - half, 0)
    if scene.shelf and _is_board(surface):
        limits = np.array([[0.0, -scene.shelf.span], [0.0, scene.shelf.span]])
    else:
        facing = surface.to_local(scene.furnishing.middle[:2])[1]
        limits = np.column_stack([_DEEPER, [facing - _REACH, facing + _REACH]])
    return np.clip(limits[0], low, high), np.clip(limits[1], low, high)


def _row(scene: Scene, surface: Surface, step: float, yaws_deg: Sequence[float]) -> list[Pose]:
    low, high = _ranges(scene, surface)
    ys = step * np.arange(np.ceil(low[1] / step - 1e-9), np.floor(high[1] / step + 1e-9) + 1)
    places = (scene.place(surface.name, y, yaw) for y in ys for yaw in yaws_deg)
    return [pose for pose in places if fits(scene, surface, pose)]

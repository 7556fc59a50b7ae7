"""The contact monitor: which parts touched, when, how hard, and how far they slid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import mujoco
import numpy as np
from numpy.typing import NDArray

from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array, Pose
from shelftwin.core.so3 import Vector, dot, row, subtract, unrotate
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import near
from shelftwin.twin.scene.names import part_name

BOX = "box"
HANDLES = ("left handle", "right handle")
PICK_RADIUS = 0.025  # m. This near its start or goal, a box is being picked up or put down

_BOX, _LAST_HANDLE = 2, 1  # the parts are numbered from the handles and the box
_UNEVEN = 0.006  # m by which a surface may lie above or below the box that it bears
_CHATTER = 0.1  # s. Parts that touch again this soon are still in the same contact

_SPAN = np.dtype(
    [("first", int), ("second", int)]  # the two parts
    + [(name, float) for name in ("start", "end", "peak", "slip", "stray_at", "force")]
    + [("mover", int), ("base", int)]  # the two geoms that met first
    + [("anchor", float, 3)]  # where the mover's centre then was, in the base's frame
)


@dataclass(frozen=True)
class Contact:
    """Two parts that touched from `start` to `end` (s).

    Attributes:
        peak_force: N. The largest normal force, summed over all points of contact.
        slip: m. How far one part moved over the other.
        stray_at: When it first broke the rules of a trial; None if it never did.
    """

    parts: tuple[str, str]
    start: float
    end: float
    peak_force: float
    slip: float
    stray_at: float | None

    @property
    def is_grip(self) -> bool:
        return self.parts[0] in HANDLES and self.parts[1] == BOX

    def summary(self) -> dict[str, object]:
        return {
            "parts": list(self.parts),
            "start_s": round(self.start, 6),
            "end_s": round(self.end, 6),
            "peak_force_n": self.peak_force,
            "slip_mm": 1000 * self.slip,
            "stray_at_s": None if self.stray_at is None else round(self.stray_at, 6),
        }


def resting_geoms(scene: Scene, pose: Pose) -> list[str]:
    """The geoms on which a box at `pose` rests, or would if it were a little misplaced.

    That is every slat of a rack that lies under it, but no wall, even of the same mesh.
    """
    support, axes = scene.support(pose), pose.rotation.as_matrix()
    if support in (None, "floor"):
        return [support] if support else []
    size = np.array(scene.box.size)
    wider = size + 2 * PICK_RADIUS * (np.abs(axes[2]) < 0.5)
    heights = pose.position + np.outer([-_UNEVEN, _UNEVEN], [0, 0, 1])
    names, half = [], np.abs(axes) @ wider / 2 + _UNEVEN
    for piece in near(scene.fixtures(), pose.position - half, pose.position + half):
        below, above = piece.depths(wider, heights, np.array([axes, axes])) > 0
        if below and (not above or piece.depths(0.99 * size, heights[:1], axes[None])[0] > 0):
            names.append(piece.name)
    return names


class ContactMonitor:
    """Watches one run. `places` are where the box may touch, each with a geom that it rests on.

    The other boxes may touch each other and what is fixed, and that is not listed.

    Attributes:
        forces: (3,) N. The last normal force on the box from each handle, then from all else.
    """

    def __init__(
        self, model: mujoco.MjModel, data: mujoco.MjData, places: list[tuple[Pose, str]]
    ) -> None:
        solids = np.flatnonzero(model.geom_contype | model.geom_conaffinity)
        names = {geom: part_name(model.geom(geom).name) for geom in solids}
        bodies = model.geom_bodyid
        free = model.jnt_bodyid[model.jnt_type == mujoco.mjtJoint.mjJNT_FREE]
        arms = [names[geom] for geom in solids if bodies[geom] > 0 and bodies[geom] not in free]
        driven = dict.fromkeys([*HANDLES, BOX, *arms])
        self._driven, self._names = len(driven), list(driven | dict.fromkeys(names.values()))
        self._parts = np.zeros(model.ngeom, dtype=int)
        self._parts[solids] = [self._names.index(name) for name in names.values()]
        rows = [[*pose.position, model.geom(geom).id] for pose, geom in places]
        self._places = np.array(rows, dtype=float).reshape(-1, 4)
        self._latest = np.full((len(self._names),) * 2, -1)
        self._spans, self._count = np.zeros(0, _SPAN), np.zeros(1, int)
        self._data = data
        self.forces = np.zeros(3)

    def make_room(self) -> bool:
        """Make room for the next 0.1 s, in which no two parts can meet twice; say if it grew."""
        needed = self._count[0] + self._driven * len(self._names)
        if grows := needed > len(self._spans):
            self._spans = np.concatenate([self._spans, np.zeros(needed + 64, _SPAN)])
        return grows

    def arguments(self) -> tuple[object, ...]:
        """The last arguments of `observe`."""
        frames = self._data.geom_xpos, self._data.geom_xmat.reshape(-1, 3, 3)
        tables = self._parts, self._driven, self._places, self._latest
        return *frames, *tables, self._spans, self._count, self.forces

    def contacts(self, since: float = -math.inf) -> tuple[Contact, ...]:
        """The contacts that lasted until `since` or later, in the order in which they began."""
        spans = self._spans[: self._count[0]]
        return tuple(map(self._contact, spans[spans["end"] >= since]))

    def _contact(self, span: np.void) -> Contact:
        first, second, start, end, peak, slip, stray_at = span.item()[:7]
        parts = self._names[first], self._names[second]
        return Contact(parts, start, end, peak, slip, None if math.isnan(stray_at) else stray_at)


@kernel
def observe(
    time: float,
    geoms: NDArray[np.intc],
    addresses: NDArray[np.intc],
    constraint_forces: Array,
    positions: Array,
    rotations: Array,
    parts: NDArray[np.int_],
    driven: int,
    places: Array,
    latest: NDArray[np.int_],
    spans: NDArray[np.void],
    count: NDArray[np.int_],
    forces: Array,
) -> None:
    """Add one step's points of contact to the first `count[0]` of `spans`.

    The first `driven` parts are the arms' and the box that they move.
    """
    forces[0] = forces[1] = forces[2] = 0.0
    for point in range(len(geoms)):
        mover, base, address = geoms[point, 0], geoms[point, 1], addresses[point]
        if address < 0 or min(parts[mover], parts[base]) >= driven:
            continue
        if parts[mover] > parts[base]:
            mover, base = base, mover
        first, second = parts[mover], parts[base]

        index = latest[first, second]
        begins = index < 0 or time - spans[index]["end"] > _CHATTER
        if begins:
            index = latest[first, second] = count[0]
            count[0] += 1
        span = spans[index]
        if begins:
            span["first"], span["second"], span["mover"], span["base"] = first, second, mover, base
            span["start"], span["stray_at"] = time, math.nan
        if begins or span["end"] < time:
            span["end"], span["force"] = time, 0.0
            _follow_slip(span, begins, positions, rotations)
        if math.isnan(span["stray_at"]) and _strays(
            first, second, base, row(positions, mover), places
        ):
            span["stray_at"] = time

        normal = constraint_forces[address]  # with elliptic cones, the normal comes first
        span["force"] += normal
        span["peak"] = max(span["peak"], span["force"])
        if first == _BOX or second == _BOX:
            forces[first] += normal


@kernel
def _follow_slip(span: np.void, begins: bool, positions: Array, rotations: Array) -> None:
    apart = subtract(row(positions, span["mover"]), row(positions, span["base"]))
    place, anchor = unrotate(rotations[span["base"]], apart), span["anchor"]
    if begins:
        anchor[0], anchor[1], anchor[2] = place
    moved = subtract(place, (anchor[0], anchor[1], anchor[2]))
    span["slip"] = max(span["slip"], math.sqrt(dot(moved, moved)))


@kernel
def _strays(first: int, second: int, geom: int, position: Vector, places: Array) -> bool:
    """Whether a trial forbids these parts to touch, the first at `position` and on `geom`."""
    if first <= _LAST_HANDLE:
        return second != _BOX
    for place in range(len(places)):
        away = subtract(position, row(places, place))
        if first == _BOX and geom == places[place, 3] and dot(away, away) <= PICK_RADIUS**2:
            return False
    return True

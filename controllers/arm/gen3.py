"""The Gen3's figures as arrays, in SI units. `assets/gen3.toml` says where each comes from."""

from __future__ import annotations

import tomllib
from typing import NamedTuple

import numpy as np

from shelftwin import assets
from shelftwin.core.poses import Array

_FIGURES = tomllib.loads((assets.FOLDER / "gen3.toml").read_text(encoding="utf-8"))
_MOVING = _FIGURES["link"]


class JointLimits(NamedTuple):
    """(7,) each: the largest magnitude either way. An endless joint's `position` is infinite."""

    position: Array
    speed: Array
    torque: Array


class Links(NamedTuple):
    """The base and the seven links that move."""

    names: tuple[str, ...]
    masses: Array  # (8,)
    coms: Array  # (8, 3) in the link's frame
    inertias: Array  # (8, 3, 3) about the centre of mass


def _column(rows: list[dict], key: str) -> Array:
    return np.array([row[key] for row in rows], dtype=float)


def _links(last: dict) -> Links:
    rows = [_FIGURES["base"], *_MOVING[:-1], last]
    inertias = _column(rows, "inertia")[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    names = tuple(row["name"] for row in rows)
    return Links(names, _column(rows, "mass"), _column(rows, "com"), inertias)


def by_size(large: float, small: float) -> Array:
    """(7,) One value for the four large actuators, and another for the wrist's three."""
    return np.repeat([float(large), float(small)], [4, 3])


# One entry for each joint, from the base to the wrist.
ORIGINS = _column(_MOVING, "origin")
ROLLS = np.radians(_column(_MOVING, "roll_deg"))
UPPER = _column(_MOVING, "limit")
LOWER = -UPPER
SPEED = _column(_MOVING, "speed")
TORQUE = _column(_MOVING, "torque")
ARMATURE = _column(_MOVING, "armature")
GEAR_STIFFNESS = by_size(*_FIGURES["actuator"]["gear_stiffness"])
GEAR_FRICTION = by_size(*_FIGURES["actuator"]["gear_friction"])
BREAKAWAY = by_size(*_FIGURES["actuator"]["breakaway"])
VISCOUS_FRICTION = by_size(*_FIGURES["actuator"]["viscous_friction"])
PEAK_TORQUE = by_size(*_FIGURES["actuator"]["peak_torque"])
LIMITS = JointLimits(UPPER, SPEED, TORQUE)

WRISTS = {"plain": _links(_MOVING[-1]), "vision": _links(_FIGURES["vision"])}
LINKS = WRISTS["plain"]
LINK_NAMES, MASSES, COMS, INERTIAS = LINKS

FLANGE_ORIGIN = np.array(_FIGURES["flange"]["origin"], dtype=float)
FLANGE_ROLL = float(np.radians(_FIGURES["flange"]["roll_deg"]))

ARM_NAMES = ("left", "right")  # the order of the two arms in every array
HANDLE_MASS = 0.15  # kg, assumed: an aluminium plate, with its mass at the plate's centre
GRAVITY = 9.81  # m/s², as in MuJoCo

# Assumed: a rest posture with the handle upright, high, and drawn well back from the shelf.
HOME = np.radians([0.0, -45.0, 0.0, 125.0, 0.0, 10.0, 0.0])


def nearest_turn(angles: Array, near: Array | float) -> Array:
    """`angles` (rad), with each endless joint on the turn nearest `near` and the rest in ±π."""
    return angles - 2 * np.pi * np.rint((angles - near * np.isinf(UPPER)) / (2 * np.pi))

"""Checking the whole swept motion, between the optimizer's waypoints too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from shelftwin.core.poses import Array
from shelftwin.gmm.curve import Curve
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.ik import solve_ik
from shelftwin.twin.planning.waypoints import WaypointPath

STEP = 0.004  # m: no part moves further from one checked pose to the next
GIRTH = 0.06  # m from a link's axis to its surface, at most
SEGMENTS = (-1, 0, 1)  # the values of s at which approach, transport and retreat begin


def swept(iterate: Iterate, curve: Curve) -> Iterate:
    """The iterate of the same motion at poses no more than `STEP` apart."""
    path, state = iterate.path, iterate.state
    shifts = np.linalg.norm(np.diff(state.origins, axis=0), axis=-1)
    turns = np.linalg.norm(np.diff(state.axes, axis=0), axis=(-2, -1)) / np.sqrt(2)
    levers = np.array([*[GIRTH] * 7, np.linalg.norm(path.scene.box.size) / 2])
    pieces = np.ceil((shifts + levers * turns).max(axis=(1, 2)) / STEP).clip(2, 50)
    count = np.append(0.0, np.cumsum(pieces))
    s = np.interp(np.arange(count[-1] + 1), count, path.s)
    return resampled(iterate, curve, s)


def resampled(iterate: Iterate, curve: Curve, s: Array) -> Iterate:
    """The iterate of the same motion at other values of s."""
    path, joints = interpolate(iterate, curve, s)
    return Iterate(iterate.clearance, path, solve_ik(path, joints))


def interpolate(iterate: Iterate, curve: Curve, s: Array) -> tuple[WaypointPath, Array]:
    """The path at other values of s, and the joints there on a spline through their waypoints."""
    joints = np.empty((len(s), 2, 7))
    for segment in SEGMENTS:
        rows = (s >= segment) & (s <= segment + 1)
        joints[rows] = spline(iterate.path.s, iterate.state.joints, segment)(s[rows] - segment)
    return replace(iterate.path, s=s, x=curve.at(s.clip(0.0, 1.0))), joints


def spline(s: Array, values: Array, segment: int) -> CubicSpline:
    """The values over one segment of a path, by its own progress from 0 to 1."""
    rows = (s >= segment) & (s <= segment + 1)
    return CubicSpline(s[rows] - segment, values[rows])

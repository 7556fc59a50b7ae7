"""Checking the whole swept motion, between the optimizer's waypoints too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.gmm.curve import Curve
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.ik import solve_ik
from shelftwin.twin.planning.waypoints import WaypointPath, segment_rows

STEP = 0.004  # m: no part moves further from one checked pose to the next
GIRTH = 0.06  # m from a link's axis to its surface, at most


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
    for segment, spline in iterate.splines.items():
        rows = segment_rows(s, segment)
        joints[rows] = spline(s[rows] - segment)
    return replace(iterate.path, s=s, x=curve.at(s.clip(0.0, 1.0))), joints

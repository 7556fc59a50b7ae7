"""Pose files: `t,x,y,z,qw,qx,qy,qz` in seconds and metres, and for a plan a `phase` column."""

from __future__ import annotations

import logging

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.columns import read_columns
from shelftwin.core.io.text import FilePath, Sheet
from shelftwin.core.poses import Array, PoseTrajectory

COLUMNS = ("t", "x", "y", "z", "qw", "qx", "qy", "qz")
UNIT_TOLERANCE = 0.05  # of any quaternion's length; one typed to a decimal place is this near to 1
_LEVEL = np.radians(15)  # assumed: a box at rest leans by less than this


def order_doubt(values: Array, order: str) -> str:
    """Why quaternions (N, 4), said to be in `order`, seem to be in the other one; else "".

    A box rests level at both ends of a move. Read in the wrong order, it leans there or is turned
    half round. One may truly be so, which is why this is a doubt and no error.
    """
    values = values[abs(np.hypot.reduce(values, axis=1) - 1) <= UNIT_TOLERANCE]
    if order not in ("wxyz", "xyzw") or not len(values):
        return ""
    said, swapped = (
        Rotation.from_quat(values[[0, -1]], scalar_first=(order == "wxyz") == kept)
        for kept in (True, False)
    )
    lean, swapped_lean = (np.arccos(r.as_matrix()[:, 2, 2].clip(-1, 1)) for r in (said, swapped))
    turned = said.magnitude()[0] > swapped.magnitude()[0] + np.pi / 2
    if swapped_lean.max() > _LEVEL or not (turned or lean.max() > swapped_lean.max() + _LEVEL):
        return ""
    other = "scalar-last (xyzw)" if order == "wxyz" else "scalar-first (wxyz)"
    return (
        f"in the order {order}, the box starts turned by {np.degrees(said.magnitude()[0]):.0f}°; "
        f"the quaternions look {other}, in which order it rests level"
    )


def read_poses(path: FilePath) -> PoseTrajectory:
    """A pose file exactly as it stands: a gap or a time that does not rise is an error."""
    sheet = Sheet.open(path)
    header, at = sheet.header(COLUMNS, ["phase"])
    names = {at[name]: name for name in COLUMNS}
    lines, values = read_columns(sheet, names, header.line, width=len(header.cells))
    if len(values) < 2:
        raise sheet.error("there is only one pose; a path needs two or more", lines[0])
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise sheet.error(f"{COLUMNS[column]} has no value; give a number", lines[row])
    time, position, quats = values[:, 0], values[:, 1:4], values[:, 4:]
    for row in np.flatnonzero(np.diff(time) <= 0)[:1] + 1:
        problem = f"t is {time[row]:g} after {time[row - 1]:g}; it must rise from row to row"
        raise sheet.error(problem, lines[row])
    lengths = np.hypot.reduce(quats, axis=1)
    for row in np.flatnonzero(abs(lengths - 1) > UNIT_TOLERANCE)[:1]:
        problem = f"qw,qx,qy,qz has length {lengths[row]:.3g}; a rotation's quaternion has length 1"
        raise sheet.error(problem, lines[row])
    if "phase" not in at:
        if doubt := order_doubt(quats, "wxyz"):
            logging.getLogger("shelftwin").warning("%s: %s; check the header", path, doubt)
        return PoseTrajectory(time, position, quats)
    phases = {row.line: row.cell(at["phase"]).lower() for row in sheet.rows(header.line)}
    return PoseTrajectory(time, position, quats, np.array([phases[line] for line in lines]))


def write_poses(path: FilePath, track: PoseTrajectory) -> None:
    """Write a pose file atomically, with digits enough to take a jerk from it."""
    header, pattern = ",".join(COLUMNS), "%.9f" + ",%.12f" * 7
    if track.phase is not None:
        header += ",phase"
    values = np.column_stack([track.time, track.position, track.quat_wxyz])
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.write(f"{header}\n")
        for row, numbers in enumerate(values):
            phase = "" if track.phase is None else f",{track.phase[row]}"
            stream.write(f"{pattern % tuple(numbers.tolist())}{phase}\n")

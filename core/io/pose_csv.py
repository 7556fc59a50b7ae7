"""Pose files: `t,x,y,z,qw,qx,qy,qz` in seconds and metres, and for a plan a `phase` column."""

from __future__ import annotations

import numpy as np

from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.columns import read_columns
from shelftwin.core.io.text import FilePath, Sheet
from shelftwin.core.poses import PoseTrajectory

COLUMNS = ("t", "x", "y", "z", "qw", "qx", "qy", "qz")
UNIT_TOLERANCE = 0.02  # a quaternion typed with two decimals is this near to unit length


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

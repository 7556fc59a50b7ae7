"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from shelftwin.core.errors import ShelftwinError
from shelftwin.core.io.columns import MAX_ROWS
from shelftwin.core.io.text import first_bytes
from shelftwin.core.poses import Array
from shelftwin.recordings.conventions import QUATERNION_ORDERS
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid
from shelftwin.recordings.formats.headers import plain_names
from shelftwin.recordings.formats.layout import ColumnMap, PoseTable
from shelftwin.recordings.formats.matrices import are_rotations, clock_beside, matrix_names
from shelftwin.recordings.formats.names import meaning_of
from shelftwin.recordings.recording import Recording

_NPY = b"\x93NUMPY"
_MOST_UNPACKED = 8 << 30
_POSE_WIDTHS = (6, 7, 8, 12, 13, 16, 17)
_MATRICES = ((4, 4), (3, 4))
_MOST_BODIES = 8
_TAKE_KEY = re.compile(
    r"(?:^|arr|take|trial|demo|demonstration|episode|traj|trajectory|run)[ _-]?\d+(?![^\W_])", re.I
)
_Arrays = dict[str, np.ndarray]


def recognises(start: bytes) -> bool:
    is_npz = start.startswith(b"PK\x03\x04") and b".npy" in start[30:300]
    return is_npz or start.startswith(_NPY)


def read(decoder: Decoder) -> list[Recording]:
    arrays = {
        name: _time_first(array)
        for name, array in _load(decoder).items()
        if array.ndim and array.size and array.dtype.kind in "fiu"
    }
    for take in (takes := _takes(arrays, len(decoder.given.columns))):
        _read_take(decoder, take, padded=len(takes) > 1)
    return decoder.finish("NumPy file", "z")


def _time_first(array: np.ndarray) -> np.ndarray:
    """The array with time before a pose's own axes, where MATLAB and others put it last."""
    for axis in (0, 1) if array.ndim == 3 and array.shape[2] not in _POSE_WIDTHS else ():
        if array.shape[axis] in (7, 8) and _ends_in_quaternions(
            rows := np.moveaxis(array, axis, 2)
        ):
            return rows.swapaxes(0, 1) if len(rows) > rows.shape[1] else rows
    if array.ndim < 2 or array.shape[-1] <= max(_POSE_WIDTHS):
        return array
    if array.shape[:-1] in _MATRICES and are_rotations(array[:3, :3, :80].T):
        return np.moveaxis(array, -1, 0)
    is_rows = array.ndim < 4 and array.shape[-2] in _POSE_WIDTHS
    return array.swapaxes(-1, -2) if is_rows else array


def _ends_in_quaternions(rows: np.ndarray) -> bool:
    lengths = np.hypot.reduce(rows[:80, :80, -4:], axis=2)
    return bool(np.mean(abs(lengths - 1) < 0.01) > 0.5)


def _takes(arrays: _Arrays, width: int) -> list[_Arrays]:
    """The arrays of each take: of a stack of takes, of an archive of them, or of the only one.

    Rows of `width` numbers hold a pose, besides those of the usual widths.
    """
    stacks = [array.shape[:2] for array in arrays.values() if _is_stack(array, width)]
    if stacks:
        count, _ = shape = stacks[0]
        return [
            {name: a[k] if a.shape[:2] == shape else a for name, a in arrays.items()}
            for k in range(count)
        ]
    # Arrays of one length may be bodies, so their names must speak of takes.
    unequal = len({len(array) for array in arrays.values() if array.ndim > 1}) > 1
    key, keyed = re.compile(r"\d+") if unequal else _TAKE_KEY, defaultdict[str, _Arrays](dict)
    for name, array in arrays.items():
        found = key.search(name)
        keyed[found[0] if found else ""][key.sub("", name, 1).strip("_/. ")] = array
    shared = {name: array for name, array in keyed.pop("", {}).items() if array.ndim == 1}
    kinds = {frozenset((n, a.shape[1:]) for n, a in take.items()) for take in keyed.values()}
    is_posed = any(len(shape) for kind in kinds for _, shape in kind)
    if len(keyed) > 1 and len(kinds) == 1 and is_posed:
        return [shared | take for take in keyed.values()]
    return [arrays]


def _holds_poses(array: np.ndarray) -> bool:
    return array.shape[1:] in _MATRICES or (array.ndim == 2 and array.shape[1] in _POSE_WIDTHS)


def _is_stack(array: np.ndarray, width: int) -> bool:
    """Whether its axes are take, time and pose. A few rows at each of many times are bodies."""
    if array.ndim < 3 or array.shape[1] <= min(len(array), _MOST_BODIES):
        return False
    is_markers = array.ndim == 4 and array.shape[3] == 3
    is_rows = array.shape[2:] == (width,) or (array.shape[2:] == (4,) and array.shape[1] > 4)
    return _holds_poses(array[0]) or is_markers or is_rows


def _read_take(decoder: Decoder, arrays: _Arrays, *, padded: bool) -> None:
    count = len(max(arrays.values(), key=lambda array: array.size, default=()))
    if count > MAX_ROWS:
        raise decoder.error(f"this is over the limit of {MAX_ROWS:,} rows; save a part")
    for name, array in arrays.items():
        if len(array) != count and _holds_poses(array):
            decoder.notes.append(f"warning: left out {name} {array.shape}, of another length")
    arrays = {name: np.asarray(a, dtype=float) for name, a in arrays.items() if len(a) == count}
    named = sum(map(_holds_poses, arrays.values())) > 1
    columns: _Arrays = {}
    for name, array in arrays.items():
        columns |= _columns(decoder, name, array, f"{name} " * named)
    if not (layout := ColumnMap.of(list(columns))):
        found = ", ".join(f"{name} {array.shape}".strip() for name, array in arrays.items())
        problem = f"there are no poses in {found[:200] or 'it'}; save rows of t, x, y, z and a"
        raise decoder.error(f"{problem} rotation, or give --columns")
    if decoder.given.rate:
        layout = layout.without_times()
    values = np.column_stack(list(columns.values()))
    if padded:  # to the longest take's length, with NaN or zeros
        posed = [column for column in layout.columns if column not in layout.clock]
        values = values[
            : 1 + np.flatnonzero(np.nan_to_num(values[:, posed]).any(axis=1)).max(initial=0)
        ]
    PoseTable(layout, Grid(None, values, {k: k for k in range(len(columns))})).read_into(decoder)


def _load(decoder: Decoder) -> Mapping[str, np.ndarray]:
    try:
        if first_bytes(decoder.path, len(_NPY)) == _NPY:
            array = np.load(Path(decoder.path), mmap_mode="r")
            return {name: array[name] for name in array.dtype.names or ()} or {"": array}
        with Path(decoder.path).open("rb") as stream, np.load(stream) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > _MOST_UNPACKED:
                raise decoder.error("this unpacks to over 8 GiB; save a part")
            return {name: np.asarray(archive[name]) for name in archive.files}
    except ShelftwinError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each have their own
        problem = f"the array is cut short, damaged or holds Python objects ({str(error)[:80]})"
        fix = "save plain numbers, and takes of unequal length with np.savez(file, *takes)"
        raise decoder.error(f"{problem}; {fix}") from error


def _columns(decoder: Decoder, name: str, array: Array, owner: str) -> _Arrays:
    """An array's columns, under names that a table might have given them."""
    shape, flat = array.shape[1:], array.reshape(len(array), -1)
    if len(shape) == 2 and shape[1] in (6, 7, 8):
        bodies = (_columns(decoder, name, array[:, k], f"body{k + 1} ") for k in range(shape[0]))
        return {key: column for body in bodies for key, column in body.items()}
    if shape in ((), (1,)):
        names = {0: name}
    elif shape == (len(decoder.given.columns),):
        decoder.used.add("columns")
        names = dict(enumerate(decoder.given.columns))
    elif shape == (3, 3) and are_rotations(array[:80]):
        names = {k: f"r{k // 3}{k % 3}" for k in range(9)}
    elif _holds_poses(array) and (entries := matrix_names(flat[:: 1 + len(flat) // 80])):
        names = {column: owner + entry for column, entry in entries.items()}
        names |= clock_beside(flat, entries)
    elif len(shape) == 2 and shape[1] == 3 and shape[0] <= 1000:
        names = {k: f"marker{k // 3 + 1} {'xyz'[k % 3]}" for k in range(flat.shape[1])}
    else:
        names = dict(enumerate(_names(decoder, name, shape[0], owner) if len(shape) == 1 else []))
    return {key: flat[:, column] for column, key in names.items()}


def _names(decoder: Decoder, name: str, width: int, owner: str) -> list[str]:
    if width == 4 and (order := name[-4:].lower()) in QUATERNION_ORDERS:
        return [f"{name[:-4]} q{axis}" for axis in order]
    stem = name.removesuffix("s") if meaning_of(f"{name} x").kind == "point" else name
    if width == 3:
        return [f"{axis} {stem}" for axis in "xyz"]  # the name may end in a unit
    if width == 4:
        return [f"{stem} q{digit}" for digit in "0123"]
    if width not in (6, 7, 8):
        return []
    if width == 7 and not decoder.given.rotation:
        problem = "seven columns are a position and a quaternion, or a time, a position and three"
        raise decoder.error(f"{problem} angles; give --rotation wxyz, xyzw, rotvec or XYZ")
    return [
        part if part == "t" else owner + part for part in plain_names(width, decoder.given.rotation)
    ]

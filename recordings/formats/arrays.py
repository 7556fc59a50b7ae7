"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from shelftwin.core.errors import ShelftwinError
from shelftwin.core.io.columns import MAX_ROWS
from shelftwin.core.io.text import first_bytes
from shelftwin.core.poses import Array
from shelftwin.recordings.conventions import QUATERNION_ORDERS, Decoder
from shelftwin.recordings.formats.grid import Grid
from shelftwin.recordings.formats.layout import ColumnMap, PoseTable
from shelftwin.recordings.formats.names import meaning_of
from shelftwin.recordings.recording import Recording

_NPY = b"\x93NUMPY"
_MOST_UNPACKED = 8 << 30
_Columns = dict[str, Array]


def recognises(start: bytes) -> bool:
    is_npz = start.startswith(b"PK\x03\x04") and b".npy" in start[30:300]
    return is_npz or start.startswith(_NPY)


def read(decoder: Decoder) -> Recording:
    arrays = _load(decoder)
    count = max((len(array) for array in arrays.values() if array.ndim), default=0)
    if count > MAX_ROWS:
        raise decoder.error(f"this is over the limit of {MAX_ROWS:,} rows; save a part")
    columns: _Columns = {}
    for name, array in arrays.items():
        if count and array.shape[:1] == (count,) and array.dtype.kind in "fiu":
            columns |= _columns(decoder, name, np.asarray(array, dtype=float))
    if not (layout := ColumnMap.of(list(columns))):
        found = ", ".join(f"{name} {array.shape}".strip() for name, array in arrays.items())
        problem = f"there are no poses in {found[:200]}; save rows of t, x, y, z and a rotation"
        raise decoder.error(f"{problem}, or give --columns")
    values = np.column_stack(list(columns.values()))
    PoseTable(layout, Grid(None, values, {k: k for k in range(len(columns))})).read_into(decoder)
    return decoder.finish("NumPy", "z")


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
        problem = "the array is cut short, damaged or holds Python objects; save plain numbers"
        raise decoder.error(f"{problem} ({str(error)[:80]})") from error


def _columns(decoder: Decoder, name: str, array: Array) -> _Columns:
    """An array's columns, under names that a table might have given them."""
    shape = array.shape[1:]
    if shape in ((), (1,)):
        return {name: array.ravel()}
    if shape in ((4, 4), (3, 4)):
        quats = decoder.quats(array[:, :3, :3].reshape(-1, 9), "matrix", None)
        names = [f"{name} {part}" for part in ("px", "py", "pz", "qw", "qx", "qy", "qz")]
        return dict(zip(names, np.hstack([array[:, :3, 3], quats]).T, strict=True))
    if len(shape) == 2 and shape[1] == 3 and shape[0] <= 1000:
        names = [f"marker{k + 1} {axis}" for k in range(shape[0]) for axis in "xyz"]
        return dict(zip(names, array.reshape(len(array), -1).T, strict=True))
    names = _names(decoder, name, shape[0]) if len(shape) == 1 else []
    return dict(zip(names, array.reshape(len(array), -1).T, strict=False))


def _names(decoder: Decoder, name: str, width: int) -> list[str]:
    given = decoder.given
    if len(given.columns) == width:
        return list(given.columns)
    if width == 4 and (order := name[-4:].lower()) in QUATERNION_ORDERS:
        return [f"{name[:-4]} q{axis}" for axis in order]
    stem = name.removesuffix("s") if meaning_of(f"{name} x").kind == "point" else name
    if width == 3:
        return [f"{axis} {stem}" for axis in "xyz"]  # the name may end in a unit
    if width == 4:
        return [f"{stem} q{digit}" for digit in "0123"]
    if width not in (6, 7, 8):
        return []
    three_angles = width == 6 or (width == 7 and given.rotation not in (None, *QUATERNION_ORDERS))
    turn = ["angle x", "angle y", "angle z"] if three_angles else ["q0", "q1", "q2", "q3"]
    if width == 7 and not given.rotation:
        problem = "seven columns are a position and a quaternion, or a time, a position and three"
        raise decoder.error(f"{problem} angles; give --rotation wxyz, xyzw, rotvec or XYZ")
    return ["t", "x", "y", "z", *turn][-width:]

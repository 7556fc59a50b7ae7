"""A ROS camera calibration, in the YAML or the INI form of `camera_calibration_parsers`.

A `CameraInfo` message as `rostopic echo` or `ros2 topic echo` prints it is read too.
"""

from __future__ import annotations

import re

import yaml

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.text import FilePath, first_bytes, is_number, name_key, read_text

_FIX = "name the camera_info file that ROS's camera_calibration wrote"
_LARGEST_FILE = 1 << 16  # bytes
_NAMES = {
    "width": ("image_width", "width"),
    "height": ("image_height", "height"),
    "matrix": ("camera_matrix", "k"),
    "distortion": ("distortion_coefficients", "distortion", "d"),
}


def read_camera_info(path: FilePath) -> Intrinsics:
    """The intrinsics of the raw pictures: K and D, not the rectified projection P."""
    if len(first_bytes(path, _LARGEST_FILE + 1)) > _LARGEST_FILE:
        raise InputError.at(path, f"this is too large for a calibration; {_FIX}")
    text = read_text(path)
    is_ini = re.search(r"(?mi)^\s*\[\s*image\s*\]", text)
    entries = _ini_entries(path, text) if is_ini else _yaml_entries(path, text)
    try:
        return _intrinsics(entries)
    except InputError as error:
        raise InputError.at(path, str(error)) from error


def _ini_entries(path: FilePath, text: str) -> dict[str, object]:
    """Each key stands on a line of its own, with its numbers below it."""
    entries: dict[str, object] = {}
    values: list[str] = []
    for number, line in enumerate(text.splitlines(), 1):
        words = line.partition("#")[0].split()
        key = name_key(" ".join(word for word in words if not is_number(word)))
        if key in entries:
            problem = f"{key} comes twice, as in a stereo pair; keep one camera's part"
            raise InputError.at(path, problem, number)
        if key and words[0][0] in "+-.0123456789":
            raise InputError.at(path, f"{line.strip()[:60]!r} is not all numbers; {_FIX}", number)
        if key:
            entries[key] = values = []
        values += filter(is_number, words)
    return entries


def _yaml_entries(path: FilePath, text: str) -> dict[str, object]:
    try:
        # This loader builds only text, lists and tables. OpenCV's own first line is not YAML.
        documents = yaml.load_all(re.sub(r"^%YAML:.*", "", text), yaml.BaseLoader)
        table = next(filter(None, documents), None)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = f"this is neither YAML nor a ROS INI file; {_FIX}"
        raise InputError.at(path, problem, mark.line + 1 if mark else None) from error
    return {name_key(key): value for key, value in table.items()} if isinstance(table, dict) else {}


def _intrinsics(entries: dict[str, object]) -> Intrinsics:
    (width,), (height,) = (_numbers(entries, side, 1) for side in ("width", "height"))
    fx, skew, cx, zero, fy, cy, *last_row = _numbers(entries, "matrix", 9)
    if not (fx and fy):
        raise InputError(f"its camera matrix is zero, so the camera is not calibrated; {_FIX}")
    if zero or last_row != [0, 0, 1] or abs(skew) > 1e-4 * fx:
        raise InputError("the camera matrix must be fx 0 cx, 0 fy cy, 0 0 1, row by row")
    if {str(entries.get(key, 0)) for key in ("binning_x", "binning_y")} - {"0", "1"}:
        raise InputError("its pictures are binned; calibrate at the resolution that you use")
    distortion = _numbers(entries, "distortion")
    # Files from before there was a choice name no model.
    model = entries.get("distortion_model") or (
        "rational_polynomial" if len(distortion) > 5 else "plumb_bob"
    )
    if not isinstance(model, str):
        raise InputError("distortion_model must be a name, such as plumb_bob")
    model = "equidistant" if model == "fisheye" else model
    if 0 < len(distortion) < 4:
        raise InputError(f"{len(distortion)} distortion coefficients are too few; {_FIX}")
    if not (width.is_integer() and height.is_integer()):
        raise InputError(f"the picture's size must be whole pixels, not {width:g}×{height:g}")
    return Intrinsics(int(width), int(height), fx, fy, cx, cy, model, tuple(distortion))


def _numbers(entries: dict[str, object], name: str, count: int | None = None) -> list[float]:
    key = next((key for key in _NAMES[name] if key in entries), None)
    if key is None:
        raise InputError(f"there is no {_NAMES[name][0]} in it; {_FIX}")
    value = entries[key]
    value = value.get("data") if isinstance(value, dict) else value
    cells = value if isinstance(value, list) else [value]
    if count not in (None, len(cells)) or not all(
        isinstance(cell, str) and is_number(cell) for cell in cells
    ):
        wanted = "one number" if count == 1 else f"{count or 'a list of'} numbers"
        raise InputError(f"{key} must be {wanted}; {_FIX}")
    return [float(str(cell).replace(",", ".").replace("−", "-")) for cell in cells]

"""Pictures as arrays, from files and to files."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.text import FilePath, first_bytes

Picture = NDArray[np.uint8]  # RGB, (height, width, 3)

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".pgm", ".ppm")
_FORMATS = ("PNG", "JPEG", "BMP", "TIFF", "WEBP", "PPM")
_LEAST_SIDE = 16


def as_picture(picture: FilePath | NDArray) -> Picture:
    """The picture in a file, or in an array of grey, RGB or RGBA bytes."""
    if isinstance(picture, str | os.PathLike):
        return read_picture(picture)
    pixels = np.asarray(picture)
    if pixels.ndim == 2:
        pixels = np.dstack([pixels] * 3)
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] not in (3, 4):
        raise InputError(
            "a picture must be uint8, of shape (height, width) or (height, width, 3), not "
            f"{pixels.dtype} of shape {np.shape(picture)}"
        )
    if min(pixels.shape[:2]) < _LEAST_SIDE:
        raise InputError(f"a picture of {pixels.shape[1]}×{pixels.shape[0]} can show no tag")
    return np.ascontiguousarray(pixels[..., :3])


def read_picture(path: FilePath) -> Picture:
    """As the sensor took it. An EXIF orientation is ignored, since the intrinsics ignore it too."""
    first_bytes(path, 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(path, formats=_FORMATS) as image:
                return as_picture(_bytes_of(image))
    except (Image.DecompressionBombWarning, Image.DecompressionBombError) as error:
        raise InputError.at(path, "this picture has too many pixels for a camera's") from error
    except InputError as error:
        raise InputError.at(path, str(error)) from error
    except (OSError, ValueError, SyntaxError) as error:
        problem = "this is not a picture, or it is cut short; name a PNG, JPEG, BMP or TIFF file"
        raise InputError.at(path, problem) from error


def _bytes_of(image: Image.Image) -> Picture:
    if image.mode.startswith(("I", "F")):  # such as 12 bits in 16
        levels = np.nan_to_num(np.asarray(image, dtype=float)).clip(min=0)
        return np.rint(255 * levels / (levels.max() or 1)).astype(np.uint8)
    return np.asarray(image.convert("RGB"))


def write_picture(path: FilePath, picture: Picture) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError.at(path, "end a picture's name with .png or .jpg")
    with replacing(path) as scratch:
        Image.fromarray(picture).save(scratch)


def check_resolution(picture: Picture, intrinsics: Intrinsics) -> None:
    """Intrinsics are never rescaled to fit: a camera's other modes often crop its sensor."""
    height, width = picture.shape[:2]
    if (width, height) != (intrinsics.width, intrinsics.height):
        raise InputError(
            f"the picture is {width}×{height}, but the intrinsics are for a resolution of "
            f"{intrinsics.width}×{intrinsics.height}; take it at that resolution, or calibrate "
            "the camera at this one"
        )

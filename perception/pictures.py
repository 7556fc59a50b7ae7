"""Pictures as arrays, from files and to files."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.text import FilePath, first_bytes

Picture = NDArray[np.uint8]  # RGB, (height, width, 3)
Size = tuple[int, int]  # width and height

LEAST_SIDE = 16  # pixels; AprilTag reads past the end of a smaller picture
SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".pgm", ".ppm")
_FORMATS = ("PNG", "JPEG", "BMP", "TIFF", "WEBP", "PPM")


def as_picture(picture: FilePath | NDArray, size: Size | None = None) -> Picture:
    """The picture in a file, as `read_picture` has it, or in an array of grey, RGB or RGBA."""
    if isinstance(picture, str | os.PathLike):
        return read_picture(picture, size)
    pixels = np.asarray(picture)
    pixels = _to_bytes(pixels) if pixels.dtype == np.uint16 else pixels
    pixels = np.dstack([pixels] * 3) if pixels.ndim == 2 else pixels
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] not in (3, 4):
        raise InputError(
            "a picture must be uint8 or uint16, of shape (height, width) or (height, width, 3), "
            f"not {pixels.dtype} of shape {np.shape(picture)}"
        )
    if min(pixels.shape[:2]) < LEAST_SIDE:
        raise InputError(f"a picture of {pixels.shape[1]}×{pixels.shape[0]} can show no tag")
    return np.ascontiguousarray(pixels[..., :3])


def read_picture(path: FilePath, size: Size | None = None) -> Picture:
    """As the sensor took it. Its EXIF orientation is applied only if it takes that to be `size`."""
    first_bytes(path, 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(path, formats=_FORMATS) as file:
                is_sideways = size != file.size and size == file.size[::-1]
                image = ImageOps.exif_transpose(file) if is_sideways else file
                if image.mode.startswith(("I", "F")):
                    return as_picture(_to_bytes(np.asarray(image)))
                return as_picture(np.asarray(image.convert("RGB")))
    except (Image.DecompressionBombWarning, Image.DecompressionBombError) as error:
        raise InputError.at(path, "this picture has too many pixels for a camera's") from error
    except InputError as error:
        raise InputError.at(path, str(error)) from error
    except (OSError, ValueError, SyntaxError) as error:
        problem = "this is not a picture, or it is cut short; name a PNG, JPEG, BMP or TIFF file"
        raise InputError.at(path, problem) from error


def _to_bytes(pixels: NDArray) -> NDArray[np.uint8]:
    """Scaled by the brightest, since a sensor may fill only 10 or 12 of 16 bits."""
    levels = np.nan_to_num(pixels.astype(float), posinf=0).clip(min=0)
    return np.rint(255 * levels / (levels.max(initial=0) or 1)).astype(np.uint8)


def write_picture(path: FilePath, picture: Picture) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError.at(path, "end a picture's name with .png or .jpg")
    with replacing(path) as scratch:
        Image.fromarray(picture).save(scratch)


def check_resolution(picture: Picture, intrinsics: Intrinsics) -> None:
    """Intrinsics are never rescaled to fit: a camera's other modes often crop its sensor."""
    height, width = picture.shape[:2]
    if (width, height) != intrinsics.size:
        raise InputError(
            f"the picture is {width}×{height}, but the intrinsics are for a resolution of "
            f"{intrinsics.width}×{intrinsics.height}; take it at that resolution, or calibrate "
            "the camera at this one"
        )

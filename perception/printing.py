"""A tag as a file: a page to print at true scale, or a picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.text import FilePath
from shelftwin.core.tags import BLACK_CELLS, CELLS, Tag

_INCH = 0.0254  # m
_CELL_PIXELS = 100
_A4 = (0.210, 0.297)  # m; what is drawn also fits US Letter
_MARGINS = (0.01, 0.04)  # m beside the tag, and above and below it


def write_tag(file: FilePath, tag: Tag) -> None:
    """Write a `.pdf` to print at true scale, or a `.png` of the tag and its white border alone."""
    writer = {".pdf": _write_page, ".png": _write_picture}.get(Path(file).suffix.lower())
    if writer is None:
        raise InputError.at(file, "end its name with .pdf, to print it, or with .png")
    with replacing(file) as scratch:
        writer(scratch, tag)


def _write_picture(file: Path, tag: Tag) -> None:
    pixels = np.kron(tag.pattern, np.full((_CELL_PIXELS, _CELL_PIXELS), 255, dtype=np.uint8))
    dots_per_inch = _CELL_PIXELS * BLACK_CELLS * _INCH / tag.size
    Image.fromarray(pixels).save(file, dpi=(dots_per_inch, dots_per_inch))


def _write_page(file: Path, tag: Tag) -> None:
    """On A4, or on a page just large enough. The page's coordinates are metres from its centre."""
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch, Rectangle
    from matplotlib.path import Path as Outline

    cell = tag.size / BLACK_CELLS
    half = cell * CELLS / 2
    width, height = np.maximum(_A4, 2 * (half + np.array(_MARGINS)))
    rows, columns = np.nonzero(~tag.pattern)
    lower_left = np.column_stack([columns * cell - half, half - (rows + 1) * cell])
    squares = lower_left[:, None] + cell * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    caption = (
        f"AprilTag 36h11, id {tag.id}. Print at 100%, not fitted to the page.\n"
        f"The black square must measure {1000 * tag.size:g} mm. Cut outside the dotted line."
    )
    with style.context("default"):  # a user's settings may crop the page
        figure = Figure((width / _INCH, height / _INCH))
        page = figure.add_axes((0, 0, 1, 1), xlim=(-width / 2, width / 2))
        page.set(ylim=(-height / 2, height / 2))
        page.set_axis_off()
        # One path, so that no seams show between its cells.
        black = Outline.make_compound_path_from_polys(squares)
        page.add_patch(PathPatch(black, facecolor="black", linewidth=0, snap=False))
        border = Rectangle((-half, -half), 2 * half, 2 * half, fill=False)
        page.add_patch(border).set(edgecolor="0.7", linestyle=":", linewidth=0.5)
        page.text(0, half + 0.006, "top", ha="center", size=9, color="0.55")
        page.text(0, -half - 0.008, caption, ha="center", va="top", size=9, color="0.55")
        figure.savefig(file, metadata={"Title": f"36h11 tag {tag.id}", "CreationDate": None})

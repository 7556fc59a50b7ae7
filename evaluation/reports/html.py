"""A kit for HTML pages that open offline. Whatever is not `Html` is text, and is escaped."""

from __future__ import annotations

import base64
import html
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING

from shelftwin.core.io.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
STATUS_COLOURS = {"success": COLOURS[2], "failure": COLOURS[1], "refused": COLOURS[4]}

_EMPTY_TAGS = {"br", "img", "input", "link", "meta"}


class Html(str):
    """Markup that is safe to put in a page as it is."""


def join(*parts: object) -> Html:
    """The parts, one after the other. Text is escaped, and None is left out."""
    kept = (part for part in parts if part is not None)
    return Html("".join(p if isinstance(p, Html) else html.escape(str(p)) for p in kept))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element. `class_="a"` is class="a", `data_id=1` is data-id="1", and True is a flag."""
    opening = name
    for key, value in attributes.items():
        if value is not None and value is not False:
            text = "" if value is True else html.escape(str(value))
            opening += f' {key.rstrip("_").replace("_", "-")}="{text}"'
    return Html(f"<{opening}>" if name in _EMPTY_TAGS else f"<{opening}>{join(*children)}</{name}>")


def section(title: str, *children: object) -> Html:
    return tag("section", tag("h2", title), *children)


def paragraph(*children: object) -> Html:
    return tag("p", *children)


def details(summary: object, *children: object, opened: bool = False) -> Html:
    """A part that unfolds on a click."""
    return tag("details", tag("summary", summary), *children, open=opened)


def tiles(figures: Mapping[str, object]) -> Html:
    """Headline figures, each above its name."""
    cells = (tag("div", tag("b", value), tag("span", name)) for name, value in figures.items())
    return tag("div", *cells, class_="tiles")


def table(header: Sequence[object], rows: Iterable[Sequence[object]], align: str = "l") -> Html:
    """A table. `align` has "l", "n" (left, no wrapping) or "r" for a column; the rest are "r"."""

    def line(cell: str, values: Sequence[object]) -> Html:
        sides = align.ljust(len(values), "r")
        return tag("tr", *(tag(cell, v, class_=s) for v, s in zip(values, sides, strict=False)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", header)), body), class_="scroll")


def figure(plot: Figure, caption: str, dpi: int = 130) -> Html:
    """A matplotlib figure as a picture inside the page."""
    png = io.BytesIO()
    plot.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    image = tag("img", src=_data_url("image/png", png.getvalue()), alt=caption)
    return tag("figure", image, tag("figcaption", caption))


def picture(content: bytes, description: str, kind: str = "image/svg+xml") -> Html:
    """A picture inside the page, where no script of an SVG document's can run."""
    return tag("img", src=_data_url(kind, content), alt=description, loading="lazy")


def video(mp4: bytes) -> Html:
    """A video inside the page."""
    source = _data_url("video/mp4", mp4)
    return tag("video", src=source, controls=True, muted=True, loop=True, preload="metadata")


def write_page(path: str | os.PathLike[str], title: str, *children: object) -> None:
    """Write a whole page, which loads nothing from anywhere else.

    A child that is an iterator is written part by part, so a long page is never all in memory.
    """
    style = Html(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        tag("style", style),
    )
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace") as file:
        file.write(f'<!doctype html>\n<html lang="en">{head}<body><main>{tag("h1", title)}')
        for child in children:
            file.writelines(map(join, child if isinstance(child, Iterator) else [child]))
        file.write("</main></body></html>\n")


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"

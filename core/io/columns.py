"""Long columns of numbers out of a `Sheet`, a block at a time, at the speed of NumPy's parser."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.io.text import Sheet
from shelftwin.core.poses import Array

MAX_ROWS = 15_000_000  # over four hours at 1000 Hz
_BLOCK_ROWS = 4096
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # "#DIV/0!" is a broken cell, not a remark


def read_columns(
    sheet: Sheet,
    names: Mapping[int, str],
    after: int,
    before: int | None = None,
    *,
    width: int | None = None,
) -> tuple[NDArray[np.int64], Array]:
    """The line numbers (N,) between two, and the columns (N, C) in `names`; NaN where empty.

    With `width`, the number of cells in the header, each row must reach the last column asked for
    and hold nothing beyond the header. Without it a row may stop early, as some trackers write
    them, unless the file ends in the middle of it.
    """
    lines, blocks, count = [], [], 0
    for block in _blocks(sheet, after, before):
        _check_widths(sheet, block, max(names), width)
        lines.append(np.array([number for number, _ in block]))
        blocks.append(_parse(sheet, block, names))
        count += len(block)
        if count > MAX_ROWS or (count == _BLOCK_ROWS and _foretold_rows(sheet, block) > MAX_ROWS):
            raise sheet.error(f"this is over the limit of {MAX_ROWS:,} rows; export a part")
    if not blocks:
        raise sheet.error("there are no rows below the header; export the file again", after or 1)
    return np.concatenate(lines), np.concatenate(blocks)


def _foretold_rows(sheet: Sheet, block: list[tuple[int, str]]) -> float:
    """How many rows the file's size foretells, so that too many are refused without a wait."""
    length = len("".join(line for _, line in block).encode(sheet.encoding, "replace"))
    return Path(sheet.path).stat().st_size * len(block) / length


def _blocks(sheet: Sheet, after: int, before: int | None) -> Iterator[list[tuple[int, str]]]:
    rows = (pair for pair in sheet.lines(after, before) if not COMMENT.match(pair[1]))
    return iter(lambda: list(islice(rows, _BLOCK_ROWS)), [])


def _check_widths(sheet: Sheet, block: list[tuple[int, str]], last: int, width: int | None) -> None:
    separator = sheet.separator
    for number, line in block if width else block[-1:]:
        count = line.count(separator) + 1 if separator else len(line.split())
        if count == width:
            continue
        cells = sheet.row(number, line).cells
        if len(cells) <= last and (width or not line.endswith("\n")):
            problem = f"the row stops after {len(cells)} cells; the file is cut short or damaged"
            raise sheet.error(f"{problem}: remove the row, or export it again", number)
        if width and any(cells[width:]):
            problem = f"the row has {len(cells)} cells and the header {width}"
            raise sheet.error(f"{problem}; is a comma a decimal mark, or are two rows one?", number)


def _parse(sheet: Sheet, block: list[tuple[int, str]], names: Mapping[int, str]) -> Array:
    with suppress(ValueError):
        return _parse_quickly(sheet, "".join(line for _, line in block), list(names), len(block))
    rows = (sheet.row(number, line) for number, line in block)
    return np.array([[sheet.number(row, *column) for column in names.items()] for row in rows])


def _parse_quickly(sheet: Sheet, text: str, columns: list[int], count: int) -> Array:
    """Plain numbers and empty cells; anything else raises ValueError and is read cell by cell."""
    separator = sheet.separator
    if sheet.decimal_comma:
        if separator == "," or "." in text:
            raise ValueError("the decimal marks need a closer look")
        text = text.replace(",", ".")
    if separator:
        hole, filled = separator * 2, f"{separator}nan{separator}"
        text = text.replace(hole, filled).replace(hole, filled)
        text = text.replace(f"{separator}\n", f"{separator}nan\n")
    rows = text.removesuffix("\n").split("\n")
    values = np.loadtxt(
        rows, delimiter=separator, usecols=columns, comments=None, quotechar='"', ndmin=2
    )
    if len(values) != count or np.isinf(values).any():
        raise ValueError("a cell is infinite, or a quote is left open")
    return values

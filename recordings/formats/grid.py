"""What the vendors' tables share: a few header rows above a wide grid of numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from shelftwin.core.io.columns import read_columns
from shelftwin.core.io.text import Row, Sheet, name_key
from shelftwin.core.poses import Array
from shelftwin.recordings.recording import Lines, Markers, Mask

Triples = list[tuple[str, Sequence[int]]]  # a name, and the columns of its x, y and z


def find_row(rows: Iterable[Row], *names: str) -> Row | None:
    """The first row whose first cells start with `names`, which are spelt as by `name_key`."""
    for row in rows:
        if all(name_key(row.cell(k)).startswith(name) for k, name in enumerate(names)):
            return row
    return None


def setting(cell: str | None) -> float | None:
    """A number in a header, or None if something else stands there."""
    try:
        return float((cell or "").replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


@dataclass(frozen=True, eq=False)
class Grid:
    """Some columns of a table, by their numbers in the file."""

    lines: Lines
    values: Array
    places: dict[int, int]

    @classmethod
    def read(
        cls, sheet: Sheet, columns: Iterable[int], after: int, before: int | None = None
    ) -> Grid:
        names = {column: f"column {column + 1}" for column in columns}
        lines, values = read_columns(sheet, names, after, before)
        return cls(lines, values, {column: place for place, column in enumerate(names)})

    def __getitem__(self, columns: int | Sequence[int]) -> Array:
        if isinstance(columns, int):
            return self.values[:, self.places[columns]].copy()
        return self.values.take([self.places[column] for column in columns], axis=1)

    def part(self, rows: Mask) -> Grid:
        return Grid(
            None if self.lines is None else self.lines[rows], self.values[rows], self.places
        )

    def markers(self, triples: Triples, time: Array, scale: float) -> Markers:
        points = self[[column for _, columns in triples for column in columns]]
        points *= scale
        names = tuple(name for name, _ in triples)
        return Markers(names, time, points.reshape(len(time), len(names), 3), self.lines)

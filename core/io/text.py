"""The one place that decodes text and delimited tables, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import difflib
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from shelftwin.core.errors import InputError

FilePath = str | os.PathLike[str]

LEGACY_ENCODING = "cp1252"
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office or QTM document; export it as CSV, TSV or C3D",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF document, not a text file",
    b"\x89PNG": "a picture, not a text file",
    b"\xff\xd8\xff": "a picture, not a text file",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
}
_LONGEST_LINE = 1 << 22
_HEAD_ROWS = 80
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LIST = re.compile(r"\[[^\[\]]*\]")  # the commas within a cell like [0.0, 0.1] part nothing
_UNIT = re.compile(
    r"(?P<m>m|met(?:er|re)s?)|(?P<deg>°|deg(?:rees?)?)"
    r"|[cdm]m|(?:centi|milli)met(?:er|re)s?|in(?:ch(?:es)?)?|ft|rad(?:ians?)?"
)
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|count):?", re.I)
_MISSING = frozenset({"", "nan", "-nan", "nan(ind)", "-nan(ind)", "n/a", "na", "null", "none"})


def first_bytes(path: FilePath, count: int = 1 << 16) -> bytes:
    """The start of a file, or a message that says why it cannot be had."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError.at(path, "this is a folder; name a file")
        if file.exists() and not file.is_file():
            raise InputError.at(path, "this is a pipe or a device; save it to a file first")
        with file.open("rb") as stream:
            return stream.read(count)
    except FileNotFoundError:
        raise InputError.at(path, "there is no such file; check the path") from None
    except OSError as error:
        raise InputError.at(path, f"cannot be read ({error.strerror})") from error


def _encoding_of(path: FilePath) -> str:
    start = first_bytes(path)
    for mark, encoding in _BOMS:
        if start.startswith(mark):
            return encoding
    for mark, kind in _OTHER_KINDS.items():
        if start.startswith(mark):
            raise InputError.at(path, f"this is {kind}", 1)
    if b"\0" in start:
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) > 0.45 * len(start) and min(even, odd) < 0.01 * len(start):
            return "utf-16-le" if odd > even else "utf-16-be"
        line = start.count(b"\n", 0, start.index(b"\0")) + 1
        raise InputError.at(path, "this is binary data, not text; check the file's kind", line)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def _lines(path: FilePath, encoding: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, each with a plain line end if it had any. A code fence reads as blank."""
    with Path(path).open(encoding=encoding, errors="replace") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE:
                raise InputError.at(path, "this line has no end; check the file's kind", number)
            yield number, "\n" if line.startswith("```") else line


def read_text(path: FilePath) -> str:
    """A whole text file with "\\n" line ends, whatever its encoding and byte-order mark."""
    encoding = _encoding_of(path)
    text = Path(path).read_text(encoding=encoding, errors="replace")
    return re.sub(r"(?m)^```.*$", "", text)


def name_key(name: str) -> str:
    """A column's name without what people vary: case, spaces, and "-" for "_"."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip(" #\ufeff").lower())


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell)) is not None


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").strip()


def _split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _separator_of(lines: Sequence[str]) -> str | None:
    """The separator that cuts the most numbers out of `lines`; None stands for runs of spaces."""

    def score(separator: str | None) -> tuple[int, int]:
        rows = [_split(_LIST.sub("", line[:2000]), separator) for line in lines]
        return sum(is_number(cell) for row in rows for cell in row), sum(map(len, rows))

    scores = {separator: score(separator) for separator in ",\t;|"}
    best = max(scores, key=scores.__getitem__)
    # Titles and names hold spaces too, so spaces must win by far.
    spaced = score(None)[0] > 2 * scores[best][0] or scores[best][1] == len(lines)
    return None if spaced else best


class Row(NamedTuple):
    """A line of a table: its number in the file, from 1, and its trimmed cells."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Sheet:
    """A delimited text file. Only `head`, its first rows that are not empty, is held in memory."""

    path: FilePath
    encoding: str
    separator: str | None
    decimal_comma: bool
    head: tuple[Row, ...]

    @classmethod
    def open(cls, path: FilePath) -> Sheet:
        encoding = _encoding_of(path)
        filled = (pair for pair in _lines(path, encoding) if pair[1].strip(' \t\n,;"\x1a\xa0'))
        lines = dict(islice(filled, _HEAD_ROWS))
        if not lines:
            raise InputError.at(path, "the file is empty; save or export it again", 1)
        separator = _separator_of(list(lines.values()))
        head = tuple(Row(number, _split(line, separator)) for number, line in lines.items())
        numbers = [cell for row in head for cell in row.cells[:200] if is_number(cell)]
        decimal_comma = sum(("," in cell) - ("." in cell) for cell in numbers) > 0
        return cls(path, encoding, separator, decimal_comma, head)

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError.at(self.path, problem, line)

    def lines(self, after: int = 0, before: int | None = None) -> Iterator[tuple[int, str]]:
        """The numbered lines between two line numbers, but for those with nothing in any cell."""
        blank = f' \t\n"\x1a\xa0{self.separator or ""}'
        stop = None if before is None else before - 1
        for number, line in islice(_lines(self.path, self.encoding), after, stop):
            if line.lstrip(blank):
                yield number, line

    def row(self, number: int, line: str) -> Row:
        return Row(number, _split(line, self.separator))

    def rows(self, after: int = 0, most: int | None = None) -> Iterator[Row]:
        return (self.row(number, line) for number, line in islice(self.lines(after), most))

    def number(self, row: Row, column: int, name: str) -> float:
        """A cell as a finite number, or NaN if it is empty or says that it has no value."""
        cell = _plain(row.cell(column))
        if cell.lower() in _MISSING:
            return math.nan
        if not _NUMBER.fullmatch(cell) or math.isinf(value := float(cell.replace(",", "."))):
            problem = f"{name} is {cell[:40]!r}, not a finite number; write it like -12.5"
            raise self.error(problem, row.line)
        if ("." if self.decimal_comma else ",") in cell and _GROUPED.fullmatch(cell):
            problem = f"{name} is {cell!r}: decimals or thousands? Use one decimal mark throughout"
            raise self.error(problem, row.line)
        return value

    def header(
        self, required: Sequence[str], optional: Sequence[str] = ()
    ) -> tuple[Row, dict[str, int]]:
        """The row that names the columns, below any titles, and where each name stands in it."""
        row = max(self.head, key=lambda row: len(set(required) & set(map(name_key, row.cells))))
        keys = [name_key(cell) for cell in row.cells]
        for name in (*required, *optional):
            if keys.count(name) > 1:
                raise self.error(f"two columns are called {name}; remove one", row.line)
            if name in required and name not in keys:
                others = [key for key in keys if key not in (*required, *optional)]
                near = difflib.get_close_matches(name, others, n=1)
                hint = f" (is it {near[0]!r}?)" if near else ""
                problem = f"no column is called {name}{hint}; the header needs {','.join(required)}"
                raise self.error(problem, row.line)
        return row, {name: keys.index(name) for name in (*required, *optional) if name in keys}


@dataclass(frozen=True)
class NamedRow:
    """A row of a small table, read by the names of its columns."""

    sheet: Sheet
    row: Row
    columns: dict[str, int]

    def error(self, problem: str) -> InputError:
        return self.sheet.error(problem, self.row.line)

    def text(self, name: str) -> str:
        """The cell; empty if the table has no such column."""
        cell = self.row.cell(self.columns[name]) if name in self.columns else ""
        if "\ufffd" in cell or (self.sheet.encoding == LEGACY_ENCODING and not cell.isascii()):
            raise self.error(f"{name} is in an unknown encoding; save the file as UTF-8")
        return unicodedata.normalize("NFC", cell)

    def number(self, name: str, default: float | None = None) -> float:
        """The cell as a finite number; `default`, if given, stands for an empty one."""
        if default is not None and not self.text(name):
            return default
        value = self.sheet.number(self.row, self.columns[name], name)
        if math.isnan(value):
            raise self.error(f"{name} is {self.text(name) or 'empty'}; give a number")
        return value


Record = NamedRow


def _is_units(record: NamedRow) -> bool:
    """Whether the row gives the columns' units. Those must be the ones that their names imply."""
    units = {name: record.row.cell(k).strip("[]() ").lower() for name, k in record.columns.items()}
    if any(map(is_number, record.row.cells)) or not any(map(_UNIT.fullmatch, units.values())):
        return False
    for name, unit in units.items():
        wanted = "deg" if name.endswith("_deg") else "m"
        if (found := _UNIT.fullmatch(unit)) and found.lastgroup != wanted:
            problem = f"this row of units gives {name} in {unit}, but it is read in {wanted}"
            raise record.error(f"{problem}; convert the column, and correct or remove this row")
    return True


def read_records(
    path: FilePath, required: Sequence[str], optional: Sequence[str] = ()
) -> list[NamedRow]:
    """The rows below the header that names the `required` columns, in any order and case."""
    sheet = Sheet.open(path)
    header, columns = sheet.header(required, optional)
    records = [NamedRow(sheet, row, columns) for row in sheet.rows(header.line)]
    if records and _is_units(records[0]):
        del records[0]
    if len(records) > 2 and _TOTAL.fullmatch(label := next(iter(records[-1].row.filled), "")):
        raise records[-1].error(f"this row, {label!r}, sums up the others; remove it")
    for record in records:
        if any(record.row.cells[len(header.cells) :]):
            problem = "this row has more cells than the header; is a comma a decimal mark?"
            raise record.error(problem)
    if not records:
        raise sheet.error("there are no rows below the header; add some", header.line)
    return records

"""A table of text, for a terminal, Markdown, LaTeX or a page. A user's words stay words in each."""

from __future__ import annotations

import csv
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from shelftwin.evaluation.reports import html

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"°": r"$^\circ$", "³": "$^3$", "–": "--", "−": "$-$"},
}


class Aside(str):
    """A cell that is there for comparison, and that a page shows faintly."""


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header. The first `left` columns are names, the others figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int
    note: str

    def as_text(self) -> str:
        """For a terminal. A header's unit, after its comma, goes on a second line."""
        names, _, units = zip(*(cell.partition(", ") for cell in self.header), strict=True)
        lines = aligned([names, *[units] * any(units), *self.rows], self.left)
        return f"{self.title}\n{lines}\n{textwrap.fill(self.note, 100)}"

    def as_markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return (
                "| "
                + " | ".join(re.sub(r"([\\`*_<>|&!$]|\](?=\())", r"\\\1", c) for c in cells)
                + " |"
            )

        rule = ["---" if column < self.left else "--:" for column in range(len(self.header))]
        lines = "\n".join(map(line, [self.header, rule, *self.rows]))
        return f"### {self.title}\n\n{lines}\n\n{textwrap.fill(self.note, 100)}\n"

    def as_latex(self) -> str:
        """A float for `\\input`, which needs the packages booktabs and graphicx."""

        def escaped(text: str) -> str:
            return "".join(_LATEX.get(sign, sign) for sign in text)

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(escaped, cells)) + r" \\"

        columns = ("l" * self.left).ljust(len(self.header), "r")
        lines = [
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{escaped(self.title)}. {escaped(self.note)}}}",
            r"\resizebox{\ifdim\width>\textwidth\textwidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            line(self.header),
            r"\midrule",
            *map(line, self.rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"

    def as_html(self) -> html.Html:
        note = html.tag("p", self.note, class_="faint")
        header = [
            html.join(name, html.tag("br") if unit else None, unit)
            for name, _, unit in (cell.partition(", ") for cell in self.header)
        ]
        rows = (
            [
                html.tag("i", cell, class_="faint") if isinstance(cell, Aside) else cell
                for cell in row
            ]
            for row in self.rows
        )
        return html.join(html.table(header, rows, "l" * self.left), note)


def aligned(rows: Sequence[Sequence[str]], left: int) -> str:
    """Rows as text in columns, the first `left` of them aligned left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'<' if column < left else '>'}{width}" for column, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)


def as_csv(records: Sequence[Mapping[str, object]]) -> str:
    """A column for every key. Text that a spreadsheet would run as a formula gets a quote first."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    text = io.StringIO()
    columns = list({key: None for record in records for key in record})
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: inert(value) for key, value in record.items()} for record in records)
    return text.getvalue()

"""A report as tables and paragraphs, before it is written in any format.

statsmodels' own writers escape no HTML and only part of LaTeX, so users' names
would become markup in them. A user may edit a summary's tables or add to them, so the
writers lay out a cell by what it holds, and not by where it came from.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count

WIDTH = 78
COLUMN_GAP = "  "
NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?%?|-inf")
# An estimate with its interval, as in "0.98 (0.66, 1.29)".
WITH_INTERVAL = re.compile(r"([-\d.e+]+) \(([-\d.e+]+), ([-\d.e+]+)\)")
# What only the analyst can fill in.
BLANK = re.compile(r"(\[To be completed: [^\]]*\])")
# A number, perhaps in brackets.
_NUMERIC_CELL = re.compile(rf"\(?({NUMBER.pattern})\)?")


def unbroken(cell: str) -> list[str]:
    """Return the pieces between which a line may break. An interval's two limits stay together."""
    return cell.split(maxsplit=1) if WITH_INTERVAL.fullmatch(cell) else cell.split()


@dataclass(frozen=True)
class Table:
    """Cells of text. ``align`` has an ``l`` or ``r`` for each column.

    If ``divisible``, text may continue its columns in a further table below. The paragraphs of
    the ``footer`` explain the table, and stay with it. In a ``grouped`` table, a row that has only
    its first cell is the heading of the rows below it, and spans the columns.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    divisible: bool = False
    footer: Sequence[str] = ()
    grouped: bool = False

    @property
    def all_rows(self) -> list[Sequence[str]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else list(self.rows)

    def is_heading(self, row: Sequence[str]) -> bool:
        """Say whether a row spans the columns."""
        return self.grouped and not any(row[1:])

    def without_headings(self) -> Table:
        """Return the table of the rows that decide the columns' widths."""
        return replace(self, rows=[row for row in self.rows if not self.is_heading(row)])

    def natural_widths(self) -> list[int]:
        """Return the length of each column's longest cell."""
        return [max(1, *map(len, column)) for column in zip(*self.all_rows, strict=True)]

    def longest_words(self, words: Callable[[str], list[str]] = str.split) -> list[int]:
        """Return the length of each column's longest word."""
        return [
            max((len(word) for cell in column for word in words(cell)), default=1)
            for column in zip(*self.all_rows, strict=True)
        ]

    def columns(self, kept: Sequence[int]) -> Table:
        """Return the table of these columns."""
        header = [self.header[j] for j in kept] if self.header else []
        rows = [[row[j] for j in kept] for row in self.rows]
        align = "".join(self.align[j] for j in kept)
        return Table(self.title, header, rows, align, grouped=self.grouped)

    def widths(self) -> list[int]:
        """Return column widths that fit the page, narrowing text before numbers."""
        columns = list(zip(*self.all_rows, strict=True))

        def longest(pattern: re.Pattern[str]) -> list[int]:
            return [
                max((len(c) for c in each if pattern.fullmatch(c)), default=1) for each in columns
            ]

        numbers, intervals = longest(_NUMERIC_CELL), longest(WITH_INTERVAL)
        # Intervals stay on one line unless that would break a word.
        floors = [numbers]
        if max(intervals) > 1:
            floors.insert(0, list(map(max, intervals, self.longest_words())))
        widths = self.natural_widths()
        for least in floors:
            while sum(widths) + len(COLUMN_GAP) * (len(widths) - 1) > WIDTH:
                loose = [j for j, width in enumerate(widths) if width > max(least[j], 6)]
                if not loose:
                    break
                widths[max(loose, key=widths.__getitem__)] -= 1
        return widths


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Items:
    """A list with bullets."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Picture:
    """A plot as PNG. Formats that cannot hold it show its caption."""

    png: bytes
    caption: str


@dataclass(frozen=True)
class Code:
    """Lines that are shown as they are."""

    text: str


Part = Table | Heading | Items | Picture | Code | str


@dataclass(frozen=True)
class Document:
    """A title, then tables, paragraphs and other parts, then numbered notes.

    The text of a ``compact`` one has no rules under headers, and sets short facts side by side.
    """

    title: str
    parts: Sequence[Part]
    notes: Sequence[str] = ()
    numbered: bool = True
    compact: bool = False

    def parts_and_footers(self) -> list[Part]:
        """Return the parts, with each table's footer as paragraphs after it."""
        found: list[Part] = []
        for part in self.parts:
            found += [part, *part.footer] if isinstance(part, Table) else [part]
        return found

    def numbered_notes(self) -> list[str]:
        """Return the notes with their numbers."""
        if not self.numbered:
            return list(self.notes)
        return [f"[{number}] {note}" for number, note in enumerate(self.notes, start=1)]


def with_numbers(parts: Sequence[Part]) -> list[Part]:
    """Number the tables and the figures, so that a reader can refer to them."""
    tables, figures = count(1), count(1)

    def numbered(part: Part) -> Part:
        if isinstance(part, Table):
            return replace(part, title=f"Table {next(tables)}. {part.title}".rstrip())
        if isinstance(part, Picture):
            return replace(part, caption=f"Figure {next(figures)}. {part.caption}")
        return part

    return list(map(numbered, parts))


def paragraphs(part: Heading | Items | Picture | Code | str) -> list[str]:
    """Return a part that is not a table as paragraphs, for a format with no better way."""
    if isinstance(part, Items):
        return [f"- {text}" for text in part.texts]
    if isinstance(part, Picture):
        return [f"{part.caption} (It is drawn in the HTML and Word versions.)"]
    return [part] if isinstance(part, str) else part.text.splitlines()

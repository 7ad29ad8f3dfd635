"""Writing a document as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, zip_longest

from .document import (
    COLUMN_GAP,
    NUMBER,
    WIDTH,
    WITH_INTERVAL,
    Code,
    Document,
    Heading,
    Items,
    Part,
    Table,
    paragraphs,
    unbroken,
)

_NARROWEST_COLUMN = 13
# A longer name of a row wraps, rather than push a column into another table.
_WIDEST_NAME = 21


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(printable, width, subsequent_indent=indent, break_on_hyphens=False)


def _lines_of(cell: str, width: int) -> list[str]:
    """Wrap a cell. An estimate's interval goes whole on a second line, if that has the room."""
    if WITH_INTERVAL.fullmatch(cell) and max(map(len, unbroken(cell))) <= width < len(cell):
        return unbroken(cell)
    return _wrap(cell, width)


def _facts_side_by_side(table: Table) -> list[str]:
    """Write a table of labels and values, with as many of its first rows in two halves as fit."""
    indent = table.natural_widths()[0]
    for half in range(len(table.rows) // 2, 1, -1):
        left, right = table.rows[:half], table.rows[half : 2 * half]
        rows = [
            [label.ljust(indent), value, "", *other]
            for (label, value), other in zip(left, right, strict=True)
        ]
        paired = Table(table.title, [], rows, "lllll")
        if sum(paired.natural_widths()) + 4 * len(COLUMN_GAP) <= WIDTH:
            rest = [[label.ljust(indent), value] for label, value in table.rows[2 * half :]]
            return _text_table(paired) + (_text_table(Table("", [], rest, "ll")) if rest else [])
    return _text_table(table)


def _text_table(table: Table, ruled: bool = True) -> list[str]:
    widths = table.without_headings().widths()
    spare = max(WIDTH - sum(widths) - len(COLUMN_GAP) * (len(widths) - 1), 0)
    numeric = [j for j, side in enumerate(table.align) if side == "r"]
    for j in numeric:
        widths[j] += spare // len(numeric)
    lines = _wrap(table.title, WIDTH)
    for position, row in enumerate(table.all_rows):
        if table.is_heading(row):
            lines += _wrap(row[0], WIDTH)
            continue
        cells = [_lines_of(cell, width) for cell, width in zip(row, widths, strict=True)]
        for pieces in zip_longest(*cells, fillvalue=""):
            padded = (
                piece.rjust(width) if side == "r" else piece.ljust(width)
                for piece, width, side in zip(pieces, widths, table.align, strict=True)
            )
            lines.append(COLUMN_GAP.join(padded).rstrip())
        if ruled and table.header and position == 0:
            lines.append("-" * WIDTH)
    return lines


def _with_the_rest_below(table: Table) -> list[Table]:
    """Keep the columns that fit without breaking a word, and continue the rows that have more."""
    rooms = [w + len(COLUMN_GAP) for w in table.without_headings().longest_words(unbroken)]
    n_fitting = sum(total <= WIDTH + len(COLUMN_GAP) for total in accumulate(rooms))
    if not 1 < n_fitting < len(rooms):
        return [table]
    rest = table.columns([0, *range(n_fitting, len(rooms))])
    rows: list[Sequence[str]] = []
    heading: list[Sequence[str]] = []
    for whole, row in zip(table.rows, rest.rows, strict=True):
        if table.is_heading(whole):
            heading = [row]
        elif any(row[1:]):
            rows, heading = [*rows, *heading, row], []
    rest = replace(rest, title="", rows=rows, footer=table.footer)
    return [table.columns(range(n_fitting)), rest]


def _divided(table: Table) -> list[Table]:
    """Cut a wide table into as few of about equal width as fit, each with the first column."""
    if table.grouped:
        return _with_the_rest_below(table)
    n_columns = len(table.align) - 1
    if not table.divisible or n_columns < 2:
        return [table]
    # Cells that begin with a number stay on one line; words may wrap.
    numeric = (cell for row in table.rows for cell in row[1:] if NUMBER.match(cell))
    width = max([_NARROWEST_COLUMN, *map(len, numeric)]) + len(COLUMN_GAP)
    most = max((WIDTH - min(table.natural_widths()[0], _WIDEST_NAME)) // width, 1)
    size = math.ceil(n_columns / math.ceil(n_columns / most))
    starts = range(1, n_columns + 1, size)
    *first, last = (table.columns([0, *range(j, min(j + size, n_columns + 1))]) for j in starts)
    return [*first, replace(last, footer=table.footer)]


def as_text(document: Document) -> str:
    """Return plain text, wrapped to the page."""
    lines = [line.center(WIDTH).rstrip() for line in _wrap(document.title, WIDTH)]
    parts: list[Part] = []
    for part in document.parts:
        parts += _divided(part) if isinstance(part, Table) else [part]
    # In a document with sections, a rule starts a section, and otherwise every part.
    has_sections = any(isinstance(part, Heading) for part in parts)
    for part in parts:
        lines.append("" if has_sections and not isinstance(part, Heading) else "=" * WIDTH)
        if isinstance(part, Table):
            if document.compact and not part.header and part.align == "ll":
                lines += _facts_side_by_side(part)
            else:
                lines += _text_table(part, ruled=not document.compact)
            lines += [line for text in part.footer for line in _wrap(text, WIDTH)]
        elif isinstance(part, Code):
            lines += paragraphs(part)
        else:
            indent = "  " * isinstance(part, Items)
            lines += [line for text in paragraphs(part) for line in _wrap(text, WIDTH, indent)]
    lines.append("=" * WIDTH)
    if document.notes:
        lines += [
            "Notes:",
            *(line for note in document.numbered_notes() for line in _wrap(note, WIDTH, "    ")),
        ]
    return "\n".join(lines)

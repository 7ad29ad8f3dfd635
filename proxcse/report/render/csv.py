"""Writing a document as comma-separated values."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from .document import NUMBER, WITH_INTERVAL, Document, Table, paragraphs

# Spreadsheets read such a cell as a negative number, as accountants write one.
_IN_BRACKETS = re.compile(rf"\(({NUMBER.pattern})\)")


def _csv_cell(text: str) -> str:
    # A spreadsheet would run such a cell as a formula; the apostrophe marks it as text.
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)
    return "'" + text if risky or _IN_BRACKETS.fullmatch(text.strip()) else text


def _with_plain_errors(row: Sequence[str]) -> Sequence[str]:
    """Name an unnamed row of standard errors in brackets, and make them numbers."""
    name, *cells = row
    if name or not any(cells) or not all(_IN_BRACKETS.fullmatch(cell) for cell in cells if cell):
        return row
    return ["std err", *(cell[1:-1] for cell in cells)]


def _with_limits_apart(table: Table) -> Table:
    """Give an interval's limits their own columns, so that a spreadsheet reads three numbers."""
    wide = {j for row in table.rows for j, cell in enumerate(row) if WITH_INTERVAL.fullmatch(cell)}

    def spread(row: Sequence[str], three: Callable[[str], Sequence[str]]) -> list[str]:
        return [own for j, cell in enumerate(row) for own in (three(cell) if j in wide else [cell])]

    def numbers(cell: str) -> Sequence[str]:
        estimate, _, remark = cell.partition(" ")
        found = WITH_INTERVAL.fullmatch(cell)
        return found.groups() if found else [estimate, *[remark.strip("()")] * 2]

    header = spread(table.header, lambda cell: [cell, "lower", "upper"])
    return replace(table, header=header, rows=[spread(row, numbers) for row in table.rows])


def _with_headings_beside(table: Table) -> Table:
    """Repeat a grouped table's headings in a column, so that its rows can be sorted."""
    heading, rows = "", []
    for row in table.rows:
        if table.is_heading(row):
            heading = row[0]
        else:
            rows.append([heading, *row])
    return replace(table, header=["Outcome", *table.header], rows=rows) if heading else table


def as_csv(document: Document) -> str:
    """Return rows of equal length, with an empty one between the parts."""
    rows: list[Sequence[str]] = [[document.title]]
    for part in document.parts_and_footers():
        if isinstance(part, Table):
            if part.grouped:
                part = _with_limits_apart(_with_headings_beside(part))
            rows += [
                [],
                *([[part.title]] if part.title else []),
                *[part.header] * bool(part.header),
            ]
            rows += map(_with_plain_errors, part.rows)
        else:
            rows += [[], *([text] for text in paragraphs(part))]
    rows += [[], *([note] for note in document.numbered_notes())] if document.notes else []
    width = max(map(len, rows))
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        [*(_csv_cell(cell.replace("\r", " ")) for cell in row), *[""] * (width - len(row))]
        for row in rows
    )
    return output.getvalue()

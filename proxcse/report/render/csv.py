"""Writing a document as comma-separated values."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

from .document import NUMBER, Document, Table


def _csv_cell(text: str) -> str:
    # A spreadsheet would run such a cell as a formula; the apostrophe marks it as text.
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)
    return "'" + text if risky else text


def as_csv(document: Document) -> str:
    """Return rows of equal length, with an empty one between the parts."""
    rows: list[Sequence[str]] = [[document.title]]
    for part in document.parts:
        if isinstance(part, Table):
            rows += [[], *([[part.title]] if part.title else []), *part.all_rows]
        else:
            rows += [[], [part]]
    rows += [[], *([note] for note in document.numbered_notes())] if document.notes else []
    width = max(map(len, rows))
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        [*(_csv_cell(cell.replace("\r", " ")) for cell in row), *[""] * (width - len(row))]
        for row in rows
    )
    return output.getvalue()

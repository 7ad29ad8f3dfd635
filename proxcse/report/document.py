"""A report as tables and paragraphs, written as text, HTML or CSV.

statsmodels' own writers escape no HTML and only part of LaTeX, so users' names
would become markup in them.
"""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

WIDTH = 78
_GAP = "  "
NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?%?|-inf")


@dataclass(frozen=True)
class Table:
    """Cells of text. ``align`` has an ``l`` or ``r`` for each column."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str

    @property
    def all_rows(self) -> list[Sequence[str]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else list(self.rows)

    def natural_widths(self) -> list[int]:
        """Return the length of each column's longest cell."""
        return [max(1, *map(len, column)) for column in zip(*self.all_rows, strict=True)]

    def widths(self) -> list[int]:
        """Return column widths that fit the page, narrowing text before numbers."""
        widths = self.natural_widths()
        least = [
            max((len(c) for c in column if NUMBER.fullmatch(c.strip("()"))), default=1)
            for column in zip(*self.all_rows, strict=True)
        ]
        while sum(widths) + len(_GAP) * (len(widths) - 1) > WIDTH:
            loose = [j for j, width in enumerate(widths) if width > max(least[j], 6)]
            if not loose:
                break
            widths[max(loose, key=widths.__getitem__)] -= 1
        return widths


@dataclass(frozen=True)
class Document:
    """A title, then tables and paragraphs, then numbered notes."""

    title: str
    parts: Sequence[Table | str]
    notes: Sequence[str] = ()

    def numbered_notes(self) -> list[str]:
        """Return the notes with their numbers."""
        return [f"[{number}] {note}" for number, note in enumerate(self.notes, start=1)]


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(printable, width, subsequent_indent=indent, break_on_hyphens=False)


def _text_table(table: Table) -> list[str]:
    widths = table.widths()
    spare = max(WIDTH - sum(widths) - len(_GAP) * (len(widths) - 1), 0)
    numeric = [j for j, side in enumerate(table.align) if side == "r"]
    for j in numeric:
        widths[j] += spare // len(numeric)
    lines = _wrap(table.title, WIDTH)
    for position, row in enumerate(table.all_rows):
        cells = [_wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
        for pieces in zip_longest(*cells, fillvalue=""):
            padded = (
                piece.rjust(width) if side == "r" else piece.ljust(width)
                for piece, width, side in zip(pieces, widths, table.align, strict=True)
            )
            lines.append(_GAP.join(padded).rstrip())
        if table.header and position == 0:
            lines.append("-" * WIDTH)
    return lines


def as_text(document: Document) -> str:
    """Return plain text, wrapped to the page."""
    lines = [line.center(WIDTH).rstrip() for line in _wrap(document.title, WIDTH)]
    for part in document.parts:
        lines += [
            "=" * WIDTH,
            *(_text_table(part) if isinstance(part, Table) else _wrap(part, WIDTH)),
        ]
    lines.append("=" * WIDTH)
    if document.notes:
        lines += [
            "Notes:",
            *(line for note in document.numbered_notes() for line in _wrap(note, WIDTH, "    ")),
        ]
    return "\n".join(lines)


def _html(text: str) -> str:
    # Jupyter typesets whatever stands between two dollar signs in one text node.
    return html.escape(text).replace("$", "<span>$</span>")


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, style: str = "") -> str:
        sides = ("right" if side == "r" else "left" for side in table.align)
        inner = (
            f'<{tag} style="text-align:{side};padding:1px'
            f' 8px;vertical-align:top;{style}">{_html(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    lines = [
        '<table class="simpletable" style="width:100%;border-collapse:collapse;border-top:1px'
        ' solid;margin:0.8em 0">'
    ]
    if table.title:
        lines.append(
            f'<caption style="text-align:left;font-weight:bold">{_html(table.title)}</caption>'
        )
    if table.header:
        lines.append(f"<thead>{row(table.header, 'th', 'border-bottom:1px solid')}</thead>")
    return "\n".join(
        [*lines, "<tbody>", *(row(cells, "td") for cells in table.rows), "</tbody></table>"]
    )


def as_html(document: Document) -> str:
    """Return an HTML fragment, in ASCII so that it suits a page in any encoding."""
    parts = [
        _html_table(part) if isinstance(part, Table) else f"<p>{_html(part)}</p>"
        for part in document.parts
    ]
    notes = [
        f'<p style="font-size:90%;margin:0.3em 0">{_html(note)}</p>'
        for note in document.numbered_notes()
    ]
    opening = '<div class="proxcse" style="max-width:48em;overflow-x:auto">'
    page = "\n".join([opening, f"<h3>{_html(document.title)}</h3>", *parts, *notes, "</div>"])
    return page.encode("ascii", "xmlcharrefreplace").decode()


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
    width, output = max(map(len, rows)), io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        [*(_csv_cell(cell.replace("\r", " ")) for cell in row), *[""] * (width - len(row))]
        for row in rows
    )
    return output.getvalue()

"""Writing a document as HTML."""

from __future__ import annotations

import html
from collections.abc import Sequence

from .document import WITH_INTERVAL, Document, Table

_PAGE_EM = 48
_EM_PER_CHARACTER = 0.65


def _html(text: str) -> str:
    # Jupyter typesets whatever stands between two dollar signs in one text node.
    return html.escape(text).replace("$", "<span>$</span>")


def _cell(text: str) -> str:
    if WITH_INTERVAL.fullmatch(text):
        estimate, interval = text.split(maxsplit=1)
        return f'{estimate} <span style="white-space:nowrap">{interval}</span>'
    return _html(text)


def _width(document: Document) -> int:
    """Return the greatest width in ems: a page's, or more for a table of many fits."""
    wide = [part for part in document.parts if isinstance(part, Table) and part.divisible]
    needs = (_EM_PER_CHARACTER * sum(table.natural_widths()) for table in wide)
    return round(max([_PAGE_EM, *needs]))


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, style: str = "") -> str:
        sides = ("right" if side == "r" else "left" for side in table.align)
        inner = (
            f'<{tag} style="text-align:{side};padding:1px'
            f' 8px;vertical-align:top;{style}">{_cell(cell)}</{tag}>'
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
    opening = f'<div class="proxcse" style="max-width:{_width(document)}em;overflow-x:auto">'
    page = "\n".join([opening, f"<h3>{_html(document.title)}</h3>", *parts, *notes, "</div>"])
    return page.encode("ascii", "xmlcharrefreplace").decode()

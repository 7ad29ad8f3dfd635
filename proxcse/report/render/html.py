"""Writing a document as HTML."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Sequence

from .document import BLANK, WITH_INTERVAL, Code, Document, Heading, Items, Part, Picture, Table

_CONTROLS = re.compile("[\x00-\x08\x0e-\x1f]")
_PAGE_EM = 48
_EM_PER_CHARACTER = 0.65
_PAGE_STYLE = (
    "body{font:16px/1.5 Georgia,serif;color:#111;background:#fff;margin:2em 1em}"
    " .proxcse{margin:auto;overflow-wrap:break-word} table{font-size:90%;border-bottom:1px solid}"
    " h1{font-size:160%;line-height:1.25} h2{font-size:120%;margin-top:1.6em;break-after:avoid}"
    " table,figure{break-inside:avoid} @page{@bottom-center{content:counter(page)}}"
    " @media print{img{max-height:8in;object-fit:contain}}"
)


def _html(text: str) -> str:
    # Jupyter typesets whatever stands between two dollar signs in one text node.
    escaped = html.escape(_CONTROLS.sub(" ", text)).replace("$", "<span>$</span>")
    return BLANK.sub(r"<mark>\1</mark>", escaped)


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

    def body_row(cells: Sequence[str]) -> str:
        if not table.is_heading(cells):
            return row(cells, "td")
        return (
            f'<tr><th colspan="{len(cells)}" style="text-align:left;padding:4px 8px 1px">'
            f"{_html(cells[0])}</th></tr>"
        )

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
    return "\n".join([*lines, "<tbody>", *map(body_row, table.rows), "</tbody></table>"])


def _html_part(part: Part, level: int) -> str:
    if isinstance(part, Table):
        return _html_table(part)
    if isinstance(part, Heading):
        return f"<h{level}>{_html(part.text)}</h{level}>"
    if isinstance(part, Items):
        return "\n".join(["<ul>", *(f"<li>{_html(text)}</li>" for text in part.texts), "</ul>"])
    if isinstance(part, Code):
        return f'<pre style="white-space:pre-wrap;font-size:85%">{html.escape(part.text)}</pre>'
    if isinstance(part, Picture):
        source = "data:image/png;base64," + base64.b64encode(part.png).decode()
        return (
            f'<figure style="margin:1em 0"><img src="{source}" alt="{html.escape(part.caption)}"'
            f' style="width:100%;max-width:42em"><figcaption style="font-size:90%">'
            f"{_html(part.caption)}</figcaption></figure>"
        )
    return f"<p>{_html(part)}</p>"


def _ascii(page: str) -> str:
    return page.encode("ascii", "xmlcharrefreplace").decode()


def as_html(document: Document, level: int = 3) -> str:
    """Return an HTML fragment, in ASCII so that it suits a page in any encoding."""
    parts = [_html_part(part, level + 1) for part in document.parts_and_footers()]
    notes = [
        f'<p style="font-size:90%;margin:0.3em 0">{_html(note)}</p>'
        for note in document.numbered_notes()
    ]
    opening = f'<div class="proxcse" style="max-width:{_width(document)}em;overflow-x:auto">'
    title = f"<h{level}>{_html(document.title)}</h{level}>"
    return _ascii("\n".join([opening, title, *parts, *notes, "</div>"]))


def as_page(document: Document) -> str:
    """Return a whole page, which needs no other file."""
    return _ascii(
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(document.title)}</title>\n<style>{_PAGE_STYLE}</style>\n</head>\n"
        f"<body>\n{as_html(document, level=1)}\n</body>\n</html>\n"
    )

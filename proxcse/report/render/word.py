"""Writing a document for Word, through python-docx.

What python-docx has no property for is written into the XML, through an object's ``element``.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from datetime import datetime, timezone
from typing import IO, Any

import numpy as np

from ...core.arrays import FloatArray
from .document import (
    BLANK,
    WITH_INTERVAL,
    Code,
    Document,
    Heading,
    Items,
    Part,
    Picture,
    Table,
    unbroken,
)

_TEXT_INCHES = 6.5
# A picture must leave room on its page for its caption.
_TALLEST_INCHES = 8.0
_TABLE_POINTS, _SMALL_POINTS = 9, 7.5
_LETTER_INCHES = 0.075
_BOLD_EXCESS = 1
_MARGIN_INCHES = 0.22
# XML cannot hold these at all.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_COLUMN = 45
_LONGEST_WORD = 20
# Word would end a line at this hyphen, and a negative number would then read as positive.
_MINUS = re.compile(r"(?<![\w-])(-)(?=\.?\d)")


def _write(paragraph: Any, text: str, *, bold: bool = False, points: float | None = None) -> Any:
    """Add text to a paragraph, with any blanks highlighted."""
    from docx.enum.text import WD_COLOR_INDEX
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    for position, piece in enumerate(BLANK.split(_FORBIDDEN.sub(" ", text))):
        for index, fragment in enumerate(_MINUS.split(piece)):
            run = paragraph.add_run("" if index % 2 else fragment)
            if index % 2:
                run.element.append(OxmlElement("w:noBreakHyphen"))
            run.bold = bold or None
            run.font.size = None if points is None else Pt(points)
            run.font.highlight_color = WD_COLOR_INDEX.YELLOW if position % 2 else None
    return paragraph


def _points(table: Table) -> float:
    """Return the size of a table's type, which is smaller if its numbers would otherwise wrap."""
    _, wanted = _room(table, _TABLE_POINTS)
    return _SMALL_POINTS if table.grouped and wanted[0].sum() > _TEXT_INCHES else _TABLE_POINTS


def _room(table: Table, points: float) -> tuple[FloatArray, list[FloatArray]]:
    """Return the columns' inches for their longest words, and for more and more whole cells."""

    def needs(lengths: Iterable[int]) -> FloatArray:
        letters = _MARGIN_INCHES + _LETTER_INCHES * np.fromiter(lengths, float)
        return letters * points / _TABLE_POINTS

    least = needs(min(length, _LONGEST_WORD) for length in table.longest_words(unbroken))
    if table.header:
        bold = (max(map(len, each.split()), default=0) + _BOLD_EXCESS for each in table.header)
        least = np.maximum(least, needs(min(length, _LONGEST_WORD) for length in bold))
    cells = needs(
        min(max(map(len, each)), _LONGEST_COLUMN) for each in zip(*table.rows, strict=True)
    )
    whole = needs(min(length, _LONGEST_COLUMN) for length in table.natural_widths())
    is_number = np.array([side == "r" for side in table.align])
    return least, [np.maximum(least, cells * is_number), cells, whole]


def _inches(table: Table, points: float) -> list[float]:
    """Give each column room for its longest word, and then for whole numbers before whole text."""
    widths, steps = _room(table, points)
    for wanted in steps:
        lacking = np.maximum(wanted - widths, 0)
        spare = max(_TEXT_INCHES - widths.sum(), 0)
        if lacking.any():
            widths = widths + lacking * min(spare / lacking.sum(), 1)
    return list(widths * _TEXT_INCHES / widths.sum())


def _add_table(word: Any, table: Table) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    if table.title:
        _write(word.add_paragraph(), table.title, bold=True).paragraph_format.keep_with_next = True
    drawn = word.add_table(len(table.all_rows), len(table.align), style="Table Grid")
    drawn.autofit = False
    points = _points(table.without_headings())
    widths = _inches(table.without_headings(), points)
    for column, inches in zip(drawn.columns, widths, strict=True):
        column.width = Inches(inches)
    for position, (row, texts) in enumerate(zip(drawn.rows, table.all_rows, strict=True)):
        is_header = bool(table.header) and position == 0
        cells = list(zip(row.cells, texts, table.align, widths, strict=True))
        if table.is_heading(texts):
            is_header, cells = (
                True,
                [(row.cells[0].merge(row.cells[-1]), texts[0], "l", sum(widths))],
            )
        for cell, text, side, inches in cells:
            cell.width = Inches(inches)
            is_tight = (
                _MARGIN_INCHES + _LETTER_INCHES * len(text)
            ) * points > inches * _TABLE_POINTS
            if table.grouped and is_tight and WITH_INTERVAL.fullmatch(text):
                text = text.replace(", ", ",\N{NO-BREAK SPACE}")
            paragraph = _write(cell.paragraphs[0], text, bold=is_header, points=points)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if side == "r" else None
            paragraph.paragraph_format.space_before = Pt(2)
            paragraph.paragraph_format.space_after = Pt(2)
            paragraph.paragraph_format.keep_with_next = position < len(table.all_rows) - 1
    if table.header:
        # The header repeats on each page.
        properties = OxmlElement("w:trPr")
        properties.append(OxmlElement("w:tblHeader"))
        word.element.xpath("(//w:tbl)[last()]/w:tr")[0].insert(0, properties)
    word.add_paragraph().paragraph_format.space_after = Pt(0)


def _add_picture(word: Any, picture: Picture) -> None:
    from docx.shared import Inches

    shape = word.add_picture(io.BytesIO(picture.png), width=Inches(_TEXT_INCHES - 0.7))
    scale = min(Inches(_TALLEST_INCHES) / shape.height, 1.0)
    shape.width, shape.height = round(scale * shape.width), round(scale * shape.height)
    # This is the picture's alternative text.
    word.element.xpath("//wp:docPr")[-1].set("descr", _FORBIDDEN.sub(" ", picture.caption))
    word.paragraphs[-1].paragraph_format.keep_with_next = True
    _write(word.add_paragraph(style="Caption"), picture.caption)


def _number_pages(word: Any) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    footer = word.sections[0].footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    field = OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"})
    number = footer.add_run("1").element
    number.addprevious(field)
    field.append(number)


def _add_part(word: Any, part: Part) -> None:
    if isinstance(part, Table):
        _add_table(word, part)
    elif isinstance(part, Heading):
        _write(word.add_heading(level=1), part.text)
    elif isinstance(part, Items):
        word.paragraphs[-1].paragraph_format.keep_with_next = True
        for text in part.texts:
            _write(word.add_paragraph(style="List Bullet"), text)
    elif isinstance(part, Picture):
        _add_picture(word, part)
    elif isinstance(part, Code):
        for run in _write(word.add_paragraph(), part.text, points=9).runs:
            run.font.name = "Courier New"
    else:
        _write(word.add_paragraph(), part)


def write_word(document: Document, stream: IO[bytes]) -> None:
    """Write a document with real tables, headings and lists."""
    try:
        import docx
        from docx.shared import Inches
    except ImportError:
        raise ImportError(
            "Word files need python-docx. Install the 'word' extra, or run: pip install python-docx"
        ) from None
    word = docx.Document()
    word.sections[0].left_margin = word.sections[0].right_margin = Inches(1)
    properties = word.core_properties
    properties.title = _FORBIDDEN.sub(" ", document.title)[:255]
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.now(timezone.utc)
    _number_pages(word)
    _write(word.add_heading(level=0), document.title, points=20)
    for part in (*document.parts_and_footers(), *document.numbered_notes()):
        _add_part(word, part)
    word.save(stream)

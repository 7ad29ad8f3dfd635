"""A document behind statsmodels' ``Summary`` interface."""

from __future__ import annotations

from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ...core.files import PathOrFile
from .csv import as_csv
from .document import Document, Part, Table
from .files import save_document
from .html import as_html
from .latex import as_latex
from .text import as_text


def _as_it_stands(table: SimpleTable) -> Table:
    """Read a table's present cells. It may have been edited, or be the user's own."""
    rows = [
        [cell.data if isinstance(cell.data, str) else cell.format(0).strip() for cell in row]
        for row in table
    ]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    header = rows.pop(0) if rows and table[0].datatype == "header" else []
    align = getattr(table, "_align", "l").ljust(width, "r")[:width]
    divisible, footer = getattr(table, "_divisible", False), getattr(table, "_footer", ())
    grouped = getattr(table, "_grouped", False)
    return Table(str(table.title or ""), header, rows, align, divisible, footer, grouped)


class _SafeTable(SimpleTable):  # type: ignore[misc]
    """One of ``Summary.tables``, which escapes its cells when written alone too."""

    def __init__(self, table: Table) -> None:
        super().__init__(
            [list(row) for row in table.rows], headers=list(table.header) or None, title=table.title
        )
        self._align = table.align
        self._divisible = table.divisible
        self._footer = table.footer
        self._grouped = table.grouped

    def _document(self) -> Document:
        return Document("", [_as_it_stands(self)])

    def as_html(self, **options: Any) -> str:
        return as_html(self._document())

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        return as_latex(self._document())

    def as_csv(self, **options: Any) -> str:
        return as_csv(self._document())

    def _repr_html_(self, **options: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, center: bool = True, **options: Any) -> str:
        return self.as_latex_tabular()


class Report(Summary):  # type: ignore[misc]
    """Tables and notes with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

    Edits to ``tables`` and ``extra_txt`` show in all four.
    """

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._title = document.title
        self._compact = document.compact
        self.tables: list[SimpleTable] = []
        # Paragraphs stand before all the tables, or after them.
        self._opening: list[Part] = []
        self._closing: list[Part] = []
        for part in document.parts:
            if isinstance(part, Table):
                self.tables.append(_SafeTable(part))
            else:
                (self._closing if self.tables else self._opening).append(part)
        self.extra_txt = "\n".join(" ".join(n.splitlines()) for n in document.numbered_notes())

    def _document(self) -> Document:
        tables = [_as_it_stands(table) for table in self.tables if len(table)]
        parts: list[Part] = [*self._opening, *tables, *self._closing]
        notes = (self.extra_txt or "").splitlines()
        return Document(self._title, parts, notes, numbered=False, compact=self._compact)

    def __repr__(self) -> str:
        return self.as_text()

    def __reduce__(self) -> tuple[Any, ...]:
        return Report, (self._document(),)

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes of your own."""
        lines = (self.extra_txt or "").splitlines()
        added = (f"[{number}] {text}" for number, text in enumerate(etext, start=len(lines) + 1))
        self.extra_txt = "\n".join([*lines, *added])

    def save(self, path: PathOrFile) -> None:
        """Write the tables and notes as a Word document or an HTML page.

        Parameters
        ----------
        path : path-like or file
            A name that ends in ``.docx``, which needs the ``word`` extra, or in ``.html``.
        """
        save_document(self._document(), path)

    def as_text(self) -> str:
        """Return plain text of at most 80 columns."""
        return as_text(self._document())

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return as_html(self._document())

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no package."""
        return as_latex(self._document())

    def as_csv(self) -> str:
        """Return comma-separated values."""
        return as_csv(self._document())

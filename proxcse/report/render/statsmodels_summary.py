"""A document behind statsmodels' ``Summary`` interface."""

from __future__ import annotations

from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .csv import as_csv
from .document import Document, Table
from .html import as_html
from .latex import as_latex
from .text import as_text


class _SafeTable(SimpleTable):  # type: ignore[misc]
    """One of ``Summary.tables``, which escapes its cells when written alone too."""

    def __init__(self, table: Table) -> None:
        super().__init__(
            [list(row) for row in table.rows], headers=list(table.header) or None, title=table.title
        )
        self._document = Document("", [table])

    def as_html(self, **options: Any) -> str:
        return as_html(self._document)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        return as_latex(self._document)

    def as_csv(self, **options: Any) -> str:
        return as_csv(self._document)

    def _repr_html_(self, **options: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, center: bool = True, **options: Any) -> str:
        return self.as_latex_tabular()


class Report(Summary):  # type: ignore[misc]
    """Tables and notes with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.tables = [_SafeTable(part) for part in document.parts if isinstance(part, Table)]
        self.extra_txt = "\n".join(document.numbered_notes())

    def __repr__(self) -> str:
        return self.as_text()

    def __reduce__(self) -> tuple[Any, ...]:
        return Report, (self._document,)

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes of your own."""
        document = self._document
        self._document = Document(document.title, document.parts, [*document.notes, *etext])
        self.extra_txt = "\n".join(self._document.numbered_notes())

    def as_text(self) -> str:
        """Return plain text of at most 80 columns."""
        return as_text(self._document)

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return as_html(self._document)

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no package."""
        return as_latex(self._document)

    def as_csv(self) -> str:
        """Return comma-separated values."""
        return as_csv(self._document)

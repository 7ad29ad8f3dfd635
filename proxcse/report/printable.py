"""What the printable results share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..core.records import Record
from ..diagnostics.rules.warnings import fit_warnings
from .render.document import Document
from .render.html import as_html
from .render.text import as_text

if TYPE_CHECKING:
    from .render.statsmodels_summary import Report


def as_report(document: Document) -> Report:
    """Wrap a document as a statsmodels ``Summary``, which is slow to import."""
    from .render.statsmodels_summary import Report

    return Report(document)


def notes_by_fit(records: Iterable[tuple[str, Record]]) -> list[str]:
    """Return each warning and note on the data once, with the fits to which it applies."""
    names_by_text: dict[str, list[str]] = {}
    for name, record in records:
        for text in (*(text for _, text in fit_warnings(record)), *record.analysis.study.notes):
            names_by_text.setdefault(text, []).append(name)
    return [f"{', '.join(names)}: {text}" for text, names in names_by_text.items()]


class Printable(ABC):
    """Shows its document when printed, and in a notebook."""

    @abstractmethod
    def _document(self) -> Document: ...

    def summary(self) -> Report:
        """Return the tables, to be written as text, HTML, LaTeX or CSV."""
        return as_report(self._document())

    def __repr__(self) -> str:
        return as_text(self._document())

    def _repr_html_(self) -> str:
        return as_html(self._document())

"""What the printable results share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from ..core.caveats import Caveat
from ..core.records import Record
from ..diagnostics.rules.all_caveats import caveats
from .render.document import Document
from .render.html import as_html
from .render.latex import as_latex
from .render.text import as_text
from .words import Words

if TYPE_CHECKING:
    from .render.statsmodels_summary import Report


def as_report(document: Document) -> Report:
    """Wrap a document as a statsmodels ``Summary``, which is slow to import."""
    from .render.statsmodels_summary import Report

    return Report(document)


def notes_by_fit(
    records: Iterable[tuple[str, Record]],
    found: Callable[[Record], list[Caveat]] = caveats,
    plain: bool = False,
) -> list[str]:
    """Return each caveat once, with the fits to which it applies, or for a reader if not all."""
    records = list(records)
    names_by_text: dict[str, list[str]] = {}
    for name, record in records:
        words = Words(record.analysis.study, plain)
        for text in words.notes(found(record)):
            names_by_text.setdefault(words(text), []).append(name)
    return [
        text if plain and len(names) == len(records) else f"{', '.join(names)}: {text}"
        for text, names in names_by_text.items()
    ]


class Printable(ABC):
    """Shows its document when printed, in a notebook, and in Quarto."""

    @abstractmethod
    def _document(self) -> Document: ...

    def summary(self) -> Report:
        """Return the tables, to be written as text, HTML, LaTeX or CSV."""
        return as_report(self._document())

    def __repr__(self) -> str:
        return as_text(self._document())

    def _repr_html_(self) -> str:
        return as_html(self._document())

    def _repr_latex_(self) -> str:
        return as_latex(self._document())

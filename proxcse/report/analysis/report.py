"""The report as an object that shows in a notebook, and saves as HTML or Word."""

from __future__ import annotations

from ...core.files import PathOrFile
from ...core.records import Record
from ..render.document import Document, with_numbers
from ..render.files import save_document
from ..render.html import as_html, as_page
from ..render.latex import as_latex
from ..render.text import as_text
from ..words import Words
from . import evidence, finding, methods, patients, question
from .arguments import Arguments

_SECTIONS = (
    finding.finding,
    question.estimand,
    patients.patients,
    evidence.estimates,
    evidence.bounds,
    evidence.survival,
    evidence.agreement,
    evidence.proxies,
    evidence.sensitivity,
    methods.methods,
    methods.reproducing,
)


def report_of(record: Record, arguments: Arguments) -> Document:
    """Return the report of one fit."""
    if not record.analysis.method.proximal:
        raise ValueError(
            "report() is for the proximal results, and shows the comparator beside them."
        )
    record = arguments.applied_to(record)
    study = record.analysis.study
    parts = [part for section in _SECTIONS for part in section(record, arguments)]
    document = Document(question.title(study, arguments), with_numbers(parts))
    return Words(study, plain=True).document(document)


class AnalysisReport:
    """A whole analysis in a reader's words, from :meth:`ProxCSEResults.report`."""

    def __init__(self, document: Document) -> None:
        self._document = document

    def save(self, path: PathOrFile) -> None:
        """Write the report as one HTML file that needs no network, or as a Word document.

        Parameters
        ----------
        path : path-like or file
            A name that ends in ``.html`` or ``.docx``; the second needs the ``word`` extra.
            A file that is open in binary mode gets HTML, unless its name ends in ``.docx``.
        """
        save_document(self._document, path)

    def as_html(self) -> str:
        """Return the page that ``save`` writes."""
        return as_page(self._document)

    def as_text(self) -> str:
        """Return plain text, without the plots."""
        return as_text(self._document)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return as_html(self._document)

    def _repr_latex_(self) -> str:
        return as_latex(self._document)

"""The test of confounding, with its table for notebooks and Quarto."""

from __future__ import annotations

from dataclasses import astuple

from ..core.records import Analysis, Record
from ..diagnostics.rules.all_caveats import caveats, comparator_caveats
from ..inference.estimates import difference
from ..inference.hypotheses import ConfoundingNumbers, warn_if_narrow
from .estimate_tables import estimate_table
from .render.document import Document
from .render.html import as_html
from .render.latex import as_latex
from .words import Words


class ConfoundingTest(ConfoundingNumbers):
    """The proximal estimate of cse minus the comparator's, tested against zero."""

    _document: Document

    def _repr_html_(self) -> str:
        return as_html(self._document)

    def _repr_latex_(self) -> str:
        return as_latex(self._document)


def confounding_test(record: Record, comparator: Analysis) -> ConfoundingTest:
    """Return the test of a record's estimate against its comparator."""
    gap = difference(record.analysis, comparator)
    warn_if_narrow(gap, stacklevel=4)
    test = ConfoundingTest(*astuple(ConfoundingNumbers.of(gap)))
    words = Words(record.analysis.study)
    notes = words.notes(caveats(record) + comparator_caveats(record))
    table = estimate_table("", ["difference"], [gap], 0.05)
    test._document = words.document(Document("cse Less the Comparator", [table], notes))
    return test

"""What the printable results share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..inference.pooling import Estimate
from .document import Document, as_html, as_text

if TYPE_CHECKING:
    from .report import Report


def as_report(document: Document) -> Report:
    """Wrap a document as a statsmodels ``Summary``, which is slow to import."""
    from .report import Report

    return Report(document)


def tidy_frame(estimate: Estimate, labels: Sequence[str], alpha: float) -> pd.DataFrame:
    """Return one row per estimate, with its test and interval."""
    limits = estimate.interval(alpha)
    columns = {
        "estimate": estimate.values,
        "se": estimate.se,
        "statistic": estimate.statistics,
        "pvalue": estimate.pvalues,
        "lower": limits[:, 0],
        "upper": limits[:, 1],
    }
    if estimate.n_imputations > 1:
        columns |= {"df": estimate.df, "fmi": estimate.missing_information}
    return pd.DataFrame(columns, index=list(labels))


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

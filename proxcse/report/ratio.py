"""The effect as a ratio of the two means."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import FloatArray
from ..core.records import Record
from ..diagnostics.rules.caveats import caveats
from ..inference.estimates import parameters
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format, pvalue
from .words import Words


class Ratio(Printable):
    """psi_1 / psi_0, with inference on the log scale. Print it to see all."""

    def __init__(self, record: Record) -> None:
        estimate = parameters(record.analysis).as_usual()
        psi_1, psi_0 = estimate.values[1:3]
        for name, value in (("psi_1", psi_1), ("psi_0", psi_0)):
            if not value > 0:
                raise ValueError(
                    f"{name} is {value:.4g}, and a ratio needs both means to be positive. Report"
                    " the difference, cse; for a logged outcome, exponentiate that."
                )
        self._record = record
        linearised = estimate.transform(np.array([[0, 1 / psi_1, -1 / psi_0, 0]]))
        self._log = replace(linearised, values=np.log([psi_1 / psi_0]))

    @property
    def estimate(self) -> float:
        """The ratio."""
        return float(np.exp(self._log.values[0]))

    @property
    def se(self) -> float:
        """Its standard error by the delta method. Over the ratio, it is that of the log."""
        return self.estimate * float(self._log.se[0])

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Return confidence limits, found on the log scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower limit and the upper.
        """
        return np.asarray(np.exp(self._log.interval(alpha)[0]))

    def _document(self) -> Document:
        analysis = self._record.analysis
        write = column_format([self.estimate], [self.se])
        cells = [
            *map(write, (self.estimate, self.se, *self.conf_int())),
            pvalue(self._log.pvalues[0]),
        ]
        header = ["", "estimate", "std err", "[0.025", "0.975]", "p-value"]
        notes = ["The interval, and the test that the ratio is one, are on the log scale."]
        if any(table["survivors"]["min"] < 0 for table in analysis.tables("outcome_range")):
            notes.append("The outcome has negative values, so a ratio may have no meaning.")
        words = Words(analysis.study)
        document = Document(
            f"Conditional Separable Ratio of {analysis.study.outcome_name}",
            [Table("", header, [["psi_1 / psi_0", *cells]], "lrrrrr")],
            [*notes, *words.notes(caveats(self._record))],
        )
        return words.document(document)

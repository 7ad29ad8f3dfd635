"""The table of effects within the levels of a baseline covariate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core.records import Record
from ..core.seeds import Purpose, Seed
from ..diagnostics.rules.warnings import fit_warnings
from ..inference.bootstrap import DEFAULT_DRAWS, bootstrap_interval
from ..inference.estimates import subgroup_effects
from ..inference.subgroups import Heterogeneity, heterogeneity_test, subgroup_levels
from .estimate_tables import tidy_frame
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import fixed, number, pvalue


class SubgroupEffects(Printable):
    """The effect within each level of a baseline covariate. Print it to see all."""

    def __init__(
        self, record: Record, variable: str, bins: int | Sequence[float] | None, alpha: float
    ) -> None:
        analysis = record.analysis
        codes, labels = subgroup_levels(analysis, variable, bins)
        self._record = record
        self._variable = variable
        self._alpha = alpha
        self._estimate = subgroup_effects(analysis, codes, len(labels))
        self._frame = tidy_frame(self._estimate, labels, alpha).rename_axis(variable)
        rng = Seed(analysis.method.entropy).child(Purpose.MULTIPLIERS).generator()
        self._frame[["simultaneous_lower", "simultaneous_upper"]] = bootstrap_interval(
            self._estimate, analysis.fits[0].units.groups, alpha, True, DEFAULT_DRAWS, rng
        )
        self._frame["n"] = np.bincount(codes[0])

    def summary_frame(self) -> pd.DataFrame:
        """Return each level's estimate, with pointwise and simultaneous limits."""
        return self._frame.copy()

    @property
    def heterogeneity(self) -> Heterogeneity:
        """The test of equal effects, with ``statistic``, ``df`` and ``pvalue``."""
        return heterogeneity_test(self._estimate)

    def _document(self) -> Document:
        in_units = ("estimate", "se", "lower", "upper", "simultaneous_lower", "simultaneous_upper")
        rows = [
            [str(label), f"{row['n']:.0f}", *(number(row[key], row["se"]) for key in in_units)]
            for label, row in self._frame.iterrows()
        ]
        header = [
            self._variable,
            "n",
            "estimate",
            "std err",
            "lower",
            "upper",
            "sim. low",
            "sim. up",
        ]
        test = self.heterogeneity
        return Document(
            f"Conditional Separable Effect by {self._variable}",
            [
                Table("", header, rows, "l" + "r" * 7),
                (
                    f"Test of equal effects: Wald statistic {fixed(test.statistic, 2)} on {test.df}"
                    f" df, p-value {pvalue(test.pvalue)}."
                ),
            ],
            [
                (
                    f"Limits are at {100 * (1 - self._alpha):g}%. The last two columns are"
                    " simultaneous for all levels."
                ),
                *(text for _, text in fit_warnings(self._record)),
            ],
        )

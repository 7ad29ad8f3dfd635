"""The diagnostics of a fit, as tables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.caveats import named, unmarked, verbatim
from ..core.records import Record
from ..diagnostics.averages import (
    averaged,
    balance_table,
    bridge_table,
    overlap_table,
    specification_table,
    strength_table,
    term_shares,
)
from ..diagnostics.balance import BALANCE_COLUMNS
from ..diagnostics.influence import influential_rows
from ..diagnostics.rules.all_caveats import fitting_notes
from ..diagnostics.rules.all_notes import fit_notes
from ..diagnostics.rules.all_warnings import fit_warnings
from ..diagnostics.rules.formulas import formula_notes
from .identification import split_spread
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import fixed, pvalue, significant
from .words import Words

_HEADINGS = {
    "first_stage_f": "first-stage F",
    "weakest_f": "weakest F",
    "nonlinear_f": "non-linear F",
    "surplus_instruments": "surplus",
    "hansen_j": "J",
    "pvalue": "p",
    "coefficients": "df",
    "hansen_pvalue": "p",
    "test_bandwidth": "test bw",
    "adversary_penalty": "adversary",
    **{f"{name}_p": "p" for name in ("pearson", "kendall", "spearman")},
}
_PARTS = ["kernel_share", "link"]
# The columns whose text has its names marked already.
_MARKED = ("term", "unusual")


def _unmarked(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{name: frame[name].map(unmarked) for name in _MARKED if name in frame})


def _frame(rows: Mapping[str, Mapping[str, object]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), index=list(rows))


def _cells(name: str, column: pd.Series) -> list[str]:
    """Write a column with one number of decimals, unless its values differ too much in size."""
    if not pd.api.types.is_numeric_dtype(column):
        return list(column if name in _MARKED else map(named, column))
    values = column.to_numpy(dtype=float)
    if _HEADINGS.get(name) == "p":
        return [pvalue(value) for value in values]
    if name in (*BALANCE_COLUMNS, *_PARTS):
        return [fixed(value, 3) for value in values]
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if name == "penalty" or not (largest == 0 or 1e-4 < largest < 1e6):
        return [significant(value) for value in values]
    whole = np.array_equal(values, values.round(), equal_nan=True)
    decimals = 0 if whole else max(2 - int(np.floor(np.log10(largest))), 0)
    return [fixed(value, decimals) for value in values]


def _table(title: str, frame: pd.DataFrame) -> Table:
    header = [_HEADINGS.get(column, column.replace("_", " ")) for column in frame.columns]
    columns = [_cells(str(name), column) for name, column in frame.items()]
    rows = [list(cells) for cells in zip(map(str, frame.index), *columns, strict=True)]
    align = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in frame.dtypes)
    return Table(title, [str(frame.index.name or ""), *header], rows, "l" + align)


class Diagnostics(Printable):
    """Tables that show when an estimate should not be trusted. Print it to see all.

    Under multiple imputation, the F statistics and ``specification`` allow for what was
    imputed. Other entries are means over the imputations, but for the extremes of the weights.
    What no interval depends on is measured in the first five only.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._analysis = record.analysis

    @property
    def proxy_strength(self) -> pd.DataFrame:
        """Each bridge's largest partial canonical correlation, and its first-stage F."""
        return _frame(strength_table(self._analysis))

    @property
    def partial_correlations(self) -> pd.DataFrame:
        """Tests of W against Z, given interactions of the baseline covariates."""
        fits = self._analysis.fits
        frame = _frame(averaged([fit.proxies.correlations if fit.proxies else {} for fit in fits]))
        return self._without_pooled_pvalues(frame).reset_index(drop=True)

    @property
    def bridge_fit(self) -> pd.DataFrame:
        """Each bridge's moment violation, ``kernel_share``, hyperparameters and Hansen's J."""
        return self._without_pooled_pvalues(_frame(bridge_table(self._analysis)))

    @property
    def chosen_terms(self) -> pd.DataFrame:
        """The terms that a kernel backend added, with the share of its fits that chose each."""
        return self._chosen_terms().rename(index=unmarked)

    def _chosen_terms(self) -> pd.DataFrame:
        shares = pd.Series(term_shares(self._analysis) or {}, dtype=float)
        return shares.to_frame("share").rename_axis("term")

    @property
    def specification(self) -> pd.DataFrame:
        """Each bridge's worst-fitted term, its chi-square, and a p-value for the search."""
        self._analysis.require("specification")
        return _unmarked(_frame(specification_table(self._analysis)))

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows that move cse most, by the data's labels.

        ``change`` is about how much cse changes without the row, ``share`` is the row's
        part of its variance, and ``unusual`` describes its oddest cell, if any is odd.
        """
        return _unmarked(self._influential())

    def _influential(self) -> pd.DataFrame:
        rows = influential_rows(self._analysis)
        return pd.DataFrame(
            [(row.change, row.share, row.unusual) for row in rows],
            self._record.index[[row.position for row in rows]],
            ["change", "share", "unusual"],
        )

    @property
    def balance(self) -> pd.DataFrame:
        """Each column's standardised differences before and after weighting by q0 and q1.

        By their equations the weights balance W and the covariates, and not Z.
        """
        self._analysis.require("balance")
        return _frame(balance_table(self._analysis))

    @property
    def overlap(self) -> pd.DataFrame:
        """Each weight's range, negative share and effective sample size."""
        return _frame(overlap_table(self._analysis))

    @property
    def splits(self) -> pd.DataFrame:
        """The spread of cse between splits, for each formula."""
        return split_spread(self._analysis)

    def _without_pooled_pvalues(self, frame: pd.DataFrame) -> pd.DataFrame:
        if len(self._analysis.fits) > 1:
            frame[[column for column in frame.columns if _HEADINGS.get(column) == "p"]] = np.nan
        return frame

    def _document(self) -> Document:
        correlations = self.partial_correlations
        rows = self._influential().head(3) if self._analysis.has_rows else pd.DataFrame()
        aim = ", and not Z" if self._analysis.method.proximal else ", and Z"
        frames = {
            "Proxy strength, given the covariates (F should exceed 10)": self.proxy_strength,
            "Partial correlations, given baseline interactions of each order": (
                correlations.set_index("W").rename(index=named)
                if len(correlations)
                else correlations
            ),
            "Terms chosen for the bridges, and the share of fits that chose each": (
                self._chosen_terms()
            ),
            "Weight of the kernel part and of a logistic link in each bridge (0 is off)": (
                self.bridge_fit.filter(_PARTS).dropna(how="all")
            ),
            "Bridge fit (violation is relative to a constant; smaller is better)": (
                self.bridge_fit.drop(columns=_PARTS, errors="ignore")
            ),
            "Specification: each bridge's worst-fitted term (p allows for the search)": _frame(
                specification_table(self._analysis)
            ),
            "Overlap of the weights": self.overlap,
            "The rows that move cse most": rows.set_axis(
                pd.Index(map(verbatim, rows.index), name=rows.index.name)
            ),
            "Spread of cse between splits": self.splits.dropna(),
            f"Standardised differences: the weights balance W and the covariates{aim}": _frame(
                balance_table(self._analysis)
            ).rename(index=named),
        }
        tables = [_table(title, frame) for title, frame in frames.items() if len(frame)]
        words = Words(self._analysis.study)
        found = [caveat for _, caveat in fit_warnings(self._record)]
        found += fit_notes(self._analysis) + formula_notes(self._analysis)
        found += fitting_notes(self._analysis)
        notes, n_checked = words.notes(found), len(self._analysis.checked_fits)
        if n_checked < len(self._analysis.fits):
            notes.append(f"The checks and the sensitivity curves use {n_checked} imputations.")
        return words.document(Document("Diagnostics", tables, notes))

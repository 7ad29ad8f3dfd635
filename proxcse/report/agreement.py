"""The same effect by routes that rest on different things."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.caveats import named, ours
from ..core.records import Analysis, Record
from ..diagnostics.rules.all_caveats import caveats
from ..diagnostics.rules.disagreement import Verdict, verdicts
from ..diagnostics.rules.formulas import formula_notes
from ..estimator.identification import identification_bridges
from ..inference.estimates import parameters
from ..inference.overidentification import overidentification
from ..inference.paired_gaps import Compared
from ..inference.weak_proxies import has_weak_proxies
from .plots.fit_plots import agreement_forest
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format, fixed, pvalue
from .words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What a route rests on, for the analyst and for a reader.
_BY_BRIDGES = {
    ("h1",): ("h1", "outcome model"),
    ("h1", "h0_cross", "h0_same", "h2"): ("h1, h0, h2", "outcome models"),
    ("h1", "q0"): ("h1, q0", "outcome model, weights"),
    ("q1",): ("q1", "weights"),
    ("q0", "q1"): ("q0, q1", "weights"),
}
_LOGISTIC = {
    "logistic hybrid": ("h1, logistic q0", "outcome model, logistic weights"),
    "logistic treatment": ("logistic weights", "logistic weights"),
}
_LINEAR = ("formula as typed", "no added terms")


def _frame(judged: list[Verdict]) -> pd.DataFrame:
    estimates = [each.route.estimate for each in judged]
    values, errors = np.array([[each.values, each.se] for each in estimates]).transpose(1, 2, 0)
    # A formula that is algebraically equal to the estimate differs by rounding alone.
    equal = (errors[1] < 1e-5 * errors[0]) & (np.abs(values[1]) < 1e-5 * errors[0])
    columns = {
        "estimate": values[0],
        "se": errors[0],
        "gap": np.where(equal, 0.0, values[1]),
        "gap_se": np.where(equal, 0.0, errors[1]),
        "pvalue": [each.pvalue for each in judged],
        "flagged": [each.flagged for each in judged],
    }
    return pd.DataFrame(columns, index=[each.route.row_name for each in judged])


def _rests_on(route: Compared, analysis: Analysis, plain: bool) -> str:
    """Say what a route rests on, or why it has no estimate."""
    if route.own:
        return _BY_BRIDGES[identification_bridges(analysis.study.randomized)[route.kind]][plain]
    if route.n_unsolved:
        cause = "no positive weights" if route.kind in _LOGISTIC else "no linear solution"
        count = len(analysis.checked_fits)
        return cause + f" in {route.n_unsolved} of {count} imputations" * (count > 1)
    if route.proxy is not None:
        return route.part_of_proxy("")
    return _LOGISTIC.get(route.kind, _LINEAR)[plain]


def agreement_table(analysis: Analysis, plain: bool = False) -> Table:
    """Return the routes as a printed table. A gap that cannot be tested has no p-value."""
    judged = verdicts(analysis)
    frame = _frame(judged)
    write = column_format(frame["estimate"], [parameters(analysis).se[0]] * len(frame))
    rows = []
    for each, (_, row) in zip(judged, frame.iterrows(), strict=True):
        numbers = [write(row[key]) for key in ("estimate", "se", "gap", "gap_se")]
        tested = "untested" if np.isnan(each.pvalue) else pvalue(each.pvalue)
        cells = [""] * 5 if each.route.n_unsolved else [*numbers, tested]
        rests_on = _rests_on(each.route, analysis, plain)
        name = ours(each.route.kind)
        if each.route.proxy is not None:
            lead = "Proxy" if plain else f"{each.route.proxy}:"
            name = f"{lead} {named(each.route.label.of)}"
        rows.append([name + " *" * each.flagged, *cells, rests_on])
    title = f"{'The effect' if plain else 'cse'} by other routes, and their gaps from it"
    header = ["", "estimate", "std err", "gap", "gap SE", "p", "rests on"]
    return Table(title + " (* disagrees)" * bool(frame["flagged"].any()), header, rows, "lrrrrrl")


def routes_in_words(analysis: Analysis) -> str:
    """Say how many routes failed, how many were tested, and whether any disagrees."""
    judged = verdicts(analysis)
    n_failed = sum(np.isnan(each.route.estimate.values[0]) for each in judged)
    n_tested = sum(np.isfinite(each.pvalue) for each in judged)
    text = f"Of the {len(judged)} routes, {n_tested or 'none'} could be tested against the estimate"
    text += f", and {n_failed} could not be fitted at all." if n_failed else "."
    if n_tested and has_weak_proxies(analysis):
        text += " Those tests do not allow for the weak proxies."
    if any(each.flagged for each in judged):
        return f"{text} Those with a star disagree."
    return f"{text} None has the star that marks a disagreement." if n_tested else text


def spare_z_in_words(analysis: Analysis) -> str | None:
    """Report the test of over-identification, if there is one."""
    test = overidentification(analysis)
    if test is None:
        return None
    return f"J = {fixed(test.statistic, 2)} on {test.rank} df, p-value {pvalue(test.pvalue)}"


class Agreement(Printable):
    """cse by routes that rest on different things. Print it to see all.

    Routes that agree do not show that the proxies are valid: only a spare one can test that.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def table(self) -> pd.DataFrame:
        """By route: ``estimate``, ``se``, ``gap``, ``gap_se``, ``pvalue`` and ``flagged``.

        The rows are ``outcome``, ``hybrid`` and ``treatment``; ``linear`` for a kernel fit; and
        ``Z: <variable>`` and ``W: <variable>`` for each of several. Those use the variable alone
        or, if one of Z has fewer columns than W, all the others. The gap is from the reported
        estimate. Its ``pvalue`` is NaN if it is untested, and a route without a solution is NaN
        throughout.
        """
        return _frame(verdicts(self._record.analysis))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the reported estimate and each route, on ``ax`` or a new figure."""
        return agreement_forest(ax, Record(self._record.index, self._record.analysis))

    def _document(self) -> Document:
        analysis = self._record.analysis
        estimate = parameters(analysis)
        write = column_format(estimate.values[:1], estimate.se[:1])
        parts: list[Table | str] = [
            f"The reported cse is {write(estimate.values[0])}, with a standard error of"
            f" {write(estimate.se[0])}.",
            agreement_table(analysis),
        ]
        spare = spare_z_in_words(analysis)
        if spare is not None:
            parts.append(f"Test of over-identification: {spare}.")
        words = Words(analysis.study)
        notes = words.notes(caveats(self._record) + formula_notes(analysis))
        notes.append("No comparison of formulas can detect an invalid proxy. Only a spare one can.")
        return words.document(Document("Agreement Between Routes to the Effect", parts, notes))

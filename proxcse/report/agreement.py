"""The three identification formulas, and the refits that check them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.bridges import BRIDGES
from ..core.caveats import named, ours
from ..core.records import Z_LEFT_OUT, Analysis, Record
from ..diagnostics.rules.all_caveats import caveats
from ..diagnostics.rules.disagreement import Verdict, verdicts
from ..diagnostics.rules.formulas import coincidences, formula_doubts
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

# The bridges of a formula, for the analyst and for a reader.
_BY_BRIDGES = {
    ("h1",): ("h1", "outcome model"),
    ("h1", "h0_cross", "h0_same", "h2"): ("h1, h0 and h2", "outcome models"),
    ("h1", "q0"): ("h1 and q0", "outcome model, weights"),
    ("q1",): ("q1", "weights"),
    ("q0", "q1"): ("q0 and q1", "weights"),
}
# The headings of the printed columns.
_NUMBERS = {"estimate": "estimate", "se": "std err", "gap": "minus cse"}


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


def _what_it_uses(route: Compared, analysis: Analysis, plain: bool) -> str:
    """Name a formula's bridges, or say how a check was refitted or that it could not be."""
    if route.n_unsolved:
        count = len(analysis.checked_fits)
        return "no solution found" + f" in {route.n_unsolved} of {count} imputations" * (count > 1)
    if route.proxy is not None:
        variable = named(route.label.of)
        return f"all but {variable}" if route.kind == Z_LEFT_OUT else f"{variable} alone"
    if route.formula is None:
        return "linear models" if plain else "linear bridges"
    bridges = identification_bridges(analysis.study.randomized)[route.formula]
    if route.own:
        return _BY_BRIDGES[bridges][plain]
    weights = ", ".join(each.name for each in BRIDGES if each.is_weight and each.name in bridges)
    return "logistic weights" if plain else f"logistic {weights}"


def route_name(route: Compared, plain: bool = False) -> str:
    """Return the printed name of a formula or a check."""
    if route.proxy is None:
        return ours(route.kind)
    return f"{'Proxy' if plain else f'{route.proxy}:'} {named(route.label.of)}"


def _table(
    analysis: Analysis,
    judged: list[Verdict],
    headings: tuple[str, str],
    columns: Sequence[str],
    plain: bool,
) -> Table:
    """Return these ``columns`` of the frame, between ``headings`` for the names and the bridges."""
    frame = _frame(judged)
    write = column_format(frame["estimate"], [parameters(analysis).se[0]] * len(frame))
    is_tested = bool(frame["pvalue"].notna().any())
    rows = []
    for each, (_, row) in zip(judged, frame.iterrows(), strict=True):
        cells = [write(row[key]) for key in columns] + [pvalue(each.pvalue)] * is_tested
        name = route_name(each.route, plain) + " *" * each.flagged
        rows.append([name, *cells, _what_it_uses(each.route, analysis, plain)])
    numbers = [_NUMBERS[key] for key in columns] + ["its p-value"] * is_tested
    footer = ["* Disagrees, as a note explains."] * any(each.flagged for each in judged)
    if any(each.is_sure_but_small for each in judged):
        error = "the estimate's standard error" if plain else "the std err of cse"
        footer.append(f"A difference under half {error} matters little, whatever its p.")
    first, last = headings
    return Table(
        first if plain else "",
        ["" if plain else first, *numbers, last],
        rows,
        "l" + "r" * len(numbers) + "l",
        footer=footer,
    )


def formulas_table(analysis: Analysis, plain: bool = False) -> Table:
    """Return the fit's own three formulas, with a word on those that could not have differed."""
    judged = [each for each in verdicts(analysis) if each.route.own]
    headings = ("Identification formulas", "bridges used")
    table = _table(analysis, judged, headings, tuple(_NUMBERS), plain)
    alike = " ".join(Words(analysis.study, plain).notes(coincidences(analysis)))
    return replace(table, footer=[*table.footer, *filter(None, [alike])])


def checks_tables(analysis: Analysis, plain: bool = False, brief: bool = False) -> list[Table]:
    """Return the refits that can disagree with the estimate, if there are any."""
    judged = [each for each in verdicts(analysis) if not each.route.own]
    if not judged:
        return []
    columns = ("estimate", "gap") if brief else tuple(_NUMBERS)
    heading = "Checks by other models" if brief or plain else "Checks"
    return [_table(analysis, judged, (heading, "refitted with"), columns, plain)]


def checks_in_words(analysis: Analysis) -> str:
    """Say how many comparisons were tests, how many refits failed, and whether any disagrees."""
    judged = verdicts(analysis)
    n_failed = sum(np.isnan(each.route.estimate.values[0]) for each in judged)
    n_tested = sum(np.isfinite(each.pvalue) for each in judged)
    text = f"Of these {len(judged)}, {n_tested or 'none'} could be tested against the estimate"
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
    """cse by the three identification formulas, and by the refits that check it. Print it.

    Agreement does not show that the proxies are valid: only a spare one can test that.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def table(self) -> pd.DataFrame:
        """``estimate``, ``se``, ``gap``, ``gap_se``, ``pvalue`` and ``flagged``.

        The rows ``outcome``, ``hybrid`` and ``treatment`` are this fit's own formulas. The checks
        follow: ``logistic hybrid`` and ``logistic treatment``; ``linear`` for a kernel fit; and
        ``Z: <variable>`` and ``W: <variable>`` for each of several. Those use the variable alone
        or, if one of Z has fewer columns than W, all the others. ``gap`` is the difference from
        cse. Its ``pvalue`` is NaN if it is no test, and a row without a solution is NaN throughout.
        """
        return _frame(verdicts(self._record.analysis))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the reported estimate and each row of the table, on ``ax`` or a new figure."""
        return agreement_forest(ax, Record(self._record.index, self._record.analysis))

    def _document(self) -> Document:
        analysis = self._record.analysis
        estimate = parameters(analysis)
        write = column_format(estimate.values[:1], estimate.se[:1])
        parts: list[Table | str] = [
            f"The reported cse is {write(estimate.values[0])}, with a standard error of"
            f" {write(estimate.se[0])}.",
            formulas_table(analysis),
            *checks_tables(analysis),
        ]
        spare = spare_z_in_words(analysis)
        if spare is not None:
            parts.append(f"Test of over-identification: {spare}.")
        words = Words(analysis.study)
        notes = words.notes(caveats(self._record) + formula_doubts(analysis))
        notes.append("No comparison of formulas can detect an invalid proxy. Only a spare one can.")
        return words.document(Document("Identification Formulas and Checks", parts, notes))

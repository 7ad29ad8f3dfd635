"""The effect as a ratio: of the two means, or of geometric means for a logged outcome."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import FloatArray
from ..core.caveats import Caveat, ours, unmarked
from ..core.records import Analysis, Record
from ..diagnostics.rules.all_caveats import caveats
from ..inference.estimates import parameters
from ..inference.hypotheses import warn_if_narrow
from ..inference.wald import Estimate
from ..inference.weak_proxies import has_weak_proxies
from .analysis.facts import has_binary_outcome
from .estimate_tables import (
    estimates_frame,
    exponentiated,
    tidy_frame,
    with_narrow_rows_marked,
)
from .plots.forest import effect_label
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format, pvalue
from .words import Words

SHARES = ("survival", "survival_difference", "survival_effect", "win_probability")
MEANS = ("psi_1", "psi_0")


def is_risk_ratio(analysis: Analysis) -> bool:
    """Say whether ``exponentiate=True`` means a risk ratio. Refuse it if it means nothing."""
    study = analysis.study
    if study.log_base is not None:
        return False
    is_binary = has_binary_outcome(analysis)
    is_column = study.outcome in study.variables["Y"] and study.outcome not in study.filled_from
    if not (is_binary or is_column):
        raise ValueError(
            f"exponentiate=True gives ratios for a binary or a logged outcome, and {study.outcome}"
            " is neither binary nor a multiple of np.log, np.log2, np.log10 or np.log1p. Leave the"
            " option out. If the outcome is a logarithm, write it with one of those, as in"
            " np.log(y / y_0), or make a column of its natural logarithm. For the ratio of the two"
            " means, use ratio()."
        )
    return is_binary


def log_ratios(means: Estimate) -> Estimate:
    """Return log(psi_1 / psi_0) for each pair of means, or NaN unless both are positive.

    By the delta method, its error is that of psi_1 over psi_1, less that of psi_0 over psi_0.
    """
    pairs = means.values.reshape(-1, 2)
    pairs = np.where((pairs > 0).all(axis=1, keepdims=True), pairs, np.nan)
    gradient = np.kron(np.eye(len(pairs)), [1, -1]) * np.nan_to_num(1 / pairs.ravel())
    linear = means.as_usual().transform(gradient)
    return replace(linear, values=np.log(pairs[:, 0] / pairs[:, 1]))


def _log_ratio(analysis: Analysis) -> Estimate:
    return log_ratios(parameters(analysis).transform(np.eye(4)[1:3]))


def check_ratio(analysis: Analysis) -> None:
    """Refuse the ratio of two means unless both are positive."""
    study = analysis.study
    faults = [
        f"{name} is {value:.4g}"
        for name, value in zip(MEANS, parameters(analysis).values[1:3], strict=True)
        if not value > 0
    ]
    # Such an arm's mean can still come out a little above zero.
    faults += [
        f"{study.outcome_name} is never above zero under {study.arm_name(arm)}"
        for name, arm in (("reference", study.a_d), ("other", 1 - study.a_d))
        if any(name in t and t[name]["max"] <= 0 for t in analysis.tables("outcome_range"))
    ]
    if faults:
        raise ValueError(
            f"{unmarked(faults[0])}, and a ratio needs both means to be positive. Report the"
            " difference, cse; for a logged outcome, exponentiate that."
        )


def ratio_frame(record: Record, rows: Sequence[str], alpha: float) -> pd.DataFrame:
    """Return :func:`estimates_frame` with the effects as ratios. Shares stay as they are."""
    analysis, frame = record.analysis, estimates_frame(record, rows, alpha)
    if not is_risk_ratio(analysis):
        logged = ~frame.index.isin(SHARES)
        frame.loc[logged] = exponentiated(frame.loc[logged], analysis.study)
        return frame
    check_ratio(analysis)
    frame.loc[~frame.index.isin((*SHARES, *MEANS))] = np.nan
    for row, own in (("cse", analysis), ("comparator", record.comparator)):
        if row in rows and own is not None:
            ratio = exponentiated(tidy_frame(_log_ratio(own), [row], alpha))
            frame.loc[[row]] = ratio[frame.columns]
    return frame


def ratio_notes(analysis: Analysis, rows: Sequence[str] = ()) -> list[Caveat]:
    """Say what the ratios in these rows are."""
    outcome, base = analysis.study.outcome_name, analysis.study.log_base
    if is_risk_ratio(analysis):
        texts = [
            f"{outcome} is binary, so an effect is a risk ratio: the treated share over the"
            " control share. Its interval and its test are on the log scale."
        ]
        if has_weak_proxies(analysis):
            texts.append("A risk ratio's interval and p-value do not allow for the weak proxies.")
        if lacking := [ours(r) for r in rows if r not in (*SHARES, *MEANS, "cse", "comparator")]:
            texts.append(f"These rows have only a difference, and no ratio: {', '.join(lacking)}.")
    else:
        texts = ["For a logged outcome, an exponentiated effect is a ratio of geometric means."]
        if base is None:
            texts.append(f"The column {outcome} is taken to be a natural logarithm.")
        elif not np.isclose(base, [math.e, 2, 10]).any():
            texts.append(
                f"{outcome} is {1 / np.log(base):.4g} times a natural logarithm. The ratios undo"
                " that factor, and so are those of the quantity inside the logarithm."
            )
    return [Caveat.fact("ratio", text) for text in texts]


def effect_axis(records: Sequence[Record], exponentiate: bool) -> str:
    """Return the name of the axis on which effects, or their ratios, are drawn."""
    if exponentiate and any(is_risk_ratio(record.analysis) for record in records):
        return f"{effect_label(records)}, as a ratio"
    return effect_label(records, exponentiate)


class Ratio(Printable):
    """psi_1 / psi_0, with inference on the log scale. Print it to see all."""

    def __init__(self, record: Record) -> None:
        check_ratio(record.analysis)
        self._record = record
        self._log = _log_ratio(record.analysis)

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

        Warns
        -----
        WeakProxyWarning
            If the proxies are weak, which only the interval of cse allows for.
        """
        warn_if_narrow(self._log)
        return np.asarray(np.exp(self._log.interval(alpha)[0]))

    def _document(self) -> Document:
        analysis = self._record.analysis
        write = column_format([self.estimate], [self.se])
        cells = [
            *map(write, (self.estimate, self.se, *np.exp(self._log.interval(0.05)[0]))),
            pvalue(self._log.pvalues[0]),
        ]
        header = ["", "estimate", "std err", "[0.025", "0.975]", "p-value"]
        notes = ["The interval, and the test that the ratio is one, are on the log scale."]
        if any(table["survivors"]["min"] < 0 for table in analysis.tables("outcome_range")):
            notes.append("The outcome has negative values, so a ratio may have no meaning.")
        table = Table("", header, [["psi_1 / psi_0", *cells]], "lrrrrr")
        words = Words(analysis.study)
        document = Document(
            f"Conditional Separable Ratio of {analysis.study.outcome_name}",
            [with_narrow_rows_marked(table, self._log.too_narrow)],
            [*notes, *words.notes(caveats(self._record))],
        )
        return words.document(document)

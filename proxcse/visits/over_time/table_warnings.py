"""Warnings about what a model over time asks of its tables."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from ...core.caveats import counted
from ...data.dates import dates_as_days
from ..tables.study_tables import quoted
from .formula_variables import FormulaVariables
from .panel import Panel

# Windows that only touch share a few values, which hardly move the effects.
_HARMLESS_SHARED = 0.02
# A column is taken to tell the future if chance would so seldom divide the patients as it does,
_BY_CHANCE = 0.001
# or if its ranks are so closely correlated with those of the time followed.
_CORRELATION = 0.8


def check_own_history(panel: Panel, in_formula: FormulaVariables) -> None:
    """Warn of adjusting for the outcome's earlier values, which the treatment's effect moves."""
    for label, history in in_formula.history.items():
        if history.column in in_formula.outcomes:
            panel.tables.warn(
                "adjusted for the outcome",
                f"The estimates are adjusted for earlier values of {quoted(history.column)}, which"
                " takes out any effect that had begun by then.",
                f"Remove {quoted(label)} from the formula: the imputation uses the earlier outcomes"
                " anyway.",
                UserWarning,
            )


def check_shared_visits(panel: Panel, name: str) -> None:
    """Warn if windows overlap so that one value is the outcome of two times."""
    is_shared = np.zeros(len(panel.ends), dtype=bool)
    for first, second in pairwise(panel.picked[name, time].own for time in panel.landmarks):
        is_shared |= (first >= 0) & (first == second)
    if is_shared.mean() > _HARMLESS_SHARED:
        panel.tables.warn(
            "shared visits",
            f"For {counted(is_shared.sum(), 'patient')}, one value of {quoted(name)} is the outcome"
            " at two times, since their windows overlap. That makes the two effects more alike.",
            "Narrow the window, or choose times that lie further apart.",
            UserWarning,
        )


def check_hindsight(panel: Panel, auxiliary: Mapping[str, pd.Series]) -> None:
    """Warn of a constant auxiliary that seems to be known only once follow-up has ended.

    The imputation takes it as known from the start. Those who withdrew were never seen to have the
    event, so under a reason for leaving it would learn that leavers are immortal.
    """
    for name, values in auxiliary.items():
        if _tells_the_ending(panel, dates_as_days(values, name)):
            panel.tables.warn(
                "auxiliary from hindsight",
                f"The imputation takes {quoted(name)} as known at baseline, though it tells how or"
                " when follow-up ended. If it was recorded later, as a reason for leaving is, that"
                " biases survival and the effect.",
                "In that case, remove it from auxiliary.",
                UserWarning,
            )


def _tells_the_ending(panel: Panel, values: pd.Series) -> bool:
    """Say whether some value, or a gap, rules out the event or else reaching the last time."""
    kinds = pd.factorize(values)[0] + 1
    sizes = np.bincount(kinds)
    for ending in (panel.had_event, panel.event(panel.landmarks[-1]) == 0):
        largest_without = sizes[np.bincount(kinds, ending) == 0].max(initial=0)
        if (1 - ending.mean()) ** largest_without * len(sizes) < _BY_CHANCE:
            return True
    numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float)
    ranks = pd.DataFrame({"value": numbers, "end": panel.ends}).corr("spearman", min_periods=20)
    return bool(abs(ranks.to_numpy()[0, 1]) > _CORRELATION)

"""The tables that a fit stores for its diagnostics, since results do not hold the data.

A new diagnostic needs a function here. Its table is saved under its name, and is read back with
``Analysis.tables``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..core.arrays import FloatArray
from ..core.records import SmallTable, Study
from ..core.sample import Sample
from .balance import standardised_differences
from .influence import describe_rows


@dataclass(frozen=True, eq=False)
class Fitted:
    """One estimator on one complete data set. ``changes`` are those of cse without each row."""

    sample: Sample
    study: Study
    bridges: Mapping[str, FloatArray]
    changes: FloatArray


def _outcome_range(fitted: Fitted) -> SmallTable:
    outcomes = fitted.sample.outcome[fitted.sample.alive]
    return {"survivors": {"min": float(outcomes.min()), "max": float(outcomes.max())}}


MEASURES: dict[str, Callable[[Fitted], SmallTable]] = {
    "influential": lambda fit: describe_rows(fit.sample, fit.study.outcome, fit.changes),
    "balance": lambda fit: standardised_differences(fit.sample, fit.bridges),
    "outcome_range": _outcome_range,
}

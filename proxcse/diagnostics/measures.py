"""The tables that a fit stores for its diagnostics, since results do not hold the data.

A new diagnostic needs a function here. Its table is saved under its name, and is read back with
``Analysis.tables``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.records import SmallTable, Study
from ..core.sample import Sample
from .balance import standardised_differences
from .further_cause import weak_directions
from .influence import describe_rows
from .lost_outcomes import losses_by_proxy


@dataclass(frozen=True, eq=False)
class Fitted:
    """One estimator on one complete data set. ``changes`` are those of cse without each row."""

    sample: Sample
    study: Study
    bridges: Mapping[str, FloatArray]
    changes: FloatArray
    imputed_outcome: BoolArray


def _outcome_range(fitted: Fitted) -> SmallTable:
    sample = fitted.sample
    rows = {
        "survivors": sample.alive,
        "reference": sample.alive & sample.reference,
        "other": sample.alive & ~sample.reference,
    }
    outcomes = {name: sample.outcome[mask] for name, mask in rows.items()}
    return {
        name: {"min": float(each.min()), "max": float(each.max()), "n": len(each)}
        for name, each in outcomes.items()
    }


def _binary_proxies(fitted: Fitted) -> SmallTable:
    """List the proxies that are one column with two values."""
    blocks = {name: fitted.sample.blocks[name] for name in ("W", "Z")}
    return {
        name: {"share": float(np.mean(block == block.max()))}
        for name, block in blocks.items()
        if block.shape[1] == 1 and np.all((block == block.min()) | (block == block.max()))
    }


MEASURES: dict[str, Callable[[Fitted], SmallTable]] = {
    "influential": lambda fit: describe_rows(fit.sample, fit.study.outcome, fit.changes),
    "balance": lambda fit: standardised_differences(fit.sample, fit.bridges),
    "outcome_range": _outcome_range,
    "binary_proxies": _binary_proxies,
    "weak_directions": lambda fit: weak_directions(fit.sample),
    "losses": lambda fit: losses_by_proxy(fit.sample, fit.study, fit.imputed_outcome),
}

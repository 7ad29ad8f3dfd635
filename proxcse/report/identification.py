"""The three identification formulas beside the robust estimate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.records import PARAMETERS, Analysis
from ..estimator.identification import IDENTIFICATION_FORMULAS, identification_bridges
from ..inference.estimates import (
    by_repeat,
    identification_rows,
    split_effects,
)
from ..inference.wald import Estimate

IDENTIFICATION_ROWS = (*IDENTIFICATION_FORMULAS, "robust")


def identification_frame(analysis: Analysis, parameters: Estimate) -> pd.DataFrame:
    """Return the table behind ``ProxCSEResults.identification``."""
    rows = identification_rows(analysis)
    estimates = rows.values
    robust = parameters.values[0]
    se = parameters.se[0]
    relies_on = [
        ", ".join(names) for names in identification_bridges(analysis.study.randomized).values()
    ]
    frame = pd.DataFrame(
        {
            "estimate": estimates,
            "distance": (estimates - robust) / (se or np.nan),
            "split_sd": split_spread(analysis)["sd"],
            "relies_on": [*relies_on, "any one set"],
        },
        index=list(IDENTIFICATION_ROWS),
    )
    covariance = rows.covariance
    variances = np.diag(covariance)
    frame["se"] = np.sqrt(variances)
    # Formulas that are algebraically equal differ by rounding alone.
    gaps = variances + variances[:, None] - 2 * covariance
    gaps[gaps < 1e-12 * variances] = 0.0
    frame[[f"se_vs_{row}" for row in IDENTIFICATION_ROWS]] = np.sqrt(gaps)
    return frame


def split_spread(analysis: Analysis) -> pd.DataFrame:
    """Return how each estimate of cse varies between splits of the same data."""
    effects = split_effects(analysis)  # (imputation, repeat, identification row)
    sd = np.sqrt(effects.var(axis=1, ddof=1).mean(axis=0)) if effects.shape[1] > 1 else np.nan
    return pd.DataFrame(
        {"sd": sd, "min": effects.min(axis=(0, 1)), "max": effects.max(axis=(0, 1))},
        index=list(IDENTIFICATION_ROWS),
    )


def repeats_frame(analysis: Analysis) -> pd.DataFrame:
    """Return the table behind ``ProxCSEResults.repeats``."""
    splits = by_repeat(analysis)
    effects = split_effects(analysis)
    frame = pd.DataFrame([split.values for split in splits], columns=list(PARAMETERS))
    frame["se"] = [split.se[0] for split in splits]
    frame[list(IDENTIFICATION_FORMULAS)] = effects.reshape(len(splits), -1)[:, :-1]
    if len(analysis.fits) == 1:
        return frame.rename_axis("repeat")
    labels = pd.MultiIndex.from_product(
        [range(n) for n in effects.shape[:2]], names=["imputation", "repeat"]
    )
    return frame.set_axis(labels)

"""The three identification formulas beside the robust estimate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.records import PARAMETERS, Analysis
from ..core.scores import IDENTIFICATION_FORMULAS, identification_bridges
from ..inference.estimates import (
    by_repeat,
    identification_rows,
    split_effects,
)
from ..inference.pooling import Estimate

IDENTIFICATION_ROWS = (*IDENTIFICATION_FORMULAS, "robust")
FAR = 2.0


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


def disagreement(frame: pd.DataFrame, randomized: bool) -> list[str]:
    """Name the bridges that only identification formulas far from the robust estimate use."""
    relies_on = identification_bridges(randomized)
    far = [name for name in relies_on if abs(frame["distance"][name]) > FAR]
    if not far:
        return []
    cleared = {bridge for name in relies_on if name not in far for bridge in relies_on[name]}
    suspects = dict.fromkeys(
        bridge for name in far for bridge in relies_on[name] if bridge not in cleared
    )
    in_all = [bridge for bridge in suspects if all(bridge in relies_on[name] for name in far)]
    verdict = (
        f"Suspect {' or '.join(in_all or suspects)}."
        if cleared and suspects
        else "No single bridge explains this."
    )
    return [
        f"More than {FAR:.0f} standard errors from the robust estimate: {', '.join(far)}. {verdict}"
    ]


def missing_errors(frame: pd.DataFrame, analysis: Analysis) -> list[str]:
    """Say why a formula that has an estimate has no standard error."""
    lacking = frame.index[frame["se"].isna() & frame["estimate"].notna()].tolist()
    if not lacking:
        return []
    cause = "its backend gives no derivative of the bridges; fit with n_bootstrap=200"
    if analysis.method.legacy:
        cause = "these results come from proxcse 0.1.0; refit the model"
    elif not analysis.method.proximal:
        cause = "its backend gives no derivative of the bridges"
    return [f"No standard error for {', '.join(lacking)}: {cause}."]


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

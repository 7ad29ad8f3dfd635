"""How alike the weights make the arms: standardised differences before and after."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.arrays import FloatArray
from ..core.records import SmallTable
from ..core.sample import Sample

# The table's columns, each with its weight and its stage.
BALANCE_COLUMNS = {
    f"{weight}_{stage}": (weight, stage) for weight in ("q0", "q1") for stage in ("before", "after")
}


def standardised_differences(sample: Sample, bridges: Mapping[str, FloatArray]) -> SmallTable:
    """Return, by column, each weighted arm's mean less its target's, in pooled SDs.

    q0 weights the reference arm to everyone, and q1 weights the other arm's survivors to
    the reference arm's, themselves weighted by q0. The SD is that before weighting.
    """
    weights = sample.weights
    survivors = weights * (sample.alive & sample.reference)
    others = weights * (sample.alive & ~sample.reference)
    # The arm and its target before weighting, then both after.
    comparisons = {}
    if not sample.randomized:
        arm = weights * sample.reference
        comparisons["q0"] = np.array([arm, weights, arm * bridges["q0"], weights])
    weighted = others * np.nan_to_num(bridges["q1"])
    comparisons["q1"] = np.array([others, survivors, weighted, survivors * bridges["q0"]])

    table: dict[str, dict[str, float]] = {
        name: {} for name in sample.column_names(list(sample.blocks))
    }
    for weight, masses in comparisons.items():
        totals = masses.sum(axis=1, keepdims=True)
        shares = masses / np.where(totals > 0, totals, np.nan)
        for block, matrix in sample.blocks.items():
            centred = matrix - shares[0] @ matrix
            means = shares @ centred
            variances = (shares[:2] @ centred**2 - means[:2] ** 2).mean(axis=0)
            exists = (variances > 0) & ((weight, block) != ("q0", "XT"))
            differences = (means[::2] - means[1::2]) / np.sqrt(np.where(exists, variances, np.nan))
            for name, (before, after) in zip(sample.names[block], differences.T, strict=True):
                table[name] |= {f"{weight}_before": float(before), f"{weight}_after": float(after)}
    return table

"""One test of the bias that all the missed terms bring together.

If the outcome bridges lack b't, and the weights leave the terms t with the imbalance d, the robust
estimate is off by -b'd. One side's residuals choose the terms, and the other side's residuals test
that one sum. The second side played no part in the search, so its test needs no correction.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.linalg import cluster_totals


@dataclass(frozen=True, eq=False)
class Missed:
    """Some terms' test ``functions`` as (term, row), and a bridge's ``residuals``.

    Both are zero outside the rows of the bridge's equation.
    """

    functions: FloatArray
    residuals: FloatArray


@dataclass(frozen=True, eq=False)
class Bias:
    """The bias ``by_term``, and the chi-square of its total, with one degree of freedom."""

    by_term: FloatArray
    statistic: float


def total_bias(
    pairs: Sequence[tuple[Missed, Missed]],
    weights: FloatArray,
    groups: IntArray | None,
    size: float,
    tested_by_weights: bool,
) -> Bias:
    """Return -b'd / size, given h1 with q1 and then, outside a trial, the h0 bridges with q0.

    The slopes solve M b = sum w t(Z) r, where M = sum w t(Z) t(W)' within each pair.
    """
    outcome, weighting = zip(*pairs, strict=True)
    blocks = [[(h.functions * weights) @ q.functions.T for q in weighting] for h in outcome]
    if len(pairs) == 2:
        # h1 stands in the target of h0, so what h1 gains is added to what h0 misses.
        blocks[0][1] *= 0.0
        blocks[1][0] *= -1.0
    to_slopes = np.linalg.pinv(np.block(blocks), rcond=1e-8)
    misfits, imbalances = (
        np.vstack([each.functions * weights * each.residuals for each in side])
        for side in (outcome, weighting)
    )
    slopes, by_slope = to_slopes @ misfits.sum(axis=1), -imbalances.sum(axis=1) / size
    by_row = -slopes @ imbalances / size if tested_by_weights else by_slope @ to_slopes @ misfits
    # The variance is not centred, so a few rows or clusters cannot make the statistic large.
    variance = np.sum(cluster_totals(by_row[:, None], groups) ** 2)
    return Bias(slopes * by_slope, float(by_row.sum() ** 2 / variance) if variance > 0 else 0.0)

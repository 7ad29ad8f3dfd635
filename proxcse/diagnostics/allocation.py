"""Whether a trial's baseline variables predict its arms.

Each variable is tested on its levels, or on its quartile groups, so the way in which the
formula codes it plays no part. Pearson's statistic is referred to a scaled chi-square with
its own first two moments, which allows for weights and clusters (Rao and Scott's correction).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse, special

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.caveats import level_of, named
from ..core.linalg import thinned
from ..core.records import Covariate, SmallTable
from ..core.sample import Sample
from ..data.prepare import Prepared

# Enough to show any difference that is large enough to matter.
_MOST_ROWS = 50_000
_MOST_VALUES = 10


def allocation_table(data: Prepared) -> SmallTable | None:
    """Return each baseline variable's test in a trial. The p-values allow for their number."""
    sample = data.sample
    if not sample.randomized:
        return None
    some = thinned(len(sample), _MOST_ROWS)
    treated = sample.reference == bool(data.study.a_d)
    table = {}
    gappy = data.incomplete
    for name, covariate in data.covariates.items():
        # Imputed values are drawn given the arm, so they are no evidence about it.
        rows = some if gappy is None else some[gappy.variables[name].observed[some]]
        if treated[rows].all() or not treated[rows].any():
            continue
        codes, labels = _levels(name, covariate, rows)
        if len(labels) > 1:
            table[name] = _test(sample, rows, treated[rows], codes, labels)
    return {
        name: {**row, "pvalue": min(len(table) * row["pvalue"], 1.0)} for name, row in table.items()
    }


def _levels(name: str, covariate: Covariate, rows: IntArray) -> tuple[IntArray, list[str]]:
    """Return the rows' level codes, and each level in words."""
    values, codes, counts = np.unique(
        covariate.values[rows], return_inverse=True, return_counts=True
    )

    def equal_to(level: str) -> str:
        return f"{named(name)} = {level_of(name, level)}"

    if covariate.levels is not None:
        return codes, [equal_to(covariate.levels[int(value)]) for value in values]
    if len(values) <= _MOST_VALUES:
        return codes, [equal_to(f"{value:g}") for value in values]
    # By middle ranks, so that a value which most rows share gets a group to itself.
    quarters = (4 * (counts.cumsum() - counts / 2) / len(rows)).astype(int)
    _, starts, merged = np.unique(quarters, return_index=True, return_inverse=True)
    return merged[codes], [
        f"{named(name)} is from {part[0]:g} to {part[-1]:g}"
        if len(part) > 1
        else equal_to(f"{part[0]:g}")
        for part in np.split(values, starts[1:])
    ]


def _test(
    sample: Sample, rows: IntArray, treated: BoolArray, codes: IntArray, labels: list[str]
) -> Mapping[str, Any]:
    """Return the p-value, the size of the association, and the two levels that show it best."""
    weights = sample.weights[rows]
    sizes = np.bincount(codes, weights).astype(float)
    shares = np.bincount(codes, weights * treated) / sizes
    overall = np.average(treated, weights=weights)
    variance = overall * (1 - overall)
    deviations = (shares - overall) * np.sqrt(sizes)
    statistic = float(deviations @ deviations)

    # The larger of the observed and the expected variance: a rare level that falls in the
    # smaller arm needs the first, and one that misses it needs the second.
    by_level = np.maximum(
        np.bincount(codes, (weights * (treated - overall)) ** 2),
        np.bincount(codes, weights**2) * variance,
    )
    pvalue, chance = _against(statistic, np.diag(by_level), sizes)
    if sample.groups is not None:
        groups = sample.groups[rows]
        covariance = _cluster_covariance(groups, weights, treated, codes, shares[codes], overall)
        cluster_sizes = np.bincount(groups, weights)
        df = max(cluster_sizes.sum() ** 2 / (cluster_sizes @ cluster_sizes) - 1, 1.0)
        clustered = _against(statistic, covariance, sizes, df)
        pvalue, chance = max(pvalue, clustered[0]), max(chance, clustered[1])
    low, high = deviations.argmin(), deviations.argmax()
    return {
        "pvalue": pvalue,
        # For two levels, this is the standardised difference between the arms.
        "difference": float(np.sqrt(max(statistic - chance, 0) / sizes.sum()) / variance),
        "low_level": labels[low],
        "low_share": float(shares[low]),
        "high_level": labels[high],
        "high_share": float(shares[high]),
    }


def _cluster_covariance(
    groups: IntArray,
    weights: FloatArray,
    treated: BoolArray,
    codes: IntArray,
    level_shares: FloatArray,
    overall: float,
) -> FloatArray:
    """Return the sandwich covariance of the levels' treated totals.

    If a cluster's rows at some level all have one arm, they may have been randomized together,
    so all of their departure from the overall share may be chance. If they have both arms, they
    are compared with their level's share. Otherwise a site with its own allocation would explain
    itself away. Where most rows are of the second kind, patients were randomized one by one, and
    all are compared in that way.
    """
    cells = np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]
    n_treated = np.bincount(cells, treated)
    both_arms = (n_treated > 0) & (n_treated < np.bincount(cells))
    # A cluster pulls its level's share towards its own, so it is compared with the others'.
    others = 1 - np.bincount(cells, weights)[cells] / np.bincount(codes, weights)[codes]
    within = np.divide(treated - level_shares, others, out=np.zeros(len(codes)), where=others > 0)
    one_by_one = both_arms[cells] | (both_arms[cells].mean() > 0.5)
    residuals = np.where(one_by_one, within, treated - overall)
    totals = sparse.csr_matrix((weights * residuals, (groups, codes)))  # (cluster, level)
    return np.asarray((totals.T @ totals).toarray())


def _against(
    statistic: float, covariance: FloatArray, sizes: FloatArray, df: float | None = None
) -> tuple[float, float]:
    """Return the statistic's p-value and null mean, given the covariance of the levels' totals.

    ``df`` is that of the covariance, if it rests on few clusters.
    """
    root = np.sqrt(sizes)
    # This takes the totals to the deviations, which are from an estimated overall share.
    to_deviations = np.diag(1 / root) - root[:, None] / sizes.sum()
    spread = to_deviations @ covariance @ to_deviations.T
    mean = float(np.trace(spread))
    if mean <= 1e-12 * statistic:
        return 0.0, 0.0
    rank = mean**2 / np.sum(spread**2)
    ratio = statistic / mean
    pvalue = special.chdtrc(rank, rank * ratio) if df is None else special.fdtrc(rank, df, ratio)
    return float(pvalue), mean

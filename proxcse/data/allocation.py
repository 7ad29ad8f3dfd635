"""Whether a trial's baseline variables predict its arms.

Each variable is tested on its levels, or on its quartile groups, so the way in which the
formula codes it plays no part. Pearson's statistic is referred to a scaled chi-square with
its own first two moments, which allows for weights and clusters (Rao and Scott, 1981).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse, special

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.caveats import Caveat, all_named, level_of, named
from ..core.imbalance import IMBALANCE_FADES_BETWEEN, imbalance_of
from ..core.linalg import NEGLIGIBLE_SHARE, Scaling, principal_whitening, thinned
from ..core.records import Covariate, SmallTable
from ..core.trial import Trial, within
from .subclassification import MOST_VALUES

# Enough to show any difference that is large enough to matter.
_MOST_ROWS = 50_000
# One sound trial in a hundred is taken to have had an unequal allocation.
_LEVEL = 0.01
# Once it is, less evidence is asked of each further variable, and none for the search.
_FURTHER_LEVEL = 0.1
_QUARTERS = ("lowest", "second", "third", "highest")


def allocation_table(
    variables: Mapping[str, Covariate],
    treated: BoolArray,
    weights: FloatArray,
    groups: IntArray | None,
    is_unequal: bool = False,
) -> SmallTable:
    """Return each variable's test, and whether the arms are to be ``weighted`` by it.

    The p-values allow for their number. A gap is NaN, and is no evidence. ``is_unequal`` says
    that the allocation is already known to follow some of them.
    """
    some = thinned(len(treated), _MOST_ROWS)
    table = {}
    for name, variable in variables.items():
        rows = some[~np.isnan(variable.values[some])]
        if treated[rows].all() or not treated[rows].any():
            continue
        codes, labels = _levels(name, variable, rows)
        if len(labels) > 1:
            clusters = None if groups is None else groups[rows]
            table[name] = _test(treated[rows], weights[rows], clusters, codes, labels)
    is_unequal |= any(len(table) * row["pvalue"] < _LEVEL for row in table.values())
    return {
        name: {
            **row,
            "pvalue": min(len(table) * row["pvalue"], 1.0),
            "weighted": int(is_unequal and row["pvalue"] < _FURTHER_LEVEL),
        }
        for name, row in table.items()
    }


def differ_together(variables: Mapping[str, Covariate], trial: Trial) -> bool:
    """Say whether the arms' means of the numbers and two-level factors differ beyond chance.

    This finds several small trends, none of which a test of its own would find.
    """
    lines = [each.values for each in variables.values() if len(each.levels or ()) <= 2]
    if not lines:
        return False
    columns = np.array([np.nan_to_num(each - np.nanmean(each)) for each in lines]).T
    shares = trial.weights / trial.weights.sum()
    columns = within(trial.strata, shares, Scaling.of(columns)(columns))
    columns = columns @ principal_whitening((columns.T * shares) @ columns, NEGLIGIBLE_SHARE)
    limit = IMBALANCE_FADES_BETWEEN[0]
    return columns.shape[1] > 0 and imbalance_of(trial, columns).deviate > limit


def weighted_by(table: SmallTable | None) -> list[str]:
    """Return the variables on which the chance of treatment was taken to depend."""
    return [name for name, row in (table or {}).items() if row.get("weighted")]


def shares_in_words(row: Mapping[str, Any]) -> str:
    """Give the two levels of a variable that show its allocation best."""
    return (
        f"The share treated is {row['low_share']:.0%} where {row['low_level']}, and"
        f" {row['high_share']:.0%} where {row['high_level']}."
    )


def allocation_notes(table: SmallTable) -> list[Caveat]:
    """Say by which variables the arms were weighted, if by any."""
    names = sorted(weighted_by(table), key=lambda name: table[name]["pvalue"])
    if not names:
        return []
    return [
        Caveat.fact(
            "weighted for allocation",
            f"The allocation differs by {named(names[0])}."
            f" {shares_in_words(table[names[0]])} So each arm was weighted to the whole trial, by"
            f" its chance of treatment given {all_named(names)}.",
            "Name any strata of the randomization in strata=, and any clusters that were"
            " randomized whole in groups=.",
        )
    ]


def _levels(name: str, covariate: Covariate, rows: IntArray) -> tuple[IntArray, list[str]]:
    """Return the rows' level codes, and each level in words."""
    values, codes, counts = np.unique(
        covariate.values[rows], return_inverse=True, return_counts=True
    )

    def equal_to(level: str) -> str:
        return f"{named(name)} = {level_of(name, level)}"

    if covariate.levels is not None:
        return codes, [equal_to(covariate.levels[int(value)]) for value in values]
    if len(values) <= MOST_VALUES:
        return codes, [equal_to(f"{value:g}") for value in values]
    # By middle ranks, so that a value which most rows share gets a group to itself.
    quarters = (4 * (counts.cumsum() - counts / 2) / len(rows)).astype(int)
    found, starts, merged = np.unique(quarters, return_index=True, return_inverse=True)
    # A quarter's ends are single patients' values, which a note must not quote.
    return merged[codes], [
        f"{named(name)} is in its {_QUARTERS[quarter]} quarter"
        if len(part) > 1
        else equal_to(f"{part[0]:g}")
        for quarter, part in zip(found, np.split(values, starts[1:]), strict=True)
    ]


def _test(
    treated: BoolArray,
    weights: FloatArray,
    groups: IntArray | None,
    codes: IntArray,
    labels: list[str],
) -> Mapping[str, Any]:
    """Return the p-value, the size of the association, and the two levels that show it best."""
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
    pvalue, chance = _against(statistic, sparse.diags(by_level), sizes)
    if groups is not None:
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
) -> sparse.spmatrix:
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
    return totals.T @ totals


def _against(
    statistic: float, covariance: sparse.spmatrix, sizes: FloatArray, df: float | None = None
) -> tuple[float, float]:
    """Return the statistic's p-value and null mean, given the covariance of the levels' totals.

    ``df`` is that of the covariance, if it rests on few clusters.
    """
    # The deviations are from an estimated overall share, so their covariance is P S P, where S is
    # that of the scaled totals and P = I - uu'. It is not formed, since levels may be thousands.
    scale, u = sparse.diags(sizes**-0.5), np.sqrt(sizes / sizes.sum())
    scaled = scale @ covariance @ scale
    along = scaled @ u
    mean = float(scaled.diagonal().sum() - u @ along)
    squares = scaled.multiply(scaled).sum() - 2 * along @ along + (u @ along) ** 2
    if mean <= 1e-12 * statistic:
        return 0.0, 0.0
    rank = mean**2 / squares
    ratio = statistic / mean
    pvalue = special.chdtrc(rank, rank * ratio) if df is None else special.fdtrc(rank, df, ratio)
    return float(pvalue), mean

"""Dealing rows into folds, and checking that each split can be fitted."""

from __future__ import annotations

import numpy as np

from .arrays import FloatArray, IntArray
from .bridges import bridges_to_fit, row_sets
from .sample import Sample


def deal_folds(
    strata: FloatArray, groups: IntArray | None, n_folds: int, rng: np.random.Generator
) -> IntArray:
    """Deal rows, or whole groups, into folds that are balanced on ``strata``."""
    if groups is not None:
        codes = np.unique(groups, return_inverse=True)[1]
        typical = np.bincount(codes, strata) / np.bincount(codes)
        by_group: IntArray = deal_folds(typical, None, n_folds, rng)[codes]
        return by_group
    shuffled = rng.permutation(len(strata))
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    labels = np.empty(len(strata), dtype=np.intp)
    labels[order] = np.arange(len(strata)) % n_folds
    return labels


def draw_folds(sample: Sample, n_folds: int, rng: np.random.Generator) -> IntArray:
    """Return fold labels stratified on treatment and event, with clusters whole."""
    if n_folds == 1:
        return np.zeros(len(sample), dtype=np.intp)
    return deal_folds(2.0 * sample.reference + sample.alive, sample.groups, n_folds, rng)


def check_counts(sample: Sample, n_folds: int, labels: tuple[str, str]) -> None:
    """Refuse too few rows for the folds. ``labels`` are the other arm's and a_d's."""
    survivors = sample.survivor_counts()
    counts = (
        f"Arm {labels[0]!r} has {survivors[0]:,} survivors and arm {labels[1]!r} has"
        f" {survivors[1]:,}"
    )
    masks = row_sets(sample)
    # Two rows of slack beyond a constant and one slope for each column.
    sizes = [
        (
            np.count_nonzero(masks[bridge.rows] & masks[bridge.multiplier]),
            len(sample.column_names(bridge.inputs)) + 3,
        )
        for bridge in bridges_to_fit(sample.randomized)
    ]

    def works(count: int) -> bool:
        held_out = 0 if count == 1 else 1 / count
        return min(survivors) >= 2 * count and all(
            n - np.ceil(n * held_out) >= least for n, least in sizes
        )

    if not works(n_folds):
        feasible = [count for count in range(2, 21) if works(count)]
        remedy = "Use fewer columns or more data."
        if feasible:
            remedy = f"n_folds={min(feasible, key=lambda count: abs(count - n_folds))} would work."
        elif works(1):
            remedy = "n_folds=1 with one repeat, which does not split, would work."
        raise ValueError(
            f"Too few survivors for n_folds={n_folds}. {counts}. Each arm needs two per fold, and "
            f"each bridge needs up to {max(least for _, least in sizes)} rows to train on. {remedy}"
        )
    if sample.groups is not None and sample.groups.max() + 1 < n_folds:
        raise ValueError(
            f"There are {sample.groups.max() + 1} clusters in groups, fewer than n_folds={n_folds}."
            " Use fewer folds or finer clusters."
        )


def check_clusters_whole(sample: Sample, folds: IntArray) -> None:
    """Refuse a user's split that cuts a cluster."""
    if sample.groups is not None:
        one_fold = np.empty(sample.groups.max() + 1, dtype=folds.dtype)
        one_fold[sample.groups] = folds
        if (one_fold[sample.groups] != folds).any():
            raise ValueError(
                "folds puts one cluster of groups in several folds. Give a cluster's rows one"
                " label."
            )


def check_folds(sample: Sample, folds: IntArray) -> None:
    """Refuse a split that leaves an arm with no training survivors."""
    for arm in (sample.reference, ~sample.reference):
        inside = np.bincount(folds[arm & sample.alive])
        if folds.any() and inside.sum() - inside.max(initial=0) < 2:
            raise ValueError(
                f"One fold holds {inside.max(initial=0)} of an arm's {inside.sum()} survivors,"
                " leaving too few to train on. Use folds, or clusters, that spread each arm's"
                " survivors."
            )

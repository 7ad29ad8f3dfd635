"""Dealing rows into folds, for cross-fitting and for cross-validation."""

from __future__ import annotations

import numpy as np

from ._typing import Array


def random_labels(
    strata: Array, groups: Array | None, n_folds: int, rng: np.random.Generator
) -> Array:
    """Deal rows, or whole groups, into folds that are balanced on ``strata``."""
    if groups is not None:
        codes = np.unique(groups, return_inverse=True)[1]
        typical = np.bincount(codes, strata) / np.bincount(codes)
        by_group: Array = random_labels(typical, None, n_folds, rng)[codes]
        return by_group
    shuffled = rng.permutation(len(strata))
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    labels = np.empty(len(strata), dtype=np.intp)
    labels[order] = np.arange(len(strata)) % n_folds
    return labels

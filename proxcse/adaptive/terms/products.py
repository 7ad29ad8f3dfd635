"""Screening all the products of two factors at once, to find the few that are worth a test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import FloatArray
from .basis_functions import Term, values_of
from .scales import ScaledColumns


def product_evidence(
    factors: Sequence[Term], data: ScaledColumns, weights: FloatArray, residuals: FloatArray
) -> FloatArray:
    """Return a rough test of each pair's product, summed over (residual, row) of unit variance.

    It does not adjust the products for what was fitted, so it serves only to rank them. Single
    precision is enough for that, and takes half the time.
    """
    values = values_of(factors, data, len(weights), np.float32)
    values -= values.mean(axis=1, keepdims=True)
    squares = values**2 * weights.astype(np.float32)
    sizes = np.maximum(squares @ squares.T, 1e-9, dtype=float)
    evidence = np.zeros_like(sizes)
    for each in (residuals * weights).astype(np.float32):
        evidence += ((values * each) @ values.T).astype(float) ** 2 / sizes
    return evidence


def ranked_pairs(factors: Sequence[Term], evidence: FloatArray) -> Iterator[tuple[Term, Term]]:
    """Yield the pairs of factors, the best first. Their order, and not rounding, settles a tie."""
    lefts, rights = np.triu_indices(len(factors), 1)
    for pair in np.argsort(-evidence[lefts, rights].round(6), kind="stable"):
        yield factors[lefts[pair]], factors[rights[pair]]

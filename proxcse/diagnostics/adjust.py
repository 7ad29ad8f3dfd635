"""Removing the covariates from the proxies."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..linalg import Scaling, independent_columns


def residualise(columns: Array, covariates: Array, weights: Array) -> tuple[Array, int]:
    """Return weighted least-squares residuals and the number of coefficients fitted."""
    design = Scaling.of(covariates).with_constant(covariates)
    weighted = design * weights[:, None]
    gram = weighted.T @ design
    keep = independent_columns(gram)
    slopes = np.zeros((len(keep), columns.shape[1]))
    slopes[keep] = np.linalg.solve(gram[np.ix_(keep, keep)], (weighted.T @ columns)[keep])
    return columns - design @ slopes, int(keep.sum())

"""Removing the covariates from the proxies."""

from __future__ import annotations

from ..core.arrays import FloatArray
from ..core.linalg import Basis


def residualise(
    columns: FloatArray, covariates: FloatArray, weights: FloatArray
) -> tuple[FloatArray, int]:
    """Return weighted least-squares residuals and the number of coefficients fitted."""
    basis = Basis.of(covariates, weights)
    slopes = basis.total(covariates, columns * weights[:, None])
    return columns - basis.values(covariates, slopes), len(slopes)

"""Combining the coefficients of a bridge, or of a first stage, over several fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import FloatArray
from ..core.records import Coefficients
from .pooling import rubins_rules


def aligned_coefficients(fits: Sequence[Coefficients]) -> list[Coefficients]:
    """Give the fits the same entries. A term that a fit did not choose has the coefficient zero.

    The analyst's own imputations can also differ in their columns, and those are then unknown.
    """
    columns = tuple(dict.fromkeys(name for fit in fits for name in fit.columns))
    terms = tuple(dict.fromkeys(name for fit in fits for name in fit.terms))

    def spread(fit: Coefficients, numbers: FloatArray) -> FloatArray:
        by_name = dict(zip((*fit.columns, *fit.terms), numbers[1:], strict=True))
        of_columns = (by_name.get(name, np.nan) for name in columns)
        return np.array([numbers[0], *of_columns, *(by_name.get(name, 0.0) for name in terms)])

    return [
        replace(
            fit,
            columns=columns,
            terms=terms,
            values=spread(fit, fit.values),
            variances=spread(fit, fit.variances),
        )
        for fit in fits
    ]


def pooled_with_errors(values: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return estimates and standard errors by Rubin's rules, given (imputation, estimate)."""
    no_covariances = np.zeros((1, values.shape[1], values.shape[1]))
    centre, _, between = rubins_rules(values, no_covariances)
    return centre, np.sqrt(variances.mean(axis=0) + np.diag(between))

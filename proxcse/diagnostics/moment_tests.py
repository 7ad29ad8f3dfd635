"""Testing that a bridge's residuals are unrelated to functions of its instruments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adaptive.terms.basis_functions import Term, is_line
from ..adaptive.terms.least_squares import as_chi_square
from ..adaptive.terms.products import product_evidence
from ..adaptive.terms.scales import ScaledColumns
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import Scaling, chunks, cluster_totals, whitener

_BATCH_CELLS = 500_000
_ALIASED = 1e-8


@dataclass(frozen=True, eq=False)
class EquationRows:
    """One equation's rows. ``data`` holds the instruments, in the forms that terms need.

    The bridge ``acts`` where T = 1, and ``multiplier`` is T times its slope in its linear index.
    """

    data: ScaledColumns
    inputs: FloatArray
    instruments: FloatArray
    acts: BoolArray
    multiplier: FloatArray
    weights: FloatArray
    groups: IntArray | None


def _orthonormal(columns: FloatArray) -> FloatArray:
    """Return a constant and the columns, as (column, row), in a form that only their span sets."""
    design = Scaling.of(columns).with_constant(columns).T
    return np.asarray(whitener(design) @ design)


class MomentTests:
    """Chi-square statistics, with one degree of freedom, for the moments of an equation.

    Fitting a bridge uses up the moments of the instruments' lines. So a curved term
    is first cleared of the lines, in the way that makes its moment immune to the fit.
    """

    def __init__(self, rows: EquationRows) -> None:
        self.rows = rows
        inputs = _orthonormal(rows.inputs).T
        self._instruments = _orthonormal(rows.instruments)
        self._acting = inputs * (rows.weights * rows.multiplier)[:, None]
        self._solver = np.linalg.pinv(self._instruments @ self._acting, rcond=1e-10)
        n_acting = int(np.count_nonzero(rows.multiplier))
        self._df = max(n_acting - inputs.shape[1], 1)
        self._df_share = self._df / max(n_acting, 1)

    def functions(self, terms: Sequence[Term]) -> FloatArray:
        """Return the test functions, as (term, row). One that adds nothing is zero."""
        values = np.array([term.values(self.rows.data) for term in terms])
        curved = np.array([not is_line(term) for term in terms])
        before = np.einsum("tr,tr->t", values, values)
        values -= (curved[:, None] * (values @ self._acting @ self._solver)) @ self._instruments
        values[np.einsum("tr,tr->t", values, values) <= _ALIASED * before] = 0.0
        return values

    def statistics(self, terms: Sequence[Term], residuals: FloatArray) -> FloatArray:
        """Return the statistics as (term, column of residuals), taking rows as independent.

        Each has the larger of the classical and the sandwich variance, so that neither
        a few rows nor a rare response can make it large.
        """
        weights = self.rows.weights[:, None]
        weighted = residuals * weights
        typical = np.average(residuals**2, axis=0, weights=self.rows.weights)
        statistics = np.zeros((len(terms), residuals.shape[1]))
        for batch in chunks(len(terms), max(_BATCH_CELLS // len(residuals), 1)):
            functions = self.functions(terms[batch])
            squares = functions**2
            variances = np.maximum(squares @ weighted**2, squares @ weights**2 * typical)
            moments = functions @ weighted
            np.divide(moments**2, variances, out=statistics[batch], where=variances > 0)
        return statistics * self._df_share

    def explained(self, term: Term, residuals: FloatArray) -> float:
        """Return the sum of squares of the residuals that a term would account for."""
        (function,) = self.functions([term])
        weighted = function * self.rows.weights
        return float((weighted @ residuals) ** 2 / (weighted @ function))

    def clustered(self, term: Term, residuals: FloatArray) -> float:
        """Return the cluster-robust statistic, or infinity if there are no clusters."""
        if self.rows.groups is None:
            return np.inf
        (function,) = self.functions([term])
        by_row = np.column_stack([function * residuals, function**2]) * self.rows.weights[:, None]
        moments, sizes = cluster_totals(by_row, self.rows.groups).T
        if not sizes.any() or sizes.max() > sizes.sum() / 2:
            return 0.0
        shares = sizes / sizes.sum()
        errors = (moments - shares * moments.sum()) / (1 - shares)
        t_squared = moments.sum() ** 2 / max(errors @ errors, 1e-300)
        return float(as_chi_square(t_squared, max(1 / (shares @ shares) - 1, 1.0)))

    def product_ranks(self, factors: Sequence[Term], residuals: FloatArray) -> FloatArray:
        """Return rough statistics for all products of two factors, summed over residuals."""
        varying = residuals.T[residuals.any(axis=0)]
        scaled = varying / np.sqrt(np.mean(varying**2, axis=1, keepdims=True))
        return product_evidence(factors, self.rows.data, self.rows.weights, scaled)

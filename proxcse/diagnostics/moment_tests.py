"""Testing that a bridge's residuals are unrelated to functions of its instruments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adaptive.terms.basis_functions import Term, is_line, values_of
from ..adaptive.terms.least_squares import as_chi_square
from ..adaptive.terms.products import product_evidence
from ..adaptive.terms.scales import ScaledColumns
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import ALIAS_TOLERANCE, chunks, cluster_totals, on_rows, principal_whitening

_BATCH_CELLS = 500_000
# A term adds nothing if it keeps this share of its sum of squares, in double and single precision.
_ALIASED, _ROUGHLY_ALIASED = 1e-8, 1e-6
_EXACT_LEADERS = 12


@dataclass(frozen=True, eq=False)
class EquationRows:
    """One equation's rows. ``data`` holds the instruments, in the forms that terms need.

    ``design`` has a constant and standardised columns, as (column, row), among which the ``inputs``
    and the ``instruments`` are marked. ``multiplier`` is T times the bridge's slope in its index.
    """

    data: ScaledColumns
    design: FloatArray
    inputs: BoolArray
    instruments: BoolArray
    multiplier: FloatArray
    weights: FloatArray
    groups: IntArray | None


class MomentTests:
    """Chi-square statistics, with one degree of freedom, for the moments of an equation.

    Fitting a bridge uses up the moments of the instruments' lines. So a curved term t is first
    cleared of them, in the way that makes its moment immune to the fit (Wooldridge, 1990). With
    the inputs x and the instruments z, it becomes t - z' (sum w T x z')^-1 sum w T x t.
    """

    def __init__(self, rows: EquationRows) -> None:
        self.rows = rows
        self._acting = rows.weights * rows.multiplier
        gram = acting_gram = rows.design @ rows.design.T
        if (self._acting != 1).any():
            acts = np.flatnonzero(self._acting)
            root = on_rows(rows.design, acts) * self._acting[acts] ** 0.5
            acting_gram = root @ root.T
        # In orthonormal bases, only the columns' span matters.
        x = z = _basis(gram, rows.inputs)
        if (rows.instruments != rows.inputs).any():
            z = _basis(gram, rows.instruments)
        self._to_slopes = x @ np.linalg.pinv(z.T @ acting_gram @ x, rcond=1e-10) @ z.T
        n_acting = int(np.count_nonzero(rows.multiplier))
        self._df_share = max(n_acting - int(rows.inputs.sum()), 1) / max(n_acting, 1)

    def functions(self, terms: Sequence[Term]) -> FloatArray:
        """Return the test functions, as (term, row). One that adds nothing is zero."""
        design, values = self.rows.design, self._values(terms, np.float64)
        curved = np.array([not is_line(term) for term in terms])
        before = np.einsum("tr,tr->t", values, values)
        values -= (curved[:, None] * (values * self._acting) @ design.T @ self._to_slopes) @ design
        values[np.einsum("tr,tr->t", values, values) <= _ALIASED * before] = 0.0
        return values

    def _values(self, terms: Sequence[Term], kind: type) -> FloatArray:
        return values_of(terms, self.rows.data, len(self._acting), kind)

    def statistics(self, terms: Sequence[Term], residuals: FloatArray) -> FloatArray:
        """Return the statistics as (term, column of residuals), taking rows as independent.

        Only the largest are ever reported. So the others are left in single precision, which
        takes half the time.
        """
        residuals = residuals / np.maximum(np.abs(residuals).max(axis=0), 1e-300)
        design = self.rows.design.astype(np.float32)
        acting = design * self._acting.astype(np.float32)
        statistics = np.empty((len(terms), residuals.shape[1]))
        for is_curved in (False, True):
            own = np.flatnonzero([is_line(term) != is_curved for term in terms])
            for batch in chunks(len(own), max(_BATCH_CELLS // len(residuals), 1)):
                values = self._values([terms[j] for j in own[batch]], np.float32)
                least = _ROUGHLY_ALIASED * np.einsum("tr,tr->t", values, values)
                if is_curved:
                    values -= (values @ acting.T @ self._to_slopes).astype(np.float32) @ design
                statistics[own[batch]] = self._chi_squares(values, residuals, least)
        leading = np.unique(np.argsort(-statistics, axis=0)[:_EXACT_LEADERS])
        exact = self.functions([terms[j] for j in leading])
        statistics[leading] = self._chi_squares(exact, residuals, np.zeros(len(leading)))
        return statistics

    def _chi_squares(
        self, functions: FloatArray, residuals: FloatArray, least: FloatArray
    ) -> FloatArray:
        """Test those functions whose sums of squares exceed the ``least``. They are used up.

        Each has the larger of the classical and the sandwich variance, so that neither
        a few rows nor a rare response can make it large.
        """
        weights = self.rows.weights[:, None]
        weighted = residuals * weights
        moments = functions @ weighted.astype(functions.dtype)
        by_square = np.hstack([weighted**2, weights**2, weights**0], dtype=functions.dtype)
        *sandwich, classical, size = (np.square(functions, out=functions) @ by_square).T
        typical = (weighted * residuals).sum(axis=0) / weights.sum()
        variances = np.maximum(np.transpose(sandwich), classical[:, None] * typical)
        usable = (variances > 0) & (size > least)[:, None]
        return np.asarray(self._df_share * usable * moments**2 / np.where(usable, variances, 1))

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


def _basis(gram: FloatArray, marked: BoolArray) -> FloatArray:
    """Return the map from all the columns to an orthonormal basis of the marked ones."""
    own = principal_whitening(gram[np.ix_(marked, marked)], ALIAS_TOLERANCE * gram[0, 0])
    basis = np.zeros((len(gram), own.shape[1]))
    basis[marked] = own
    return basis

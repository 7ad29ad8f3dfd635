"""A weighted least-squares regression that measures what another term would add.

Every measure is on the scale of a chi-square with one degree of freedom.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from ...core.arrays import FloatArray, IntArray
from ...core.linalg import NEGLIGIBLE_SHARE, chunks, cluster_totals, principal_whitening
from ..tuning import TUNING
from .basis_functions import Term, values_of
from .products import product_evidence
from .scales import ScaledColumns

# A term is aliased if the regression leaves less than this share of its sum of squares, in double
# and in single precision.
_ALIASED, _ROUGHLY_ALIASED = 1e-8, 2e-5
_FEWEST_RESIDUAL_DF = 5
# Terms are evaluated in batches of about this many cells, which bounds the memory.
_BATCH_CELLS = 500_000
# Up to this many cells, their values are kept for the next test.
_KEPT_CELLS = 3_000_000


def as_chi_square(t_squared: FloatArray, df: float) -> FloatArray:
    """Return the chi-square values with about the tail areas of Student's t."""
    return np.asarray((df - 0.5) * np.log1p(t_squared / df))


def _classical(shares: FloatArray | float, df: int) -> FloatArray:
    """Return the tests of terms that explain these shares of the residuals."""
    shares = np.minimum(shares, 1 - 1e-12)
    return as_chi_square(df * shares / (1 - shares), df)


class Regression:
    """A response on a constant and some terms. Rows are multiplied by root weights."""

    def __init__(
        self,
        data: ScaledColumns,
        response: FloatArray,
        weights: FloatArray,
        groups: IntArray | None,
        terms: Sequence[Term],
    ) -> None:
        self.data = data
        self._groups = groups
        self._roots = np.sqrt(weights / weights.mean())
        design = np.vstack([self._roots, self._evaluate(terms)])  # (term, row)
        whitening = principal_whitening(design @ design.T, NEGLIGIBLE_SHARE, relative=True)
        # Orthonormal rows that span the design.
        self._basis = whitening.T @ design
        self._response = (response - response[0]) * self._roots
        self._total = float(self._response @ self._response)
        self._residuals = self._adjusted(self._response)

    @property
    def _df(self) -> int:
        """The residual degrees of freedom once another term is added."""
        return len(self._roots) - len(self._basis) - 1

    @property
    def _unexplained(self) -> float:
        return float(self._residuals @ self._residuals)

    @property
    def informative(self) -> bool:
        """Whether there is anything left to explain, and enough rows to tell."""
        return self._df >= _FEWEST_RESIDUAL_DF and self._unexplained > 1e-12 * self._total

    def _evaluate(self, terms: Sequence[Term], kind: type = np.float64) -> FloatArray:
        values = values_of(terms, self.data, len(self._roots), kind)
        values *= self._roots.astype(kind)
        return values

    def _adjusted(self, values: FloatArray) -> FloatArray:
        return np.asarray(values - (self._basis @ values) @ self._basis)

    def _direction(self, term: Term) -> FloatArray | None:
        """Return what is new in a term, at unit length, or None if nothing is."""
        values = term.values(self.data) * self._roots
        new = self._adjusted(values)
        size = float(new @ new)
        return new / np.sqrt(size) if size > _ALIASED * (values @ values) + 1e-20 else None

    def add(self, term: Term) -> None:
        """Put a term into the regression."""
        direction = self._direction(term)
        if direction is not None:
            self._basis = np.vstack([self._basis, direction])
            self._residuals = self._residuals - (direction @ self._residuals) * direction

    def use_two_stages(self, inputs: Sequence[Term], instruments: Sequence[Term]) -> None:
        """Explain only what two-stage least squares on ``inputs`` leaves of the response.

        Its instruments are the regression's own terms and these.
        """
        first_stage = copy(self)
        for term in instruments:
            first_stage.add(term)
        basis = first_stage._basis
        design = np.vstack([self._roots, self._evaluate(inputs)])
        slopes = np.linalg.lstsq(basis @ design.T, basis @ self._response, rcond=1e-7)[0]
        self._residuals = self._adjusted(self._response - slopes @ design)

    def evidence(self, terms: Sequence[Term]) -> FloatArray:
        """Return each term's classical test, which takes the rows as independent and alike."""
        return TermTests(self, terms, rough=False).evidence()

    def robust_evidence(self, term: Term) -> float:
        """Return the least of a term's classical, sandwich and cluster sandwich tests.

        The sandwich disregards what rests on a few rows, and the classical test what
        rests on a rare response being absent from a group of rows.
        """
        direction = self._direction(term)
        if direction is None or not self.informative:
            return 0.0
        share = (direction @ self._residuals) ** 2 / self._unexplained
        tests = [float(_classical(share, self._df)), self._sandwich(direction, None)]
        if self._groups is not None:
            tests.append(self._sandwich(direction, self._groups))
        return min(tests)

    def _sandwich(self, direction: FloatArray, groups: IntArray | None) -> float:
        slope = direction @ self._residuals
        errors = direction * (self._residuals - slope * direction)
        error, own_leverage = cluster_totals(np.column_stack([errors, direction**2]), groups).T
        # A row or cluster that decides the slope by itself has no residual to show it.
        if own_leverage.max() > TUNING.largest_own_leverage:
            return 0.0
        # Only the leverage along the term counts. A cluster with a coefficient of its own
        # has all of it along its mean, and yet says as much about a term that varies within it.
        if groups is None:
            leverage = np.einsum("tr,tr->r", self._basis, self._basis)
        else:
            projections = cluster_totals((self._basis * direction).T, groups)
            leverage = (projections**2).sum(axis=1) / np.maximum(own_leverage, 1e-300)
        left = (1 - own_leverage) ** 2 * np.maximum(1 - leverage, 1e-6)
        variance = max(float((error**2 / left).sum()), 1e-300)
        # The classical test covers for a term in few rows, but not for one in few clusters.
        df = self._df if groups is None else max(1 / (own_leverage @ own_leverage) - 1, 1.0)
        return float(as_chi_square(slope**2 / variance, df))

    def product_evidence(self, factors: Sequence[Term]) -> FloatArray:
        """Return a rough test for the product of each pair of factors, as a matrix."""
        if not self.informative:
            return np.zeros((len(factors), len(factors)))
        sd = np.sqrt(self._unexplained / self._df)
        return product_evidence(factors, self.data, self._roots, self._residuals[None] / sd)


class TermTests:
    """The classical tests of fixed terms, which follow a regression as it gains others.

    Most of a test's cost is in finding what is new in the term, and that is only updated.
    ``rough`` tests are in single precision, which takes half the time and is enough for a screen.
    """

    def __init__(self, regression: Regression, terms: Sequence[Term], rough: bool) -> None:
        self._regression, self._terms = regression, terms
        self._kind = np.float32 if rough else np.float64
        self._aliased = _ROUGHLY_ALIASED if rough else _ALIASED
        n_rows = len(regression._roots)
        self._batches = list(chunks(len(terms), max(_BATCH_CELLS // n_rows, 1)))
        self._kept: list[FloatArray] = []
        if len(terms) * n_rows <= _KEPT_CELLS:
            self._kept = list(map(self._values, self._batches))
        # Each term's sum of squares, and the part that so many rows of the basis explain.
        self._whole, self._old = np.zeros((2, len(terms)))
        self._n_basis = 0

    def _values(self, batch: slice) -> FloatArray:
        return self._regression._evaluate(self._terms[batch], self._kind)

    def evidence(self) -> FloatArray:
        """Return the tests in the regression as it now is."""
        regression, explained = self._regression, np.zeros(len(self._terms))
        if not regression.informative:
            return explained
        unit = (regression._residuals / regression._unexplained**0.5).astype(self._kind)
        further: FloatArray = regression._basis[self._n_basis :].astype(self._kind, copy=False)
        for j, batch in enumerate(self._batches):
            values = self._kept[j] if self._kept else self._values(batch)
            if not self._n_basis:
                self._whole[batch] = np.einsum("tr,tr->t", values, values)
            self._old[batch] += ((further @ values.T) ** 2).sum(axis=0)
            new = self._whole[batch] - self._old[batch]
            usable = new > self._aliased * self._whole[batch] + 1e-20
            np.divide((values @ unit) ** 2, new, out=explained[batch], where=usable)
        self._n_basis = len(regression._basis)
        return _classical(explained, regression._df)

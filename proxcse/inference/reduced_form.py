"""The regressions from which the weak-proxy set is built.

Let h1 = W'b + X'g. On the other arm's survivors, regress Y and each column of W on X
and Z. With pi for their slopes on Z, ``pi_Y = pi_W b``. Write ``gap_Y`` and ``gap_W`` for a
reference survivor's prediction from X less its value, so that h1 - Y = gap_Y - gap_W b.

In a trial, the effect is the mean of that among the reference survivors. Otherwise the
target L (gap_Y - gap_W b - effect) has a bridge W'c + X0'd in the reference arm, whose
mean over all rows is zero. All these equations are linear in (1, -b, -c, -effect), so
they make one matrix: a row for each moment, and a column for each of those entries.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.linalg import DOMINANT_LEVERAGE, Basis, Scaling, centred_gram
from ..core.records import ReducedForm
from ..core.sample import Sample
from ..estimator.variance import Sampling

_MOST_ENTRIES = 200
_MOST_CELLS = 100_000_000
_SMALLEST_SLACK = 1e-6


class _Regression:
    """Least squares on covariates, and on Z given those, among some rows."""

    def __init__(self, sample: Sample, mask: BoolArray, covariates: tuple[str, ...]) -> None:
        self.rows = np.flatnonzero(mask)
        self._x = sample.columns(covariates, self.rows)
        self._weights = sample.weights[self.rows]
        self.basis = Basis.of(self._x, self._weights)
        if not self.basis.kept.all():
            everyone = sample.columns(
                covariates, np.flatnonzero(sample.alive | ("XT" not in covariates))
            )
            own = centred_gram(self._x, self.basis.centre, self._weights)
            self.basis = self.basis.extended_to(own, everyone)
        n_coefficients = self.basis.size
        z = sample.blocks["Z"][self.rows]
        self._z = self.residuals(Scaling.of(z)(z))
        self._z_gram = self._z.T @ (self._z * self._weights[:, None])
        self.usable = bool(
            len(self.rows) >= 2 * (n_coefficients + z.shape[1])
            and np.linalg.eigvalsh(self._z_gram)[0] > 1e-8 * self._weights.sum()
        )
        values = self.basis.values(self._x, np.eye(n_coefficients))
        self._leverage = self._weights * np.einsum("rc,rc->r", values, values)

    def coefficients(self, responses: FloatArray) -> FloatArray:
        """Return the coefficients on the covariates' basis, with a column for each response."""
        return self.basis.total(self._x, responses * self._weights[:, None])

    def residuals(self, responses: FloatArray) -> FloatArray:
        """Return what the covariates leave of the responses."""
        return responses - self.basis.values(self._x, self.coefficients(responses))

    def reach(self, totals: FloatArray) -> FloatArray:
        """Return each row's share in ``totals.T @ coefficients``, as (row, total)."""
        return self.basis.values(self._x, totals) * self._weights[:, None]

    def errors(self, responses: FloatArray) -> FloatArray:
        """Return HC2 residuals, which keep a test's size with few rows per column."""
        slack = np.maximum(1 - self._leverage, _SMALLEST_SLACK)
        return np.asarray(self.residuals(responses) / np.sqrt(slack)[:, None])

    @property
    def z_shares(self) -> FloatArray:
        """Each row's share in the slopes on Z, as (row, column of Z)."""
        return np.asarray((self._z * self._weights[:, None]) @ np.linalg.inv(self._z_gram))

    def z_slopes(self, responses: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the slopes on Z, and contributions as (row, column of Z, response)."""
        shares = self.z_shares
        adjusted = self.residuals(responses)
        slopes = shares.T @ adjusted
        own_leverage = np.einsum("rz,rz->r", shares, self._z)
        slack = np.maximum(1 - self._leverage - own_leverage, _SMALLEST_SLACK)
        errors = (adjusted - self._z @ slopes) / np.sqrt(slack)[:, None]
        dominant = own_leverage > DOMINANT_LEVERAGE
        errors[dominant] = adjusted[dominant]
        return slopes, shares[:, :, None] * errors[:, None]


def reduced_form(sample: Sample, sampling: Sampling) -> ReducedForm | None:
    """Return the matrix and its covariance, or None if Z does not vary or there are too many.

    A trial has no c, and leaves out the effect's column, which is known.
    """
    n_w = len(sample.names["W"])
    n_z = len(sample.names["Z"])
    shape = (n_z + 1, 1 + n_w) if sample.randomized else (2 * n_z + 1, 2 + 2 * n_w)
    if np.prod(shape) > min(_MOST_ENTRIES, _MOST_CELLS / len(sample)):
        return None
    other = _Regression(sample, sample.alive & ~sample.reference, ("X0", "XT"))
    if not other.usable:
        return None
    estimate = np.zeros(shape)
    contributions = np.zeros((len(sample), *shape))  # (row, moment, entry)
    of_h1 = slice(1 + n_w)
    responses = np.column_stack([sample.outcome, sample.blocks["W"]])
    estimate[:n_z, of_h1], contributions[other.rows, :n_z, of_h1] = other.z_slopes(
        responses[other.rows]
    )

    rows = np.flatnonzero(sample.reference)
    alive = sample.alive[rows, None]
    x = sample.columns(("X0", "XT"), rows)
    predicted = other.basis.values(x, other.coefficients(responses[other.rows]))
    gaps = alive * (predicted - responses[rows])
    if sample.randomized:
        shares = alive * sample.weights[rows, None] / (sample.weights[rows] @ alive)
        estimate[-1] = shares[:, 0] @ gaps
        contributions[rows, -1] = shares * (gaps - estimate[-1])
    else:
        reference = _Regression(sample, sample.reference, ("X0",))
        if not reference.usable:
            return None
        shares = _fill_second_stage(sample, reference, gaps, estimate[n_z:], contributions[:, n_z:])

    # The gaps carry the error of the other arm's regression on X.
    reach = other.reach(other.basis.total(x, shares * alive))
    errors = other.errors(responses[other.rows])
    contributions[other.rows, n_z:, of_h1] += reach[:, :, None] * errors[:, None]
    return ReducedForm(estimate, sampling.covariance(contributions.reshape(len(sample), -1)))


def _fill_second_stage(
    sample: Sample,
    reference: _Regression,
    gaps: FloatArray,
    estimate: FloatArray,
    contributions: FloatArray,
) -> FloatArray:
    """Fill in the moments of the reference arm's bridge, and return its rows' shares in them."""
    rows = reference.rows
    w = sample.blocks["W"]
    responses = np.column_stack([gaps, w[rows], sample.alive[rows]])
    estimate[:-1], contributions[rows, :-1] = reference.z_slopes(responses)

    baseline = sample.columns(("X0",), slice(None))
    everyone = sample.weights / sample.weights.sum()
    predicted = reference.basis.values(baseline, reference.coefficients(responses))
    # The bridge is averaged at each row's own W, and not at its prediction from X0.
    predicted[:, gaps.shape[1] : -1] -= w
    estimate[-1] = everyone @ predicted
    contributions[:, -1] = everyone[:, None] * (predicted - estimate[-1])
    in_mean = reference.reach(reference.basis.total(baseline, everyone[:, None]))
    contributions[rows, -1] += in_mean * reference.errors(responses)
    return np.hstack([reference.z_shares, in_mean])

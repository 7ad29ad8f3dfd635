"""How strongly W and Z are related, given the covariates, on each bridge's rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.bridges import bridges_to_fit, row_sets
from ..core.linalg import Scaling, cluster_totals, independent_columns, thinned
from ..core.records import Proxies
from ..core.sample import Sample
from .adjust import residualise
from .correlations import partial_correlations

_NONLINEAR_ROWS = 50_000
_NONLINEAR_COLUMNS = 3
_PLOTTED_POINTS = 2000


def describe_proxies(sample: Sample) -> Proxies:
    """Measure the proxies on the rows where each bridge is evaluated (T = 1)."""
    masks = row_sets(sample)
    strength: dict[str, dict[str, Any]] = {}
    measured: list[tuple[BoolArray, dict[str, Any], FloatArray]] = []
    for bridge in bridges_to_fit(sample.randomized):
        mask = masks[bridge.rows] & masks[bridge.multiplier]
        same_rows = [row for other, row, _ in measured if np.array_equal(mask, other)]
        if not same_rows:
            measured.append((mask, *_measure(sample, np.flatnonzero(mask), bridge.inputs[1:])))
        strength[bridge.name] = same_rows[0] if same_rows else measured[-1][1]
    return Proxies(strength, partial_correlations(sample), measured[0][2])


def _measure(
    sample: Sample, rows: IntArray, covariates: tuple[str, ...]
) -> tuple[dict[str, Any], FloatArray]:
    """Return the statistics, and a sample of the leading canonical pair."""
    x = sample.columns(covariates, rows)
    weights = sample.weights[rows]
    groups = None if sample.groups is None else sample.groups[rows]
    proxies = sample.columns(("W", "Z"), rows)
    proxies = Scaling.of(proxies)(proxies)
    adjusted, n_fitted = residualise(proxies, x, weights)
    w, z = (
        _orthonormal(part, weights) for part in np.split(adjusted, [len(sample.names["W"])], axis=1)
    )
    row = {
        "n": len(rows),
        "correlation": 0.0,
        "first_stage_f": 0.0,
        "weakest_f": 0.0,
        "nonlinear_f": 0.0,
    }
    if not (w.size and z.size):
        return row, np.empty((0, 2))

    left, correlations, right = np.linalg.svd(w.T @ (z * weights[:, None]) / weights.sum())
    # Signed so that a single W and Z keep their own directions in the plot.
    w, z = (
        part @ (axes * np.where(axes[0] < 0, -1, 1)) for part, axes in ((w, left), (z, right.T))
    )
    few, many = (w, z) if w.shape[1] <= z.shape[1] else (z, w)
    last = few.shape[1] - 1
    some = thinned(len(rows), _NONLINEAR_ROWS)
    row["correlation"] = float(correlations[0])
    row["first_stage_f"] = _robust_f(few[:, 0], many, weights, groups, n_fitted)
    row["weakest_f"] = (
        _robust_f(few[:, last], many[:, last:], weights, groups, n_fitted)
        if last
        else row["first_stage_f"]
    )
    row["nonlinear_f"] = _nonlinear_f(
        w[some, :_NONLINEAR_COLUMNS],
        z[some, :_NONLINEAR_COLUMNS],
        x[some],
        weights[some],
        None if groups is None else groups[some],
    )
    shown = thinned(len(rows), _PLOTTED_POINTS)
    return row, np.column_stack([z[shown, 0], w[shown, 0]])


def _orthonormal(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Return a weighted orthonormal basis of residuals of unit-scale columns."""
    gram = columns.T @ (columns * weights[:, None]) / weights.sum()
    keep = independent_columns(gram) & (np.diag(gram) > 1e-10)
    basis: FloatArray = (
        columns[:, keep] @ np.linalg.inv(np.linalg.cholesky(gram[np.ix_(keep, keep)])).T
    )
    return basis


def _robust_f(
    response: FloatArray,
    basis: FloatArray,
    weights: FloatArray,
    groups: IntArray | None,
    n_fitted: int,
) -> float:
    """Return the sandwich Wald statistic per column of an orthonormal basis."""
    shares = weights / weights.sum()
    slopes = (shares * response) @ basis
    totals = cluster_totals(basis * (shares * (response - basis @ slopes))[:, None], groups)
    df_residual = len(response) - n_fitted - len(slopes)
    if df_residual < 1 or len(totals) <= len(slopes):
        return 0.0
    covariance = totals.T @ totals * len(response) / df_residual
    return float(
        slopes @ np.linalg.solve(covariance + 1e-14 * np.eye(len(slopes)), slopes) / len(slopes)
    )


def _nonlinear_f(
    w: FloatArray, z: FloatArray, x: FloatArray, weights: FloatArray, groups: IntArray | None
) -> float:
    """Return the best first-stage F between cubics in the proxies' ranks."""
    scaled = Scaling.of(x)(x)
    # Squares keep a curve in X that both proxies share from counting as a relation.
    curved = np.hstack([scaled, scaled**2]) if len(x) > 10 * x.shape[1] else scaled
    bases = []
    for proxy in (w, z):
        adjusted = residualise(proxy, curved, weights)[0].round(9)
        ranks = (
            np.column_stack([np.searchsorted(np.sort(c), c) for c in adjusted.T]) * 2 / len(x) - 1
        )
        # (row, column, degree), flattened to one column for each pair.
        polynomials = np.polynomial.legendre.legvander(ranks, 3)[..., 1:].reshape(len(x), -1)
        residuals, n_fitted = residualise(polynomials, curved, weights)
        bases.append(_orthonormal(residuals, weights))
    if not (bases[0].size and bases[1].size):
        return 0.0
    return max(_robust_f(column, bases[1], weights, groups, n_fitted) for column in bases[0].T)

"""How strongly W and Z are related, given the covariates, on each bridge's rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.bridges import bridges_to_fit, row_sets
from ..core.linalg import (
    ALIAS_TOLERANCE,
    DOMINANT_LEVERAGE,
    Basis,
    Scaling,
    cluster_totals,
    ordered_whitening,
    principal_whitening,
    residualise,
    thinned,
)
from ..core.records import FirstStage, Proxies
from ..core.sample import Sample

# Pooling an F over imputations needs its degrees of freedom, which are stored beside it.
F_STATISTICS = ("first_stage", "weakest", "nonlinear")

_NONLINEAR_ROWS = 50_000
_NONLINEAR_COLUMNS = 3
_PLOTTED_POINTS = 2000
_FEWEST_NONLINEAR_DF = 30
_MOST_DISCRETE_VALUES = 10
# A sandwich F this many times the classical one rests on residuals that happen to be small.
_LARGEST_SANDWICH_RATIO = 2.0


class _Measured(NamedTuple):
    """What was found on some rows. ``points`` is a sample of the leading canonical pair."""

    mask: BoolArray
    statistics: dict[str, Any]
    first_stage: FirstStage
    points: FloatArray


def describe_proxies(sample: Sample, checked: bool) -> Proxies:
    """Measure the proxies on the rows where each bridge is evaluated (T = 1).

    ``sample`` has the columns that the bridges use. The correlations are left to be filled in.
    Only a ``checked`` data set gets the non-linear F and the points, which no interval needs.
    """
    masks = row_sets(sample)
    strength: dict[str, dict[str, Any]] = {}
    first_stages = {}
    measured: list[_Measured] = []
    for bridge in bridges_to_fit(sample.randomized):
        mask = masks[bridge.rows] & masks[bridge.multiplier]
        own = next((each for each in measured if np.array_equal(mask, each.mask)), None)
        if own is None:
            measured.append(own := _measure(sample, mask, bridge.inputs[1:], checked))
        strength[bridge.name] = own.statistics
        if not bridge.is_weight:
            first_stages[bridge.rows] = own.first_stage
    return Proxies(strength, {}, measured[0].points, first_stages)


def _measure(
    sample: Sample, mask: BoolArray, covariates: tuple[str, ...], checked: bool
) -> _Measured:
    rows = np.flatnonzero(mask)
    x = sample.columns(covariates, rows)
    weights = sample.weights[rows]
    groups = None if sample.groups is None else sample.groups[rows]
    proxies = sample.columns(("W", "Z"), rows)
    scaling = Scaling.of(proxies)
    proxies = scaling(proxies)
    adjusted, n_fitted = residualise(proxies, x, weights)
    n_w = len(sample.names["W"])
    w, z, correlations = canonical_pairs(adjusted[:, :n_w], adjusted[:, n_w:], weights)
    slopes = _slopes_on_z(adjusted, n_w, scaling.factor, weights, groups)

    def found(f_by_w: list[float], points: FloatArray) -> _Measured:
        names = sample.names["W"], sample.names["Z"]
        stage = FirstStage(*names, *slopes, tuple(f_by_w), max(z.shape[1], 1))
        return _Measured(mask, row, stage, points)

    statistics = F_STATISTICS if checked else F_STATISTICS[:-1]
    row = {"n": len(rows), "correlation": 0.0}
    row |= {f"{each}_f": 0.0 for each in statistics} | {f"{each}_df": 1 for each in statistics}
    if not correlations.size:
        return found([0.0] * n_w, np.empty((0, 2)))

    few, many = (w, z) if w.shape[1] <= z.shape[1] else (z, w)
    last = few.shape[1] - 1
    row["correlation"] = float(correlations[0])
    row["first_stage_f"] = robust_f(few[:, 0], many, weights, groups, n_fitted)
    row["weakest_f"] = (
        robust_f(few[:, last], many[:, last:], weights, groups, n_fitted)
        if last
        else row["first_stage_f"]
    )
    row["first_stage_df"], row["weakest_df"] = many.shape[1], many.shape[1] - last
    # A single W is its own canonical variate.
    f_by_w = [row["first_stage_f"]]
    if n_w > 1:
        f_by_w = [robust_f(each, z, weights, groups, n_fitted) for each in adjusted.T[:n_w]]
    if not checked:
        return found(f_by_w, np.empty((0, 2)))
    some = thinned(len(rows), _NONLINEAR_ROWS)
    row["nonlinear_f"], row["nonlinear_df"] = _nonlinear_f(
        [
            part[:, :_NONLINEAR_COLUMNS]
            for part in np.hsplit(proxies[some], [len(sample.names["W"])])
        ],
        x[some],
        weights[some],
        None if groups is None else groups[some],
    )
    shown = thinned(len(rows), _PLOTTED_POINTS)
    return found(f_by_w, np.column_stack([z[shown, 0], w[shown, 0]]))


def _slopes_on_z(
    adjusted: FloatArray, n_w: int, units: FloatArray, weights: FloatArray, groups: IntArray | None
) -> tuple[FloatArray, FloatArray]:
    """Return the slopes of each W on the Z, and their sandwich variances, as (W, Z).

    ``adjusted`` has what the covariates leave of both, which were multiplied by their ``units``.
    """
    w, z = adjusted[:, :n_w], adjusted[:, n_w:]
    weighted = z * (weights / weights.sum())[:, None]
    gram = weighted.T @ z
    root = ordered_whitening(gram, np.diag(gram) > ALIAS_TOLERANCE)
    by_row = weighted @ (root @ root.T)
    slopes = w.T @ by_row
    errors = (cluster_totals(by_row * each[:, None], groups) for each in w.T - slopes @ z.T)
    variances = np.array([(each**2).sum(axis=0) for each in errors])
    # A Z that is redundant on these rows has no slope, and a constant W has the slope zero.
    of_z = np.where(root.any(axis=1), units[n_w:], np.nan)
    factors = of_z / np.where(units[:n_w] > 0, units[:n_w], np.inf)[:, None]
    return slopes * factors, variances * factors**2


def canonical_pairs(
    w: FloatArray, z: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return two sets of residuals as canonical variates, and their falling correlations."""
    w, z = _orthonormal(w, weights), _orthonormal(z, weights)
    if not (w.size and z.size):
        return w, z, np.empty(0)
    left, correlations, right = np.linalg.svd(w.T @ (z * weights[:, None]) / weights.sum())
    # Signed so that a single W and Z keep their own directions in the plot.
    w, z = (
        part @ (axes * np.where(axes[0] < 0, -1, 1)) for part, axes in ((w, left), (z, right.T))
    )
    return w, z, correlations


def _orthonormal(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Return a weighted orthonormal basis of residuals of unit-scale columns."""
    gram = columns.T @ (columns * weights[:, None]) / weights.sum()
    return columns @ principal_whitening(gram, ALIAS_TOLERANCE)


def robust_f(
    response: FloatArray,
    basis: FloatArray,
    weights: FloatArray,
    groups: IntArray | None,
    n_fitted: int,
) -> float:
    """Return the sandwich Wald statistic per column of an orthonormal basis."""
    shares = weights / weights.sum()
    slopes = (shares * response) @ basis
    residuals = response - basis @ slopes
    df_residual = len(response) - n_fitted - len(slopes)
    # The fit follows such rows, so they are judged as if there were no relation.
    dominant = shares * np.einsum("rc,rc->r", basis, basis) > DOMINANT_LEVERAGE
    errors = np.where(dominant, response, residuals)
    totals = cluster_totals(basis * (shares * errors)[:, None], groups)
    if df_residual < 1 or len(totals) <= len(slopes):
        return 0.0
    covariance = totals.T @ totals * len(response) / df_residual
    sandwich = slopes @ np.linalg.solve(covariance + 1e-14 * np.eye(len(slopes)), slopes)
    classical = slopes @ slopes * df_residual / max(shares @ residuals**2, 1e-14)
    return float(min(sandwich, _LARGEST_SANDWICH_RATIO * classical) / len(slopes))


def _shared_curves(proxies: FloatArray, x: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the covariates with curves through which both proxies might depend on them."""
    scaled = Scaling.of(x)(x)
    fitted = proxies - residualise(proxies, scaled, weights)[0]
    fitted = Scaling.of(fitted.round(9))(fitted)
    curves = [scaled, fitted**2, fitted**3, fitted[:, :1] * fitted[:, -1:]]
    return np.hstack([*curves, scaled**2] if len(x) > 10 * x.shape[1] else curves)


def _cubics(column: FloatArray, adjusted: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Return a cubic in a proxy's ranks, as three columns."""
    # The residuals of a discrete proxy would be ranked by the covariates within each value.
    if len(np.unique(column)) > _MOST_DISCRETE_VALUES:
        column = adjusted(column[:, None])[:, 0].round(9)
    ranks = np.searchsorted(np.sort(column), column) * 2 / len(column) - 1
    return np.asarray(np.polynomial.legendre.legvander(ranks, 3)[:, 1:])


def _nonlinear_f(
    proxies: list[FloatArray], x: FloatArray, weights: FloatArray, groups: IntArray | None
) -> tuple[float, int]:
    """Return the best first-stage F between cubics in the ranks of W and of Z, and its df."""
    curves = _shared_curves(np.hstack(proxies), x, weights)
    basis = Basis.of(curves, weights)
    adjusted, n_fitted = partial(basis.residuals, columns=curves, weights=weights), basis.size
    cubics = (np.hstack([_cubics(column, adjusted) for column in proxy.T]) for proxy in proxies)
    w, z = (_orthonormal(adjusted(each), weights) for each in cubics)
    if not (w.size and z.size) or len(x) - n_fitted - z.shape[1] < _FEWEST_NONLINEAR_DF:
        return 0.0, 1
    return max(robust_f(column, z, weights, groups, n_fitted) for column in w.T), z.shape[1]

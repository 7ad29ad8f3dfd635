"""The familiar comparisons of the arms, which answer other questions than cse does."""

from __future__ import annotations

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.records import Analysis, Units
from .estimates import Repeats, aggregate_and_pool, for_clusters
from .pooling import Estimate

OTHER_ESTIMANDS = ("survival_difference", "survivors_only", "sace_lower", "sace_upper")

# A value, and each row's contribution to its error.
_Linearised = tuple[float, FloatArray]


def _mean(values: FloatArray | BoolArray, rows: BoolArray, units: Units) -> _Linearised:
    shares = units.weights * rows / (units.weights @ rows)
    mean = float(shares @ values)
    return mean, shares * (values - mean)


def _less(first: _Linearised, second: _Linearised) -> _Linearised:
    return first[0] - second[0], first[1] - second[1]


def _lowest_mean(y: FloatArray, arm: BoolArray, kept: _Linearised, units: Units) -> _Linearised:
    """Return the mean of an arm's lowest outcomes, which are a share ``kept`` of its rows.

    It is the cut plus the mean shortfall below the cut, which splits a tied value exactly.
    At the right cut that sum is stationary, so the cut's own error does not enter.
    """
    survivors = np.flatnonzero(arm & units.alive)
    order = survivors[np.argsort(y[survivors])]
    reached = np.cumsum(units.weights[order]) / (units.weights @ arm)
    cut = y[order[min(int(reached.searchsorted(kept[0] - 1e-12)), len(order) - 1)]]
    shortfall, by_row = _mean(units.alive * np.minimum(y - cut, 0), arm, units)
    return cut + shortfall / kept[0], (by_row - shortfall / kept[0] * kept[1]) / kept[0]


def _trimming_bounds(y: FloatArray, treated: BoolArray, units: Units) -> list[_Linearised]:
    """Bound the effect among those who would survive in either arm (Lee, 2009).

    Under monotonicity, they are all the survivors of the arm with fewer, and an unknown
    part of the other's: at worst its lowest or its highest outcomes.
    """
    survival = [_mean(units.alive, arm, units) for arm in (treated, ~treated)]
    trim_treated = survival[0][0] >= survival[1][0]
    trimmed = treated if trim_treated else ~treated
    kept = survival[1] if trim_treated else survival[0]
    whole = _mean(y, ~trimmed & units.alive, units)
    low = _lowest_mean(y, trimmed, kept, units)
    negated = _lowest_mean(-y, trimmed, kept, units)
    high = (-negated[0], -negated[1])
    if trim_treated:
        return [_less(low, whole), _less(high, whole)]
    return [_less(whole, high), _less(whole, low)]


def other_estimands(analysis: Analysis) -> Estimate:
    """Return the entries of ``OTHER_ESTIMANDS``, treated less control."""

    def statistic(m: int, repeats: Repeats) -> tuple[FloatArray, FloatArray]:
        units = analysis.fits[m].units
        if units.outcome is None:
            raise ValueError(
                "These results come from proxcse 0.1.0, which did not keep the outcomes. Refit"
                " the model for other_estimands."
            )
        treated = units.reference == bool(analysis.study.a_d)
        entries = [
            _less(_mean(values, treated & rows, units), _mean(values, ~treated & rows, units))
            for values, rows in ((units.alive, True), (units.outcome, units.alive))
        ]
        if analysis.study.randomized:
            entries += _trimming_bounds(units.outcome, treated, units)
        else:
            entries += [(np.nan, np.full(len(treated), np.nan))] * 2
        values, contributions = zip(*entries, strict=True)
        return np.array(values), for_clusters(analysis, np.column_stack(contributions))

    return aggregate_and_pool(analysis, statistic)

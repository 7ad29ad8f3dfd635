"""Fitting h1 around the slopes on W of an ordinary regression.

A penalty shrinks the slopes that the instruments say little about. Were it to shrink them to zero,
Y and the change Y - W would get different effects, though they have the same. So the bridge is
beta'W plus that of Y - beta'W, where beta is from the regression of Y on the trend.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..backends.family import Family
from ..core.linalg import solve, thinned
from .family_trends import FamilyTrends
from .kernel_form import TrendOperations
from .offsets import Offset

_MOST_ROWS = 20_000


class RegressionOffset:
    """The regression of h1's rows, ready for any outcome."""

    def __init__(self, family: Family, trends: FamilyTrends) -> None:
        self._trend = trend = trends.inputs.trend
        self._rows = thinned(len(family.targets), _MOST_ROWS)
        self._weights = weights = family.equation.weights[self._rows]
        x = trends.inputs[self._rows][0][1:]
        self._x = x = x - (x @ weights / weights.sum())[:, None]  # (term, row)
        # The trend's own penalty, which is worth one row.
        root = x * weights**0.5
        self._normal = root @ root.T + weights.mean() * np.eye(len(x))
        self._of_w, self._w = trend.terms_of("W", family.domain)
        # This takes the outcomes times their weights to beta, as (term of W, row).
        self._to_beta = solve(self._normal, trend.scaling[:, self._of_w]).T @ x

    def offset(self, family: Family) -> Offset:
        """Return beta'W for a family's outcome."""
        y, weights = family.targets[self._rows, 0], self._weights
        slopes = solve(self._normal, self._x @ (y * weights))
        beta = self._to_beta @ (y * weights)
        return Offset(
            values=(beta @ self._w)[:, None],
            predict=lambda inputs: (beta @ self._trend.terms_of("W", inputs)[1])[:, None],
            rows=self._rows,
            residuals=y - np.average(y, weights=weights) - slopes @ self._x,
            by_target=lambda by_value: self._to_beta.T @ (self._w @ by_value),
            operation=partial(TrendOperations.of_some, positions=self._of_w, slopes=beta),
        )

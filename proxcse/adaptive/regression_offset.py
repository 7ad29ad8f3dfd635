"""Fitting h1 around the slopes on W of an ordinary regression.

A penalty shrinks the slopes that the instruments say little about. Were it to shrink them to zero,
Y and the change Y - W would get different effects, though they have the same. So the bridge is
beta'W plus that of Y - beta'W, where beta is from the regression of Y on the trend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..backends.family import Family
from ..core.arrays import FloatArray, IntArray
from ..core.linalg import on_rows, thinned
from .offsets import Start

_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class StartingSlopes:
    """One training set's regression. The two ``to_`` matrices act on outcomes times weights."""

    rows: IntArray
    trend: FloatArray  # (term, row)
    to_fit: FloatArray  # (term, row)
    to_slopes: FloatArray  # (term of W, row)
    w: FloatArray  # (term of W, row of the domain)

    @classmethod
    def of(cls, family: Family, fold: int) -> StartingSlopes:
        """Prepare the regression, for any outcome."""
        assert family.domain is not None
        expansion, _ = family.expansions[fold]
        rows = np.flatnonzero(family.omitted != fold)
        rows = rows[thinned(len(rows), _MOST_ROWS)]
        weights = family.shared.weights[rows]
        trend, _ = expansion(on_rows(family.shared.inputs, rows))
        trend = trend - (trend @ weights / weights.sum())[:, None]
        # The trend's own penalty, which is worth one row.
        normal = (trend * weights) @ trend.T + weights.mean() * np.eye(len(trend))
        to_fit = np.asarray(np.linalg.solve(normal, trend))
        of_w, w = expansion.terms_of("W", family.domain)
        return cls(rows, trend, to_fit, expansion.scaling[:, of_w].T @ to_fit, w)

    def start(self, family: Family, fold: int) -> Start:
        """Return beta'W for the family's outcome."""
        y, weights = family.targets[self.rows, fold, 0], family.shared.weights[self.rows]
        fitted = np.average(y, weights=weights) + self.to_fit @ (y * weights) @ self.trend
        return Start(
            values=self.to_slopes @ (y * weights) @ self.w,
            rows=self.rows,
            residuals=y - fitted,
            by_target=lambda by_value: self.to_slopes.T @ (self.w @ by_value),
        )

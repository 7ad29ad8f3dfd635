"""The law of each kind of column, given its predictors. Both imputers draw from these.

===========  ============================================  ========================================
Kind         Columns                                       Model
===========  ============================================  ========================================
continuous   numbers with no common value                  linear regression, a neighbour's residual
ordered      binary, grades, counts, floors and ceilings   adjacent-category logit
unordered    categories                                    a logistic regression for each in turn
===========  ============================================  ========================================

Each law is one draw from its posterior. Its values are positions, called rows, among the column's
observed values, so an imputed value is always one that somebody had.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from .matching import near_neighbours, without_chance_curves
from .measure import Kind
from .ordinal import Ordinal, draw_ordinal
from .regression import Line, Posterior, PredictorTable, draw_posterior, explained_shares
from .support import Levels, Support

# The log probability of a category that none of the rows to learn from has.
_IMPOSSIBLE = -1e3


@dataclass(frozen=True, eq=False)
class Continuous:
    """A drawn line, plus the residual of a patient with a similar prediction.

    The neighbour's own value would fall short wherever the gaps lie beyond the observed rows.
    """

    support: Support
    observed: FloatArray
    posterior: Posterior

    @property
    def line(self) -> Line:
        """The mean, given the predictors."""
        return self.posterior.drawn

    @cached_property
    def _residuals(self) -> tuple[FloatArray, FloatArray]:
        fitted = self.observed - self.posterior.residuals
        residuals = without_chance_curves(fitted, self.posterior.residuals)
        size = max(float(np.sqrt(np.mean(residuals**2))), 1e-12)
        return fitted, residuals * self.posterior.sd / size

    def draw(self, table: PredictorTable, count: int, rng: np.random.Generator) -> IntArray:
        """Return rows as (candidate, recipient)."""
        fitted, residuals = self._residuals
        neighbours = near_neighbours(fitted, self.posterior.best(table), count, rng)
        return self.support.nearest(self.line(table) + residuals[neighbours])

    def log_density(self, values: FloatArray, table: PredictorTable) -> FloatArray:
        """Return that of each row's value, up to a constant."""
        return self.log_density_at(values, self.line(table))

    def log_density_at(self, values: FloatArray, index: FloatArray) -> FloatArray:
        """Return the same, given values of the line."""
        return self.posterior.log_density(values - index)

    def standing(
        self, values: FloatArray, table: PredictorTable, rng: np.random.Generator
    ) -> FloatArray:
        """Return where each value stands among like patients: its residual."""
        return np.asarray(values - self.line(table))

    def value_at(self, standing: FloatArray, table: PredictorTable) -> FloatArray:
        """Return the values that have this standing."""
        return np.asarray(self.line(table) + standing)


@dataclass(frozen=True, eq=False)
class Discrete:
    """A law of ``levels``. The values within a level are as likely as they were observed."""

    support: Support
    levels: Levels

    def log_probabilities(self, table: PredictorTable) -> FloatArray:
        """Return them as (level, row)."""
        raise NotImplementedError

    def draw(self, table: PredictorTable, count: int, rng: np.random.Generator) -> IntArray:
        """Return rows as (candidate, recipient)."""
        chances = np.exp(self.log_probabilities(table))
        return self.support.rows[self._quantiles(rng.random((count, chances.shape[1])), chances)]

    def log_density(self, values: FloatArray, table: PredictorTable) -> FloatArray:
        """Return that of each row's value, up to a constant."""
        return self.log_probabilities(table)[self.levels.of(values), np.arange(len(values))]

    def standing(
        self, values: FloatArray, table: PredictorTable, rng: np.random.Generator
    ) -> FloatArray:
        """Return where each value stands among like patients: its rank, with ties broken."""
        chances = np.exp(self.log_probabilities(table))
        own = self.levels.of(values), np.arange(len(values))
        return np.asarray(chances.cumsum(axis=0)[own] - rng.random(len(values)) * chances[own])

    def value_at(self, standing: FloatArray, table: PredictorTable) -> FloatArray:
        """Return the values that have this standing."""
        chances = np.exp(self.log_probabilities(table))
        return self.support.values[self._quantiles(standing[None], chances)[0]]

    def _quantiles(self, ranks: FloatArray, chances: FloatArray) -> IntArray:
        """Return positions among the support's values, given ranks as (candidate, row)."""
        below = chances.cumsum(axis=0) - chances
        level = (below[1:, None] <= ranks).sum(axis=0)
        own = level, np.arange(chances.shape[1])
        within = np.clip((ranks - below[own]) / np.maximum(chances[own], 1e-300), 0, 1 - 1e-9)
        return np.asarray(
            self.levels.starts[level] + (within * self.levels.sizes[level]).astype(int)
        )


@dataclass(frozen=True, eq=False)
class Ordered(Discrete):
    """Levels that share one line."""

    model: Ordinal

    @property
    def line(self) -> Line:
        """The log odds of a level against the one below, but for their constants."""
        return self.model.line

    def log_probabilities(self, table: PredictorTable) -> FloatArray:
        """Return them as (level, row)."""
        return self.model.log_probabilities(self.line(table))

    def log_density_at(self, values: FloatArray, index: FloatArray) -> FloatArray:
        """Return that of each row's value, given the line as (candidate, row)."""
        own = self.levels.of(values)[None, None]
        return np.take_along_axis(self.model.log_probabilities(index), own, axis=0)[0]


@dataclass(frozen=True, eq=False)
class Unordered(Discrete):
    """Levels in an ``order``. Each but the last has a model, against those that follow it."""

    order: IntArray
    models: Sequence[Ordinal]

    def log_probabilities(self, table: PredictorTable) -> FloatArray:
        """Return them as (level, row)."""
        found = np.full((len(self.levels.sizes), table.values.shape[1]), _IMPOSSIBLE)
        remaining = np.zeros(found.shape[1])
        for level, model in zip(self.order, self.models, strict=False):
            no, yes = model.log_probabilities(model.line(table))
            found[level], remaining = remaining + yes, remaining + no
        found[self.order[-1]] = remaining
        return found


Law = Continuous | Ordered | Unordered


def draw_law(
    kind: Kind,
    support: Support,
    table: PredictorTable,
    observed: FloatArray,
    usable: BoolArray,
    rng: np.random.Generator,
) -> Law:
    """Draw from the posterior of a regression of ``observed`` on the usable predictors."""
    if kind == "continuous":
        return Continuous(support, observed, draw_posterior(table, observed, usable, rng))
    if kind == "ordered":
        levels = support.grouped
        model = draw_ordinal(table, levels.of(observed), levels.scores, levels.shares, usable, rng)
        return Ordered(support, levels, model)
    levels = support.distinct
    codes = levels.of(observed)
    order = _most_predictable_first(table, codes, usable)
    remaining, models = np.arange(len(codes)), []
    for level in order[:-1]:
        is_level = codes[remaining] == level
        shares = np.array([1 - is_level.mean(), is_level.mean()])
        among = table.take(remaining)
        models.append(draw_ordinal(among, 1 * is_level, np.arange(2.0), shares, usable, rng))
        remaining = remaining[~is_level]
    return Unordered(support, levels, order, models)


def _most_predictable_first(table: PredictorTable, codes: IntArray, usable: BoolArray) -> IntArray:
    """Order the levels so: a line can tell an extreme level from the rest, but no middle one."""
    levels = np.unique(codes)
    shares = explained_shares(table, 1.0 * (codes == levels[:, None]), usable)
    return levels[np.argsort(-shares.round(9), kind="stable")]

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

from ..core.arrays import BoolArray, FloatArray, IntArray
from .adjacent_logit import Ordinal, draw_ordinals
from .bayesian_regression import (
    Line,
    Pool,
    Posterior,
    PredictorTable,
    draw_posterior,
    explained_shares,
)
from .column_kinds import Kind
from .local_residuals import near_neighbours, without_chance_curves
from .observed_values import Runs, Support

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
    levels: Runs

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


def draw_laws(
    kind: Kind,
    support: Support,
    pools: Sequence[Pool],
    usable: BoolArray,
    rng: np.random.Generator,
) -> Sequence[Law]:
    """Draw each arm's law from its posterior. Those of a continuous column share nothing."""
    if kind == "continuous":
        return [
            Continuous(support, each.values, draw_posterior(each.table, each.values, usable, rng))
            for each in pools
        ]
    levels = support.grouped if kind == "ordered" else support.distinct
    pools = [Pool(each.table, levels.of(each.values).astype(float)) for each in pools]
    if kind == "ordered":
        models = draw_ordinals(pools, support.level_scores, levels.shares, usable, rng)
        return [Ordered(support, levels, each) for each in models]
    order, remaining, by_level = _most_predictable_first(pools, usable), pools, {}
    for level in order[:-1]:
        asked = [Pool(each.table, 1.0 * (each.values == level)) for each in remaining]
        share = np.concatenate([each.values for each in asked]).mean()
        shares = np.array([1 - share, share])
        by_level[level] = draw_ordinals(asked, np.arange(2.0), shares, usable, rng)
        remaining = [each.take(each.values != level) for each in remaining]
    # An arm draws no category that it lacks, such as a site that treats nobody.
    orders = [order[np.isin(order, each.values)] for each in pools]
    return [
        Unordered(support, levels, own, [by_level[level][arm] for level in own[:-1]])
        for arm, own in enumerate(orders)
    ]


def _most_predictable_first(pools: Sequence[Pool], usable: BoolArray) -> IntArray:
    """Order the levels so: a line can tell an extreme level from the rest, but no middle one."""
    table = PredictorTable(np.hstack([each.table.values for each in pools]), None, 0)
    values = np.concatenate([each.values for each in pools])
    levels = np.unique(values).astype(np.intp)
    shares = explained_shares(table, 1.0 * (values == levels[:, None]), usable)
    return levels[np.argsort(-shares.round(9), kind="stable")]

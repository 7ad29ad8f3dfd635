"""Tuning and solving every member of a family from one set of features."""

from __future__ import annotations

from copy import copy
from functools import partial

import numpy as np

from ...backends.family import Family, Solution, Solutions
from ...core.arrays import FloatArray
from ...core.linalg import inverse_root, thinned
from ..grid import Choice, Settings
from ..nystrom import FeatureRows, default_rank
from ..ridge import adversary_weighting, ridge_map
from .cells import Moments, cell_moments, trend_jitter
from .cross_validation import best_choice, draw_cross_validation, held_out_risks
from .landmarks import random_features

_METRIC_ROWS = 4000
_METRIC_RIDGE = 0.01


def solve_plain(settings: Settings, family: Family, rng: np.random.Generator) -> Solutions:
    """Solve a family with a linear trend and a kernel on all its columns."""
    return _PlainFit(settings, family, rng).solutions()


class _PlainFit:
    def __init__(self, settings: Settings, family: Family, rng: np.random.Generator) -> None:
        self.settings = settings
        self.family = family
        equation = family.shared
        active = equation.inputs
        if not equation.multiplier.all():
            active = active[equation.multiplier != 0]
        rank = settings.rank or default_rank(len(active))
        self.bridge = random_features(active, rank, settings.bandwidths, rng)
        self.test = random_features(equation.instruments, rank, [1.0], rng)
        self.bridge_rows = FeatureRows(self.bridge, equation.inputs)
        self.test_rows = FeatureRows(self.test, equation.instruments)

        # A member's map takes the moments of the test features to raw coefficients.
        members = (family.n_folds, family.n_bridges)
        self.maps = np.empty((*members, self.bridge.n_raw, self.test.n_raw))
        self.coefficients = np.empty((self.bridge.n_raw, *members))
        self.choices: dict[tuple[int, int], Choice] = {}
        self._tune_and_solve(rng)

    def _metric(self) -> FloatArray:
        """Return the map under which held-out moments are scored, for any candidate.

        It whitens the test features, so the score is about the mean square of
        E[residual | instruments]. Unwhitened, linear terms would swamp the rest.
        """
        rows = thinned(len(self.family.omitted), _METRIC_ROWS)
        g = self.test.whiteners[0] @ self.test_rows[rows]
        return inverse_root(g @ g.T / len(rows) + _METRIC_RIDGE * np.eye(len(g)))

    def _tune_and_solve(self, rng: np.random.Generator) -> None:
        settings = self.settings
        family = self.family
        metric = self._metric()
        with_gram = bool(np.isfinite(settings.adversaries).any())
        risks = np.zeros((family.n_folds, family.n_bridges, *settings.shape))
        for _ in range(settings.cv_repeats):
            layout = draw_cross_validation(family, settings.cv_folds, rng)
            by_cell = cell_moments(
                family, layout.cells, self.bridge_rows, self.test_rows, with_gram
            )
            risks += held_out_risks(by_cell, layout.splits, metric, settings, self.bridge.n_trend)

        # (fold, bridge)
        rounding = 1e-14 * (by_cell.targets**2).sum(axis=(0, 1)) / by_cell.weight.sum()
        for fold, cells in enumerate(layout.training_by_fold):
            training = by_cell.over(cells)
            for bridge in range(family.n_bridges):
                choice = best_choice(risks[fold, bridge], rounding[fold, bridge], settings)
                self.choices[fold, bridge] = choice
                self.maps[fold, bridge] = to_coefficients = self._map(training, choice)
                moments = training.targets[:, fold, bridge]
                self.coefficients[:, fold, bridge] = to_coefficients @ moments

    def _map(self, training: Moments, choice: Choice) -> FloatArray:
        weighting = adversary_weighting(
            training.gram / training.weight, self.settings.adversaries[choice.adversary]
        )
        operator = weighting @ training.operators[choice.bandwidth]
        penalty = self.settings.penalties[choice.penalty] * float(training.weight)
        solver = ridge_map(operator, trend_jitter(operator, self.bridge.n_trend), penalty)
        return np.asarray(self.bridge.whiteners[choice.bandwidth].T @ (solver @ weighting))

    def _predict(self, inputs: FloatArray) -> FloatArray:
        # The derivative will ask for the same rows.
        self.bridge_rows = self.bridge_rows.on(inputs)
        return self.bridge_rows.evaluate(self.coefficients)

    def _derivative(
        self, inputs: FloatArray, bridges: list[int], by_value: FloatArray
    ) -> tuple[FloatArray, None]:
        """Differentiate totals in each row's target, holding the tuning fixed."""
        # Each of these has the axes (feature, fold, total).
        by_coefficient = self.bridge_rows.on(inputs).total(by_value)
        by_moment = np.empty((self.test.n_raw, *by_value.shape[1:]))
        for fold, total in np.ndindex(by_value.shape[1:]):
            to_coefficients = self.maps[fold, bridges[total]]
            by_moment[:, fold, total] = by_coefficient[:, fold, total] @ to_coefficients
        by_raw_moment = np.tensordot(self.test.whiteners[0].T, by_moment, axes=1)
        return self.test_rows.evaluate(by_raw_moment / self.family.shared.weights.mean()), None

    def _refit(self, family: Family) -> Solutions:
        weights = family.shared.weights / family.shared.weights.mean()
        trained = weights[:, None] * (family.omitted[:, None] != np.arange(family.n_folds))
        raw_moments = self.test_rows.total(family.targets * trained[:, :, None])
        other = copy(self)
        other.coefficients = np.empty_like(self.coefficients)
        for fold, bridge in self.choices:
            moments = self.test.whiteners[0] @ raw_moments[:, fold, bridge]
            other.coefficients[:, fold, bridge] = self.maps[fold, bridge] @ moments
        return other.solutions()

    def solutions(self) -> Solutions:
        members = [
            [
                Solution(
                    partial(self.bridge.predict, self.coefficients[:, fold, bridge]),
                    self.settings.details(self.choices[fold, bridge], self.bridge, self.test),
                )
                for bridge in range(self.family.n_bridges)
            ]
            for fold in range(self.family.n_folds)
        ]
        # Held-out weights already carry their own noise into the robust scores, and
        # would have it counted twice.
        outcome_bridge = bool(self.family.shared.multiplier.all())
        return Solutions(
            members, self._predict, self._derivative, outcome_bridge, refit=self._refit
        )

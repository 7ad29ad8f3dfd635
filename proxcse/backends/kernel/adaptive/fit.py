"""Solving the bridges of one operator on one training set."""

from __future__ import annotations

from copy import copy
from functools import partial

import numpy as np

from ....core.arrays import FloatArray
from ....core.linalg import chunks, cluster_totals, whole_clusters
from ....core.passes import in_parallel, sum_over_rows
from ....selection.expansion import Expansion
from ...family import Solution
from ...leverage import leverage
from ...protocol import Equation
from ..features import FeatureRows
from ..settings import Choice, Settings
from .landmarks import spread_features
from .system import System


class AdaptiveFit:
    """The fitted bridges. ``targets`` has a column for each, in place of the equation's."""

    def __init__(
        self,
        settings: Settings,
        equation: Equation,
        targets: FloatArray,
        expansions: tuple[Expansion, Expansion],
    ) -> None:
        self._equation = equation
        self._targets = targets
        self._active = equation.multiplier != 0
        # Penalties count rows, so the weights must have mean one where the bridge acts.
        self._mean_weight = float(equation.weights[self._active].mean())
        self._weights = equation.weights / self._mean_weight
        of_inputs, of_instruments = expansions
        bridge = spread_features(of_inputs, equation.inputs, settings.rank, settings.bandwidths)
        test = spread_features(of_instruments, equation.instruments, settings.rank, [1.0])
        self._bridge = self._predicted = FeatureRows(bridge, equation.inputs)
        self._test = FeatureRows(test, equation.instruments)

        system = self._system()
        self._solve(system, settings, system.choose(settings, self._covariances(system)))

    def _solve(self, system: System, settings: Settings, shares: dict[Choice, float]) -> None:
        """Average the chosen candidates, and keep what the derivative needs, in raw features."""
        bridge = self._bridge.features
        test = self._test.features
        (whitener,) = test.whiteners
        to_coefficients = np.zeros((bridge.n_raw, test.n_raw))
        self._inverse_normal = np.zeros((bridge.n_raw, bridge.n_raw))
        to_fitted = np.zeros((test.n_raw, test.n_raw))
        for choice, share in shares.items():
            to_raw = bridge.whiteners[choice.bandwidth].T
            solver = share * system.map(settings, choice)
            to_coefficients += to_raw @ solver
            to_fitted += system.operators[choice.bandwidth] @ solver
            inverse = system.inverse_normal(settings, choice)
            self._inverse_normal += share * to_raw @ inverse @ to_raw.T
        main = max(shares, key=shares.__getitem__)
        weighting = system.weighting(settings.adversaries[main.adversary])
        to_unmet = (np.eye(test.n_raw) - to_fitted) @ whitener
        # These three act on the moments of the raw test features.
        self._map = to_coefficients @ whitener
        self._to_unmet = np.linalg.solve(whitener, to_unmet)
        self._to_weighted_unmet = whitener.T @ weighting.T @ weighting @ to_unmet
        self._details = settings.details(main, bridge, test)
        self._details["coefficients"] = float(np.trace(to_fitted))

    @property
    def _coefficients(self) -> FloatArray:
        """The bridges' coefficients, as (raw feature, bridge)."""
        return self._map @ self._moments

    def for_targets(self, targets: FloatArray) -> AdaptiveFit:
        """Return the fit of other targets, with this fit's tuning."""
        other = copy(self)
        other._targets = targets
        other._moments = self._test.total(targets * self._weights[:, None])
        return other

    def _system(self) -> System:
        def summands(rows: slice) -> list[FloatArray]:
            g = self._test[rows]
            targets = g @ (self._targets[rows] * self._weights[rows, None])
            g = g * (self._weights[rows] * self._active[rows]) ** 0.5
            f = self._bridge[rows] * self._weights[rows] ** 0.5
            return [g @ f.T, g @ g.T, targets]

        operator, gram, self._moments = sum_over_rows(
            summands, len(self._weights), self._bridge.chunk_rows
        )
        bridge = self._bridge.features
        (whitener,) = self._test.features.whiteners
        return System(
            operators=[whitener @ operator @ each.T for each in bridge.whiteners],
            gram=whitener @ gram @ whitener.T,
            targets=whitener @ self._moments,
            size=float(self._active.sum()),
            n_bridge_trend=bridge.n_trend,
            n_test_trend=self._test.features.n_trend,
        )

    def _covariances(self, system: System) -> list[FloatArray]:
        """Return the sandwich covariance of each bridge's moments, about the trend's fit."""
        slopes = system.trend_coefficients()
        groups = self._equation.groups
        batches = whole_clusters(len(self._weights), groups, self._test.chunk_rows)

        def summands(batch: slice) -> list[FloatArray]:
            (rows,) = batches[batch]
            fitted = self._bridge[rows][: len(slopes)].T @ slopes
            residuals = self._targets[rows] - self._active[rows, None] * fitted
            g = self._test[rows].T
            clusters = None if groups is None else groups[rows] - groups[rows].min()
            weighted = (residuals * self._weights[rows, None]).T
            totals = (cluster_totals(g * each[:, None], clusters) for each in weighted)
            return [total.T @ total for total in totals]

        (whitener,) = self._test.features.whiteners
        # Residuals are too small by the share of the rows that the trend uses up.
        inflation = 1 / max(1 - len(slopes) / system.size, 0.5)
        raw = sum_over_rows(summands, len(batches), 1)
        return [inflation * whitener @ each @ whitener.T for each in raw]

    def solutions(self, notes: tuple[str, ...]) -> list[Solution]:
        """Return each bridge's predictor."""
        predict = self._bridge.features.predict
        return [Solution(partial(predict, c), self._details, notes) for c in self._coefficients.T]

    def predict(self, inputs: FloatArray) -> FloatArray:
        """Return the bridges' values, as (row, bridge)."""
        # The derivative will ask for the same rows.
        self._predicted = self._predicted.on(inputs)
        return self._predicted.evaluate(self._coefficients)

    def derivative(
        self, inputs: FloatArray, bridges: list[int], by_value: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Differentiate totals as :class:`Solutions` describes, holding the tuning fixed.

        A row's weight also enters the operator, the weighting and the size of the
        penalties. That matters only as far as the penalties leave moments unmet.
        """
        by_coefficient = self._predicted.on(inputs).total(by_value) / self._mean_weight
        by_moment = self._map.T @ by_coefficient
        direction = self._inverse_normal @ by_coefficient
        moments = self._moments[:, bridges]
        unmet = self._to_weighted_unmet @ moments
        through_penalties = (by_moment * (self._to_unmet @ moments)).sum(
            axis=0
        ) / self._active.sum()
        by_target = np.empty((len(self._weights), len(bridges)), order="F")
        remainder = np.empty_like(by_target)

        def fill(rows: slice) -> None:
            g = self._test[rows].T
            by_target[rows] = g @ by_moment
            gap = self._bridge[rows].T @ direction - by_target[rows]
            remainder[rows] = self._active[rows, None] * (gap * (g @ unmet) - through_penalties)

        in_parallel(fill, chunks(len(by_target), self._bridge.chunk_rows))
        return by_target, remainder

    def leverage(self) -> FloatArray | None:
        """Return each row's leverage, where T = 1."""
        to_fitted = self._map / self._mean_weight
        return leverage(
            self._equation,
            lambda rows: self._bridge[rows].T @ to_fitted,
            lambda rows: self._test[rows].T,
        )

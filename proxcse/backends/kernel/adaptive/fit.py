"""Solving the bridges of one operator on one training set."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....core.arrays import FloatArray, IntArray, Positions
from ....core.linalg import chunks, cluster_totals
from ....core.passes import in_parallel, sum_over_rows
from ....selection.expansion import Expansion
from ...family import Solution
from ...protocol import Equation
from ..features import FeatureRows
from ..settings import Settings
from .landmarks import spread_features
from .system import System

# With more rows or clusters per coefficient than this, leverage is too small to matter.
_UNITS_PER_COEFFICIENT = 200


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
        shares = system.choose(settings, self._covariances(system))
        to_coefficients = np.zeros((bridge.n_raw, test.n_raw))
        n_coefficients = 0.0
        for choice, share in shares.items():
            solver = share * system.map(settings, choice)
            to_coefficients += bridge.whiteners[choice.bandwidth].T @ solver
            n_coefficients += float(np.trace(solver @ system.operators[choice.bandwidth]))
        self._coefficients = to_coefficients @ system.targets  # (raw feature, bridge)
        # Takes the moments of the raw test features to raw coefficients.
        self._map = to_coefficients @ test.whiteners[0]
        main = max(shares, key=shares.__getitem__)
        self._details = settings.details(main, bridge, test) | {"coefficients": n_coefficients}

    def _system(self) -> System:
        def summands(rows: slice) -> list[FloatArray]:
            g = self._test[rows]
            targets = g @ (self._targets[rows] * self._weights[rows, None])
            g = g * (self._weights[rows] * self._active[rows]) ** 0.5
            f = self._bridge[rows] * self._weights[rows] ** 0.5
            return [g @ f.T, g @ g.T, targets]

        operator, gram, targets = sum_over_rows(
            summands, len(self._weights), self._bridge.chunk_rows
        )
        bridge = self._bridge.features
        (whitener,) = self._test.features.whiteners
        return System(
            operators=[whitener @ operator @ each.T for each in bridge.whiteners],
            gram=whitener @ gram @ whitener.T,
            targets=whitener @ targets,
            size=float(self._active.sum()),
            n_bridge_trend=bridge.n_trend,
            n_test_trend=self._test.features.n_trend,
        )

    def _covariances(self, system: System) -> list[FloatArray]:
        """Return the sandwich covariance of each bridge's moments, about the trend's fit."""
        slopes = system.trend_coefficients()
        groups = self._equation.groups
        batches = _whole_clusters(len(self._weights), groups, self._test.chunk_rows)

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

    def by_target(self, inputs: FloatArray, by_value: FloatArray) -> FloatArray:
        """Differentiate ``by_value.T @ predict(inputs)`` in each row's weighted target."""
        by_coefficient = self._predicted.on(inputs).total(by_value)
        return self._test.evaluate(self._map.T @ by_coefficient / self._mean_weight)

    def leverage(self) -> FloatArray | None:
        """Return how far each row's fitted value follows its own target, where T = 1.

        In a cluster, every row has the leverage of the cluster's mean.
        """
        groups = self._equation.groups
        count = len(self._weights)
        n_units = count if groups is None else len(np.unique(groups))
        if n_units > _UNITS_PER_COEFFICIENT * self._details["coefficients"]:
            return None
        leverage = np.empty(count)

        def fill(rows: Positions) -> None:
            weights = self._weights[rows, None]
            units = None if groups is None else np.unique(groups[rows], return_inverse=True)[1]
            f = cluster_totals(self._bridge[rows].T * weights, units)
            g = cluster_totals(self._test[rows].T * weights, units)
            own = ((f @ self._map) * g).sum(axis=1) / cluster_totals(weights, units)[:, 0]
            leverage[rows] = own if units is None else own[units]

        in_parallel(fill, _whole_clusters(count, groups, self._bridge.chunk_rows))
        return leverage


def _whole_clusters(n_rows: int, groups: IntArray | None, size: int) -> list[Positions]:
    """Cut the rows into batches of about this size that split no cluster."""
    if groups is None:
        return list(chunks(n_rows, size))
    order = groups.argsort(kind="stable")
    ordered = groups[order]
    starts = np.unique(ordered.searchsorted(ordered[::size]))
    return list(np.split(order, starts[1:]))

"""Proximal maximum moment restriction (Mastouri and others, 2021), on a trend and a few features.

With f = x'theta for the inputs' features x, and g the instruments' features, the moments are
sum w g (S - T f) = eta - B theta. This module sums eta and B over the rows. ``mallows_cp`` adds the
penalty and solves for theta, which is then evaluated and differentiated here.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..backends.family import Derivative, Family, Solutions
from ..backends.leverage import leverage
from ..core.arrays import FloatArray
from ..core.linalg import chunks, cluster_totals, thinned, whole_clusters
from ..core.passes import in_parallel, sum_over_rows
from .family_trends import FamilyTrends
from .grid import Choice, Grid
from .mallows_cp import System
from .nystrom import FeatureRows, KernelFeatures
from .ridge import transposed

_GRAM_ROWS = 4000


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One candidate's share in the bridges, and its solution in raw features.

    The three ``to_`` matrices act on the moments of the raw test features.
    """

    share: float
    inverse_normal: FloatArray
    to_coefficients: FloatArray
    to_unmet_coefficients: FloatArray
    to_weighted_unmet: FloatArray
    n_coefficients: float


class MomentRestriction:
    """The penalised fit of a family's bridges."""

    def __init__(self, grid: Grid, family: Family, trends: FamilyTrends) -> None:
        self._equation = equation = family.equation
        self._targets = family.targets
        self._is_split = family.training is not None and not family.training.is_whole
        self._active = equation.multiplier != 0
        # Penalties count rows, so the weights must have mean one where the bridge acts.
        self._mean_weight = float(equation.weights[self._active].mean())
        self._weights = equation.weights / self._mean_weight
        test = bridge = KernelFeatures.of(trends.instruments, grid.rank)
        if trends.inputs is not trends.instruments:
            bridge = KernelFeatures.of(trends.inputs, grid.rank)
        bridge = bridge.at_multiples(grid.bandwidths)
        self._test = FeatureRows(test, trends.instruments)
        self._bridge = self._domain = FeatureRows(bridge, trends.inputs)
        if trends.domain is not trends.inputs:
            self._domain = FeatureRows(bridge, trends.domain)
        # The fits of other targets have the same leverage, and share this list.
        self._leverages: list[FloatArray | None] = []

        system = self._system()
        shares = system.choose(grid, self._covariances(system))
        self._candidates = [self._candidate(system, grid, *each) for each in shares.items()]
        self._map = np.asarray(sum(each.share * each.to_coefficients for each in self._candidates))
        self._details = grid.details(max(shares, key=shares.__getitem__), bridge, test)
        self._details["coefficients"] = sum(
            each.share * each.n_coefficients for each in self._candidates
        )

    def _candidate(self, system: System, grid: Grid, choice: Choice, share: float) -> _Candidate:
        to_raw = self._bridge.features.whiteners[choice.bandwidth].T
        (whitener,) = self._test.features.whiteners
        weighting, solver, inverse_normal = system.solved(grid, choice)
        to_fitted = system.operators[choice.bandwidth] @ solver
        to_unmet = whitener - to_fitted @ whitener
        return _Candidate(
            share=share,
            inverse_normal=to_raw @ inverse_normal @ to_raw.T,
            to_coefficients=to_raw @ solver @ whitener,
            to_unmet_coefficients=to_raw @ solver @ to_unmet,
            to_weighted_unmet=(weighting @ whitener).T @ weighting @ to_unmet,
            n_coefficients=float(to_fitted.trace()),
        )

    @property
    def _coefficients(self) -> FloatArray:
        """The bridges' coefficients, as (raw feature, bridge)."""
        return self._map @ self._moments

    def for_targets(self, targets: FloatArray) -> MomentRestriction:
        """Return the fit of other targets, with this fit's tuning."""
        other = copy(self)
        other._targets = targets
        other._moments = self._test.total(targets * self._weights[:, None])
        return other

    def _system(self) -> System:
        def summands(rows: slice) -> list[FloatArray]:
            g = self._test[rows]
            targets = g @ (self._targets[rows] * self._weights[rows, None])
            acting = g * (self._weights[rows] * self._active[rows])
            return [acting @ self._bridge[rows].T, acting @ g.T, targets]

        operator, gram, self._moments = sum_over_rows(
            summands, len(self._weights), self._bridge.chunk_rows
        )
        bridge = self._bridge.features
        (whitener,) = self._test.features.whiteners
        return System(
            operators=whitener @ operator @ transposed(bridge.whiteners),
            gram=whitener @ gram @ whitener.T,
            bridge_grams=self._bridge_grams(),
            targets=whitener @ self._moments,
            size=float(self._active.sum()),
            n_bridge_trend=bridge.n_trend,
            n_test_trend=self._test.features.n_trend,
        )

    def _bridge_grams(self) -> FloatArray:
        """Return the sum of T f f' at each bandwidth, as judged from some of the rows."""
        active = np.flatnonzero(self._active)
        rows = active[thinned(len(active), _GRAM_ROWS)]
        f = self._bridge[rows] * (self._weights[rows] * len(active) / len(rows)) ** 0.5
        whiteners = self._bridge.features.whiteners
        return np.asarray(whiteners @ (f @ f.T) @ transposed(whiteners))

    def _covariances(self, system: System) -> FloatArray:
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
        raw = sum_over_rows(summands, len(batches), 1)
        return np.asarray(whitener @ np.array(raw) @ whitener.T)

    def solutions(self) -> Solutions:
        """Return the fitted bridges."""
        coefficients = self._coefficients
        return Solutions(
            values=self._domain.evaluate(coefficients),
            predict=lambda inputs: self._bridge.at(inputs).evaluate(coefficients),
            details=[self._details] * coefficients.shape[1],
            derivative=self._derivative,
            # Held-out weights already carry their own noise into the robust scores.
            corrects_scores=not self._is_split or bool(self._active.all()),
            leverage=self._leverage,
            adjusts_rows=True,
        )

    def _derivative(self, bridges: list[int], by_value: FloatArray) -> Derivative:
        """Differentiate totals as :class:`Derivative` describes, holding the tuning fixed.

        A row's weight also enters the operator, the weighting and the size of the
        penalties. That matters only as far as the penalties leave moments unmet.

        A candidate has theta = N^-1 B'A eta, where N = B'AB + Lambda, A weights the moments, and
        u = eta - B theta is unmet. For the total c'theta, let a = A B N^-1 c. Then row i has

            by_target = g_i'a,
            by_weight = g_i'a (S_i - T_i f_i'theta)
                        + T_i (f_i'N^-1 c - g_i'a) g_i'A u - T_i a'u / n.

        The second term is through B and A, and the third through the scaling of the weights.
        """
        by_coefficient = self._domain.total(by_value) / self._mean_weight
        moments = self._moments[:, bridges]
        size = self._active.sum()
        by_target = np.zeros((len(self._weights), len(bridges)), order="F")
        remainder = np.zeros_like(by_target)

        # Each candidate goes by itself: a loose one's inverse must not meet the moments
        # that a cautious one leaves unmet.
        def fill(rows: slice) -> None:
            g = self._test[rows].T
            f = self._bridge[rows].T
            for each in self._candidates:
                own = g @ (each.to_coefficients.T @ by_coefficient)
                gap = f @ (each.inverse_normal @ by_coefficient) - own
                misfit = each.to_weighted_unmet @ moments
                through_operator = gap * (g @ misfit)
                of_unmet = each.to_unmet_coefficients @ moments
                through_penalties = (by_coefficient * of_unmet).sum(axis=0) / size
                # The caller multiplies by_target by the average's residual, not this one's.
                residual_gap = f @ ((self._map - each.to_coefficients) @ moments)
                by_target[rows] += each.share * own
                remainder[rows] += each.share * (
                    own * residual_gap + through_operator - through_penalties
                )
            remainder[rows] *= self._active[rows, None]

        in_parallel(fill, chunks(len(by_target), self._bridge.chunk_rows))
        return Derivative(by_target, remainder)

    def _leverage(self) -> FloatArray | None:
        """Return each row's leverage, where T = 1."""
        if not self._leverages:
            to_fitted = self._map / self._mean_weight
            self._leverages.append(
                leverage(
                    self._equation,
                    lambda rows: self._bridge[rows].T @ to_fitted,
                    lambda rows: self._test[rows].T,
                )
            )
        return self._leverages[0]

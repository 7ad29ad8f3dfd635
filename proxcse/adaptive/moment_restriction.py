"""Proximal maximum moment restriction (Mastouri and others, 2021), on a trend and a few features.

With f = x'theta for the inputs' features x, and g the instruments' features, the moments are
sum w g (S - T f) = eta - B theta. This module sums eta and B over the rows. ``mallows_cp`` adds the
penalty and solves for theta, which is then evaluated and differentiated here.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backends.family import Derivative, Family, Solutions
from ..backends.leverage import leverage
from ..core.arrays import FloatArray
from ..core.linalg import chunks, cluster_totals, thinned, whole_clusters
from ..core.passes import in_parallel, sum_over_rows
from .family_trends import FamilyTrends
from .grid import NO_KERNEL_PENALTY, Grid
from .kernel_form import KernelForm
from .mallows_cp import System
from .nystrom import FeatureRows, KernelFeatures
from .ridge import transposed

# Above this many rows, a subset estimates the noise of the bridge's values, which saves time.
_GRAM_ROWS = 4000


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One candidate's ``share`` in the bridges, and its solution theta = N^-1 B'M eta.

    Here M = ``weighting``'``weighting``, and N = B'MB + Lambda. The ``operator`` is B, and the
    ``solver`` takes eta to theta. ``to_raw`` turns theta into coefficients on the raw features.
    """

    share: float
    to_raw: FloatArray
    operator: FloatArray
    weighting: FloatArray
    solver: FloatArray
    inverse_normal: FloatArray


class MomentRestriction:
    """The penalised fit of a family's bridges."""

    def __init__(self, grid: Grid, family: Family, trends: FamilyTrends) -> None:
        self._equation = equation = family.equation
        self._targets, self._trends = family.targets, trends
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

        (self._whitener,) = test.whiteners
        system = self._system()
        self._moments = system.targets
        shares = system.choose(grid, self._covariances(system))
        self._candidates = [
            _Candidate(
                share,
                bridge.whiteners[choice.bandwidth].T,
                system.operators[choice.bandwidth],
                *system.solved(grid, choice),
            )
            for choice, share in shares.items()
        ]
        self._details = grid.details(max(shares, key=shares.__getitem__), bridge, test)
        is_off = [grid.penalties[each.penalty] >= NO_KERNEL_PENALTY for each in shares]
        self._details["kernel_share"] = float(np.dot(list(shares.values()), np.logical_not(is_off)))
        self._details["coefficients"] = sum(
            each.share * float(np.vdot(each.operator, each.solver.T)) for each in self._candidates
        )

    def _coefficients(self, moments: FloatArray) -> FloatArray:
        """Return those on the raw features, with a column for each column of eta."""
        parts = (each.share * each.to_raw @ (each.solver @ moments) for each in self._candidates)
        return np.asarray(sum(parts))

    def for_targets(self, targets: FloatArray) -> MomentRestriction:
        """Return the fit of other targets, with this fit's tuning."""
        other = copy(self)
        other._targets = targets
        other._moments = self._whitener @ self._test.total(targets * self._weights[:, None])
        return other

    def _system(self) -> System:
        n_active = int(self._active.sum())

        def summands(rows: slice) -> list[FloatArray]:
            g, weights = self._test[rows], self._weights[rows]
            moments = g @ (self._targets[rows] * weights[:, None])
            if self._active[rows].all():
                f = self._bridge[rows]
            else:
                active = np.flatnonzero(self._active[rows])
                f, g, weights = self._bridge[rows.start + active], g[:, active], weights[active]
            if (weights != 1).any():
                f, g = f * weights**0.5, g * weights**0.5
            return [g @ f.T, g @ g.T, moments, *([f @ f.T] if n_active <= _GRAM_ROWS else [])]

        operator, gram, moments, *of_all_rows = sum_over_rows(
            summands, len(self._weights), self._bridge.chunk_rows
        )
        (bridge_gram,) = of_all_rows or [self._bridge_gram()]
        of_f, of_g = self._bridge.features.whitened, self._test.features.whitened
        return System(
            operators=transposed(of_f(transposed(of_g(operator)))),
            gram=of_g(transposed(of_g(gram)))[0],
            bridge_grams=of_f(transposed(of_f(bridge_gram))),
            targets=self._whitener @ moments,
            size=float(n_active),
            n_bridge_trend=self._bridge.features.n_trend,
            n_test_trend=self._test.features.n_trend,
        )

    def _bridge_gram(self) -> FloatArray:
        """Return the sum of T f f', as judged from some of the rows."""
        active = np.flatnonzero(self._active)
        rows = active[thinned(len(active), _GRAM_ROWS)]
        f = self._bridge[rows] * (self._weights[rows] * len(active) / len(rows)) ** 0.5
        return np.asarray(f @ f.T)

    def _covariances(self, system: System) -> FloatArray:
        """Return the sandwich covariance of each bridge's moments, about the trend's fit."""
        fitted = self._bridge.trend_part(system.trend_coefficients())
        residuals = self._targets - self._active[:, None] * fitted
        groups = self._equation.groups
        batches = whole_clusters(len(self._weights), groups, self._test.chunk_rows)

        def summands(batch: slice) -> list[FloatArray]:
            (rows,) = batches[batch]
            g = self._test[rows].T
            clusters = None if groups is None else groups[rows] - groups[rows].min()
            weighted = (residuals[rows] * self._weights[rows, None]).T
            totals = (cluster_totals(g * each[:, None], clusters) for each in weighted)
            return [total.T @ total for total in totals]

        of_g, raw = self._test.features.whitened, sum_over_rows(summands, len(batches), 1)
        return np.vstack([of_g(transposed(of_g(each))) for each in raw])

    def solutions(self) -> Solutions:
        """Return the fitted bridges."""
        coefficients = self._coefficients(self._moments)
        return Solutions(
            values=self._domain.evaluate(coefficients),
            predict=lambda inputs: self._bridge.at(inputs).evaluate(coefficients),
            details=[self._details] * coefficients.shape[1],
            derivative=self._derivative,
            # Held-out weights already carry their own noise into the robust scores.
            corrects_scores=not self._is_split or bool(self._active.all()),
            leverage=self._leverage,
            adjusts_rows=True,
            form=lambda: self._form(coefficients),
        )

    @cached_property
    def _to_coefficients(self) -> FloatArray:
        """The map from the raw moments, under the equation's own weights."""
        return self._coefficients(self._whitener) / self._mean_weight

    def _form(self, coefficients: FloatArray) -> KernelForm:
        # A copy of the features leaves their large whiteners behind.
        return KernelForm(
            (self._trends.inputs.trend, replace(self._bridge.features)),
            (self._trends.instruments.trend, replace(self._test.features)),
            coefficients,
            self._to_coefficients,
        )

    def _derivative(self, bridges: list[int], by_value: FloatArray) -> Derivative:
        """Differentiate totals as :class:`Derivative` describes, holding the tuning fixed.

        A row's weight also enters the operator, the weighting and the size of the
        penalties. That matters only as far as the penalties leave moments unmet.

        A candidate leaves the moments u = eta - B theta unmet. For the total c'theta, let
        a = M B N^-1 c. Then row i has

            by_target = g_i'a,
            by_weight = g_i'a (S_i - T_i f_i'theta)
                        + T_i (f_i'N^-1 c - g_i'a) g_i'M u - T_i a'u / n.

        The second term is through B and M, and the third through the scaling of the weights.
        """
        by_coefficient = self._domain.total(by_value) / self._mean_weight
        eta, size = self._moments[:, bridges], self._active.sum()
        averaged = self._coefficients(eta)
        # Each candidate goes by itself: a loose one's inverse must not meet the moments
        # that a cautious one leaves unmet.
        on_g, on_f, through_penalties = [], [], np.zeros(len(bridges))
        for each in self._candidates:
            c, theta = each.to_raw.T @ by_coefficient, each.solver @ eta
            a, u = each.solver.T @ c, eta - each.operator @ theta
            on_g += [a, each.weighting.T @ (each.weighting @ u)]
            # The caller multiplies by_target by the average's residual, and not by this one's.
            on_f += [each.to_raw @ (each.inverse_normal @ c), averaged - each.to_raw @ theta]
            through_penalties += each.share * (a * u).sum(axis=0) / size
        of_g, of_f = np.hstack(on_g).T @ self._whitener, np.hstack(on_f).T
        shares = np.array([each.share for each in self._candidates])[:, None, None]
        by_target, remainder = np.empty((2, len(bridges), len(self._weights)))

        def fill(rows: slice) -> None:
            # Each of these four is (candidate, total, row).
            shape = (len(shares), 2, len(bridges), -1)
            own, misfit = (of_g @ self._test[rows]).reshape(shape).swapaxes(0, 1)
            reach, residual_gap = (of_f @ self._bridge[rows]).reshape(shape).swapaxes(0, 1)
            by_target[:, rows] = (shares * own).sum(axis=0)
            rest = (shares * (own * residual_gap + (reach - own) * misfit)).sum(axis=0)
            remainder[:, rows] = (rest - through_penalties[:, None]) * self._active[rows]

        in_parallel(fill, chunks(len(self._weights), self._bridge.chunk_rows))
        return Derivative(by_target.T, remainder.T)

    def _leverage(self) -> FloatArray | None:
        """Return each row's leverage, where T = 1."""
        if not self._leverages:
            self._leverages.append(
                leverage(
                    self._equation,
                    lambda rows: self._bridge[rows].T @ self._to_coefficients,
                    lambda rows: self._test[rows].T,
                )
            )
        return self._leverages[0]

"""The default's solutions without their rows, and as the plain operations that results keep."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.family import Form
from ..core.arrays import FloatArray
from ..core.operations import Operation, weighted_sum
from .nystrom import FeatureRows, KernelFeatures
from .terms.basis_functions import Hinge, Power, Step, Term, is_line
from .trend import Trend, TrendRows
from .tuning import TUNING


class TrendOperations:
    """Does in operations what ``ScaledColumns`` and the terms do in numbers."""

    def __init__(self, trend: Trend, inputs: Sequence[Operation]) -> None:
        self.trend, self._scales = trend, trend.selection.scales
        typed = dict(zip(trend.positions, inputs, strict=True))
        self._raw = trend.selection.columns.operations(typed)
        self._lines = {column: self._line(column) for column in self._raw}
        for column, slopes in trend.selection.sums.items():
            self._raw[column] = weighted_sum(slopes.values(), [self._lines[j] for j in slopes])
            self._lines[column] = self._line(column)
        self._terms = [self.of_term(term) for term in trend.terms]

    def _line(self, column: int) -> Operation:
        scale, raw = self._scales[column], self._raw[column]
        if np.isinf(scale.high_fence):
            return weighted_sum([1 / scale.spread], [raw], -scale.centre / scale.spread)
        fences = np.array([scale.low_fence, scale.high_fence])
        units = TUNING.tail_unit * (fences - scale.median)
        return raw.then("tame", *fences, *units, scale.centre, scale.spread)

    def score(self, column: int) -> Operation:
        """Return a column's normal scores if it is skewed, and otherwise its line."""
        scale = self._scales[column]
        if not scale.skewed:
            return self._lines[column]
        return Operation("interpolate", (self._raw[column],), (scale.knots, scale.knot_scores))

    def reads(self, term: Term) -> bool:
        """Say whether the inputs determine a term."""
        return self._raw.keys() >= set(term.columns)

    def of_term(self, term: Term) -> Operation:
        """Return one term."""
        if isinstance(term, Power):
            base = self.score(term.column) if term.scored else self._lines[term.column]
            return base if term.exponent == 1 else Operation("product", (base,) * term.exponent)
        if isinstance(term, Step):
            return self._raw[term.column].then("above", term.cut)
        if isinstance(term, Hinge):
            ends = (0.0, np.inf) if term.above else (-np.inf, 0.0)
            return weighted_sum([1], [self.score(term.column)], -term.knot_score).then(
                "clip", *ends
            )
        sides = ((term.left, term.left_mean), (term.right, term.right_mean))
        factors = (weighted_sum([1], [self.of_term(side)], -mean) for side, mean in sides)
        return Operation("product", tuple(factors))

    def of_some(self, positions: Sequence[int], slopes: FloatArray) -> Operation:
        """Return a sum of the trend's terms at some positions, each less its centre."""
        constant = -float(slopes @ self.trend.centre[list(positions)])
        return weighted_sum(slopes, [self._terms[j] for j in positions], constant)

    def of_trend(self, coefficients: FloatArray) -> Operation:
        """Return a sum of the trend's own columns, of which the constant is the first."""
        terms = self.of_some(range(len(self._terms)), coefficients[1:] @ self.trend.scaling)
        return weighted_sum([1], [terms], coefficients[0])


# Gives an offset as an operation. It must not refer to anything that holds rows.
OffsetOperation = Callable[[TrendOperations], Operation]


def logistic_curve(
    low: float, height: float, slopes: FloatArray, trend: TrendOperations
) -> Operation:
    """Return low + height expit(slopes'trend)."""
    return weighted_sum([height], [trend.of_trend(slopes).then("expit")], low)


@dataclass(frozen=True, eq=False)
class KernelForm(Form):
    """Offsets, plus ``coefficients`` on the inputs' features, as (raw feature, bridge).

    ``to_coefficients`` gives those from the instruments' raw moments.
    """

    inputs: tuple[Trend, KernelFeatures]
    instruments: tuple[Trend, KernelFeatures]
    coefficients: FloatArray
    to_coefficients: FloatArray
    offsets: tuple[OffsetOperation, ...] = ()

    def functions(self, inputs: Sequence[Operation]) -> list[Operation]:
        trend, features = TrendOperations(self.inputs[0], inputs), self.inputs[1]
        points = tuple(map(trend.score, trend.trend.coordinates))
        centres, found = features.centres.ravel(), []
        for own in self.coefficients.T:
            parts = [trend.of_trend(own[: features.n_trend]), *(f(trend) for f in self.offsets)]
            by_bandwidth = own[features.n_trend :].reshape(len(features.bandwidths), -1)
            parts += [
                Operation("kernel", points, (centres, np.array([bandwidth]), slopes.copy()))
                for bandwidth, slopes in zip(features.bandwidths, by_bandwidth, strict=True)
                if slopes.any()
            ]
            found.append(weighted_sum([1] * len(parts), parts))
        return found

    def terms(self, inputs: Sequence[Operation]) -> dict[str, Operation]:
        trend, selection = TrendOperations(self.inputs[0], inputs), self.inputs[0].selection
        # The kernel fits the chosen products with a proxy, which the trend lacks.
        return {
            term.name(selection.columns.names).marked: trend.of_term(term)
            for term in (*trend.trend.terms, *selection.chosen)
            if not is_line(term) and trend.reads(term)
        }

    def by_target(
        self,
        bridge: int,
        at: FloatArray,
        by_value: FloatArray,
        inputs: FloatArray,
        instruments: FloatArray,
    ) -> FloatArray:
        """The offsets count as known, since the rest of the fit undoes nearly all their error."""
        by_coefficient = _features(*self.inputs, at).total(by_value)
        of_instruments = _features(*self.instruments, instruments)
        return of_instruments.evaluate(self.to_coefficients.T @ by_coefficient)


def _features(trend: Trend, features: KernelFeatures, columns: FloatArray) -> FeatureRows:
    return FeatureRows(features, TrendRows(trend, columns))

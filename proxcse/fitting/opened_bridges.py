"""Each fitted bridge as a function of new rows, and as coefficients in the data's units.

The coefficients are those of the bridge's least-squares projection on a constant, the formula's
columns and its chosen terms, over the rows on which it acts. So a linear bridge gets its own. They
are totals c'f of its values, and their variance is the sandwich of White (1982) for two-stage least
squares: the sum over rows, or clusters, of (weight * residual * derivative in the target)^2.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..backends.family import Form
from ..core.arrays import BoolArray, FloatArray
from ..core.bridges import Bridge, residuals_of, row_sets
from ..core.deferred import Deferred
from ..core.linalg import Basis, cluster_totals
from ..core.operations import Operation, computed, weighted_sum
from ..core.records import Coefficients
from ..core.sample import BLOCKS, Sample
from ..inference.bridge_coefficients import aligned_coefficients

# A bridge that varies by less than this share of its size is a constant.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Trained:
    """The bridges of one training set, whose ``rows`` are marked, without the work behind them.

    The ``sample`` and the bridges' ``values`` are on the user's scale. The ``forms`` of the
    families were fitted to the outcome less its ``centre``.
    """

    sample: Sample
    rows: BoolArray
    values: Mapping[str, FloatArray]
    forms: Sequence[tuple[Sequence[Bridge], Form | None]]
    centre: float


def deferred_functions(folds: Sequence[Trained]) -> Mapping[str, Operation]:
    """Return the mean over these training sets of each bridge whose backend can describe it."""

    def work_out() -> dict[str, Operation]:
        columns = {name: Operation.column(name) for name in folds[0].sample.column_names(BLOCKS)}
        return mean_functions([_functions(each, columns) for each in folds])

    return Deferred(work_out)


def deferred_coefficients(folds: Sequence[Trained]) -> Mapping[str, Coefficients]:
    """Return the mean over these training sets of each bridge's coefficients."""

    def work_out() -> dict[str, Coefficients]:
        found = mean_coefficients(list(map(_coefficients, folds)))
        # The mean over the folds is about as precise as one fit to all the rows.
        share = float(np.mean([each.rows.mean() for each in folds]))
        return {name: replace(c, variances=c.variances * share) for name, c in found.items()}

    return Deferred(work_out)


def mean_functions(fits: Sequence[Mapping[str, Operation]]) -> dict[str, Operation]:
    """Average the functions of several folds or repeats."""
    shares = [1 / len(fits)] * len(fits)
    return {name: weighted_sum(shares, [fit[name] for fit in fits]) for name in fits[0]}


def mean_coefficients(fits: Sequence[Mapping[str, Coefficients]]) -> dict[str, Coefficients]:
    """Average the coefficients, and their variances, of several folds or repeats."""
    found = {}
    for name in fits[0]:
        own = aligned_coefficients([fit[name] for fit in fits])
        found[name] = replace(
            own[0],
            values=np.mean([each.values for each in own], axis=0),
            variances=np.mean([each.variances for each in own], axis=0),
            explained=float(np.mean([each.explained for each in own])),
        )
    return found


def _functions(trained: Trained, columns: Mapping[str, Operation]) -> dict[str, Operation]:
    sample, found = trained.sample, {}
    if sample.randomized:
        found["q0"] = weighted_sum([], [], trained.values["q0"][0])
    for bridges, form in trained.forms:
        if form is None or (form.times_q0 and "q0" not in found):
            continue
        inputs = [columns[name] for name in sample.column_names(bridges[0].inputs)]
        for bridge, own in zip(bridges, form.functions(inputs), strict=True):
            found[bridge.name] = Operation("product", (own, found["q0"])) if form.times_q0 else own
    if sample.randomized:
        del found["q0"]

    if "h1" in found:
        found["h1"] = weighted_sum([1], [found["h1"]], trained.centre)
    for name in ("h0_cross", "h0_same"):
        if name in found and "h2" in found:
            found[name] = weighted_sum([1, trained.centre], [found[name], found["h2"]])
        else:
            found.pop(name, None)
    return found


def _coefficients(trained: Trained) -> dict[str, Coefficients]:
    # The dead have no h1 or q1, and a target takes those as zero.
    values = {name: np.nan_to_num(own) for name, own in trained.values.items()}
    found = {}
    for bridges, form in trained.forms:
        projection = _Projection(trained, bridges[0], form)
        for position, bridge in enumerate(bridges):
            found[bridge.name] = projection.of(bridge, position, values)
    return found


class _Projection:
    """The regression on a family's inputs and chosen terms, ready for each of its bridges."""

    def __init__(self, trained: Trained, first: Bridge, form: Form | None) -> None:
        self._sample, self._form = sample, _ = trained.sample, form
        masks = row_sets(sample)
        self._is_trained = trained.rows[masks[first.rows]]
        self._rows = rows = np.flatnonzero(masks[first.rows] & trained.rows)
        self._weights = sample.weights[rows] * masks[first.multiplier][rows]
        self._names = names = sample.column_names(first.inputs)
        self._inputs = sample.columns(first.inputs, rows)

        terms = form.terms(list(map(Operation.column, names))) if form else {}
        by_name = dict(zip(names, self._inputs.T, strict=True))
        self._design = np.hstack([self._inputs, computed([*terms.values()], by_name, len(rows))])
        self._basis = basis = Basis.of(self._design, self._weights)
        self._to_units = basis.rotation.copy()
        self._to_units[0] -= basis.centre @ basis.rotation[1:]
        # An aliased column has no coefficient, and a term that the formula spans is no addition.
        self._to_units[1:][~basis.kept] = np.nan
        is_new = basis.kept[len(names) :]
        self._terms = tuple(compress(terms, is_new))
        self._to_units = self._to_units[np.append(np.ones(1 + len(names), dtype=bool), is_new)]

    def of(self, bridge: Bridge, position: int, values: Mapping[str, FloatArray]) -> Coefficients:
        """Return the coefficients of the family's bridge at a position."""
        own, weights = values[bridge.name][self._rows], self._weights
        on_basis = self._basis.total(self._design, weights * own)
        left = weights @ (own - self._basis.values(self._design, on_basis)) ** 2
        spread = weights @ (own - np.average(own, weights=weights)) ** 2
        explained = 1 - left / spread if spread > _ROUNDING**2 * (weights @ own**2) else 1.0
        variances = self._variances(bridge, position, values)
        return Coefficients(
            self._names, self._terms, self._to_units @ on_basis, variances, float(explained)
        )

    def _variances(
        self, bridge: Bridge, position: int, values: Mapping[str, FloatArray]
    ) -> FloatArray:
        sample, rows = self._sample, self._rows
        if self._form is None:
            return np.full(len(self._to_units), np.nan)
        factors = self._weights * (values["q0"][rows] if self._form.times_q0 else 1.0)
        by_value = self._basis.values(self._design, self._to_units.T) * factors[:, None]
        instruments = sample.columns(bridge.instruments, rows)
        errors = self._form.by_target(position, self._inputs, by_value, instruments)
        residuals = residuals_of(bridge, sample, values)[self._is_trained]
        errors *= (sample.weights[rows] * residuals * sample.residual_growth)[:, None]
        totals = cluster_totals(errors, None if sample.groups is None else sample.groups[rows])
        return np.asarray((totals**2).sum(axis=0))

"""Each fitted bridge as a function of new rows, and as coefficients in the data's units.

The coefficients are those of the bridge's least-squares projection on a constant, the formula's
columns and its chosen terms, over the rows on which it acts. So a linear bridge gets its own. They
are totals c'f of its values, and their variance is the sandwich of White (1982) for two-stage least
squares: the sum of squares, over rows or clusters, of weight * residual * derivative in the target.
An earlier bridge in the target brings its own error too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..backends.family import Form
from ..core.arrays import BoolArray, FloatArray, IntArray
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
    errors = _RowErrors(trained)
    found: dict[str, Coefficients] = {}
    for bridges, form in trained.forms:
        projection = _Projection(trained, bridges[0], form)
        found |= {bridge.name: projection.of(bridge.name, errors) for bridge in bridges}
    return found


class _RowErrors:
    """Each row's part in the error of a total of a bridge's values, by the chain rule."""

    def __init__(self, trained: Trained) -> None:
        self._sample, self._trained = trained.sample, trained.rows
        self._masks = row_sets(trained.sample)
        # The dead have no h1 or q1, and a target takes those as zero.
        self.values = {name: np.nan_to_num(own) for name, own in trained.values.items()}
        self._members = {
            bridge.name: (bridge, position, form)
            for bridges, form in trained.forms
            for position, bridge in enumerate(bridges)
        }

    def of(self, name: str, at: IntArray, by_value: FloatArray) -> FloatArray:
        """Return those of ``by_value.T @ f``, where f is read ``at`` some rows, as (row, total)."""
        sample, values = self._sample, self.values
        if name == "q0" and sample.randomized:
            of_share = sample.weights * (1 - sample.reference * values["q0"]) / sample.weights.sum()
            return np.outer(values["q0"] * of_share, by_value.sum(axis=0))
        bridge, position, form = self._members[name]
        errors, by_earlier = np.zeros((2, len(sample), by_value.shape[1]))
        if form is None:
            return errors * np.nan

        rows = np.flatnonzero(self._masks[bridge.rows] & self._trained)
        by_target = sample.weights[rows, None] * form.by_target(
            position,
            sample.columns(bridge.inputs, at),
            by_value * values["q0"][at, None] if form.times_q0 else by_value,
            sample.columns(bridge.inputs, rows),
            sample.columns(bridge.instruments, rows),
        )
        residuals = residuals_of(bridge, sample, values)[self._trained[self._masks[bridge.rows]]]
        errors[rows] = by_target * residuals[:, None]
        if bridge.target_factor not in values:
            return errors

        if form.times_q0:
            # Both the residuals and the values are then multiples of q0.
            by_earlier[at] = by_value * values[name][at, None]
            by_earlier = (by_earlier + errors) / values["q0"][:, None]
        else:
            by_earlier[rows] = by_target * self._masks[bridge.target_rows][rows, None]
        read = np.flatnonzero(by_earlier.any(axis=1))
        return np.asarray(errors + self.of(bridge.target_factor, read, by_earlier[read]))


class _Projection:
    """The regression on a family's inputs and chosen terms, ready for each of its bridges."""

    def __init__(self, trained: Trained, first: Bridge, form: Form | None) -> None:
        self._sample = sample = trained.sample
        masks = row_sets(sample)
        rows = np.flatnonzero(masks[first.rows] & masks[first.multiplier] & trained.rows)
        self._rows, self._weights = rows, sample.weights[rows]
        self._names = names = sample.column_names(first.inputs)
        inputs = sample.columns(first.inputs, rows)

        terms = form.terms(list(map(Operation.column, names))) if form else {}
        by_name = dict(zip(names, inputs.T, strict=True))
        self._design = np.hstack([inputs, computed([*terms.values()], by_name, len(rows))])
        self._basis = basis = Basis.of(self._design, self._weights)
        to_units = basis.rotation.copy()
        to_units[0] -= basis.centre @ basis.rotation[1:]
        # An aliased column has no coefficient, and a term that the formula spans is no addition.
        to_units[1:][~basis.kept] = np.nan
        is_new = basis.kept[len(names) :]
        self._terms = tuple(compress(terms, is_new))
        self._to_units = to_units[np.append(np.ones(1 + len(names), dtype=bool), is_new)]

    def of(self, name: str, row_errors: _RowErrors) -> Coefficients:
        """Return the coefficients of one of the family's bridges."""
        sample, basis, weights = self._sample, self._basis, self._weights
        own = row_errors.values[name][self._rows]
        on_basis = basis.total(self._design, weights * own)
        left = own - basis.values(self._design, on_basis)
        spread = weights @ (own - np.average(own, weights=weights)) ** 2
        is_constant = spread <= _ROUNDING**2 * (weights @ own**2)

        by_value = basis.values(self._design, self._to_units.T) * weights[:, None]
        errors = row_errors.of(name, self._rows, by_value) * sample.residual_growth
        # The projection of a curve also depends on which rows were drawn.
        errors[self._rows] += by_value * left[:, None]
        return Coefficients(
            columns=self._names,
            terms=self._terms,
            values=self._to_units @ on_basis,
            variances=(cluster_totals(errors, sample.groups) ** 2).sum(axis=0),
            explained=1.0 if is_constant else float(1 - weights @ left**2 / spread),
        )

"""The trends of a family's inputs and instruments, which a training set works out once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..backends.family import Family
from ..backends.protocol import Equation
from ..core.arrays import BoolArray, FloatArray
from ..core.sample import Sample
from ..core.training import TrainingSet, as_positions
from .terms.scales import ScaledColumns
from .terms.selection import Selection, choose_terms, lines_only
from .trend import Trend, TrendRows

# Up to this many rows, the bridges share the values of their terms. More would take much memory.
_MOST_KEPT_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class FamilyTrends:
    """Those of an equation's ``inputs`` and ``instruments``, and of the inputs on the ``domain``.

    ``chosen`` names the terms that were found, if any were sought.
    """

    inputs: TrendRows
    instruments: TrendRows
    domain: TrendRows
    chosen: tuple[str, ...] | None


class _SharedTrends:
    """A training set's trends in the terms of one selection, by blocks."""

    def __init__(self, selection: Selection, sample: Sample) -> None:
        self.selection = selection
        self._everyone: ScaledColumns | None = None
        if len(sample) <= _MOST_KEPT_ROWS:
            self._everyone = selection.scaled(sample.by_position())
        self._by_blocks: dict[tuple[str, ...], TrendRows] = {}

    def on(
        self, training: TrainingSet, blocks: tuple[str, ...], mask: BoolArray, columns: FloatArray
    ) -> TrendRows:
        """Return the trend of some blocks, which have these columns on the marked rows."""
        blocks, sample = training.present(blocks), training.sample
        if blocks not in self._by_blocks:
            trend = Trend.of(self.selection, sample, sample.positions(blocks), self._everyone)
            kept = None if self._everyone is None else trend.of_scaled(self._everyone, len(sample))
            self._by_blocks[blocks] = TrendRows(trend, columns[:0], kept)
        shared = self._by_blocks[blocks]
        kept = None if self._everyone is None else shared[as_positions(mask)]
        return TrendRows(shared.trend, columns, kept)


class _Searched(_SharedTrends):
    """The trends with chosen terms."""


def trends_of(family: Family, searching: bool) -> FamilyTrends:
    """Return a family's trends. All the bridges of a training set have the same terms."""
    bridge, training, equation = family.bridge, family.training, family.equation
    if bridge is None or training is None:
        return _of_lone_equation(equation, searching)

    def searched() -> _Searched:
        selection = training.workspace.get(Selection, lambda: choose_terms(training.own_sample()))
        return _Searched(selection, training.sample)

    def plain() -> _SharedTrends:
        return _SharedTrends(lines_only(training.own_sample()), training.sample)

    workspace = training.workspace
    shared = (
        workspace.get(_Searched, searched) if searching else workspace.get(_SharedTrends, plain)
    )
    rows = training.masks[bridge.rows] & training.trained
    inputs = instruments = domain = shared.on(training, bridge.inputs, rows, equation.inputs)
    if equation.instruments is not equation.inputs:
        instruments = shared.on(training, bridge.instruments, rows, equation.instruments)
    if family.domain is not equation.inputs:
        domain = shared.on(training, bridge.inputs, training.masks[bridge.domain], family.domain)
    return FamilyTrends(inputs, instruments, domain, shared.selection.names if searching else None)


def _of_lone_equation(equation: Equation, searching: bool) -> FamilyTrends:
    """Choose terms for an equation that does not come from a fit.

    It is read as a trial without deaths: S is the outcome, T the arm, and the columns
    that are both inputs and instruments are the covariates.
    """
    inputs, instruments = (
        [(column + 0.0).tobytes() for column in matrix.T]
        for matrix in (equation.inputs, equation.instruments)
    )
    values = dict(
        zip(inputs + instruments, [*equation.inputs.T, *equation.instruments.T], strict=True)
    )
    keys = {
        "W": [key for key in values if key not in instruments],
        "Z": [key for key in values if key not in inputs],
        "X0": [key for key in values if key in inputs and key in instruments],
        "XT": [],
    }
    count = len(equation.target)
    sample = Sample(
        outcome=equation.target,
        reference=equation.multiplier == 0,
        alive=np.ones(count, dtype=bool),
        blocks={
            block: np.array([values[key] for key in own], dtype=float).reshape(-1, count).T
            for block, own in keys.items()
        },
        names={block: (block,) * len(own) for block, own in keys.items()},
        weights=equation.weights,
        groups=equation.groups,
        randomized=True,
    )
    selection = choose_terms(sample) if searching else lines_only(sample)
    order = [key for own in keys.values() for key in own]
    of_inputs, of_instruments = (
        TrendRows(Trend.of(selection, sample, [order.index(key) for key in own]), matrix)
        for own, matrix in ((inputs, equation.inputs), (instruments, equation.instruments))
    )
    return FamilyTrends(of_inputs, of_instruments, of_inputs, None)

"""The derivative of totals in each row's weight, through the fitted bridges.

For parametric bridges, adding it to the influence values gives the sandwich of the
stacked estimating equations.

A bridge f solves sum w g (S - T f) = 0, and a total is c'f over the bridge's domain. Let w_i a_i be
the total's derivative in the target S_i, which the solver supplies. Then

    d total / d w_i = a_i (S_i - T_i f_i) + remainder_i,

where the remainder is zero unless a penalty leaves some moments unmet. If the target is another
bridge, S = I h for an indicator I, then that bridge's own c gains w_i a_i I_i. So each bridge is
handled before those that stand in its target.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.family import Derivative, Family, Solutions
from ..core.arrays import FloatArray, IntArray, Positions
from ..core.bridges import Bridge, row_sets
from ..core.sample import Sample


@dataclass(frozen=True, eq=False)
class SolvedFamily:
    """A solved family. ``fitted`` has each bridge's values by row and fold."""

    bridges: Sequence[Bridge]
    family: Family
    solutions: Solutions
    derivative: Derivative
    rows: Positions
    domain: Positions
    domain_inputs: FloatArray
    fitted: Sequence[FloatArray]

    def residuals(self, position: int) -> FloatArray:
        """Return S - T f for one of the bridges, as (row, fold)."""
        fitted = self.family.shared.multiplier[:, None] * self.fitted[position][self.rows]
        return self.family.targets[:, :, position] - fitted


class ChainRule:
    """Walks the bridge table backwards, by the chain rule.

    ``slopes[total][bridge]`` is the derivative of a row's term of a total in its own
    value of the bridge. ``by_weight`` is the result, as (row, total). ``by_target``
    keeps the derivative in each row's target for the bridges that report a leverage.
    """

    def __init__(
        self,
        sample: Sample,
        folds: IntArray,
        slopes: Sequence[Mapping[str, FloatArray]],
        families: Sequence[SolvedFamily],
    ) -> None:
        self._sample = sample
        self._names = {bridge.name for solved in families for bridge in solved.bridges}
        # A row's term reads only the bridges that were fitted without its fold.
        scored = (folds[:, None] == np.arange(folds.max() + 1)) * sample.weights[:, None]
        # The total's derivative in the bridge's values, as (row, fold).
        self._by_value = {
            (name, total): scored * slope[:, None]
            for total, by_bridge in enumerate(slopes)
            for name, slope in by_bridge.items()
            if name in self._names
        }
        self.by_weight = np.zeros((len(sample), len(slopes)), order="F")
        self.by_target: dict[tuple[str, int], FloatArray] = {}
        for solved in reversed(families):
            self._add(solved)

    def _add(self, solved: SolvedFamily) -> None:
        family = solved.family
        pairs = [
            (position, total)
            for position, bridge in enumerate(solved.bridges)
            for total in range(self.by_weight.shape[1])
            if (bridge.name, total) in self._by_value
        ]
        if not pairs:
            return
        # by_value, by_targets and remainder are (row, fold, pair).
        by_value = np.empty((len(solved.domain_inputs), family.n_folds, len(pairs)), order="F")
        for pair, (position, total) in enumerate(pairs):
            name = solved.bridges[position].name
            by_value[:, :, pair] = self._by_value.pop((name, total))[solved.domain]
        if family.factor is not None:
            by_value *= family.factor[:, :, None]
        by_targets, remainder = solved.derivative(
            solved.domain_inputs, [position for position, _ in pairs], by_value
        )

        trained = family.omitted[:, None] != np.arange(family.n_folds)  # (row, fold)
        for pair, (position, total) in enumerate(pairs):
            bridge = solved.bridges[position]
            by_target = by_targets[:, :, pair] * trained
            by_weight = by_target * solved.residuals(position)
            if remainder is not None:
                scale = 1.0 if family.factor is None else family.factor
                by_weight += remainder[:, :, pair] * trained * scale
            self.by_weight[:, total][solved.rows] += by_weight.sum(axis=1)
            if solved.solutions.leverage is not None:
                self.by_target[bridge.name, total] = by_target[:, 0]
            if bridge.target_factor not in self._names:
                continue
            weights = family.shared.weights[:, None]
            if family.factor is None:
                in_target = row_sets(self._sample)[bridge.target_rows][solved.rows, None]
                through = by_target * weights * in_target
            else:
                # The factor scales a row's value of the bridge, and its weight in the equation.
                quotient = solved.fitted[position][solved.rows] / family.factor
                through = (by_value[:, :, pair] * quotient + by_weight * weights) / family.factor
            self._pass_on((str(bridge.target_factor), total), solved.rows, through)

    def _pass_on(self, key: tuple[str, int], rows: Positions, through: FloatArray) -> None:
        """Let a bridge inside another's equation move the total through that equation."""
        if key not in self._by_value:
            self._by_value[key] = np.zeros((len(self._sample), through.shape[1]))
        self._by_value[key][rows] += through

"""The derivative of totals in each row's weight, through the fitted bridges.

For parametric bridges, adding it to the influence values gives the sandwich of the stacked
estimating equations (Stefanski and Boos, 2002).

A bridge f solves sum w g (S - T f) = 0, and a total is c'f over the bridge's domain. Let w_i a_i be
the total's derivative in the target S_i, which the backend supplies. Then

    d total / d w_i = a_i (S_i - T_i f_i) + remainder_i,

where the remainder is zero unless a penalty leaves some moments unmet. If the target is another
bridge, S = I h for an indicator I, then that bridge's own c gains w_i a_i I_i. So each bridge is
handled before those that stand in its target.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from ..core.training import TrainingSet, as_positions
from .fit_bridges import BridgeFit, SolvedFamily


@dataclass(frozen=True, eq=False)
class ThroughBridges:
    """The derivatives ``by_weight``, as (row, total), through these ``bridges``.

    If the sample is not split, ``by_target`` has a_i on an equation's rows, by bridge and total.
    """

    bridges: frozenset[str]
    by_weight: FloatArray
    by_target: dict[tuple[str, int], FloatArray]


def through_bridges(
    fits: Sequence[BridgeFit], slopes: Sequence[Mapping[str, FloatArray]], robust: bool = False
) -> ThroughBridges:
    """Walk each fold's bridges backwards, by the chain rule.

    ``slopes[total][bridge]`` is the derivative of a row's term of a total in its own value of the
    bridge. If the totals are ``robust`` scores, a backend may ask that its bridges be passed over.
    """

    def followed(fit: BridgeFit) -> list[SolvedFamily]:
        known = (each for each in fit.families if each.solutions.derivative is not None)
        return [each for each in known if each.solutions.corrects_scores or not robust]

    sample = fits[0].training.sample
    names = frozenset(bridge.name for solved in followed(fits[0]) for bridge in solved.bridges)
    found = ThroughBridges(names, np.zeros((len(sample), len(slopes)), order="F"), {})
    for fit in fits:
        # A row's term reads only the bridges that were fitted without its fold.
        scored = sample.weights * fit.training.scored
        by_value = {
            (name, total): scored * slope
            for total, by_bridge in enumerate(slopes)
            for name, slope in by_bridge.items()
        }
        for solved in reversed(followed(fit)):
            _add_family(solved, fit.training, by_value, found)
    return found


def _add_family(
    solved: SolvedFamily,
    training: TrainingSet,
    by_value: dict[tuple[str, int], FloatArray],
    found: ThroughBridges,
) -> None:
    """Add what moves through one family. ``by_value`` has c, by bridge and total."""
    family, solutions, bridges = solved.family, solved.solutions, solved.bridges
    totals = range(found.by_weight.shape[1])
    pairs = [(j, t) for j, each in enumerate(bridges) for t in totals if (each.name, t) in by_value]
    if not pairs:
        return
    rows = as_positions(training.masks[bridges[0].rows] & training.trained)
    domain = as_positions(training.masks[bridges[0].domain])
    c = np.array([by_value.pop((bridges[j].name, total))[domain] for j, total in pairs]).T
    assert solutions.derivative is not None
    derivative = solutions.derivative([j for j, _ in pairs], c)
    residuals = family.residuals(solutions.values)

    for pair, (j, total) in enumerate(pairs):
        bridge, a = bridges[j], derivative.by_target[:, pair]
        found.by_weight[rows, total] += a * residuals[:, j] + derivative.remainder[:, pair]
        if training.is_whole:
            found.by_target[bridge.name, total] = a
        if bridge.target_factor in found.bridges:
            key = str(bridge.target_factor), total
            earlier = by_value.setdefault(key, np.zeros(len(training.sample)))
            if derivative.by_q0 is None:
                in_target = training.masks[bridge.target_rows][rows]
                earlier[rows] += family.equation.weights * a * in_target
            else:
                earlier[domain] += derivative.by_q0[:, pair]

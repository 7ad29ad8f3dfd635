"""What fitting the bridges adds to each row's influence.

The addition is the derivative of a score total in the row's weight, through the
fitted bridges. For parametric bridges, it gives the sandwich of the stacked
estimating equations. It vanishes in the limit when every bridge is right.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.family import Derivative, Family
from ..core.arrays import FloatArray, IntArray, Positions
from ..core.bridges import Bridge, row_sets
from ..core.sample import Sample
from ..core.scores import ALIVE, BASE, CROSS, SAME, arm_weights, score_derivatives

_LARGEST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class SolvedFamily:
    """A solved family. ``fitted`` has each bridge's values by row and fold."""

    bridges: Sequence[Bridge]
    family: Family
    rows: Positions
    domain: Positions
    domain_inputs: FloatArray
    fitted: Sequence[FloatArray]
    derivative: Derivative
    leverage: FloatArray | None


def fitting_corrections(
    sample: Sample,
    folds: IntArray,
    held_out: Mapping[str, FloatArray],
    families: Sequence[SolvedFamily],
) -> FloatArray | None:
    """Return the addition to each score, walking the bridge table backwards."""
    if not families:
        return None
    n_folds = int(folds.max()) + 1
    differentiable = {bridge.name for solved in families for bridge in solved.bridges}
    # A row's score reads only the bridges that were fitted without its fold.
    scored = (folds[:, None] == np.arange(n_folds)) * sample.weights[:, None]  # (row, fold)
    by_value = {
        (name, score): scored * derivative[:, None]
        for score in (CROSS, SAME, ALIVE)
        for name, derivative in score_derivatives(sample, held_out, score).items()
        if name in differentiable
    }
    corrections = np.zeros((len(sample), BASE + 1), order="F")  # (row, score)
    for solved in reversed(families):
        _add_family(corrections, by_value, solved, sample, held_out)
    if n_folds > 1 and "h1" in differentiable:
        corrections[:, CROSS] -= _held_out_excess(sample, held_out, n_folds)
    return corrections


def _add_family(
    corrections: FloatArray,
    by_value: dict[tuple[str, int], FloatArray],
    solved: SolvedFamily,
    sample: Sample,
    held_out: Mapping[str, FloatArray],
) -> None:
    """Add one family's part to ``corrections``, and pass the rest to earlier bridges.

    ``by_value[bridge, score]`` is the score total's derivative in the bridge's value,
    by row and fold. This family's entries are used up. A bridge inside one of its
    targets moves the total through that target too, so that bridge's entry grows.
    """
    family = solved.family
    rows = solved.rows
    masks = row_sets(sample)
    totals = [
        (position, score)
        for position, bridge in enumerate(solved.bridges)
        for score in (CROSS, SAME, ALIVE)
        if (bridge.name, score) in by_value
    ]
    # stacked, by_targets and remainder are (row, fold, total).
    stacked = np.empty((len(solved.domain_inputs), family.n_folds, len(totals)), order="F")
    for total, (position, score) in enumerate(totals):
        stacked[:, :, total] = by_value.pop((solved.bridges[position].name, score))[solved.domain]
    by_targets, remainder = solved.derivative(
        solved.domain_inputs, [position for position, _ in totals], stacked
    )

    trained = (family.omitted[:, None] != np.arange(family.n_folds)).astype(float)  # (row, fold)
    for total, (position, score) in enumerate(totals):
        bridge = solved.bridges[position]
        by_target = by_targets[:, :, total] * trained
        fitted = family.shared.multiplier[:, None] * solved.fitted[position][rows]
        residuals = family.targets[:, :, position] - fitted
        by_weight = by_target * residuals
        if solved.leverage is not None:
            # The score holds the residual times its arm's weight. As in HC2, both that
            # and the correction grow by what fitting took out of the residual.
            w0, w1 = arm_weights(sample, held_out)
            in_score = (w0 + w1)[rows, None]
            growth = (1 - np.clip(solved.leverage, 0, _LARGEST_LEVERAGE)) ** -0.5 - 1
            by_weight += (in_score + by_target) * residuals * growth[:, None]
        if remainder is not None:
            by_weight += remainder[:, :, total] * trained
        corrections[:, score][rows] += by_weight.sum(axis=1)
        if (nested := (bridge.target_factor or "", score)) in by_value:
            target_weights = sample.weights * masks[bridge.target_rows]
            by_value[nested][rows] += by_target * target_weights[rows, None]


def _held_out_excess(
    sample: Sample, held_out: Mapping[str, FloatArray], n_folds: int
) -> FloatArray:
    """Return the part of each h1 residual's term that the variance would count twice.

    A held-out residual contains the error of the fitted trend, which the corrections
    count again. The excess variance is the mean leverage times that of a residual,
    once in each arm; it is taken out of the other arm's terms.
    """
    n_other, n_reference = sample.survivor_counts()
    leverage = (1 + len(sample.column_names(("W", "X0", "XT")))) / (n_other * (1 - 1 / n_folds))
    kept = (1 + leverage * (1 + min(n_other / n_reference, 1.0))) ** -0.5
    _, w1 = arm_weights(sample, held_out)
    excess: FloatArray = (1 - kept) * w1 * (sample.outcome - held_out["h1"])
    return excess

"""What fitting the bridges adds to each row's influence.

The addition is the derivative of a score total in the row's weight, through the
fitted bridges. For parametric bridges, it gives the sandwich of the stacked
estimating equations. It vanishes in the limit when every bridge is right.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.protocol import Family, Sensitivity
from ..core.arrays import FloatArray, IntArray, Positions
from ..core.bridges import Bridge, row_sets
from ..core.sample import Sample
from ..core.scores import ALIVE, BASE, CROSS, SAME, arm_weights, score_derivatives


@dataclass(frozen=True, eq=False)
class SolvedFamily:
    """A solved family. ``fitted`` has each bridge's values by row and fold."""

    bridges: Sequence[Bridge]
    family: Family
    rows: Positions
    domain: Positions
    domain_inputs: FloatArray
    fitted: Sequence[FloatArray]
    sensitivity: Sensitivity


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
    masks = row_sets(sample)
    sensitive = {bridge.name for solved in families for bridge in solved.bridges}
    scored = (folds[:, None] == np.arange(n_folds)) * sample.weights[:, None]
    # pulls[name, score][i, k]: the score total's slope in fold k's bridge at row i.
    pulls = {
        (name, score): scored * slope[:, None]
        for score in (CROSS, SAME, ALIVE)
        for name, slope in score_derivatives(sample, held_out, score).items()
        if name in sensitive
    }
    corrections = np.zeros((len(sample), BASE + 1), order="F")
    for solved in reversed(families):
        family = solved.family
        rows = solved.rows
        pairs = [
            (j, s)
            for j, b in enumerate(solved.bridges)
            for s in (CROSS, SAME, ALIVE)
            if (b.name, s) in pulls
        ]
        stacked = np.empty((len(solved.domain_inputs), n_folds, len(pairs)), order="F")
        for c, (j, score) in enumerate(pairs):
            stacked[:, :, c] = pulls.pop((solved.bridges[j].name, score))[solved.domain]
        by_target, remainder = solved.sensitivity(
            solved.domain_inputs, [j for j, _ in pairs], stacked
        )
        trained = (family.omitted[:, None] != np.arange(n_folds)).astype(float)
        for c, (j, score) in enumerate(pairs):
            bridge = solved.bridges[j]
            slope = by_target[:, :, c] * trained
            fitted = family.shared.multiplier[:, None] * solved.fitted[j][rows]
            by_weight = slope * (family.targets[:, :, j] - fitted)
            if remainder is not None:
                by_weight += remainder[:, :, c] * trained
            corrections[:, score][rows] += by_weight.sum(axis=1)
            if (nested := (bridge.target_factor or "", score)) in pulls:
                reach = sample.weights * masks[bridge.target_rows]
                pulls[nested][rows] += slope * reach[rows, None]
    if n_folds > 1 and "h1" in sensitive:
        corrections[:, CROSS] -= _held_out_excess(sample, held_out, n_folds)
    return corrections


def _held_out_excess(
    sample: Sample, held_out: Mapping[str, FloatArray], n_folds: int
) -> FloatArray:
    """Return the part of each h1 residual's term that the variance would count twice.

    A held-out residual contains the error of the fitted trend, which the corrections
    count again. The excess variance is the mean leverage times that of a residual,
    once in each arm; it is taken out of the other arm's terms.
    """
    fitted, predicted = sample.survivor_counts()
    leverage = (1 + len(sample.column_names(("W", "X0", "XT")))) / (fitted * (1 - 1 / n_folds))
    kept = (1 + leverage * (1 + min(fitted / predicted, 1.0))) ** -0.5
    excess: FloatArray = (
        (1 - kept) * arm_weights(sample, held_out)[1] * (sample.outcome - held_out["h1"])
    )
    return excess

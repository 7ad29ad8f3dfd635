"""What fitting the bridges adds to each row's influence on the robust estimate.

There are three parts: the derivative through the bridges, from ``chain_rule``; what fitting took
out of the residuals, as in the sandwich estimators HC2 and HC3 (MacKinnon and White, 1985); and,
under cross-fitting, an error that those two would count twice.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.sample import Sample
from .bell_mccaffrey import LEVERAGE_POWER
from .chain_rule import ThroughBridges, through_bridges
from .fit_bridges import BridgeFit
from .influence_function import (
    ALIVE,
    CROSS,
    SAME,
    arm_weights,
    influence_function,
    score_derivatives,
    uncentred,
)

# A residual grows without limit as its leverage nears one, so leverage counts up to this.
_LARGEST_LEVERAGE = 0.9
_SMALLEST_SLACK = 1e-4
_SCORE_OF = {"h1": CROSS, "h0_cross": CROSS, "h0_same": SAME, "h2": ALIVE}


@dataclass(frozen=True, eq=False)
class Corrections:
    """Additions to the scores' influence, as (row, score).

    ``total`` serves standard errors, and ``for_leverage`` is the part of it that restores
    what fitting took out of the residuals. ``on_deletion`` would be added to ``total`` to
    get the effect of leaving the row out. Each is None where it is zero.
    """

    total: FloatArray | None = None
    for_leverage: FloatArray | None = None
    on_deletion: FloatArray | None = None

    def uncentred(self, centre: float) -> Corrections:
        """Turn the additions for Y - centre into those for Y."""
        parts = (self.total, self.for_leverage, self.on_deletion)
        return Corrections(*(None if each is None else uncentred(each, centre) for each in parts))


def corrections_for_fitting(
    sample: Sample, bridges: Mapping[str, FloatArray], fits: Sequence[BridgeFit]
) -> Corrections:
    """Return the additions. In large samples they vanish if every bridge is right."""
    slopes = [score_derivatives(sample, bridges, score) for score in (CROSS, SAME, ALIVE)]
    # No bridge moves the fourth score.
    chain = through_bridges(fits, [*slopes, {}], robust=True)
    if not chain.bridges and sample.residual_growth == 1:
        return Corrections()
    total = chain.by_weight
    if sample.alive.all():
        # With no deaths the survival is exactly one, whatever rounding a kernel part adds.
        total[:, ALIVE] = 0.0
    if len(fits) > 1 and "h1" in chain.bridges:
        total[:, CROSS] -= _held_out_excess(sample, bridges, len(fits))
    for_leverage, on_deletion = _for_leverage(sample, bridges, fits[0], chain)
    total += for_leverage
    if sample.residual_growth != 1:
        # The means of small sites take a part out of the residuals too. All that a score has
        # beyond its bridge at baseline is a weight times a residual.
        fitted = [bridges[name] for name in ("h0_cross", "h0_same", "h2")] + [np.ones(len(sample))]
        residual_terms = influence_function(sample, bridges) + total - np.transpose(fitted)
        restored = (sample.residual_growth - 1) * residual_terms
        total, for_leverage = total + restored, for_leverage + restored
    return Corrections(
        total, *(each if each.any() else None for each in (for_leverage, on_deletion))
    )


def _for_leverage(
    sample: Sample, bridges: Mapping[str, FloatArray], fit: BridgeFit, chain: ThroughBridges
) -> tuple[FloatArray, FloatArray]:
    """Return what the outcome bridges' residuals lack: for the variance, and on deleting a row."""
    for_leverage, on_deletion = np.zeros_like(chain.by_weight), np.zeros_like(chain.by_weight)
    w0, w1 = arm_weights(sample, bridges)
    for solved in fit.families if fit.training.is_whole else ():
        first, solutions = solved.bridges[0], solved.solutions
        if first.is_weight or (leverage := solutions.leverage()) is None:
            continue
        rows = np.flatnonzero(fit.training.masks[first.rows])
        if sample.groups is None:
            growth, deletion = _row_growth(leverage, solutions.adjusts_rows)
        else:
            lost = _lost_by_clusters(sample, sample.groups, first.name, w0, w1)
            growth = _cluster_growth(sample.weights[rows], leverage, sample.groups[rows], lost)
            deletion = growth
        residuals = solved.family.residuals(solutions.values)
        for bridge, own in zip(solved.bridges, residuals.T, strict=True):
            score = _SCORE_OF[bridge.name]
            # The score holds the residual times its arm's weight, and the correction more.
            term = ((w0 + w1)[rows] + chain.by_target[bridge.name, score]) * own
            for_leverage[rows, score] += (growth - 1) * term
            on_deletion[rows, score] += (deletion - growth) * term
    return for_leverage, on_deletion


def _row_growth(leverage: FloatArray, adjusts_rows: bool) -> tuple[FloatArray, FloatArray]:
    """Return the factors on a family's residuals: for the variance, and on deleting a row."""
    slack = 1 - np.clip(leverage, 0, _LARGEST_LEVERAGE)
    growth = slack**-LEVERAGE_POWER if adjusts_rows else np.ones(len(slack))
    return growth, 1 / np.where(np.abs(1 - leverage) < _SMALLEST_SLACK, np.inf, 1 - leverage)


def _lost_by_clusters(
    sample: Sample, groups: IntArray, bridge: str, w0: FloatArray, w1: FloatArray
) -> FloatArray:
    """Return the fraction of a shift in each cluster's fitted level that its total score loses.

    The shift leaves the residuals, but comes back wherever the cluster's scores read the
    bridge. A cluster that lies wholly in the arm of h1 loses all of it. A site whose arms
    the weights balance loses none, even if it has its own coefficient and so leverage one.
    """
    by_row = (w1, w0 * sample.alive) if bridge == "h1" else (w0, 1.0)
    taken, returned = (np.bincount(groups, sample.weights * each) for each in by_row)
    kept = np.zeros(len(taken))
    np.divide(returned, np.maximum(taken, returned), out=kept, where=returned > 0)
    return 1 - kept


def _cluster_growth(
    weights: FloatArray, leverage: FloatArray, groups: IntArray, lost: FloatArray
) -> FloatArray:
    """Return the factors on a family's residuals, given its rows' clusters and their losses."""
    # Inference allows for a cluster's share of its arm, whatever the backend.
    share = np.bincount(groups, weights)[groups] / weights.sum()
    slack = 1 - np.clip(lost[groups] * leverage, 0, _LARGEST_LEVERAGE)
    return np.asarray(np.maximum((1 - lost[groups] * share) / slack, 1) ** LEVERAGE_POWER)


def _held_out_excess(sample: Sample, bridges: Mapping[str, FloatArray], n_folds: int) -> FloatArray:
    """Return the part of each h1 residual's term that the variance would count twice.

    A held-out residual contains the error of the fitted trend, which the corrections
    count again. The excess variance is the mean leverage times that of a residual,
    once in each arm; it is taken out of the other arm's terms.
    """
    n_other, n_reference = sample.survivor_counts()
    leverage = (1 + len(sample.column_names(("W", "X0", "XT")))) / (n_other * (1 - 1 / n_folds))
    kept = (1 + leverage * (1 + min(n_other / n_reference, 1.0))) ** -0.5
    _, w1 = arm_weights(sample, bridges)
    excess: FloatArray = (1 - kept) * w1 * (sample.outcome - bridges["h1"])
    return excess

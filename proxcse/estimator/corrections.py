"""What fitting the bridges adds to each row's influence on each estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.sample import Sample
from .bell_mccaffrey import LEVERAGE_POWER
from .chain_rule import ChainRule, SolvedFamily
from .influence_function import (
    ALIVE,
    BASE,
    CROSS,
    IDENTIFICATION_FORMULAS,
    SAME,
    FormulaTerms,
    arm_weights,
    formula_terms,
    robust_scores,
    score_derivatives,
)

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


def robust_corrections(
    sample: Sample,
    folds: IntArray,
    own_values: Mapping[str, FloatArray],
    families: Sequence[SolvedFamily],
) -> Corrections:
    """Return the additions for the robust estimate."""
    found = _through_bridges(sample, folds, own_values, families)
    if sample.residual_growth == 1:
        return found
    total, for_leverage = (0.0 if x is None else x for x in (found.total, found.for_leverage))
    # All that a score has beyond its bridge at baseline is a weight times a residual.
    fitted = [own_values[name] for name in ("h0_cross", "h0_same", "h2")] + [np.ones(len(sample))]
    residual_terms = robust_scores(sample, own_values) + total - np.transpose(fitted)
    restored = (sample.residual_growth - 1) * residual_terms
    return Corrections(total + restored, for_leverage + restored, found.on_deletion)


def _through_bridges(
    sample: Sample,
    folds: IntArray,
    own_values: Mapping[str, FloatArray],
    families: Sequence[SolvedFamily],
) -> Corrections:
    """Return what fitting the bridges adds. It vanishes if every bridge is right."""
    families = [solved for solved in families if solved.solutions.corrects_scores]
    if not families:
        return Corrections()
    slopes = [score_derivatives(sample, own_values, score) for score in (CROSS, SAME, ALIVE)]
    chain = ChainRule(sample, folds, [*slopes, {}], families)
    total = chain.by_weight
    if sample.alive.all():
        # With no deaths the survival is exactly one, whatever rounding a kernel part adds.
        total[:, ALIVE] = 0.0
    if folds.any() and families[0].bridges[0].name == "h1":
        total[:, CROSS] -= _held_out_excess(sample, own_values, int(folds.max()) + 1)
    if not chain.by_target:
        return Corrections(total)

    w0, w1 = arm_weights(sample, own_values)
    for_leverage = np.zeros_like(total)
    on_deletion = np.zeros_like(total)
    for solved in families:
        if solved.solutions.leverage is None:
            continue
        if sample.groups is None:
            growth, deletion = _growth(solved, solved.solutions.leverage)
        else:
            lost = _lost_by_clusters(sample, sample.groups, solved.bridges[0].name, w0, w1)
            growth = deletion = _cluster_growth(
                solved, solved.solutions.leverage, sample.groups[solved.rows], lost
            )
        for position, bridge in enumerate(solved.bridges):
            score = _SCORE_OF[bridge.name]
            # The score holds the residual times its arm's weight, and the correction more.
            weight = (w0 + w1)[solved.rows] + chain.by_target[bridge.name, score]
            term = weight * solved.residuals(position)[:, 0]
            for_leverage[solved.rows, score] += (growth - 1) * term
            on_deletion[solved.rows, score] += (deletion - growth) * term
    return Corrections(total + for_leverage, for_leverage, on_deletion)


def _growth(solved: SolvedFamily, leverage: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the factors on a family's residuals: for the variance, and on deleting a row."""
    slack = 1 - np.clip(leverage, 0, _LARGEST_LEVERAGE)
    growth = slack**-LEVERAGE_POWER if solved.solutions.adjusts_rows else np.ones(len(slack))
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
    solved: SolvedFamily, leverage: FloatArray, groups: IntArray, lost: FloatArray
) -> FloatArray:
    """Return the factors on a family's residuals, given its rows' clusters and their losses."""
    weights = solved.family.shared.weights
    # Inference allows for a cluster's share of its arm, whatever the backend.
    share = np.bincount(groups, weights)[groups] / weights.sum()
    slack = 1 - np.clip(lost[groups] * leverage, 0, _LARGEST_LEVERAGE)
    return np.asarray(np.maximum((1 - lost[groups] * share) / slack, 1) ** LEVERAGE_POWER)


def _held_out_excess(
    sample: Sample, own_values: Mapping[str, FloatArray], n_folds: int
) -> FloatArray:
    """Return the part of each h1 residual's term that the variance would count twice.

    A held-out residual contains the error of the fitted trend, which the corrections
    count again. The excess variance is the mean leverage times that of a residual,
    once in each arm; it is taken out of the other arm's terms.
    """
    n_other, n_reference = sample.survivor_counts()
    leverage = (1 + len(sample.column_names(("W", "X0", "XT")))) / (n_other * (1 - 1 / n_folds))
    kept = (1 + leverage * (1 + min(n_other / n_reference, 1.0))) ** -0.5
    _, w1 = arm_weights(sample, own_values)
    excess: FloatArray = (1 - kept) * w1 * (sample.outcome - own_values["h1"])
    return excess


def identification_contributions(
    sample: Sample,
    folds: IntArray,
    own_values: Mapping[str, FloatArray],
    families: Sequence[SolvedFamily],
    for_leverage: FloatArray | None,
) -> FloatArray:
    """Return each row's contribution to the error of each identification formula.

    It is of the other arm's mean less the reference arm's. A formula gets NaN if one
    of its bridges has no derivative, since its error is then of first order in theirs.
    """
    formulas = [formula_terms(name, sample, own_values) for name in IDENTIFICATION_FORMULAS]
    contributions = ChainRule(sample, folds, [each.slopes for each in formulas], families).by_weight
    differentiable = {bridge.name for solved in families for bridge in solved.bridges}
    for formula, column in zip(formulas, contributions.T, strict=True):
        if for_leverage is not None:
            # Every formula rests on the same residuals, though only the robust one shows them.
            column += for_leverage[:, :BASE] @ [1, -1, -formula.ratio]
        usable = differentiable.issuperset(formula.relies_on)
        column[:] = formula_contributions(sample, formula, column) if usable else np.nan
    return contributions


def formula_contributions(
    sample: Sample, formula: FormulaTerms, by_weight: FloatArray
) -> FloatArray:
    """Return the rows' contributions, given what each adds through the fitted bridges."""
    shares = sample.weights / len(sample)
    influence = by_weight + formula.terms
    influence -= shares @ influence
    influence *= shares / formula.survival if formula.survival > 0 else np.nan
    return influence

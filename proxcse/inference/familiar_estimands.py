"""The familiar comparisons of the arms, which answer other questions than cse does."""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.linearised import Linearised
from ..core.memo import remembered
from ..core.records import Analysis, Fit
from ..core.removed import kept
from ..estimator.variance import Sampling
from .arms import CohortByArm
from .lee_bounds import trimming_bounds
from .pooling import pool_imputations
from .wald import Estimate
from .weak_proxies import has_weak_proxies

# The first four describe the data as they are. The last two use a trial's balance if the fit does.
_DESCRIPTIVE = ("survival_difference", "survivors_only", "sace_lower", "sace_upper")
_OF_THE_FIT = ("survival_effect", "win_probability")
OTHER_ESTIMANDS = (*_DESCRIPTIVE, *_OF_THE_FIT)


def _descriptive(analysis: Analysis, fit: Fit) -> Estimate:
    arms = CohortByArm.of(fit, analysis.study.a_d, adjusted=False)
    y = arms.spread(fit.units.outcome)
    treated, control = arms.survival()
    means = [arms.mean(y, arms.measured & arm) for arm in (arms.treated, ~arms.treated)]
    unknown = Linearised.unknown("bound", len(y))
    bounds = trimming_bounds(arms, y) if analysis.study.randomized else unknown.stack(unknown)
    return arms.estimate((treated - control).stack(means[0] - means[1], bounds))


def _of_the_fit(analysis: Analysis, fit: Fit) -> Estimate:
    arms = CohortByArm.of(fit, analysis.study.a_d, adjusted=True)
    y = arms.spread(fit.units.outcome)
    treated, control = arms.survival()
    of_survival = CohortByArm.weighted(
        fit.cohort, fit.cohort.trial or fit.trial, analysis.study.a_d
    )
    on_survival = operator.sub(*of_survival.survival())
    if not analysis.study.randomized:
        on_survival = fit.cohort.survival_effect or Linearised.unknown("survival", len(y))
    # The event ranks worst (Lachin, 1999), and a tie counts as a half. With S for survival:
    # P(win) = 1/2 + (S_1 - S_0) / 2 + S_1 S_0 (P(Y_1 beats Y_0 | both survive) - 1/2).
    among_survivors = _wins_among_survivors(
        arms, -y if analysis.study.higher_is_better is False else y
    )
    wins = (treated - control) * 0.5 + treated * control * (among_survivors - 0.5)
    parts = [of_survival.estimate(on_survival), arms.estimate(wins + 0.5)]
    errors = np.hstack([each.contributions for each in parts])
    return replace(
        parts[0],
        values=np.hstack([each.values for each in parts]),
        covariance=Sampling(fit.cohort, fit.trial).covariance_of_errors(errors),
        contributions=errors,
        between=np.zeros((2, 2)),
    )


def _wins_among_survivors(arms: CohortByArm, y: FloatArray) -> Linearised:
    """Return the probability of Mann and Whitney (1947). A row contributes by its rank."""
    if np.isnan(y).any():
        return Linearised.unknown("wins", len(y))
    ranks = np.unique(y, return_inverse=True)[1]

    def share_below(rows: BoolArray) -> FloatArray:
        masses = np.bincount(ranks, arms.cohort.weights * rows)
        return np.asarray((np.cumsum(masses) - masses / 2)[ranks] / masses.sum())

    treated, control = arms.measured & arms.treated, arms.measured & ~arms.treated
    wins, losses = (
        arms.mean(share_below(control), treated),
        arms.mean(share_below(treated), control),
    )
    return Linearised(wins.labels, wins.values, wins.contributions - losses.contributions)


@kept("other estimands")
def _pooled(analysis: Analysis) -> list[tuple[tuple[str, ...], Estimate]]:
    return [
        (names, pool_imputations([of_one(analysis, fit) for fit in analysis.fits]))
        for names, of_one in ((_DESCRIPTIVE, _descriptive), (_OF_THE_FIT, _of_the_fit))
    ]


@remembered
def other_estimands(analysis: Analysis) -> list[tuple[tuple[str, ...], Estimate]]:
    """Return ``OTHER_ESTIMANDS``, treated against control, in two parts with their names."""
    descriptive, (names, of_the_fit) = _pooled(analysis)
    # Outside a trial, the effect on survival is adjusted by the same proxies as cse.
    if has_weak_proxies(analysis) and not analysis.study.randomized:
        of_the_fit = replace(of_the_fit, weak=frozenset([names.index("survival_effect")]))
    return [descriptive, (names, of_the_fit)]

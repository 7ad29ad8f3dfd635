"""What to say about the events and outcomes that were imputed."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ...core.caveats import Caveat, all_named
from ...core.records import Analysis, SmallTable, missing_companion
from ...inference.estimates import companion_effects, parameters
from ...inference.widening import WEAK_F
from ..averages import averaged, strength_table
from .leaver_notes import assumed_in_words, counts_in_words, has_own_rule
from .phrases import p_in_words

# Losses that follow one proxy pass that proxy's test, so this is their rate of false alarms.
_LOSS_LEVEL = 0.01
_LEAST_BIAS_IN_SES = 0.5


def imputed_counts(analysis: Analysis) -> dict[str, float]:
    """Return how many ``left``, the imputed ``events`` and ``outcomes``, and all ``survivors``."""
    by_arm = averaged(analysis.tables("imputed")).values()
    return {
        key: sum(row[key] for row in by_arm) for key in ("left", "events", "survivors", "outcomes")
    }


def imputed_notes(analysis: Analysis) -> list[Caveat]:
    """Count what was imputed, and say what that assumes."""
    counts, landmark = imputed_counts(analysis), analysis.study.landmark
    if landmark is None or landmark.leavers is None or not (counts["left"] or counts["outcomes"]):
        return []
    events = (
        f"Of {counts['left']:,.0f} patients who had left follow-up, the imputations gave"
        f" {counts['events']:,.1f} the event, on average. "
    )
    who = ", counting those who had left and were imputed to survive" if counts["left"] else ""
    outcomes = (
        f"The outcome was imputed for {counts['outcomes']:,.0f} of {counts['survivors']:,.0f}"
        f" survivors{who}. This assumes"
    )
    if has_own_rule([analysis]):
        outcomes = (
            f"The formula's own rule gives the outcome of survivors who lack it{who}. The imputed"
            " events assume"
        )
    return [
        Caveat.fact(
            "imputed courses",
            f"{events * bool(counts['left'])}{outcomes} that"
            f" {assumed_in_words([analysis])}.{counts_in_words(analysis)}",
        )
    ]


def mostly_imputed(analysis: Analysis) -> list[Caveat]:
    """Warn if an arm's survivors have more outcomes imputed than observed."""
    study, table = analysis.study, averaged(analysis.tables("imputed"))
    shares = {label: row["outcomes"] / row["survivors"] for label, row in table.items()}
    label = max(shares, key=shares.__getitem__, default=None)
    if label is None or shares[label] <= 0.5:
        return []
    return [
        Caveat.fact(
            "mostly imputed",
            f"Mostly imputed: under {study.arm_name(study.labels.index(label))},"
            f" {shares[label]:.0%} of the survivors' outcomes are imputed, so an error in the"
            " imputation's model or assumptions can bias the effect.",
            "Widen the window or choose an earlier time, and report sensitivity('missing').",
        )
    ]


def _both_proxies_pvalue(tables: list[SmallTable]) -> float:
    """Test that W and Z both predict the losses, in the same direction."""
    tests = np.array([list(table["tests"].values()) for table in tables])
    # By Rubin's rules, since imputed proxies are no evidence.
    between = (1 + 1 / len(tests)) * tests.var(axis=0, ddof=1) if len(tests) > 1 else 0.0
    pooled = tests.mean(axis=0) / np.sqrt(1 + between)
    return float(ndtr(-max(pooled.min(), -pooled.max())))


def lost_by_hidden_cause(analysis: Analysis) -> list[Caveat]:
    """Warn if the hidden cause seems to decide whose outcome is missing, and that would matter."""
    tables = [table for table in analysis.tables("losses") if table]
    if not (tables and analysis.method.proximal):
        return []
    pvalue = _both_proxies_pvalue(tables)
    # The shifts divide by the proxies' correlation.
    if pvalue >= _LOSS_LEVEL or strength_table(analysis)["h1"]["first_stage_f"] < WEAK_F:
        return []
    study, estimate = analysis.study, parameters(analysis)
    labels, effects = companion_effects(analysis)
    slopes = dict(zip(labels, effects.values[1:], strict=True))
    by_arm = averaged(tables)["shifts"]
    shifts = {arm: by_arm[str(arm)] for arm in (1, 0) if missing_companion(arm) in slopes}
    change = sum(shift * slopes[missing_companion(arm)] for arm, shift in shifts.items())
    if not abs(change) > _LEAST_BIAS_IN_SES * estimate.se[0] > 0:
        return []
    w, z = (all_named(study.terms[role]) for role in ("W", "Z"))
    missing = " and ".join(
        f"{abs(shift):.2g} {'higher' if shift > 0 else 'lower'} under {study.arm_name(arm)}"
        for arm, shift in shifts.items()
        if shift
    )
    return [
        Caveat.fact(
            "lost by the hidden cause",
            f"The hidden cause may decide whose outcome is missing: both proxies ({w}; {z}) predict"
            " it, each given the other and the covariates, and differently in the two arms"
            f" ({p_in_words(pvalue)}). If so, the missing values of {study.outcome_name} differ"
            f" from their imputations, being about {missing}, and the effect is about"
            f" {estimate.values[0] + change:.3g} instead of {estimate.values[0]:.3g}, a change of"
            f" {abs(change) / estimate.se[0]:.1f} standard errors. If the recorded proxies"
            " themselves decide, the estimate stands. The data cannot say which.",
            "Report beside it the fit with missing='drop', which allows for losses by the hidden"
            " cause, and sensitivity('missing').",
        )
    ]

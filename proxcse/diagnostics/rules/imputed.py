"""What to say about the events and outcomes that were imputed from the visits."""

from __future__ import annotations

from ...core.caveats import Caveat
from ...core.records import Analysis
from ..averages import averaged
from .leavers import assumed_in_words, counts_in_words, has_own_rule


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

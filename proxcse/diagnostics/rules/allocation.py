"""What to say about a trial whose arms differ at baseline by more than chance."""

from __future__ import annotations

from scipy import special

from ...core.caveats import Caveat, named
from ...core.records import Analysis
from ...core.tuning import TUNING
from ..averages import averaged
from .words import p_in_words

_LEVEL = 0.01
# The usual bound on a standardised difference that can be ignored.
_LARGEST_DIFFERENCE = 0.1


def unbalanced_arms(analysis: Analysis) -> list[Caveat]:
    """Warn once: of the variable that predicts the arm if there is one, and else of the whole."""
    return _unequal_allocation(analysis) or _baseline_imbalance(analysis)


def _baseline_imbalance(analysis: Analysis) -> list[Caveat]:
    """Warn when the adjustment was held back, since it could have added a bias."""
    table = averaged(analysis.tables("adjustment"))
    block = max(table, key=lambda name: table[name]["deviate"], default=None)
    if block is None or table[block]["deviate"] <= TUNING.imbalance_fades_between[0]:
        return []
    evidence = p_in_words(2 * float(special.ndtr(-table[block]["deviate"])))
    return [
        Caveat.fact(
            "baseline imbalance",
            f"Unbalanced arms: their {block} differ at baseline by more than chance would explain"
            f" ({evidence}), as when patients are removed after randomization. So the adjustment"
            f" for balance was {'reduced' if analysis.is_adjusted else 'left out'}, and comparisons"
            " of the arms may be biased.",
            "Give the model a row for everyone who was randomized, and any strata= or groups=.",
        )
    ]


def _unequal_allocation(analysis: Analysis) -> list[Caveat]:
    """Warn of the variable that best predicts the arm, if beyond chance and by enough to matter."""
    study = analysis.study
    found = {
        name: row
        for name, row in (study.allocation or {}).items()
        if row["pvalue"] < _LEVEL and row["difference"] > _LARGEST_DIFFERENCE
    }
    if not found:
        return []
    name, row = max(found.items(), key=lambda item: item[1]["difference"])
    others = f", as do {len(found) - 1} other variable(s)" if len(found) > 1 else ""
    clusters = "" if study.groups else ", or pass groups= if whole clusters were randomized"
    low, high = row["low_level"], row["high_level"]
    shares = (
        f"The share with {study.arm_name(1)} is {row['low_share']:.0%} where {low}, and"
        f" {row['high_share']:.0%} where {high}."
    )
    return [
        Caveat(
            "allocation",
            f"Unequal allocation: {named(name)} predicts the arm ({p_in_words(row['pvalue'])},"
            f" allowing for the search){others}. {shares} design='randomized' assumes that every"
            " unit had the same chance of treatment, so the estimates may be biased. If the"
            " allocation differed between strata, pass their column as strata=."
            f" Otherwise use design='observational'{clusters}.",
            f"Unequal allocation: the analysis assumes one chance of treatment for everyone, but"
            f" {named(name)} predicts the arm. {shares} The estimates may be biased.",
        )
    ]

"""What to say about a trial whose units did not all have the same chance of treatment."""

from __future__ import annotations

from ...core.records import Analysis
from .words import p_in_words

_LEVEL = 0.01
# The usual bound on a standardised difference that can be ignored.
_LARGEST_DIFFERENCE = 0.1


def unequal_allocation(analysis: Analysis) -> list[str]:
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
    return [
        f"Unequal allocation: {name} predicts the arm ({p_in_words(row['pvalue'])}, allowing for"
        f" the search){others}. The share with {study.arm_name(1)} is {row['low_share']:.0%} where"
        f" {row['low_level']}, and {row['high_share']:.0%} where {row['high_level']}."
        " design='randomized' assumes that every unit had the same chance of treatment, so the"
        f" estimates may be biased. Use design='observational'{clusters}."
    ]

"""What to say about a trial whose units did not all have the same chance of treatment."""

from __future__ import annotations

from ...core.caveats import Caveat, named
from ...core.records import Analysis
from .words import p_in_words, region_of

_LEVEL = 0.01
# The usual bound on a standardised difference that can be ignored.
_LARGEST_DIFFERENCE = 0.1


def unequal_allocation(analysis: Analysis) -> list[Caveat]:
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
    low, high = (_where(name, row[f"{end}_level"]) for end in ("low", "high"))
    shares = (
        f"The share with {study.arm_name(1)} is {row['low_share']:.0%} where {low}, and"
        f" {row['high_share']:.0%} where {high}."
    )
    return [
        Caveat(
            "allocation",
            f"Unequal allocation: {named(name)} predicts the arm ({p_in_words(row['pvalue'])},"
            f" allowing for the search){others}. {shares} design='randomized' assumes that every"
            " unit had the same chance of treatment, so the estimates may be biased. Use"
            f" design='observational'{clusters}.",
            f"Unequal allocation: the analysis assumes one chance of treatment for everyone, but"
            f" {named(name)} predicts the arm. {shares} The estimates may be biased.",
        )
    ]


def _where(name: str, condition: str) -> str:
    return region_of(name, condition.removeprefix(f"{name} "))

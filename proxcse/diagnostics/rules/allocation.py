"""What to say about a trial whose arms differ at baseline by more than chance."""

from __future__ import annotations

from scipy import special

from ...core.caveats import Caveat, named
from ...core.records import Analysis
from ...core.removed import kept
from ...core.tuning import TUNING
from ...data.allocation import shares_in_words
from ..averages import averaged
from .words import p_in_words

# What releases up to 0.5.1 warned of: a p-value and a standardised difference.
_LEVEL, _LARGEST_DIFFERENCE = 0.01, 0.1


@kept("notes on allocation")
def unbalanced_arms(analysis: Analysis) -> list[Caveat]:
    """Warn once of a difference between the arms that the weights did not mend."""
    return _unweighted_allocation(analysis) or _unbalanced_proxies(analysis)


def _unbalanced_proxies(analysis: Analysis) -> list[Caveat]:
    """Warn when the proxies were not balanced in full, since that could have added a bias."""
    row = averaged(analysis.tables("adjustment")).get("proxies")
    if row is None or row["deviate"] <= TUNING.imbalance_fades_between[0]:
        return []
    evidence = p_in_words(2 * float(special.ndtr(-row["deviate"])))
    return [
        Caveat.fact(
            "baseline imbalance",
            "Unbalanced arms: their proxies differ at baseline by more than chance and the"
            f" covariates would explain ({evidence}). Patients may have been removed after"
            " randomization, or allocated by something that the model lacks. So the adjustment for"
            f" the proxies' balance was {'reduced' if row['removed'] else 'left out'}, and"
            " comparisons of the arms may be biased.",
            "Give the model a row for everyone who was randomized, and any strata= or groups=. If"
            " the arms were not assigned by chance, pass design='observational'.",
        )
    ]


def _unweighted_allocation(analysis: Analysis) -> list[Caveat]:
    """Warn of saved results from a release that saw an unequal allocation, and did not weight."""
    found = {
        name: row
        for name, row in (analysis.study.allocation or {}).items()
        if "weighted" not in row
        and row["pvalue"] < _LEVEL
        and row["difference"] > _LARGEST_DIFFERENCE
    }
    if not found:
        return []
    name, row = max(found.items(), key=lambda item: item[1]["difference"])
    return [
        Caveat.fact(
            "allocation",
            f"Unequal allocation: {named(name)} predicts the arm. {shares_in_words(row)} The"
            " release that made these results did not allow for that, so the estimates may be"
            " biased.",
            "Fit the model again.",
        )
    ]

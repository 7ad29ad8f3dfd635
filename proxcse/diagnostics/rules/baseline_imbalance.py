"""What to say about a trial whose arms differ at baseline by more than chance."""

from __future__ import annotations

from scipy import special

from ...core.caveats import Caveat
from ...core.imbalance import IMBALANCE_FADES_BETWEEN
from ...core.records import Analysis
from ..averages import averaged
from .phrases import p_in_words


def unbalanced_arms(analysis: Analysis) -> list[Caveat]:
    """Warn when the proxies were not balanced in full, since that could have added a bias."""
    row = averaged(analysis.tables("adjustment")).get("proxies")
    if row is None or row["deviate"] <= IMBALANCE_FADES_BETWEEN[0]:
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

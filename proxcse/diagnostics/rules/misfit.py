"""What to say about terms that the bridges miss."""

from __future__ import annotations

from ...core.caveats import Caveat, counted
from ...core.records import Analysis
from ...estimator.ratios import effect_sign
from ...inference.estimates import parameters
from ..averages import confounder_table, specification_table
from .disagreement import z_disagree
from .phrases import p_in_words

# A bias of this many standard errors takes a 95% interval down to 92%.
_HARMFUL_BIAS = 0.5
# A bridge is said to miss a term at this level, so that a sound fit seldom gets the note.
_MISFIT_LEVEL = 0.01


def confounding_terms(analysis: Analysis) -> list[Caveat]:
    """Warn of the total bias from terms that the outcome bridges and the weights both miss."""
    se = parameters(analysis).se[0]
    found = confounder_table(analysis, least_bias=_HARMFUL_BIAS * se)
    if z_disagree(analysis):
        # An invalid Z leaves residuals that follow every curve in the proxies.
        found = {name: row for name, row in found.items() if not row.get("of_proxy")}
    if not found:
        return []
    name, row = max(found.items(), key=lambda item: abs(item[1]["bias"]))
    bias = effect_sign(analysis.study.a_d) * row["bias"]
    bridges = "h1" if name == "h1" else "the h0 bridges"
    others = int(row["n_terms"]) - 1
    terms = row["term"] + f" and {counted(others, 'other')}" * bool(others)
    default = "" if analysis.fits[0].chosen_terms is not None else ", or use the default backend"
    return [
        Caveat(
            "confounding term",
            f"Misspecified: both {bridges} and the weights {row['weight']} miss the term {terms}"
            f" ({p_in_words(row['pvalue'])}, allowing for the search). That biases cse by about"
            f" {bias:+.2g}, or {abs(bias) / se:.1f} standard errors. {row['remedy']}{default}.",
            f"Misspecified: the adjustment misses a term, {row['term']}. That biases the"
            f" effect by about {bias:+.2g}, or {abs(bias) / se:.1f} standard errors.",
        )
    ]


def misfit_notes(analysis: Analysis) -> list[Caveat]:
    """Note the bridges that miss a term, where no warning gives the cause."""
    missed = {
        name: row["term"]
        for name, row in specification_table(analysis).items()
        if row["pvalue"] < _MISFIT_LEVEL
    }
    if not missed or confounding_terms(analysis) or z_disagree(analysis):
        return []
    listed = "; ".join(f"{name} misses {term}" for name, term in missed.items())
    return [
        Caveat(
            "misfit",
            f"Misfit: {listed}. That can bias a single formula. It biases cse too if an outcome"
            " bridge and its weight are both wrong, which these tests cannot rule out.",
            "The estimate combines outcome models with weights, and at least one of them misses a"
            f" term ({', '.join(dict.fromkeys(missed.values()))}). That biases the effect if both"
            " are wrong, which cannot be ruled out.",
        )
    ]

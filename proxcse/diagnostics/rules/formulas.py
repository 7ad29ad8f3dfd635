"""How to read the identification formulas: which cannot disagree, and which are unreliable."""

from __future__ import annotations

import numpy as np

from ...core.caveats import Caveat
from ...core.records import Analysis
from ...core.removed import kept
from ...estimator.identification import IDENTIFICATION_FORMULAS, identification_bridges
from ...inference.estimates import identification_estimates, parameters
from ...inference.paired_gaps import compared_routes, has_logistic_weights
from ..averages import bridge_table, term_shares
from .poor_overlap import SURVIVAL_ROUNDING

_ALL_EQUAL = Caveat(
    "equal formulas",
    "With these linear bridges, the formulas equal cse by construction.",
    "The formulas equal the estimate by construction, so their agreement checks nothing.",
)
_HYBRID_IS_OUTCOME = Caveat.fact(
    "hybrid is outcome", "In a randomized trial, the outcome and hybrid formulas are the same."
)
_SAME_TERMS = Caveat.fact(
    "shared trend", "The formulas use the same terms, so they can agree even if all are wrong."
)


def formula_notes(analysis: Analysis) -> list[Caveat]:
    """Return all that goes with the identification formulas."""
    return coincidences(analysis) + formula_doubts(analysis)


def coincidences(analysis: Analysis) -> list[Caveat]:
    """Say which formulas are the same by construction, and whether the others could differ."""
    method = analysis.method
    effects, _ = identification_estimates(analysis)
    all_linear = all("surplus_instruments" in row for row in bridge_table(analysis).values())
    are_equal = np.allclose(effects, parameters(analysis).values[0], rtol=1e-6, atol=0)
    if all_linear and method.n_folds == 1 and are_equal:
        return [_ALL_EQUAL]
    one_backend = len(set(method.backends.values())) == 1
    share_a_trend = one_backend and method.n_folds == 1 and term_shares(analysis) is not None
    found = [_HYBRID_IS_OUTCOME] * analysis.study.randomized
    return found + [_SAME_TERMS] * (share_a_trend or has_logistic_weights(analysis))


@kept("notes on formulas")
def formula_doubts(analysis: Analysis) -> list[Caveat]:
    """Say why a formula is unreliable, or has no standard error."""
    found = []
    bridges = bridge_table(analysis)
    relies_on = identification_bridges(analysis.study.randomized)
    surplus = {name: row.get("surplus_instruments") for name, row in bridges.items()}
    short = [name for name, count in surplus.items() if count is not None and count < 0]
    if short:
        spared = [name for name, needed in relies_on.items() if set(short).isdisjoint(needed)]
        found.append(
            Caveat(
                "under-identified",
                f"Under-identified, with fewer instruments than inputs: {', '.join(short)}. These"
                " take one of many solutions, which need not be a valid bridge. Formulas"
                f" that do not use them: {', '.join(spared) or 'none'}.",
                "The two proxies have unequal numbers of columns, so some of the models have no"
                " unique solution, and a formula that uses them alone is unreliable.",
            )
        )
    return found + _own_formula_notes(analysis)


def _own_formula_notes(analysis: Analysis) -> list[Caveat]:
    """Say why a formula that rests on the fit's own bridges is unreliable, or has no error."""
    own = {route.kind: route.estimate for route in compared_routes(analysis) if route.own}
    found = []
    if not analysis.fits[0].units.alive.all():
        _, survival = identification_estimates(analysis)
        found += [
            Caveat.fact(
                "formula's survival",
                f"The {name} formula estimates the share surviving as {value:.4g}, outside"
                " (0, 1], so is unreliable.",
            )
            for name, value in zip(IDENTIFICATION_FORMULAS, survival, strict=True)
            if name in own and not 0 < value <= 1 + SURVIVAL_ROUNDING
        ]
    undefined = [name for name, each in own.items() if np.isnan(each.values[0])]
    if undefined:
        found.append(
            Caveat(
                "undefined formula",
                f"n/a: {', '.join(undefined)}. A formula divides by its own estimate of survival,"
                " and is undefined if that is not positive in some split or imputation.",
                "A formula is undefined if its estimate of the share surviving is not positive.",
            )
        )
    refits = analysis.fits[0].refits
    if refits is not None:
        found.append(
            Caveat.fact(
                "refitted errors",
                f"The standard errors of {', '.join(own)} come from {len(refits)} bootstrap"
                " refits.",
            )
        )
    lacking = [name for name, each in own.items() if np.isnan(each.se[0]) and name not in undefined]
    if lacking:
        cause = "its backend gives no derivative of the bridges"
        cause += "; fit with n_bootstrap=200" * analysis.method.proximal
        cause = analysis.unavailable.get("formula errors", cause)
        found.append(
            Caveat(
                "no formula error",
                f"No standard error for {', '.join(lacking)}: {cause}.",
                "Some of the formulas have no standard error, so they could not be tested.",
            )
        )
    return found

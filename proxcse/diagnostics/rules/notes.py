"""When the summary adds a note that is not a warning, and in what words."""

from __future__ import annotations

import numpy as np

from ...core.records import Analysis
from ...core.scores import IDENTIFICATION_FORMULAS, identification_bridges
from ...inference.agreement import compared_routes, has_logistic_weights
from ...inference.clusters import effective_clusters
from ...inference.estimates import identification_estimates, parameters
from ..averages import bridge_table, hansen_tests, term_shares
from .agreement import agreement_notes, z_disagree
from .misfit import misfit_notes
from .overlap import SURVIVAL_ROUNDING
from .proxies import proxy_notes

_FEW_CLUSTERS_PER_ARM = 15


def fit_notes(analysis: Analysis) -> list[str]:
    """Return what a reader should know that does not deserve a warning."""
    bridges = bridge_table(analysis)
    found = proxy_notes(analysis) + identification_notes(analysis)
    found += clipping_notes(analysis) + _cluster_notes(analysis) + misfit_notes(analysis)
    found += [
        f"Hansen's J rejects the linear form of {name} (J = {statistic:.1f})."
        for name, (statistic, pvalue) in hansen_tests(analysis).items()
        if pvalue < 0.01 and not z_disagree(analysis)
    ]
    at_edge = [name for name, row in bridges.items() if row.get("at_edge", 0.0) > 0.5]
    if at_edge:
        found.append(
            f"Most fits of {', '.join(at_edge)} chose the smallest penalty offered. Check that"
            " smaller ones, through the backend's penalties option, give a similar estimate."
        )
    return found


def clipping_notes(analysis: Analysis) -> list[str]:
    """Say where a backend clipped propensities."""
    return [
        f"The propensity behind {name} was clipped in {100 * row['clipped_share']:.2g}% of rows."
        for name, row in bridge_table(analysis).items()
        if row.get("clipped_share")
    ]


def _cluster_notes(analysis: Analysis) -> list[str]:
    units = analysis.fits[0].units
    if units.groups is None:
        return []
    count = effective_clusters(units.groups, units.reference, units.weights * units.alive)
    if count >= _FEW_CLUSTERS_PER_ARM:
        return []
    consequence = "These results, from proxcse 0.1.0, do not allow for that. Refit the model."
    if not analysis.method.legacy:
        df = parameters(analysis).df[0]
        consequence = f"The interval for cse allows for that, with {df:.1f} degrees of freedom."
    return [
        f"Given their sizes, one arm's survivors are in {count:.1f} effective clusters."
        f" {consequence}"
    ]


def identification_notes(analysis: Analysis) -> list[str]:
    """Say how to read the formulas: which disagree, which cannot, and which are unreliable."""
    found = agreement_notes(analysis)
    bridges = bridge_table(analysis)
    relies_on = identification_bridges(analysis.study.randomized)
    surplus = {name: row.get("surplus_instruments") for name, row in bridges.items()}
    short = [name for name, count in surplus.items() if count is not None and count < 0]
    if short:
        trusted = [name for name, needed in relies_on.items() if set(short).isdisjoint(needed)]
        found.append(
            f"Under-identified, with fewer instruments than inputs: {', '.join(short)}. These take"
            " the smallest of many solutions, which need not be a valid bridge. Formulas that can"
            f" be trusted without them: {', '.join(trusted) or 'none'}."
        )
    if not has_logistic_weights(analysis):
        found += _coincidence_notes(analysis, all_linear=None not in surplus.values())
    return found + _own_formula_notes(analysis)


def _coincidence_notes(analysis: Analysis, all_linear: bool) -> list[str]:
    """Say where formulas with the fit's own weights could not have differed."""
    method = analysis.method
    effects, _ = identification_estimates(analysis)
    found = []
    if all_linear and method.n_folds == 1 and np.allclose(effects, effects[0], rtol=1e-7, atol=0):
        found.append(
            "With linear bridges and no splitting, the formulas and the robust estimate are "
            "algebraically equal, so their agreement checks nothing."
        )
    else:
        if analysis.study.randomized:
            found.append("In a randomized design the outcome and hybrid formulas coincide.")
        one_backend = len(set(method.backends.values())) == 1
        if one_backend and method.n_folds == 1 and term_shares(analysis) is not None:
            found.append(
                "The bridges share one trend and are fitted on all rows, so the formulas nearly"
                " agree by construction. Their gaps come from the penalties, and are no test."
            )
    if method.proximal and any(fit.routes is None for fit in analysis.fits):
        found.append(
            "These results come from an earlier release of proxcse, whose formulas use only the"
            " fit's own weights. Refit the model to check cse by other routes."
        )
    return found


def _own_formula_notes(analysis: Analysis) -> list[str]:
    """Say why a formula that rests on the fit's own bridges is unreliable, or has no error."""
    own = {route.name: route.estimate for route in compared_routes(analysis) if route.own}
    found = []
    if not analysis.fits[0].units.alive.all():
        _, survival = identification_estimates(analysis)
        found += [
            f"The {name} formula estimates survival as {value:.4g}, outside (0, 1], so is"
            " unreliable."
            for name, value in zip(IDENTIFICATION_FORMULAS, survival, strict=True)
            if name in own and not 0 < value <= 1 + SURVIVAL_ROUNDING
        ]
    undefined = [name for name, each in own.items() if np.isnan(each.values[0])]
    if undefined:
        found.append(
            f"n/a: {', '.join(undefined)}. A formula divides by its own estimate of survival, and"
            " is undefined if that is not positive in some split or imputation."
        )
    refits = analysis.fits[0].refits
    if refits is not None:
        found.append(
            f"The standard errors of {', '.join(own)} come from {len(refits)} bootstrap refits."
        )
    lacking = [name for name, each in own.items() if np.isnan(each.se[0]) and name not in undefined]
    if lacking:
        cause = "its backend gives no derivative of the bridges; fit with n_bootstrap=200"
        if analysis.method.legacy:
            cause = "these results come from proxcse 0.1.0; refit the model"
        elif not analysis.method.proximal:
            cause = "its backend gives no derivative of the bridges"
        found.append(f"No standard error for {', '.join(lacking)}: {cause}.")
    return found

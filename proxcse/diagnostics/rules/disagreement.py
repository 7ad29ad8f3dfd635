"""When another route to cse counts as disagreeing, and what to say then."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.caveats import Caveat, all_named
from ...core.records import LOGISTIC, Analysis
from ...estimator.identification import identification_bridges
from ...inference.estimates import parameters
from ...inference.overidentification import overidentification
from ...inference.paired_gaps import Compared, compared_routes, gap_pvalue, has_logistic_weights
from ...inference.weak_proxies import weak_direction_pvalue
from .phrases import p_in_words
from .proxies import further_cause

_GAP_LEVEL = 0.05
# These two are in standard errors of cse. A smaller gap costs an interval little, however sure.
_MATERIAL_GAP = 0.5
_FAR_GAP = 2.0
# Valid spare proxies draw the warning in at most about this share of studies.
_SPARE_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class Verdict:
    """A route, the p-value of its gap if that can be tested, and whether it disagrees."""

    route: Compared
    pvalue: float
    flagged: bool

    @property
    def is_judged(self) -> bool:
        """Whether it was tested, or else lies far enough off to be flagged."""
        return self.flagged or bool(np.isfinite(self.pvalue))

    @property
    def is_sure_but_small(self) -> bool:
        """Whether only its size keeps it from being flagged. A proxy's parts have another rule."""
        return self.pvalue < _level(self.route) and not self.flagged and self.route.proxy is None


def _level(route: Compared) -> float:
    """Return the level of a gap's test. The two logistic refits are one check, and share it."""
    return _GAP_LEVEL / len(LOGISTIC) if route.is_logistic else _GAP_LEVEL


def _is_a_test(route: Compared, analysis: Analysis) -> bool:
    """Say whether a gap is noise alone if all is well.

    A penalty or a split moves a fit's own formula by more than its gap's error allows for.
    """
    if not route.estimate.se[1] > 1e-5 * parameters(analysis).se[0]:
        return False
    if not route.own:
        return True
    relies_on = identification_bridges(analysis.study.randomized)[route.kind]
    exact = set(analysis.method.linear) - set(analysis.method.shrunken)
    return analysis.method.n_folds == 1 and set(relies_on) <= exact


def spare_z_is_rejected(analysis: Analysis) -> bool:
    """Say whether the columns of Z call for different bridges."""
    test = overidentification(analysis)
    return test is not None and test.pvalue < _SPARE_LEVEL


def _spare_w_is_rejected(analysis: Analysis) -> bool:
    """Say whether a part of W that Z does not share differs by arm, and moves the estimate."""
    alone = [each.estimate.values[0] for each in compared_routes(analysis) if each.proxy == "W"]
    is_material = bool(alone) and np.ptp(alone) > _MATERIAL_GAP * parameters(analysis).se[0]
    return bool(is_material and weak_direction_pvalue(analysis, "spare W") < _SPARE_LEVEL)


def verdicts(analysis: Analysis) -> list[Verdict]:
    """Judge every route. The data cannot say which part of a proxy is wrong, so all or none are."""
    se = parameters(analysis).se[0]
    routes = compared_routes(analysis)
    kinds = {route.kind for route in routes}
    found = []
    for route in routes:
        gap = abs(route.estimate.values[1])
        pvalue, flagged = np.nan, gap > _FAR_GAP * se
        if LOGISTIC.get(route.kind) in kinds:
            # The fit's own weights repeat its outcome bridges, so only the refit is evidence.
            flagged = False
        elif _is_a_test(route, analysis):
            pvalue = gap_pvalue(analysis, route)
            flagged = pvalue < _level(route) and gap > _MATERIAL_GAP * se
        if route.proxy == "Z" and overidentification(analysis) is not None:
            flagged = spare_z_is_rejected(analysis)
        if route.proxy == "W":
            # One variable of W is too few for two hidden causes, so its own gap proves nothing.
            flagged = _spare_w_is_rejected(analysis)
        found.append(Verdict(route, pvalue, bool(flagged)))
    return found


def z_disagree(analysis: Analysis) -> list[Caveat]:
    """Warn when the columns of Z cannot all be valid proxies."""
    if len(analysis.study.variables["Z"]) < 2 or not analysis.study.needs_proxies:
        return []
    of_z = [each for each in verdicts(analysis) if each.route.proxy == "Z"]
    if not (spare_z_is_rejected(analysis) or any(each.flagged for each in of_z)):
        return []
    test = overidentification(analysis)
    evidence = "" if test is None else f" (test of over-identification, {p_in_words(test.pvalue)})"
    estimates = ", ".join(
        f"{each.route.estimate.values[0]:.3g} {each.route.part_of_proxy()}"
        for each in of_z
        if not each.route.n_unsolved
    )
    remedy = f"cse is {estimates}. " * bool(estimates) + (
        "The data cannot say which to trust: keep the Z that you have most reason to think valid,"
        " and report the others beside it."
    )
    proxies = all_named(analysis.study.terms["Z"])
    return [
        Caveat(
            "Z disagree",
            f"The proxies disagree: the columns of Z ({proxies}) call for different"
            f" bridges{evidence}. Some of Z may act on the outcome, or follow a hidden cause that W"
            f" misses, and cse may then be biased. {remedy}",
            f"The proxies disagree: the treatment proxies ({proxies}) lead to different"
            f" adjustments{evidence}. At least one may not be valid, so the effect may be biased.",
        )
    ]


def w_disagree(analysis: Analysis) -> list[Caveat]:
    """Warn when the variables of W cannot all be valid, unless a second cause explains it."""
    if len(analysis.study.variables["W"]) < 2 or not analysis.study.needs_proxies:
        return []
    if not _spare_w_is_rejected(analysis) or further_cause(analysis):
        return []
    estimates = ", ".join(
        f"{route.estimate.values[0]:.3g} {route.part_of_proxy()}"
        for route in compared_routes(analysis)
        if route.proxy == "W"
    )
    proxies = all_named(analysis.study.terms["W"])
    evidence = p_in_words(weak_direction_pvalue(analysis, "spare W"))
    return [
        Caveat(
            "W disagree",
            f"The proxies disagree: the columns of W ({proxies}) differ between the arms' survivors"
            f" in a way that Z cannot account for ({evidence}). Some of W may have its own link to"
            " treatment or survival, or follow a hidden cause that Z misses, and cse may then be"
            f" biased. cse is {estimates}. The data cannot say which to trust: keep the W that you"
            " have most reason to think valid, and report the others beside it.",
            f"The proxies disagree: the outcome proxies ({proxies}) lead to different adjustments"
            f" ({evidence}). At least one may not be valid, so the effect may be biased.",
        )
    ]


def agreement_notes(analysis: Analysis) -> list[Caveat]:
    """Say what the flagged formulas, and a flagged linear fit, mean for cse."""
    flagged = {each.route.kind: each.route for each in verdicts(analysis) if each.flagged}
    formulas = [route for route in flagged.values() if route.formula]
    notes = []
    if formulas:
        meaning = _against_logistic if has_logistic_weights(analysis) else _among_own
        names = [str(route.formula) for route in formulas]
        gaps = " and ".join(
            f"the {route.kind} formula is {_distance(route, analysis)} {{0}}" for route in formulas
        )
        notes.append(
            Caveat(
                "formulas disagree",
                f"The formulas disagree: {gaps.format('cse')}. {meaning(names, analysis)}",
                f"The formulas disagree: {gaps.format('the estimate')}. The outcome's model or"
                " the weights may have the wrong form, so the estimate may be biased.",
            )
        )
    if "linear" in flagged:
        gap = f"The linear fit is {_distance(flagged['linear'], analysis)}"
        meaning_for_cse = (
            "Suspect the linear form of the outcome bridges; cse does not depend on it if the"
            " weights are right."
            if "h1" in analysis.method.linear
            else "Either linear bridges miss something that this fit captures, which does not harm"
            " cse, or this fit's penalty and added terms have moved cse."
        )
        notes.append(
            Caveat(
                "linear fit disagrees",
                f"{gap} cse. {meaning_for_cse}",
                f"{gap} the estimate, so the result depends on the form of the models.",
            )
        )
    return notes


def _distance(route: Compared, analysis: Analysis) -> str:
    distance = route.estimate.values[1] / parameters(analysis).se[0]
    return f"{abs(distance):.1f} standard errors {'above' if distance > 0 else 'below'}"


def _listed(bridges: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(bridges))


def _against_logistic(flagged: list[str], analysis: Analysis) -> str:
    """The fit stands for the outcome formula, so what a flagged formula replaces is in doubt."""
    relies_on = identification_bridges(analysis.study.randomized)
    outcome, weights = relies_on["outcome"], relies_on["treatment"]
    if flagged == ["hybrid"]:
        outcome, weights = outcome[1:], weights[:1]
    remedy = "See diagnostics.specification for a term to add"
    if "h1" in analysis.method.linear:
        remedy = "Use the default backend, or Linear('logit'), which is right if either form is"
    return (
        f"Suspect the form of {_listed(outcome)}, on which cse depends, or else that of the"
        f" logistic weights {_listed(weights)}, on which it does not. {remedy}."
    )


def _among_own(flagged: list[str], analysis: Analysis) -> str:
    """Name the bridges that only the flagged formulas use."""
    relies_on = identification_bridges(analysis.study.randomized)
    others = [name for name in relies_on if name not in flagged]
    shared = [bridge for name in others for bridge in relies_on[name]]
    suspects = [bridge for name in flagged for bridge in relies_on[name] if bridge not in shared]
    if not (others and suspects):
        return "No single bridge explains this, and cse needs one formula's bridges to be right."
    return (
        f"Suspect {_listed(suspects)}. cse does not depend on {_listed(suspects)} if the bridges"
        f" of the {others[0]} formula ({_listed(relies_on[others[0]])}) are right, which this"
        " does not show."
    )

"""What results from an older release lack: filling it in where that can be done, or saying so.

A migration lists what a release ``lacks``, and only ``storage`` reads that list. Other code gets
whole records, and the analysis' ``Gaps`` for what no filling can mend.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.caveats import Caveat, named
from ..core.records import Analysis, Cohort, Feature, Fit, Gaps, Method, Study
from .column_text import with_factors_read

# Release 0.1.0 lacks all of these, 0.4.0 the last three, and 0.4.2 the last two.
SMALL_SAMPLE_TERMS, CHECKS, ROUTES = "small-sample terms", "checks", "routes"
SUBGROUP_CORRECTIONS, SHIFTS_OF_W = "subgroup corrections", "shifts of W"

# Releases up to 0.5.1 warned of an allocation past this p-value and standardised difference.
_ALLOCATION_LEVEL, _ALLOCATION_DIFFERENCE = 0.01, 0.1

_NOT_KEPT = "not available: an earlier release made these results; refit the model"
_BIASED = "{question}; biased by the dropped rows, so refit the model"
_IMPUTED_F = Caveat(
    "older imputed F",
    "These results come from an earlier release of proxcse, whose first-stage F counts imputed"
    " values as evidence. Refit the model if a proxy was imputed.",
    "If a proxy was imputed, the first-stage F overstates the proxies' strength.",
)
_NO_ROUTES = Caveat(
    "older routes",
    "These results come from an earlier release of proxcse, whose formulas use only the fit's own"
    " weights. Refit the model to check cse by other routes.",
    "An earlier release made these results, and did not check them by other routes.",
)


def filled_in(analysis: Analysis) -> Analysis:
    """Return an analysis from a file of any release, with every field that a new fit has."""
    study = analysis.study
    if study.notes and not study.caveats:
        study = replace(study, caveats=tuple(map(_caveat, study.notes)))
    whole = replace(analysis, study=study, fits=tuple(map(_filled_fit, analysis.fits)))
    if study.factors is None:
        whole = replace(whole, study=with_factors_read(whole))
    return replace(whole, gaps=_gaps(whole))


def joined(study: Study, analyses: Sequence[Analysis]) -> Analysis:
    """Return one analysis of all these fits, which lacks whatever the oldest of them does."""
    oldest = max((each.method for each in analyses), key=lambda method: len(method.lacks))
    method = replace(
        analyses[0].method,
        release=oldest.release,
        lacks=oldest.lacks,
        widens_interval=all(each.method.widens_interval for each in analyses),
    )
    whole = Analysis(study, method, tuple(fit for each in analyses for fit in each.fits))
    return replace(whole, gaps=_gaps(whole))


def _caveat(note: str) -> Caveat:
    """Give a note that has only the analyst's wording its first sentence for the reader."""
    fact = note.replace("(s)", "s").split(". ")[0].rstrip(".") + "."
    has_code = re.search(r"[=_(\[]", fact)
    return Caveat(
        "saved note", note, "The fit's summary has a note on the data." if has_code else fact
    )


def _filled_fit(fit: Fit) -> Fit:
    units = fit.units
    if units.outcome is None:
        units = replace(units, outcome=np.where(units.alive, np.nan, 0.0))
    everyone = np.ones(len(units.alive), dtype=bool)
    analysed = Cohort(units.reference, units.alive, units.weights, units.groups, everyone)
    return replace(
        fit,
        units=units,
        cohort=fit.cohort or analysed,
        checks=fit.checks or {},
        weak_terms=fit.weak_terms or (),
    )


def _gaps(analysis: Analysis) -> Gaps:
    method = analysis.method
    lacks_routes = method.proximal and ROUTES in method.lacks
    return Gaps(
        reasons=_reasons(analysis.study, method),
        questions=_questions(analysis.study, method),
        notes=(_IMPUTED_F,) * (lacks_routes and len(analysis.fits) > 1),
        route_notes=(_NO_ROUTES,) * lacks_routes,
        allocation=_unweighted_allocation(analysis.study),
        is_first_release=SMALL_SAMPLE_TERMS in method.lacks,
        subgroup_growth=tuple(_subgroup_growth(fit, method) for fit in analysis.fits)
        if SUBGROUP_CORRECTIONS in method.lacks and analysis.has_rows
        else None,
    )


def _unweighted_allocation(study: Study) -> tuple[Caveat, ...]:
    found = [
        (name, row)
        for name, row in (study.allocation or {}).items()
        if "weighted" not in row
        and row["pvalue"] < _ALLOCATION_LEVEL
        and row["difference"] > _ALLOCATION_DIFFERENCE
    ]
    if not found:
        return ()
    name, row = max(found, key=lambda item: item[1]["difference"])
    fact = (
        f"Unequal allocation: {named(name)} predicts the arm, and the share treated runs from"
        f" {row['low_share']:.0%} to {row['high_share']:.0%}. The release that made these results"
        " did not allow for that, so the estimates may be biased."
    )
    return (Caveat.fact("allocation", fact, "Fit the model again."),)


def _subgroup_growth(fit: Fit, method: Method) -> float:
    """Return one over what the coefficients of h1 leave of its rows, if the fit did not split."""
    n_rows = np.count_nonzero(fit.units.alive & ~fit.units.reference)
    used = fit.bridge_fit["h1"].get("coefficients", 0) if method.n_folds == 1 else 0
    return float(n_rows / (n_rows - used)) if used < n_rows else np.nan


def _reasons(study: Study, method: Method) -> dict[Feature, str]:
    lacking = [Feature.AGREEMENT] * (ROUTES in method.lacks)
    lacking += [Feature.OUTCOME_PROXY_SENSITIVITY] * (SHIFTS_OF_W in method.lacks)
    lacking += [Feature.BOUNDS] * _counts_only_the_analysed(study, method)
    if CHECKS in method.lacks:
        lacking += [Feature.SPECIFICATION, Feature.BALANCE, Feature.BALANCE_PLOT, Feature.BOUNDS]
        if method.proximal:
            lacking += [Feature.PROXY_SENSITIVITY, Feature.MISSING_SENSITIVITY]
            lacking += [Feature.WEAK_SET] * (not study.randomized)
    reasons = {
        feature: f"These results come from proxcse {method.release}, an earlier release, which kept"
        f" nothing for {feature.value}. Refit the model."
        for feature in lacking
    }
    if CHECKS in method.lacks:
        reasons[Feature.FORMULA_ERRORS] = (
            f"these results come from proxcse {method.release}; refit the model"
        )
    return reasons


def _counts_only_the_analysed(study: Study, method: Method) -> bool:
    dropped = any(re.match(r"Dropped [\d,]+ of ", note) for note in study.notes)
    return dropped and ROUTES in method.lacks


def _questions(study: Study, method: Method) -> dict[str, str]:
    """Say which other estimands are lost, and which count only the rows that were analysed."""
    bounds = ["sace_lower", "sace_upper"] * study.randomized
    questions = {}
    if ROUTES in method.lacks:
        if _counts_only_the_analysed(study, method):
            of_survival = ["survival_difference", *["survival_effect"] * study.randomized]
            questions = dict.fromkeys([*of_survival, *bounds, "win_probability"], _BIASED)
        if method.proximal and not study.randomized:
            questions["survival_effect"] = _NOT_KEPT
    if CHECKS in method.lacks:
        questions |= dict.fromkeys(["survivors_only", *bounds, "win_probability"], _NOT_KEPT)
    return questions

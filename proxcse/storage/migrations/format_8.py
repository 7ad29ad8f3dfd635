"""The step to format 8, which fills in what an older release lacked, or says that it is lost."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...core.caveats import counted, named
from ..values import SavedDocument, SavedRecord, fields_of
from .patsy_names import add_factors

Fields = dict[str, Any]

# What format 7 lists as ``lacks``. Release 0.1.0 lacks all, 0.4.0 the last three, and 0.4.2 two.
_SMALL_SAMPLE_TERMS, _CHECKS, _ROUTES = "small-sample terms", "checks", "routes"
_SUBGROUP_CORRECTIONS, _SHIFTS_OF_W = "subgroup corrections", "shifts of W"

# Releases up to 0.5.1 warned of an allocation past this p-value and standardised difference.
_ALLOCATION_LEVEL, _ALLOCATION_DIFFERENCE = 0.01, 0.1

# The notes that results without rows used to keep, and that are now worked out when shown.
_COINCIDENCES = ("equal formulas", "hybrid is outcome", "shared trend")

_NOT_KEPT = "not available: an earlier release made these results; refit the model"
_BIASED = "{question}; biased by the dropped rows, so refit the model"
_IMPUTED_F = (
    "older imputed F",
    "These results come from an earlier release of proxcse, whose first-stage F counts imputed"
    " values as evidence. Refit the model if a proxy was imputed.",
    "If a proxy was imputed, the first-stage F overstates the proxies' strength.",
)
_NO_ROUTES = (
    "older routes",
    "These results come from an earlier release of proxcse, whose formulas use only the fit's own"
    " weights. Refit the model to check cse by other models.",
    "An earlier release made these results, and did not check them by other models.",
)


def to_format_8(document: SavedDocument) -> None:
    """Edit a document of format 7."""
    for landmark in fields_of("Landmark", document):
        landmark["caveats"] += _lost_warnings(landmark.pop("warnings"))
    for analysis in fields_of("Analysis", document):
        _edit_analysis(analysis)


def _edit_analysis(analysis: Fields) -> None:
    study, method = analysis["study"], analysis["method"].fields
    fits = [fit.fields for fit in analysis["fits"]]
    lacks, release = method.pop("lacks"), method.pop("release")
    notes = study.fields.pop("notes")
    has_rows = analysis["kept"] is None

    method["small_sample_terms"] = _SMALL_SAMPLE_TERMS not in lacks
    method["shrunken"] = ()
    for fit in fits:
        _fill_fit(fit)
        is_corrected = _SUBGROUP_CORRECTIONS not in lacks or not has_rows
        fit["subgroup_growth"] = None if is_corrected else _subgroup_growth(fit, method)
    _fill_degrees_of_freedom(fits)
    _name_the_logistic_refits(fits, analysis["kept"] or {})
    if not has_rows and (notes_kept := analysis["kept"].get("notes on formulas")):
        analysis["kept"]["notes on formulas"] = tuple(
            each for each in notes_kept if each.fields["code"] not in _COINCIDENCES
        )
    if _CHECKS in lacks and has_rows:
        _keep_mean_extremes(fits)
    if method["proximal"] and _ROUTES in lacks:
        found = [_IMPUTED_F, _NO_ROUTES] if len(fits) > 1 else [_NO_ROUTES]
        fits[0]["notes"] += tuple(_caveat(*each) for each in found)

    # Those releases counted survival only among the rows that they analysed.
    is_biased = _ROUTES in lacks and any(re.match(r"Dropped [\d,]+ of ", each) for each in notes)
    analysis["unavailable"] = _unavailable(study, method, lacks, release, is_biased)
    analysis["questions"] = _questions(study.fields, method, lacks, is_biased)

    caveats = study.optional.pop("caveats", ()) or tuple(map(_note_as_caveat, notes))
    study.fields["caveats"] = caveats + _unweighted_allocation(study.optional.get("allocation", {}))
    study.fields["flow"] = study.optional.pop("flow", None) or _flow_of_the_analysed(analysis)
    if "factors" not in study.optional:
        add_factors(study, fits)


def _caveat(code: str, analyst: str, reader: str) -> SavedRecord:
    return SavedRecord("Caveat", {"code": code, "analyst": analyst, "reader": reader})


def _lost_warnings(count: int) -> tuple[SavedRecord, ...]:
    text = (
        f"Reading the visits drew {counted(count, 'warning')} about the data. The earlier release"
        " that made these results did not keep their words, so a refit is needed to show them all."
    )
    return (_caveat("older warnings", "", text),) if count else ()


def _note_as_caveat(note: str) -> SavedRecord:
    """Give a note that has only the analyst's wording its first sentence for the reader."""
    fact = note.replace("(s)", "s").split(". ")[0].rstrip(".") + "."
    has_code = re.search(r"[=_(\[]", fact)
    reader = "The fit's summary has a note on the data." if has_code else fact
    return _caveat("saved note", note, reader)


def _fill_fit(fit: Fields) -> None:
    units = fit["units"].fields
    if units["outcome"] is None:
        units["outcome"] = np.where(units["alive"], np.nan, 0.0)
    if fit["cohort"] is None:
        cohort = {name: units[name] for name in ("reference", "alive", "weights", "groups")}
        cohort |= {"analysed": np.ones(len(units["alive"]), dtype=bool), "without_baseline": 0}
        fit["cohort"] = SavedRecord("Cohort", cohort | {"survival_effect": None, "survival": None})
    fit |= {"checks": fit["checks"] or {}, "weak_terms": fit["weak_terms"] or (), "checked": True}
    functions = SavedRecord("Functions", {"operations": (), "results": {}})
    fit |= {"coefficients": {}, "functions": functions, "recipes": None}
    if fit["proxies"]:
        fit["proxies"].fields |= {"first_stages": {}, "transformed": ()}
    # The older test had one term, which it tested in an outcome bridge and in its weight.
    for row in fit["checks"].get("confounders", {}).values():
        row.setdefault("df", 2)
        row.setdefault("n_terms", 1)


def _name_the_logistic_refits(fits: list[Fields], kept: Fields) -> None:
    """They had the names of the fit's own formulas, whose numbers are different."""
    for name in ("hybrid", "treatment"):
        for label in fields_of("Label", tuple(fit["routes"] for fit in fits)):
            if label["kind"] == name:
                label["kind"] = f"logistic {name}"
        if f"route: {name}, " in kept:
            kept[f"route: logistic {name}, "] = kept.pop(f"route: {name}, ")


def _fill_degrees_of_freedom(fits: list[Fields]) -> None:
    """With none, the imputations' F statistics pool to the plain mean that was shown."""
    tables = [fit["proxies"].fields["strength"] for fit in fits if fit["proxies"]]
    rows = [row for table in tables for row in table.values()]
    for name in ("first_stage_df", "weakest_df", "nonlinear_df"):
        if not all(name in row for row in rows):
            for row in rows:
                row[name] = 0


def _subgroup_growth(fit: Fields, method: Fields) -> float:
    """Return one over what the coefficients of h1 leave of its rows, if the fit did not split."""
    units = fit["units"].fields
    n_rows = np.count_nonzero(units["alive"] & ~units["reference"])
    used = fit["bridge_fit"]["h1"].get("coefficients", 0) if method["n_folds"] == 1 else 0
    return float(n_rows / (n_rows - used)) if used < n_rows else np.nan


def _keep_mean_extremes(fits: list[Fields]) -> None:
    """Store the range of each weight as release 0.1.0 showed it: a mean over the imputations."""

    def extremes(fit: Fields, name: str) -> tuple[float, float]:
        units = fit["units"].fields
        rows = units["reference"] if name == "q0" else units["alive"] & ~units["reference"]
        return fit["bridges"][name][rows].min(), fit["bridges"][name][rows].max()

    table = {}
    for name in ("q0", "q1"):
        low, high = np.mean([extremes(fit, name) for fit in fits], axis=0).tolist()
        table[name] = {"min": low, "max": high}
    fits[0]["checks"]["weight_range"] = table


def _flow_of_the_analysed(analysis: Fields) -> Fields:
    study, units = analysis["study"].fields, analysis["fits"][0].fields["units"].fields
    if analysis["kept"] is None:
        arms = [units["reference"] == (arm == study["a_d"]) for arm in (1, 0)]
        steps = (units["alive"], ~units["alive"], True)
        counts = [[int(np.count_nonzero(arm & step)) for step in steps] for arm in arms]
    else:
        counts = analysis["kept"].pop("counts")
    labels = study["labels"][::-1]
    survived, had_event, total = (
        dict(zip(labels, step, strict=True)) for step in zip(*counts, strict=True)
    )
    flow = {"entered": total, "had event": had_event, "survived": survived, "analysed": total}
    nobody = dict.fromkeys(labels, 0)
    return flow | dict.fromkeys(["left out", "censored", "dropped", "imputed"], nobody)


def _unweighted_allocation(allocation: Fields) -> tuple[SavedRecord, ...]:
    found = [
        (name, row)
        for name, row in allocation.items()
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
    return (_caveat("allocation", f"{fact} Fit the model again.", fact),)


def _unavailable(
    study: SavedRecord, method: Fields, lacks: tuple[str, ...], release: str, is_biased: bool
) -> dict[str, str]:
    has_no_checks = _CHECKS in lacks
    of_proxies = has_no_checks and method["proximal"]
    is_lost = {
        "agreement": _ROUTES in lacks,
        "balance": has_no_checks,
        "bounds()": has_no_checks or is_biased,
        "flow": "flow" not in study.optional,
        "method='weak'": of_proxies and not study.fields["randomized"],
        "over-identification": has_no_checks,
        "sensitivity('missing')": of_proxies,
        "sensitivity('outcome_proxy')": _SHIFTS_OF_W in lacks,
        "sensitivity('proxy')": of_proxies,
        "specification": has_no_checks,
    }
    reasons = {
        feature: f"These results come from proxcse {release}, an earlier release, which kept"
        f" nothing for {feature}. Refit the model."
        for feature, lost in is_lost.items()
        if lost
    }
    for feature in ("bridge()", "first_stage"):
        reasons[feature] = (
            "These results come from an earlier release of proxcse, which kept nothing for"
            f" {feature}. Refit the model."
        )
    if has_no_checks:
        reasons["formula errors"] = f"these results come from proxcse {release}; refit the model"
    return reasons


def _questions(
    study: Fields, method: Fields, lacks: tuple[str, ...], is_biased: bool
) -> dict[str, str]:
    """Say which other estimands are lost, and which count only the rows that were analysed."""
    bounds = ["sace_lower", "sace_upper"] * study["randomized"]
    questions = {}
    if is_biased:
        of_survival = ["survival_difference", *["survival_effect"] * study["randomized"]]
        questions = dict.fromkeys([*of_survival, *bounds, "win_probability"], _BIASED)
    if _ROUTES in lacks and method["proximal"] and not study["randomized"]:
        questions["survival_effect"] = _NOT_KEPT
    if _CHECKS in lacks:
        questions |= dict.fromkeys(["survivors_only", *bounds, "win_probability"], _NOT_KEPT)
    return questions

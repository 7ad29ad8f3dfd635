"""The step to format 6, which gives fields of their own to facts that stood in names and notes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..values import SavedDocument, SavedRecord, fields_of
from . import format_6_text as old_text

# The kind of each estimate, by the start of its name in format 5.
_KINDS = {"proxy ": "proxy", "missing ": "missing", "Z: ": "Z alone", "Z without: ": "Z left out"}
# A note on the fitting, by words that only it has: its code, and its wording for a reader.
_FITTING_NOTES = {
    "was dropped": (
        "aliased in a bridge",
        "A column was constant or redundant in one arm, and was left out there.",
    ),
    "refits failed": ("failed refits", "Some bootstrap refits failed, and were left out."),
}
_ENDS = ("low_level", "high_level")


def to_format_6(document: SavedDocument) -> None:
    """Edit a document of format 5."""
    for caveat in fields_of("Caveat", document):
        caveat["code"] = "saved note"
    for analysis in fields_of("Analysis", document):
        variables = _edit_study(analysis["study"])
        for fit in analysis["fits"]:
            _mark_names(fit.fields, variables)
        method = analysis["method"].fields
        method["lacks"] += ("subgroup corrections", "shifts of W")
        method["release"] = method["release"] or "0.4"
    document["others"] = None
    for fit in fields_of("Fit", document):
        _edit_fit(fit)


def _edit_study(study: SavedRecord) -> list[str]:
    """Edit a study, and return the names of its variables."""
    fields, optional = study.fields, study.optional
    variables = [name for names in fields["variables"].values() for name in names]
    fields |= {
        "strata": (),
        "needs_proxies": True,
        "log_base": None,
        "filled_from": old_text.filled_from(variables),
    }
    for name, row in optional.get("allocation", {}).items():
        row |= {end: old_text.allocation_level(name, row[end]) for end in _ENDS}
    if "landmark" in optional:
        used = [*variables, *optional.get("auxiliary", ())]
        optional["landmark"] = old_text.landmark_record(
            optional["landmark"], fields["variables"]["Y"], used
        )
    return variables


def _mark_names(fit: dict[str, Any], variables: list[str]) -> None:
    def marked(term: str) -> str:
        return old_text.term_name(term, variables).marked

    if fit["chosen_terms"]:
        fit["chosen_terms"] = {marked(term): share for term, share in fit["chosen_terms"].items()}
    fit["weak_terms"] = fit["weak_terms"] and tuple(map(marked, fit["weak_terms"]))
    checks = fit["checks"] or {}
    for row in (*checks.get("specification", {}).values(), *checks.get("confounders", {}).values()):
        row["term"] = marked(row["term"])
    for row in checks.get("influential", {}).values():
        row["unusual"] = old_text.unusual_cell(row["unusual"])


def _edit_fit(fit: dict[str, Any]) -> None:
    n_rows = len(fit["units"].fields["alive"])
    companions = fit["companions"] or {}
    fit["benchmarks"] = {
        name.removeprefix("proxy "): each.fields["benchmark"]
        for name, each in companions.items()
        if name.startswith("proxy ")
    }
    fit["companions"] = _linearised(companions, n_rows)
    fit["routes"] = _linearised(fit["routes"] or {}, n_rows)
    fit |= dict.fromkeys(["trial", "prognosis"])
    fit["notes"] = tuple(map(_fitting_caveat, fit["notes"]))
    for row in (fit["checks"] or {}).get("unsupported", {}).values():
        row |= _region(row.pop("region"))
    if fit["cohort"] is not None and (cohort := fit["cohort"].fields)["survival_effect"]:
        by_name = {"survival": cohort["survival_effect"]}
        cohort["survival_effect"] = _linearised(by_name, len(cohort["alive"]))


def _linearised(by_name: Mapping[str, SavedRecord], n_rows: int) -> SavedRecord:
    contributions = np.full((n_rows, len(by_name)), np.nan)
    for column, each in zip(contributions.T, by_name.values(), strict=True):
        if each.fields["contributions"] is not None:
            column[:] = each.fields["contributions"].reshape(n_rows)
    fields = {
        "labels": tuple(map(_label, by_name)),
        "values": np.array([each.fields["effect"] for each in by_name.values()], dtype=float),
        "contributions": contributions,
    }
    return SavedRecord("Linearised", fields)


def _label(name: str) -> SavedRecord:
    for start, kind in _KINDS.items():
        if name.startswith(start):
            return SavedRecord("Label", {"kind": kind, "of": name.removeprefix(start)})
    return SavedRecord("Label", {"kind": name, "of": ""})


def _fitting_caveat(note: str) -> SavedRecord:
    known = (found for words, found in _FITTING_NOTES.items() if words in note)
    code, reader = next(known, ("saved note", ""))
    return SavedRecord("Caveat", {"code": code, "analyst": note, "reader": reader})


def _region(text: str) -> dict[str, Any]:
    if text.startswith("= "):
        return {"level": text.removeprefix("= "), "n_levels": 1}
    low, high = text.removeprefix("from ").split(" to ")
    return {"low": float(low), "high": float(high)}

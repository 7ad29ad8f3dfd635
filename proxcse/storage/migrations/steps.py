"""Bringing a document from an older format up to the current one.

To add a format, change ``schema`` and append a step that edits an older document to
match. A step uses only saved names, so that it never has to change once released.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from ...data.formula.logarithms import base_from_text
from ..values import SavedDocument, fields_of
from .format_6 import to_format_6
from .format_8 import to_format_8


def _to_format_2(document: SavedDocument) -> None:
    added: dict[str, dict[str, Any]] = {
        "Study": {"formula": None},
        "Method": {"legacy": True},
        "Units": {"outcome": None},
        "Fit": dict.fromkeys(["chosen_terms", "formula_contributions", "checks", "companions"]),
    }
    for record, defaults in added.items():
        for fields in fields_of(record, document):
            fields |= defaults


def _to_format_3(document: SavedDocument) -> None:
    for fields in fields_of("Fit", document):
        fields["curved_form"] = None


def _to_format_4(document: SavedDocument) -> None:
    """Change nothing: format 4 allows optional fields, of which an older file has none."""


def _to_format_5(document: SavedDocument) -> None:
    for analysis in fields_of("Analysis", document):
        method = analysis["method"].fields
        is_first = method.pop("legacy")
        # Those releases knew by name which backends' standard errors allow for the fitting.
        flexible = {name for key, name in method["backends"].items() if key not in method["linear"]}
        method["needs_splitting"] = (
            () if is_first else tuple(sorted(flexible - {"pmmr", "minimax"}))
        )
        method["lacks"] = ("small-sample terms", "checks") * is_first + ("routes",)
        method["release"] = _RELEASES[document["written as"]]
    for fields in fields_of("Fit", document):
        fields |= dict.fromkeys(["routes", "cohort", "weak_terms"])
        if fields["checks"] is not None:
            tables = fields["checks"].fields
            low, high = tables["outcome_range"]
            fields["checks"] = tables | {"outcome_range": {"survivors": {"min": low, "max": high}}}


def _to_format_7(document: SavedDocument) -> None:
    for analysis in fields_of("Analysis", document):
        analysis["kept"] = None
        fields = analysis["study"].fields
        fields["higher_is_better"] = None
        # Format 6 had a base for anything that grew like a logarithm, whatever its sign. It stands
        # only for a function that the user named, which the text alone cannot tell.
        outcome = fields["terms"]["Y"][0]
        is_users_own = re.fullmatch(r"(?!I\(|a\w+h\()\w+\(.*\)", outcome)
        if outcome not in fields["variables"]["Y"]:
            kept = fields["log_base"] if is_users_own else None
            fields["log_base"] = kept or base_from_text(outcome)
    # Saved results keep the interval that they showed.
    for fields in fields_of("Method", document):
        fields["widens_interval"] = False
    for fields in fields_of("Cohort", document):
        fields["survival"] = None
    if "records" in document:
        document["kept"] = None


def _to_format_9(document: SavedDocument) -> None:
    for fields in fields_of("Cohort", document):
        fields["trial"] = None


_RELEASES = {1: "0.1.0", 2: "0.2.0", 3: "0.3.0", 4: "0.4.0"}
# The first step takes format 1 to format 2, the second takes 2 to 3, and so on.
STEPS: list[Callable[[SavedDocument], None]] = [
    _to_format_2,
    _to_format_3,
    _to_format_4,
    _to_format_5,
    to_format_6,
    _to_format_7,
    to_format_8,
    _to_format_9,
]


def current_version() -> int:
    """Return the format that this release writes."""
    return 1 + len(STEPS)


def migrate(document: SavedDocument, version: int) -> None:
    """Edit a document of this version into one of the current version."""
    document["written as"] = version
    for step in STEPS[version - 1 :]:
        step(document)

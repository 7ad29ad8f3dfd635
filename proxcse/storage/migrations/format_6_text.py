"""Reading the facts that format 5 kept only as text, for the step to format 6."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ...adaptive.terms.names import Name
from ...core.caveats import level_of, named
from ..values import SavedRecord
from .patsy_names import split_outside_brackets

_WRAPPED = {
    r"(.+)\^2": ("{}^2", "{} squared"),
    r"(.+)\^3": ("{}^3", "{} cubed"),
    r"step\((.+) > (\S+)\)": ("step({} > #)", "step in {} at #"),
    r"slope\((.+) > (\S+)\)": ("slope({} > #)", "slope in {} above #"),
    r"slope\((.+) < (\S+)\)": ("slope({} < #)", "slope in {} below #"),
    r"score\((.+)\)": ("score({})", "normal scores of {}"),
    r"residual\((.+)\)": ("residual({})", "{} net of related covariates"),
}
_WINDOW = re.compile(r"(.*) \(the nearest visit from (\S+) to (\S+)\)", re.DOTALL)


def term_name(code: str, variables: Collection[str]) -> Name:
    """Return a term that the default backend chose or tested."""
    if code in variables:
        return Name.of_column(code)
    first, *others = split_outside_brackets(code, " * ")
    if others:
        return term_name(first, variables).times(term_name(" * ".join(others), variables))
    for pattern, forms in _WRAPPED.items():
        if found := re.fullmatch(pattern, code):
            inner, *cut = found.groups()
            outer = (form.replace("#", "".join(cut)) for form in forms)
            return term_name(inner, variables).within(*outer)
    words = {"prognosis": "prognostic score", "constant": "constant", "none": "none"}
    return Name(code, words[code]) if code in words else Name.of_column(code)


def filled_from(variables: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Return the columns behind each variable that is code, as those that fill gaps are."""
    found = {}
    for name in variables:
        try:
            tree = ast.parse(name, mode="eval")
        except (SyntaxError, ValueError):
            continue
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        if calls and ast.unparse(tree) == name:
            functions = {getattr(call.func, "id", "") for call in calls} | {"np", "pd"}
            quoted = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Q"]
            read = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
            read += [str(getattr(node, "value", "")) for node in quoted]
            if sources := tuple(dict.fromkeys(each for each in read if each not in functions)):
                found[name] = sources
    return found


def allocation_level(variable: str, text: str) -> str:
    """Mark the names in a level such as "stage = IV" or "age is from 1 to 2"."""
    rest = text.removeprefix(f"{variable} ")
    marked = f"= {level_of(variable, rest[2:])}" if rest.startswith("= ") else rest
    return f"{named(variable)} {marked}"


def unusual_cell(text: str) -> str:
    """Mark the column in a description such as "age = 999, 40 SDs out"."""
    column, equals, rest = text.rpartition(" = ")
    return f"{named(column)} = {rest}" if equals else text


def landmark_record(
    noted: Mapping[str, str], outcomes: Iterable[str], used: Iterable[str]
) -> SavedRecord:
    """Return the record of a call of ``landmark``, given the columns that the fit ``used``."""
    window = _WINDOW.fullmatch(noted["time"])
    model = noted["censoring"]
    terms = split_outside_brackets(model[1:], "+") if model.startswith("~") else [model]
    terms = [term.strip() for term in terms if term.strip() not in ("", "1")]
    kind = "Cox" if terms and model.startswith("~") else "Kaplan-Meier"
    earlier = {
        name: {"outcome": outcome, "time": found[1] or ""}
        for outcome in outcomes
        for name in used
        if (found := re.fullmatch(rf"{re.escape(outcome)}_(?:0|at_(.+))", name))
    }
    fields: dict[str, Any] = {
        "time": window[1] if window else noted["time"],
        "window": (float(window[2]), float(window[3])) if window else (),
        "status": noted["status"],
        "event_values": tuple(noted["event"].splitlines()),
        "censoring": kind if model else None,
        "censoring_terms": tuple(terms),
        "earlier": earlier,
        "leavers": None,
        "visits": (),
        "source": None,
        "call": None,
        "warnings": int(noted["warnings"]),
        "caveats": tuple(
            SavedRecord("Caveat", {"code": "saved note", "analyst": text, "reader": text})
            for text in noted["caveats"].splitlines()
        ),
    }
    return SavedRecord("Landmark", fields)

"""Reading the factors out of patsy's names, for files from before a study kept them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from ...core.caveats import with_marks_filled
from ...core.factors import CodedFactor, unless_plain
from ..values import SavedRecord

_CONTRAST = re.compile(r"^[TSHD]\.")
_SPLINES = ("bs(", "cr(", "cc(", "te(")


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at a separator that is not inside a call or a level."""
    parts, start, depth, in_level = [], 0, 0, False
    for position, character in enumerate(text):
        if in_level:
            # A level can hold any character, so it ends only where its column does.
            in_level = not (character == "]" and text.startswith(separator, position + 1))
        elif character == "[" and depth == 0:
            in_level = True
        elif character in "()":
            depth += 1 if character == "(" else -1
        elif depth == 0 and text.startswith(separator, position):
            parts.append(text[start:position])
            start = position + len(separator)
    return [*parts, text[start:]]


def add_factors(study: SavedRecord, fits: Sequence[dict[str, Any]]) -> None:
    """Give a saved study the factors of every name that its results can show."""
    variables = {name for names in study.fields["variables"].values() for name in names}
    factors = unless_plain({name: factors_in(name, variables) for name in _names(study, fits)})
    study.optional["factors"] = {
        name: tuple(SavedRecord("Factor", asdict(each)) for each in own)
        for name, own in factors.items()
    }
    landmark = study.optional.get("landmark")
    if landmark is not None and (terms := landmark.fields["censoring_terms"]):
        products = (split_outside_brackets(term, ":") for term in terms)
        landmark.optional["censoring_factors"] = tuple(map(tuple, products))


def factors_in(name: str, variables: Collection[str]) -> tuple[CodedFactor, ...]:
    """Return the factors of a term or a column, such as ``C(educ)[T.2]:age``."""
    parts = [name] if name in variables else split_outside_brackets(name, ":")
    return tuple(CodedFactor(each, each) if each in variables else _factor(each) for each in parts)


def _factor(column: str) -> CodedFactor:
    depth = 0
    for position, character in enumerate(column if column.endswith("]") else ""):
        depth += {"(": 1, ")": -1}.get(character, 0)
        if character == "[" and depth == 0 and position:
            name, suffix = column[:position], column[position + 1 : -1]
            if name.startswith(_SPLINES) and suffix.isdigit():
                return CodedFactor(name, name, number=int(suffix) + 1)
            return CodedFactor(name, name, level=_CONTRAST.sub("", suffix))
    return CodedFactor(column, column)


def _names(study: SavedRecord, fits: Sequence[dict[str, Any]]) -> list[str]:
    names = [term for terms in study.fields["terms"].values() for term in terms]
    for fit in fits:
        names += fit["checks"].get("balance", ())
        names += (label.fields["of"] for label in fit["companions"].fields["labels"])

    def collect(kind: str, parts: Sequence[str]) -> str:
        names.extend({"name": parts, "term": parts[1:-1]}.get(kind, ()))
        return ""

    for text in _marked_texts(study, fits):
        with_marks_filled(text, collect)
    return names


def _marked_texts(study: SavedRecord, fits: Sequence[dict[str, Any]]) -> Iterator[str]:
    caveats = [*study.fields["caveats"], *(note for fit in fits for note in fit["notes"])]
    yield from (caveat.fields[wording] for caveat in caveats for wording in ("analyst", "reader"))
    for fit in fits:
        yield from (*(fit["chosen_terms"] or ()), *fit["weak_terms"])
        rows = (row for table in fit["checks"].values() for row in table.values())
        yield from (cell for row in rows for cell in row.values() if isinstance(cell, str))

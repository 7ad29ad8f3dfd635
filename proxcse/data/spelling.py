"""Labels that are probably one label, typed or encoded in two ways."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from pandas.api import types

from .columns import Column, decoded

_MOST_SHOWN = 12
_SIMILAR = 0.8
# A slip of typing is much rarer than the label that was meant.
_RARE = 0.1


def plainly_spelt(label: Any) -> Any:
    """Return a label as a user would type it: with plain spaces, in one Unicode form."""
    label = decoded(label)
    if not isinstance(label, str):
        return label
    return " ".join(unicodedata.normalize("NFKC", label).split())


def check_spelling(
    column: Column, labels: Iterable[object] | None = None, *, declared: bool | None = None
) -> None:
    """Refuse labels that differ only in case, inner spaces or Unicode form.

    Labels that the user has ``declared`` as categories or identifiers may differ in case, as the
    genotypes Aa and aa do. Only those that look the same are then refused. Leave it out
    where no declaration would count, as for a status.
    """
    if labels is None:
        if types.is_numeric_dtype(column.cells.dtype):
            return
        labels = column.present().cells.unique().tolist()
    first_of_kind: dict[str, object] = {}
    twins = {}
    for label in labels:
        spelt = plainly_spelt(str(label))
        first = first_of_kind.setdefault(
            spelt if declared else spelt.replace(" ", "").casefold(), label
        )
        if first is not label:
            twins[label] = first
    if twins:
        label, first = next(iter(twins.items()))
        distinct = "give them distinct names"
        if declared is not None and plainly_spelt(str(label)) != plainly_spelt(str(first)):
            distinct = (
                f"give them as categories that differ: data[{column.name!r}].astype('category')"
            )
        # Escapes show a difference that the eye would miss.
        raise ValueError(
            f"Column {column.name!r} has the labels {first!a} and {label!a}, which differ only in"
            " case or spaces, or in Unicode form. Unify them with"
            f" {_remedy(column, twins, bool(declared))}, or {distinct}."
        )


def lookalike(label: str, others: Iterable[str]) -> str | None:
    """Return the most similar label, if any is. Labels that differ in a number are not."""
    numbers = re.findall(r"\d+", label)
    alike = {each.casefold(): each for each in others if re.findall(r"\d+", each) == numbers}
    close = difflib.get_close_matches(label.casefold(), alike, 1, _SIMILAR)
    return alike[close[0]] if close else None


def slips(name: str, counts: Mapping[str, int], used: Iterable[str]) -> list[str]:
    """Warn of a column's rare labels that are not used, but are spelt almost like one that is."""
    used = [label for label in used if label in counts]
    return [
        f"In {name!r}, {count:,} row(s) have the label {str(label)!r}, which does not count as"
        f" {str(match)!r}. If it is a misspelling, correct it."
        for label, count in counts.items()
        if label not in used
        and (match := lookalike(label, used)) is not None
        and (count <= max(1, _RARE * counts[match]) or label.casefold() == match.casefold())
    ]


def _remedy(column: Column, twins: dict[Any, Any], declared: bool) -> str:
    source = f"data[{column.name!r}]"
    is_bytes = any(isinstance(cell, bytes) for cell in column.encoded.values())
    if not is_bytes and all(
        isinstance(label, str) and isinstance(first, str) and label.lower() == first.lower()
        for label, first in twins.items()
    ):
        return f"{source}.str.strip().str.lower()"
    if len(twins) > _MOST_SHOWN:
        decoding = ".str.decode('latin-1')" if is_bytes else ".astype('string')"
        folding = "" if declared else ".str.casefold()"
        return f"{source}{decoding}.str.normalize('NFKC').str.replace(' ', ''){folding}"
    held = column.encoded
    mapping = {held.get(label, label): held.get(first, first) for label, first in twins.items()}
    return f"{source}.astype(object).replace({mapping!a})"

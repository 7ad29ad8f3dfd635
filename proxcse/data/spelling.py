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


def check_spelling(column: Column, labels: Iterable[object] | None = None) -> None:
    """Refuse labels that differ only in case, spaces or Unicode form."""
    if labels is None:
        if types.is_numeric_dtype(column.cells.dtype):
            return
        labels = column.present().cells.unique().tolist()
    first_of_kind: dict[str, object] = {}
    twins = {}
    for label in labels:
        first = first_of_kind.setdefault(
            plainly_spelt(str(label)).replace(" ", "").casefold(), label
        )
        if first is not label:
            twins[label] = first
    if twins:
        label, first = next(iter(twins.items()))
        # Escapes show a difference that the eye would miss.
        raise ValueError(
            f"Column {column.name!r} has the labels {first!a} and {label!a}, which differ only in"
            f" case or spaces, or in Unicode form. Unify them with {_remedy(column, twins)}, or"
            " give them distinct names."
        )


def lookalike(label: str, others: Iterable[str]) -> str | None:
    """Return the most similar label, if any is. Labels that differ in a number are not."""
    numbers = re.findall(r"\d+", label)
    alike = [each for each in others if re.findall(r"\d+", each) == numbers]
    return next(iter(difflib.get_close_matches(label, alike, 1, _SIMILAR)), None)


def slips(name: str, counts: Mapping[str, int], used: Iterable[str]) -> list[str]:
    """Warn of a column's rare labels that are not used, but are spelt almost like one that is."""
    used = [label for label in used if label in counts]
    return [
        f"In {name!r}, {count:,} row(s) have the label {str(label)!r}, which does not count as"
        f" {str(match)!r}. If it is a misspelling, correct it."
        for label, count in counts.items()
        if label not in used
        and (match := lookalike(label, used)) is not None
        and count <= max(1, _RARE * counts[match])
    ]


def _remedy(column: Column, twins: dict[Any, Any]) -> str:
    source = f"data[{column.name!r}]"
    if not column.encoded and all(
        isinstance(label, str)
        and isinstance(first, str)
        and label.strip().lower() == first.strip().lower()
        for label, first in twins.items()
    ):
        return f"{source}.str.strip().str.lower()"
    if len(twins) > _MOST_SHOWN:
        decoding = ".str.decode('latin-1')" if column.encoded else ".astype('string')"
        return f"{source}{decoding}.str.normalize('NFKC').str.replace(' ', '').str.casefold()"
    held = column.encoded
    mapping = {held.get(label, label): held.get(first, first) for label, first in twins.items()}
    return f"{source}.astype(object).replace({mapping!a})"

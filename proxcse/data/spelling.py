"""Labels that are probably one label, typed or encoded in two ways."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any

from pandas.api import types

from .columns import Column, as_text

_MOST_SHOWN = 12


def as_typed(label: Any) -> Any:
    """Return a label as a user would type it: with plain spaces, in one Unicode form."""
    label = as_text(label)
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
        first = first_of_kind.setdefault(as_typed(str(label)).replace(" ", "").casefold(), label)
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

"""Refusing labels that differ only in how they were typed or encoded."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any

from pandas.api import types

from .columns import Column, decoded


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
    for label in labels:
        spelt = plainly_spelt(str(label))
        first = first_of_kind.setdefault(
            spelt if declared else spelt.replace(" ", "").casefold(), label
        )
        if first is not label:
            may_declare = declared is False and spelt != plainly_spelt(str(first))
            # Escapes show a difference that the eye would miss.
            raise ValueError(
                f"Column {column.name!r} has the labels {first!a} and {label!a}, which differ only"
                " in case or spaces, or in Unicode form. Give them one spelling, or distinct names."
                + " To keep both, convert the column with astype('category')."
                * may_declare
            )

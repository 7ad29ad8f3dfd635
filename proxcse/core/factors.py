"""What a term or a column of the formula is made of, so that nobody has to read its name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class CodedFactor:
    """One factor of a product. Its ``name`` is a variable's, or else the user's own expression.

    ``code`` is how a formula must write it. If it has several columns, this one indicates a
    ``level``, or is the ``number``-th of a spline, or of other contrasts if it ``is_contrast``.
    """

    name: str
    code: str
    level: str | None = None
    number: int | None = None
    is_contrast: bool = False


# The factors of each term and column, by its name.
FactorsByName = Mapping[str, tuple[CodedFactor, ...]]


def unless_plain(described: FactorsByName) -> dict[str, tuple[CodedFactor, ...]]:
    """Leave out the names that are one whole factor, and so describe themselves."""
    return {name: own for name, own in described.items() if [each.name for each in own] != [name]}

"""How to make the formula's columns from a new table, as plain data that results can keep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .arrays import FloatArray


@dataclass(frozen=True)
class InputVariable:
    """A column that a new table must have.

    If it ``is_discrete`` it may only have the values that are ``shown``, and a plot runs through
    them. Otherwise a plot runs from the first to the second. A plot of another variable holds it at
    its ``typical`` value. A part of the formula that results cannot compute is such a column too,
    and was ``made_from`` the data's own.
    """

    typical: float | str
    shown: tuple[float | str, ...]
    is_discrete: bool
    made_from: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FactorRecipe:
    """One expression of the formula, which gives numbers or one of some ``levels``.

    Its ``code`` calls the ``variables`` v0, v1 and so on. If it has a transform such as a spline,
    ``learnt_from`` has the values of each variable from which that learnt.
    """

    label: str
    code: str
    variables: tuple[str, ...]
    levels: tuple[str, ...] | None
    learnt_from: tuple[FloatArray, ...] = ()


@dataclass(frozen=True)
class PartRecipe:
    """A ``column`` of the ``factor`` at some position, or the entries of its ``contrast``.

    A contrast is by level, and leaves out its zeros.
    """

    factor: int
    column: int
    contrast: Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Recipes:
    """Each of the formula's ``columns`` is the product of its parts."""

    variables: Mapping[str, InputVariable]
    factors: tuple[FactorRecipe, ...]
    columns: Mapping[str, tuple[PartRecipe, ...]]

    def factors_in(self, columns: Sequence[str]) -> dict[int, FactorRecipe]:
        """Return the factors of some columns, by position."""
        parts = (part for name in columns for part in self.columns[name])
        return {part.factor: self.factors[part.factor] for part in parts}

    def variables_in(self, columns: Sequence[str]) -> dict[str, InputVariable]:
        """Return the variables that some columns read."""
        names = (name for each in self.factors_in(columns).values() for name in each.variables)
        return {name: self.variables[name] for name in names}

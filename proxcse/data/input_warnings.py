"""Warnings about data that can be fitted, but probably do not mean what they are read as."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ..core.caveats import Caveat, named
from .columns import Column
from .formula.roles import Roles
from .rows import Rows
from .variables import Variable

# "None" is left out, since it is often a real answer.
_WORDS_FOR_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "nat", "null"}


def input_caveat(message: str, name: str | None = None) -> Caveat:
    """Return a request to check a column, or else the formula. It keeps the data's own names."""
    subject = "the model" if name is None else named(name)
    return Caveat(
        "doubtful input",
        message,
        f"A check of the input found that {subject} may not be read as meant.",
    )


def input_warnings(
    roles: Roles,
    rows: Rows,
    variables: Mapping[str, Variable],
    auxiliary: Mapping[str, Variable],
    groups: Column | None,
) -> list[Caveat]:
    """Return every such warning. ``groups`` holds the analysed rows' clusters."""
    found = _missing_as_a_level(roles.terms["A"][0].name(), rows.entry.other_arms)
    for name, variable in {**variables, **auxiliary}.items():
        if variable.values.dtype == "category":
            found += _missing_as_a_level(name, variable.values.cat.categories)
    found += [
        Caveat(
            "constant auxiliary",
            f"The auxiliary variable {name!r} has one value, so it cannot help. If its blanks mean"
            " something, give them a value too.",
            f"The auxiliary variable {named(name)} has one value, so it did not help the"
            " imputation.",
        )
        for name, variable in auxiliary.items()
        if variable.values.nunique() == 1
    ]
    if groups is not None:
        found += _missing_as_a_level(groups.name, groups.cells.unique())
    return found


def _missing_as_a_level(name: str, levels: Iterable[object]) -> list[Caveat]:
    return [
        input_caveat(
            f"In {name!r}, the text {str(level)!r} is used as a category. If it means missing,"
            " replace it with NaN; astype(str) can cause this. If it is a category, rename it.",
            name,
        )
        for level in levels
        if isinstance(level, str) and level.strip().casefold() in _WORDS_FOR_MISSING
    ]

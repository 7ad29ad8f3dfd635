"""Warnings about data that can be fitted, but probably do not mean what they are read as."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..core.arrays import RawArray
from .coding import is_named_like_censoring
from .columns import Column
from .formula.roles import Roles
from .frames import listing
from .rows import Rows
from .variables import Variable

# "None" is left out, since it is often a real answer.
_WORDS_FOR_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "nat", "null"}
_MOST_CODES = 20
# Repeats count if this share of the rows are copies, and this many times more pairs of rows
# are equal than when the proxies are dealt to other rows.
_REPEATED_SHARE = 0.05
_TIMES_CHANCE = 5
_SIMILAR = 0.7
_MOST_COMPARISONS = 20_000


def misreadings(
    roles: Roles, rows: Rows, variables: Mapping[str, Variable], groups: Column | None
) -> list[str]:
    """Return every such warning. ``groups`` holds the analysed rows' clusters."""
    found = _reversed_event(roles) + _weightless_deaths(rows) + _codes_as_text(roles, variables)
    for name, variable in variables.items():
        if variable.values.dtype == "category":
            found += _missing_as_a_level(name, variable.values.cat.categories)
    if groups is None:
        return found + _repeated_patients(roles, rows)
    return found + _missing_as_a_level(groups.name, groups.cells.unique()) + _stray_cluster(groups)


def _reversed_event(roles: Roles) -> list[str]:
    return [
        f"The event {name!r} is named like a censoring flag, but its 1 is read as the event. In"
        f" ADaM, CNSR is 0 for the event and 1 for everyone else, whenever follow-up ended: pass it"
        " to proxcse.landmark as the status, with event_values=[0]. If 1 is the event, rename it."
        for name in roles.variables("D")
        if is_named_like_censoring(name)
    ]


def _weightless_deaths(rows: Rows) -> list[str]:
    entry = rows.entry
    n_dead = np.count_nonzero(entry.chosen & (entry.status == 1))
    if not n_dead or not rows.alive.all():
        return []
    return [
        f"All {n_dead:,} rows with the event have a weight of zero, so only survivors are analysed,"
        " and the result is not the separable effect. Give the dead their weights too."
    ]


def _missing_as_a_level(name: str, levels: Iterable[object]) -> list[str]:
    return [
        f"In {name!r}, the text {level!r} is used as a category. If it means missing, replace it"
        " with NaN; astype(str) can cause this. If it is a category, rename it."
        for level in levels
        if isinstance(level, str) and level.strip().casefold() in _WORDS_FOR_MISSING
    ]


def _codes_as_text(roles: Roles, variables: Mapping[str, Variable]) -> list[str]:
    """Doubt a slope on a few whole numbers that are text, in a table that has true numbers."""
    columns = roles.scope.columns
    if not any(pd.api.types.is_numeric_dtype(columns[name].cells.dtype) for name in variables):
        return []
    factors = (f for key in ("W", "Z", "X0", "XT") for t in roles.terms[key] for f in t.factors)
    found = []
    for name in dict.fromkeys(factor.label for factor in factors if factor.is_column):
        if variables[name].is_factor or pd.api.types.is_numeric_dtype(columns[name].cells.dtype):
            continue
        values = variables[name].values.unique()
        texts = [each for each in columns[name].present().cells.unique() if isinstance(each, str)]
        is_few = len(values) <= _MOST_CODES or any(re.fullmatch(r"0\d+", each) for each in texts)
        if texts and is_few and len(values) > 2 and (values % 1 == 0).all():
            found.append(
                f"Column {name!r} holds whole numbers as text ({listing(sorted(texts), 3)}), and"
                f" gets one slope. If they are codes, write C({name}); if they are amounts, convert"
                " them with pandas.to_numeric."
            )
    return found


def _repeated_patients(roles: Roles, rows: Rows) -> list[str]:
    """Doubt rows that share all their baseline values far more often than chance would have it."""
    blocks = []
    for keys in (["W"], ["Z"], ["A", "X0"]):
        names = [name for key in keys for name in roles.variables(key)]
        cells = {name: roles.scope.columns[name].cells.take(rows.positions) for name in names}
        blocks.append(pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).to_numpy())
        if len(pd.unique(blocks[-1])) > (1 - _REPEATED_SHARE) * len(rows.positions):
            return []
    w, z, rest = blocks
    rng = np.random.default_rng(0)
    n_copies, n_pairs = _equal_rows(w, z, rest)
    by_chance = _equal_rows(rng.permutation(w), rng.permutation(z), rest)[1]
    labels = roles.scope.frame.index.take(rows.positions)
    # Discrete values are often equal by chance, but then not in step with the rows' labels.
    by_label = labels.duplicated().sum()
    if by_label and _equal_rows(w, z, rest, pd.factorize(labels)[0])[0] == by_label:
        n_copies = int(by_label)
    elif n_pairs < _TIMES_CHANCE * (by_chance + 2):
        return []
    if n_copies < _REPEATED_SHARE * len(w):
        return []
    return [
        f"{n_copies:,} of {len(w):,} rows repeat another row's arm, proxies and baseline"
        " covariates. If patients appear more than once, the standard errors are too small. For a"
        " row per visit, use proxcse.landmark; for stacked imputations, proxcse.pool; and otherwise"
        " pass the patient as groups=."
    ]


def _equal_rows(*columns: RawArray) -> tuple[int, int]:
    """Return the number of rows that equal an earlier one, and the number of equal pairs."""
    sizes = pd.DataFrame(dict(enumerate(columns))).value_counts(sort=False).to_numpy()
    return int((sizes - 1).sum()), int(sizes @ (sizes - 1)) // 2


def _stray_cluster(groups: Column) -> list[str]:
    """Doubt a cluster of one row whose name is nearer to another's than names usually are."""
    sizes = groups.cells.value_counts()
    lone, others = (
        [label for label in sizes.index[marked] if isinstance(label, str)]
        for marked in (sizes == 1, sizes > 1)
    )
    if len(lone) * len(others) > _MOST_COMPARISONS:
        return []
    found = []
    for label in lone:
        for match in difflib.get_close_matches(label, others, 1, _SIMILAR):
            rivals = [each for each in others if each != match]
            likeness = difflib.SequenceMatcher(None, match, label).ratio()
            is_numbering = re.sub(r"\d+", "0", label) == re.sub(r"\d+", "0", match)
            if not is_numbering and not difflib.get_close_matches(match, rivals, 1, likeness):
                found.append(
                    f"The cluster {label!r} of {groups.name!r} has one row, and looks like a"
                    f" misspelling of {match!r}. If it is, correct it."
                )
    return found[:3]

"""Warnings about data that can be fitted, but probably do not mean what they are read as."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray
from ..core.caveats import Caveat, named
from .coding import is_named_like_censoring
from .columns import Column
from .formula.roles import Roles
from .frames import listing
from .rows import Rows
from .spelling import lookalike, slips
from .variables import Variable

# "None" is left out, since it is often a real answer.
_WORDS_FOR_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "nat", "null"}
_MOST_CODES = 20
# Repeats count if this share of the rows are copies, and if this many times more rows have a
# twin, or fewer have none, than by chance.
_REPEATED_SHARE = 0.05
_TIMES_CHANCE = 5
_QUOTED_NUMBER = re.compile(r"""(==|!=|isin\([\[(])\s*['"]\d[\d.]*['"]""")
_MOST_COMPARISONS = 20_000


def doubt(message: str, name: str | None = None) -> Caveat:
    """Return a request to check a column, or else the formula. It keeps the data's own names."""
    subject = "the model" if name is None else named(name)
    return Caveat(
        "doubtful input",
        message,
        f"A check of the input found that {subject} may not be read as meant.",
    )


def misreadings(
    roles: Roles,
    rows: Rows,
    by_arm: Mapping[str, BoolArray],
    variables: Mapping[str, Variable],
    auxiliary: Mapping[str, Variable],
    groups: Column | None,
) -> list[Caveat]:
    """Return every such warning. ``groups`` holds the analysed rows' clusters."""
    found = (
        _reversed_event(roles) + _weightless_deaths(rows, by_arm) + _stray_arms(roles, rows, by_arm)
    )
    found += _codes_as_text(roles, variables) + _numbers_compared_with_text(roles, variables)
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
    if groups is None:
        return found + _repeated_patients(roles, rows)
    return found + _missing_as_a_level(groups.name, groups.cells.unique()) + _stray_cluster(groups)


def _reversed_event(roles: Roles) -> list[Caveat]:
    return [
        Caveat(
            "reversed event",
            f"The event {name!r} is named like a censoring flag, but its 1 is read as the event. In"
            " ADaM, CNSR is 0 for the event and 1 for everyone else, whenever follow-up ended: pass"
            " it to proxcse.landmark as the status, with event_values=[0]. If 1 is the event,"
            " rename it.",
            f"The event, {named(name)}, is named like a flag of censoring, and may be reversed.",
        )
        for name in roles.variables("D")
        if is_named_like_censoring(name)
    ]


def _weightless_deaths(rows: Rows, by_arm: Mapping[str, BoolArray]) -> list[Caveat]:
    entry = rows.entry
    dead = entry.chosen & (entry.status == 1)
    arms = [
        arm
        for arm, own in by_arm.items()
        if (dead & own).any() and not entry.selected[dead & own].any()
    ]
    if not arms:
        return []
    return [
        Caveat(
            "weightless deaths",
            f"In arm {listing(arms)}, every row with the event has a weight of zero, so only"
            " survivors are analysed, and the result is not the separable effect. Give the dead"
            " their weights too.",
            "In at least one arm only survivors were analysed, so this is not the separable"
            " effect.",
        )
    ]


def _stray_arms(roles: Roles, rows: Rows, by_arm: Mapping[str, BoolArray]) -> list[Caveat]:
    """Doubt the labels of the arms that are left out."""
    name, others = roles.terms["A"][0].name(), rows.entry.other_arms
    counts = {arm: int(own.sum()) for arm, own in by_arm.items()}
    misspelt = [doubt(slip, name) for slip in slips(name, {**counts, **others}, by_arm)]
    return _missing_as_a_level(name, others) + misspelt


def _missing_as_a_level(name: str, levels: Iterable[object]) -> list[Caveat]:
    return [
        doubt(
            f"In {name!r}, the text {str(level)!r} is used as a category. If it means missing,"
            " replace it with NaN; astype(str) can cause this. If it is a category, rename it.",
            name,
        )
        for level in levels
        if isinstance(level, str) and level.strip().casefold() in _WORDS_FOR_MISSING
    ]


def _codes_as_text(roles: Roles, variables: Mapping[str, Variable]) -> list[Caveat]:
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
                doubt(
                    f"Column {name!r} holds whole numbers as text ({listing(sorted(texts), 3)}),"
                    f" and gets one slope. If they are codes, write C({name}); if they are amounts,"
                    " convert them with pandas.to_numeric.",
                    name,
                )
            )
    return found


def _numbers_compared_with_text(roles: Roles, variables: Mapping[str, Variable]) -> list[Caveat]:
    return [
        doubt(
            f"The term {factor.label!r} has a number in quotes, but {name!r} is read as numbers,"
            " which never equal text. Remove the quotes.",
            name,
        )
        for key in ("W", "Z", "X0", "XT")
        for factor in dict.fromkeys(each for term in roles.terms[key] for each in term.factors)
        if _QUOTED_NUMBER.search(factor.label)
        for name in factor.variables
        if all(variables[each].values.dtype != "category" for each in factor.variables)
    ]


def _repeated_patients(roles: Roles, rows: Rows) -> list[Caveat]:
    """Doubt rows that share all their baseline values far more often than chance would have it."""
    blocks = {}
    for block, keys in {"w": ["W"], "z": ["Z"], "rest": ["A", "X0"]}.items():
        names = [name for key in keys for name in roles.variables(key)]
        cells = {name: roles.scope.columns[name].cells.take(rows.positions) for name in names}
        blocks[block] = pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).to_numpy()
        if len(pd.unique(blocks[block])) > (1 - _REPEATED_SHARE) * len(rows.positions):
            return []
    table = pd.DataFrame(blocks)
    # Discrete values are often equal by chance, but then not in step with the rows' labels.
    labels = roles.scope.frame.index.take(rows.positions)
    n_copies = int(labels.duplicated().sum())
    if not n_copies or table.assign(label=pd.factorize(labels)[0]).duplicated().sum() < n_copies:
        n_copies = int(table.duplicated().sum()) if _are_too_alike(table) else 0
    if n_copies < _REPEATED_SHARE * len(table):
        return []
    return [
        Caveat(
            "repeated patients",
            f"{n_copies:,} of {len(table):,} rows repeat another row's arm, proxies and baseline"
            " covariates. If patients appear more than once, the standard errors are too small. For"
            " a row per visit, use proxcse.landmark; for stacked imputations, proxcse.pool; and"
            " otherwise pass the patient as groups=.",
            f"Of {len(table):,} rows, {n_copies:,} repeat another's baseline values. If patients"
            " appear more than once, the intervals are too narrow.",
        )
    ]


def _are_too_alike(table: pd.DataFrame) -> bool:
    """Compare the rows with the same after the proxies are dealt out at random."""
    # Sound proxies pile up together at a ceiling or a floor.
    pairs = table.groupby(["w", "z"]).ngroup()
    table = table[pairs != pairs.mode()[0]]
    rng = np.random.default_rng(0)
    dealt = table.assign(w=rng.permutation(table["w"]), z=rng.permutation(table["z"]))
    twins, by_chance = (int(each.duplicated(keep=False).sum()) for each in (table, dealt))
    too_many_twins = twins > _TIMES_CHANCE * (by_chance + 4)
    return too_many_twins or _TIMES_CHANCE * (len(table) - twins + 4) < len(table) - by_chance


def _stray_cluster(groups: Column) -> list[Caveat]:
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
        if (match := lookalike(label, others)) is None:
            continue
        likeness = difflib.SequenceMatcher(None, match, label).ratio()
        rivals = [each for each in others if each != match]
        if not difflib.get_close_matches(match, rivals, 1, likeness):
            found.append(
                doubt(
                    f"The cluster {str(label)!r} of {groups.name!r} has one row, and looks like a"
                    f" misspelling of {str(match)!r}. If it is, correct it.",
                    groups.name,
                )
            )
    return found[:3]

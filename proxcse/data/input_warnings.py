"""Warnings about data that can be fitted, but probably do not mean what they are read as."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray
from ..core.caveats import Caveat, named
from .columns import Column
from .formula.roles import Roles
from .rows import Rows
from .spelling import lookalike, slips
from .variables import Variable

# "None" is left out, since it is often a real answer.
_WORDS_FOR_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "nat", "null"}
# Repeats count if this share of the rows are copies, and if this many times more rows have a
# twin, or fewer have none, than by chance.
_REPEATED_SHARE = 0.05
_TIMES_CHANCE = 5
_MOST_COMPARISONS = 20_000


def doubt(message: str, name: str | None = None, who: str = "") -> Caveat:
    """Return a request to check a column, or else the formula. It keeps the data's own names."""
    subject = "the model" if name is None else named(name)
    return Caveat(
        "doubtful input",
        message,
        f"A check of the input found that {subject} may not be read as meant.",
        who,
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
    _check_dead_have_weight(rows, by_arm)
    found = _stray_arms(roles, rows, by_arm)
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


def _check_dead_have_weight(rows: Rows, by_arm: Mapping[str, BoolArray]) -> None:
    dead = rows.entry.chosen & (rows.entry.status == 1)
    for arm, own in by_arm.items():
        if (dead & own).any() and not rows.entry.selected[dead & own].any():
            raise ValueError(
                f"In arm {arm!r}, every row with the event has a weight of zero, so only survivors"
                " would be analysed. Give the dead their weights too, or choose the rows with"
                " subset=."
            )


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
            found.append(f"{label!r} may be a misspelling of {match!r}")
    message = (
        f"In {groups.name!r}, {len(found):,} cluster(s) of one row are named almost like another."
        " Correct any that is misspelt."
    )
    # Clusters may be patients, whom only the console names.
    return [doubt(message, groups.name, f"{'; '.join(found[:3])}.")] * bool(found)

"""A trial's strata: reading them, pooling those with one arm, and making them covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, IntArray
from ..core.caveats import Caveat, all_named, counted, named
from ..core.records import Covariate
from .allocation import allocation_table, weighted_by
from .coding import code_groups, shown_label
from .columns import Column
from .formula.formula_terms import parse_terms
from .formula.roles import ROLE_NAMES, Roles
from .formula.syntax import quote
from .frames import column_or_values
from .limits import MAX_LEVELS
from .rows import Entry
from .subclassification import classes_by_chance, has_one_arm, pooled_within

# With fewer, a coefficient for each level would add over a tenth to the variance.
_FEWEST_SURVIVORS_PER_LEVEL = 20
# Fewer patients than this cannot move an estimate by much, whatever they are pooled with.
_NEGLIGIBLE_SHARE = 0.02
_BLANK = "(blank)"


@dataclass(frozen=True, eq=False)
class Strata:
    """The ``columns`` that the randomization was stratified by, on all the data's rows.

    A stratum is a combination of their levels, among which a blank is one.
    """

    columns: Sequence[Column]

    @classmethod
    def read(cls, roles: Roles, source: Any, design: str) -> Strata:
        """Read ``strata=``. Without it, all rows are one stratum."""
        frame = roles.scope.frame
        columns = [column_or_values(frame, each, "strata") for each in _sources(source, len(frame))]
        if columns and design != "randomized":
            raise ValueError(
                "strata= describes how a trial was randomized. Pass design='randomized' too, or"
                " in an observational study put the strata among the covariates."
            )
        for column in columns:
            _check_role(roles, column.name)
        return cls([_with_blank_level(column) for column in columns])

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(column.name for column in self.columns)

    def among(self, rows: IntArray, treated: BoolArray) -> PooledStrata:
        """Return the strata of these rows, of which ``treated`` marks one arm."""
        factors = {column.name: _factor(column.take(rows)) for column in self.columns}
        codes = np.zeros(len(rows), dtype=np.intp)
        for name, factor in factors.items():
            levels = factor.values.astype(int)
            if has_one_arm(levels, treated).all():
                raise ValueError(
                    f"No stratum of {name!r} has both arms, so patients were not randomized within"
                    " it. Take it out of strata=. If whole clusters were randomized, they belong in"
                    " groups=."
                )
            codes = np.unique(codes * len(rows) + levels, return_inverse=True)[1]
        return PooledStrata.of(codes, factors, treated)


@dataclass(frozen=True, eq=False)
class PooledStrata:
    """Strata that all have both arms, and the factors that are ``predictors`` of the arm."""

    names: Sequence[str]
    codes: IntArray
    predictors: Mapping[str, Covariate]
    notes: Sequence[Caveat] = ()
    warnings: Sequence[Caveat] = ()

    @classmethod
    def of(
        cls, codes: IntArray, factors: Mapping[str, Covariate], treated: BoolArray
    ) -> PooledStrata:
        """Pool each stratum that has one arm with others of about its chance of treatment."""
        ones = np.ones(len(codes))
        table = allocation_table(factors, treated, ones, None)
        predictors = {name: factors[name] for name in weighted_by(table)}
        lonely = has_one_arm(codes, treated)
        if not lonely.any():
            return cls(list(factors), codes, predictors)
        classes = classes_by_chance(list(predictors.values()), treated, ones)
        note = Caveat.fact(
            "pooled strata",
            f"Strata of {all_named(factors)} that have only one arm were pooled with others, so"
            f" that nobody is left out. They hold {counted(int(lonely.sum()), 'patient')}.",
        )
        warnings = [
            _not_comparable(name, alone)
            for name, factor in predictors.items()
            if (alone := has_one_arm(factor.values.astype(int), treated)).mean() > _NEGLIGIBLE_SHARE
        ]
        pooled = pooled_within(classes, codes, treated)
        return cls(list(factors), pooled, predictors, [note], warnings)


def _not_comparable(name: str, alone: BoolArray) -> Caveat:
    return Caveat.fact(
        "strata with one arm",
        f"The allocation differs by {named(name)}, and {alone.mean():.0%} of the patients are in"
        " levels of it that have only one arm. The trial has no comparison for them, so the"
        " estimates take them to be like the levels with the nearest allocation.",
        "If such a level could never have had the other arm, leave it out with subset=.",
    )


def _with_blank_level(column: Column) -> Column:
    """Return the column with a label in its gaps, since those rows were randomized too."""
    if not column.missing.any():
        return column
    labels = column.cells.astype(object).mask(column.missing, _BLANK).map(shown_label)
    return Column.read(labels.astype("category"), column.name)


def _factor(column: Column) -> Covariate:
    """Code the levels in the order of their labels, so that the order of the rows plays no part."""
    codes = code_groups(column)
    firsts = np.unique(codes, return_index=True)[1]
    labels = [shown_label(cell) for cell in column.cells.iloc[firsts]]
    levels, places = np.unique(labels, return_inverse=True)
    return Covariate(places[codes], tuple(levels.tolist()))


def _sources(source: Any, n_rows: int) -> list[Any]:
    if isinstance(source, pd.DataFrame):
        raise ValueError("strata takes the names of columns, or one label per row, not a table.")
    if source is None:
        return []
    is_names = isinstance(source, (list, tuple, pd.Index)) and len(source) != n_rows
    return list(dict.fromkeys(source)) if is_names else [source]


def _check_role(roles: Roles, name: str) -> None:
    for role in ("Y", "A", "D", "XT"):
        if name in roles.variables(role):
            raise ValueError(
                f"strata names {name!r}, which is {ROLE_NAMES[role]}. Strata are fixed before"
                " randomization: name the columns that it was stratified by."
            )


def with_strata_as_covariates(
    roles: Roles, strata: Strata, entry: Entry
) -> tuple[Roles, list[Caveat]]:
    """Add each column of the strata to the baseline covariates, as a category, if it can be.

    Randomization balances the strata among all patients, but not among the survivors.
    """
    proxies = [roles.scope.columns[name] for role in "WZ" for name in roles.variables(role)]
    rows, in_model = entry.selected, roles.baseline_variables
    most_levels = np.count_nonzero(rows & (entry.status == 0)) / _FEWEST_SURVIVORS_PER_LEVEL
    added: list[Any] = []
    notes = []
    for column in strata.columns:
        levels = pd.factorize(column.cells[rows])[0]
        # As a covariate, a band of a proxy would take away much of that proxy's strength.
        if column.name in in_model or any(_is_band_of(levels, p.take(rows)) for p in proxies):
            continue
        if levels.max() + 1 > min(most_levels, MAX_LEVELS):
            notes.append(_too_small(column.name))
            continue
        roles.scope.columns[column.name] = column
        added += parse_terms(f"C({quote(column.name)})", roles.scope)
    return replace(roles, terms={**roles.terms, "X0": roles.terms["X0"] + added}), notes


def _is_band_of(levels: IntArray, proxy: Column) -> bool:
    """Say whether each level is an interval of the proxy's values, or a set of its categories."""
    pairs = pd.DataFrame({"value": proxy.cells, "level": levels})[~proxy.missing].drop_duplicates()
    if pairs["value"].duplicated().any():
        return False
    if not pd.api.types.is_numeric_dtype(proxy.cells.dtype):
        return True
    in_order = pairs.sort_values("value")["level"].to_numpy()
    return bool(np.count_nonzero(np.diff(in_order)) < pairs["level"].nunique())


def _too_small(name: str) -> Caveat:
    return Caveat.fact(
        "small strata",
        f"The levels of {named(name)} are too small to be covariates too. The estimate assumes that"
        " the proxies and covariates capture what they share with both survival and the outcome.",
    )


def variance_groups(
    groups: IntArray | None, strata: IntArray, reference: BoolArray
) -> IntArray | None:
    """Return the clusters, with each stratum merged into one if an arm has a single cluster there.

    Such an arm has no spread of its own, so the variance must come from the strata's differences,
    as in a paired t test. That is the method of collapsed strata (Cochran, 1977). Without clusters,
    each row is one.
    """
    units = np.arange(len(strata)) if groups is None else groups
    if not strata.any():
        return groups
    table = pd.DataFrame({"unit": units, "stratum": strata, "arm": reference})
    fewest = table.groupby(["stratum", "arm"])["unit"].nunique().groupby("stratum").min().to_numpy()
    is_nested = table.groupby("unit")["stratum"].transform("nunique").to_numpy() == 1
    merged = (fewest[strata] == 1) & is_nested
    return pd.factorize(np.where(merged, -1 - strata, units))[0] if merged.any() else groups

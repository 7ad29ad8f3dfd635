"""A trial's strata: reading them, leaving out those with one arm, and adjusting for the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, IntArray
from ..core.caveats import Caveat, all_named, counted, named
from .coding import code_groups, shown_label
from .columns import Column
from .formula.roles import ROLE_NAMES, Roles
from .formula.syntax import quote
from .formula.terms import parse_terms
from .frames import column_or_values, listing
from .limits import MAX_LEVELS
from .rows import Entry

# With fewer, a coefficient for each level would add over a tenth to the variance.
_FEWEST_SURVIVORS_PER_LEVEL = 20


@dataclass(frozen=True, eq=False)
class Strata:
    """The ``columns`` that the randomization was stratified by, on all the data's rows.

    A stratum is a combination of their levels. ``codes`` is -1 where one of them is missing.
    """

    columns: Sequence[Column]
    codes: IntArray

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
        codes = np.zeros(len(frame), dtype=np.intp)
        for column in columns:
            _check_role(roles, column.name)
            present = ~column.missing & (codes >= 0)
            own = code_groups(column.take(present))
            codes[present] = pd.factorize(codes[present] * (own.max(initial=0) + 1) + own)[0]
            codes[~present] = -1
        return cls(columns, codes)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(column.name for column in self.columns)

    def as_column(self) -> Column:
        """Return the codes as a column, whose gaps are handled as those of clusters are."""
        return Column.read(pd.Series(self.codes).where(self.codes >= 0), "strata")

    def with_one_arm(self, randomized: BoolArray, reference: BoolArray) -> BoolArray:
        """Mark the ``randomized`` rows whose stratum has no such row in the opposite arm."""
        known = randomized & (self.codes >= 0)
        both = np.intersect1d(self.codes[known & reference], self.codes[known & ~reference])
        return np.asarray(known & ~np.isin(self.codes, both))

    def left_out(self, lonely: BoolArray, chosen: BoolArray) -> Caveat:
        """Say which strata are left out, or refuse to leave out all the ``chosen`` rows."""
        firsts = np.flatnonzero(lonely)[np.unique(self.codes[lonely], return_index=True)[1]]
        labels = [
            ", ".join(shown_label(each.cells.iloc[row]) for each in self.columns) for row in firsts
        ]
        remedy = "Merge small strata, or give strata= fewer columns and make the others covariates."
        if not (chosen & ~lonely & (self.codes >= 0)).any():
            raise ValueError(
                f"No stratum of {listing(self.names)} has both arms. {remedy} If whole clusters"
                " were randomized, they belong in groups=."
            )
        strata = f"{len(firsts):,} {'stratum' if len(firsts) == 1 else 'strata'}"
        change = "The population has changed: the estimates are for the strata with both arms."
        return Caveat(
            "strata with one arm",
            f"Left out {lonely.sum():,} of {chosen.sum():,} rows, in {strata} of"
            f" {all_named(self.names)} with one arm ({listing(labels)}). {change} {remedy}",
            f"The analysis leaves out {counted(int(lonely.sum()), 'patient')} in {strata} with only"
            f" one arm. {change}",
        )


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
    in_model = {name for role in ("W", "Z", "X0") for name in roles.variables(role)}
    proxies = [roles.scope.columns[name] for role in "WZ" for name in roles.variables(role)]
    rows = entry.selected & (strata.codes >= 0)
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
    as in a paired t test. Without clusters, each row is one.
    """
    units = np.arange(len(strata)) if groups is None else groups
    if not strata.any():
        return groups
    table = pd.DataFrame({"unit": units, "stratum": strata, "arm": reference})
    fewest = table.groupby(["stratum", "arm"])["unit"].nunique().groupby("stratum").min().to_numpy()
    is_nested = table.groupby("unit")["stratum"].transform("nunique").to_numpy() == 1
    merged = (fewest[strata] == 1) & is_nested
    return pd.factorize(np.where(merged, -1 - strata, units))[0] if merged.any() else groups

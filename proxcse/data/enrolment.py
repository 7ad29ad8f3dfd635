"""Which rows a trial randomized, and their baseline values.

Only all of them are balanced. The analysed rows alone may not be, if others were censored, dropped
or left out after randomization.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, IntArray
from ..core.caveats import Caveat
from ..core.records import Covariate
from .blocks import baseline_sample, with_fillings
from .cohort import Baseline
from .columns import Column
from .formula.formula_terms import variables_of, wrapped_in_c
from .formula.roles import Roles
from .rows import Entry, Rows
from .strata import Strata
from .weighting import Weighting

_BASELINE = ("W", "Z", "X0")
# A subset that leaves out more is no analysis set, such as that per protocol. The other rows may
# then be further visits, or another study.
_MOST_LEFT_OUT = 1 / 3


@dataclass(frozen=True, eq=False)
class Enrolment:
    """The ``weighting`` of a trial, and the labels of its ``others``: the not analysed.

    ``baseline`` is None if the analysed rows' own values serve, imputed ones included. If an
    ``obstacle`` is named, the balance of the baseline cannot be used.
    """

    weighting: Weighting
    others: pd.Index
    baseline: Baseline | None = None
    obstacle: Caveat | None = None

    @property
    def loses_nobody(self) -> bool:
        """Whether the analysed rows are a randomized trial by themselves."""
        return self.baseline is None and self.obstacle is None


@dataclass(frozen=True, eq=False)
class Randomized:
    """The data's ``rows`` that were randomized, or those of the subset if ``is_uncertain``."""

    rows: BoolArray
    is_uncertain: bool = False

    @classmethod
    def of(
        cls, roles: Roles, entry: Entry, in_arms: BoolArray, strata: Sequence[Column]
    ) -> Randomized:
        """Take the rows outside ``subset=`` too, unless the model's baseline explains it."""
        chosen, left_out = in_arms & entry.chosen, in_arms & ~entry.chosen
        terms = [term for key in _BASELINE for term in roles.terms[key]]
        factors = wrapped_in_c(terms) | {column.name for column in strata}
        unexplained = left_out.copy()
        for column in (*strata, *(roles.scope.columns[name] for name in variables_of(terms))):
            if unexplained.any():
                unexplained &= ~_beyond(column, chosen, column.name in factors)
        if not unexplained.any():
            return cls(chosen)
        if left_out.sum() > _MOST_LEFT_OUT * in_arms.sum():
            return cls(chosen, is_uncertain=True)
        return cls(in_arms)


def _beyond(column: Column, inside: BoolArray, is_factor: bool) -> BoolArray:
    """Mark the rows whose value is outside the levels, or the range, of the ``inside`` rows."""
    seen = inside & ~column.missing
    numbers = pd.to_numeric(column.cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if is_factor or not seen.any() or np.isnan(numbers[seen]).any():
        return np.asarray(~column.cells.isin(column.cells[seen]).to_numpy(bool) & ~column.missing)
    return np.asarray((numbers < numbers[seen].min()) | (numbers > numbers[seen].max()))


def _obstacle(cause: str, remedy: str) -> Caveat:
    return Caveat(
        "not adjusted",
        f"The estimate is not adjusted for the trial's balance, since {cause}. {remedy}",
        "The estimate does not use the arms' balance at baseline, so it is less precise than it"
        " could be.",
    )


def enrolment_of(
    roles: Roles,
    rows: Rows,
    randomized: Randomized,
    reference: BoolArray,
    a_d: int,
    strata: Strata,
    covariates: Mapping[str, tuple[Column, Covariate]],
    groups: Column | None,
    in_cohort: BoolArray,
) -> Enrolment:
    """Return the randomized rows. ``roles`` are as typed, and the masks are of all the data.

    Each baseline covariate comes as its column, and as it is coded on the analysed rows.
    """
    is_other = randomized.rows.copy()
    is_other[rows.positions] = False
    positions = np.concatenate([rows.positions, np.flatnonzero(is_other)])
    baseline, obstacle = None, None
    if randomized.is_uncertain:
        obstacle = _obstacle(
            "subset= leaves out over a third of the rows, which may have been chosen after"
            " randomization",
            "If they were chosen by baseline values alone, pass only the subset as the data.",
        )
    elif is_other.any():
        baseline, obstacle = _baseline(roles, rows, positions, reference)

    treated = reference[positions] == bool(a_d)
    place = np.empty(len(is_other), dtype=np.intp)
    place[positions] = np.arange(len(positions))
    weighting = Weighting(
        n_analysed=len(rows.positions),
        reference=reference[positions],
        treated=treated,
        weights=rows.entry.weights[positions],
        clusters=_clusters(groups, positions),
        cohort_rows=place[in_cohort],
        loses_many=_are_many(rows.lost_later[positions]),
        strata=strata.among(positions, treated),
        covariates={
            name: _extended(coded, column.take(positions))
            for name, (column, coded) in covariates.items()
        },
    )
    return Enrolment(weighting, roles.scope.frame.index[is_other], baseline, obstacle)


def _are_many(rows: BoolArray) -> bool:
    """Say whether the marked rows could move an estimate by much of its standard error."""
    return bool(rows.sum() > np.sqrt(len(rows)) / 2)


def _extended(coded: Covariate, column: Column) -> Covariate:
    """Code all the column's rows as its first are. Gaps, and what cannot be read, become NaN."""
    n_coded = len(coded.values)
    others = column.cells.iloc[n_coded:].astype(object)
    if coded.levels is None:
        others = pd.to_numeric(others, errors="coerce")
    elif len(others):
        seen = ~column.missing[:n_coded]
        codes = dict(zip(column.cells.iloc[:n_coded][seen], coded.values[seen], strict=True))
        others = others.map(codes)
    values = np.r_[coded.values, others.to_numpy(dtype=float, na_value=np.nan)]
    return replace(coded, values=np.where(column.missing | np.isinf(values), np.nan, values))


def _clusters(groups: Column | None, positions: IntArray) -> IntArray | None:
    """Return the rows' cluster codes. A row without a cluster is one by itself."""
    if groups is None:
        return None
    codes = pd.factorize(groups.take(positions).cells)[0]
    return pd.factorize(np.where(groups.missing[positions], -1 - positions, codes))[0]


def _baseline(
    roles: Roles, rows: Rows, positions: IntArray, reference: BoolArray
) -> tuple[Baseline | None, Caveat | None]:
    """Return the baseline of the rows that have all of it, or the reason why that cannot serve."""
    analysed = np.arange(len(positions)) < len(rows.positions)
    try:
        # A term that fills its own gaps must do so for the rows that are not analysed too.
        roles = with_fillings(
            replace(roles, scope=roles.scope.copy()), lambda names: np.sort(positions), _BASELINE
        )
        names = roles.baseline_variables
        measured = ~np.any([roles.scope.columns[name].missing[positions] for name in names], axis=0)
        lost = rows.lost_later[positions]
        if _are_many(lost & ~measured) and measured[lost].mean() < 0.5:
            return None, _obstacle(
                "most of the rows that were lost after randomization lack baseline values",
                "Give those rows their proxies and baseline covariates.",
            )
        if np.array_equal(measured, analysed):
            # To lack a baseline value is itself a fact of the baseline.
            return None, None
        own = positions[measured]
        sample = baseline_sample(roles, own, reference[own], np.ones(len(own), dtype=bool))
    except ValueError as error:
        return None, _obstacle(
            "rows that are not analysed have unusable baseline values", str(error)
        )
    return Baseline(measured, sample), None

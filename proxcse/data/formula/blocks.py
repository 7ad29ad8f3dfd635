"""Evaluating terms on the rows in use, into numeric blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import Scaling, independent_columns
from ..columns import read_column
from ..frames import listing
from ..limits import check_size
from .roles import Roles
from .terms import MISSING, Scope, unboxed, variables_of

_KEEP_NAN = patsy.NAAction(NA_types=[])


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix over all analysed rows: zero where not needed, NaN where missing."""

    values: FloatArray
    names: tuple[str, ...]


class Inputs:
    """The variables of some terms, read on the rows that need them.

    A missing cell holds a stand-in, which no transform sees and no block keeps.
    """

    def __init__(
        self,
        terms: Sequence[patsy.Term],
        scope: Scope,
        rows: IntArray,
        missing: Mapping[str, BoolArray],
    ) -> None:
        self.terms, self.environment, self.n_rows = terms, scope.environment(), len(rows)
        self.missing = {name: missing[name][rows] for name in variables_of(terms)}
        categorical = {
            name for term in terms for factor in term.factors for name in factor.categorical
        }
        self.data: dict[str, Any] = {MISSING: self.missing}
        for name, absent in self.missing.items():
            if absent.all():
                raise ValueError(
                    f"Column {name!r} is missing in every row that needs it. Remove it from the"
                    " model."
                )
            source = np.where(absent, rows[absent.argmin()], rows) if absent.any() else rows
            column = pd.Series(scope.columns[name].array.take(source), copy=False)
            self.data[scope.aliases[name]] = read_column(column, name, name in categorical)
        # Bare numeric columns, the usual case, need none of patsy's machinery.
        self.plain = all(
            len(term.factors) == 1
            and term.factors[0].is_column
            and self.data[term.factors[0].code].dtype.kind in "if"
            for term in terms
        )

    def describe(self, term_lists: Sequence[Sequence[patsy.Term]]) -> list[patsy.DesignInfo]:
        """Learn levels and stateful transforms, without building any matrix."""
        try:
            return list(
                patsy.design_matrix_builders(
                    term_lists, lambda: iter([self.data]), self.environment, _KEEP_NAN
                )
            )
        except patsy.PatsyError as error:
            raise ValueError(f"The formula could not be evaluated: {error.message}.") from error

    def widths(self) -> dict[str, int]:
        """Return about how many columns each term will have."""
        if self.plain:
            return {term.name(): 1 for term in self.terms}
        factors = list(dict.fromkeys(factor for term in self.terms for factor in term.factors))
        width = {}
        for factor, info in zip(
            factors, self.describe([[patsy.Term([f])] for f in factors]), strict=True
        ):
            found = info.factor_infos[factor]
            width[factor] = found.num_columns or max(len(found.categories) - 1, 1)
        return {term.name(): prod(width[factor] for factor in term.factors) for term in self.terms}

    def build(self) -> Block:
        """Return the terms' columns, coded against an intercept that is left out."""
        if self.plain:
            values = np.empty((self.n_rows, len(self.terms)), order="F")
            for column, term in zip(values.T, self.terms, strict=True):
                column[:] = self.data[term.factors[0].code].to_numpy()
                column[self.missing[term.name()]] = np.nan
            return Block(values, tuple(term.name() for term in self.terms))
        (info,) = self.describe([[patsy.INTERCEPT, *self.terms]])
        try:
            matrix = np.asarray(patsy.build_design_matrices([info], self.data, _KEEP_NAN)[0])
        except patsy.PatsyError as error:
            raise ValueError(f"The formula could not be evaluated: {error.message}.") from error
        all_finite = np.isfinite(matrix).all()
        for term in self.terms:
            columns, names = info.term_slices[term], variables_of([term])
            absent = np.any([self.missing[name] for name in names], axis=0)
            if not all_finite:
                _check_finite(matrix[~absent, columns], term.name(), names)
            matrix[absent, columns] = np.nan
        return Block(np.asfortranarray(matrix[:, 1:]), tuple(info.column_names[1:]))

    def single(self) -> Any:
        """Return the raw value of the only factor, as the treatment needs."""
        (factor,), (info,) = self.terms[0].factors, self.describe([self.terms])
        return unboxed(factor.eval(info.factor_infos[factor].state, self.data))


def _check_finite(values: FloatArray, term: str, variables: Sequence[str]) -> None:
    count = np.count_nonzero(~np.isfinite(values).all(axis=1))
    if count:
        kind = "infinite" if np.isinf(values).any() else "undefined (NaN)"
        raise ValueError(
            f"The term {term!r} is {kind} in {count:,} row(s), as with the log of zero or of a "
            f"negative number. Correct {listing(variables)}, or change the transform."
        )


def build_blocks(
    roles: Roles, rows: IntArray, alive: BoolArray, missing: Mapping[str, BoolArray]
) -> dict[str, Block]:
    """Return Y, W, Z, X0 and XT. The dead's Y and XT cells are never read."""
    inputs = {
        key: Inputs(
            roles.terms[key], roles.scope, rows[alive] if key in ("Y", "XT") else rows, missing
        )
        for key in ("W", "Z", "X0", "XT", "Y")
    }
    check_size(
        {t: w for key in ("W", "Z", "X0", "XT") for t, w in inputs[key].widths().items()}, len(rows)
    )
    reversed_levels = not inputs["Y"].plain and _check_outcome(inputs["Y"])
    blocks = {key: block.build() for key, block in inputs.items()}
    if reversed_levels:
        blocks["Y"] = Block(1 - blocks["Y"].values, blocks["Y"].names)
    for key in ("Y", "XT"):
        values = np.zeros((len(rows), blocks[key].values.shape[1]), order="F")
        values[alive] = blocks[key].values
        blocks[key] = Block(values, blocks[key].names)
    return blocks


def _check_outcome(inputs: Inputs) -> bool:
    """Refuse an unusable outcome, and say whether patsy codes its True or 1 as zero."""
    name, (info,) = inputs.terms[0].name(), inputs.describe([inputs.terms])
    (found,) = info.factor_infos.values()
    if found.type == "categorical" and not all(level in (0, 1) for level in found.categories):
        raise ValueError(
            f"The outcome {name!r} holds the categories {listing(found.categories)}. It must be "
            f"numeric or Boolean: recode it, for example as I({name} == {found.categories[-1]!r})."
        )
    if found.type == "numerical" and found.num_columns != 1:
        raise ValueError(
            f"The outcome {name!r} has {found.num_columns} columns. Fit one outcome at a time."
        )
    return bool(found.type == "categorical" and found.categories[0] == 1)


def drop_aliased(
    blocks: Mapping[str, Block], alive: BoolArray
) -> tuple[dict[str, Block], list[str]]:
    """Drop columns that are constant or a combination of earlier ones, and name them."""
    kept, dropped = dict(blocks), []
    for rows, orders in (
        (np.ones(len(alive), dtype=bool), [("X0",), ("X0", "W"), ("X0", "Z"), ("X0", "W", "Z")]),
        (alive, [("X0", "XT")]),
    ):
        keys = max(orders, key=len)
        values = np.vstack([kept[key].values.T for key in keys]).T
        if not rows.all():
            values = values.T.compress(rows, axis=1).T
        if len(values) <= values.shape[1] + 1:
            continue
        # A column with gaps is kept: the rows that have it need not be typical.
        complete = ~np.isnan(values.sum(axis=0))
        values[:, ~complete] = 0.0
        scaled = Scaling.of(values)(values)
        gram = scaled.T @ scaled
        owner = np.repeat(keys, [len(kept[key].names) for key in keys])
        keep = np.ones(len(owner), dtype=bool)
        for order in orders:
            among = np.flatnonzero(np.isin(owner, order) & keep & complete)
            last = owner[among] == order[-1]
            keep[among[last]] = independent_columns(gram[np.ix_(among, among)])[last]
        for key in keys:
            names, mask = np.array(kept[key].names, dtype=object), keep[owner == key]
            dropped += names[~mask].tolist()
            if not mask.all():
                kept[key] = Block(kept[key].values.T[mask].T, tuple(names[mask]))
    for key in ("W", "Z"):
        if not kept[key].names:
            raise ValueError(
                f"The proxy {key} ({listing(blocks[key].names) or 'a single category'}) is"
                " constant, or a combination of the covariates and the other proxy, so it says"
                " nothing of its own about the hidden cause. Choose another proxy."
            )
    return kept, dropped

"""Expanding terms into columns: each factor is evaluated once, and patsy codes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...core.arrays import BoolArray, FloatArray, IntArray, RawArray
from ..frames import listing
from ..limits import MAX_COLUMNS, check_levels, check_size
from ..text_codes import check_text_codes, is_all_text
from ..variables import Variable
from .categorical_box import declared_coding, unboxed
from .design import (
    SURVIVORS_ONLY,
    Design,
    DesignColumn,
    Evaluated,
    Part,
    level_codes,
    numeric_columns,
    spread,
)
from .formula_terms import Factor, bare_variables, variables_of, wrapped_in_c
from .scope import Scope

_KEEP_NAN = patsy.NAAction(NA_types=[])


def expand(
    terms: Mapping[str, Sequence[patsy.Term]], variables: Mapping[str, Variable], alive: BoolArray
) -> Design:
    """Return these blocks' design. The dead's Y and XT cells are never read."""
    everyone = np.ones(len(alive), dtype=bool)
    blocks = {
        key: _Block(own, variables, alive if key in SURVIVORS_ONLY else everyone)
        for key, own in terms.items()
    }
    widths = [block.widths() for key, block in blocks.items() if key != "Y"]
    check_size({term: width for each in widths for term, width in each.items()}, len(alive))
    columns = {
        key: block.outcome() if key == "Y" else block.columns() for key, block in blocks.items()
    }
    return Design(columns, variables, alive)


def expand_complete(
    terms: Sequence[patsy.Term], scope: Scope, rows: IntArray
) -> tuple[FloatArray, list[str]]:
    """Return some baseline terms' columns, and their names, on rows that have no gaps in them."""
    if not terms:
        return np.empty((len(rows), 0)), []
    everyone = np.ones(len(rows), dtype=bool)
    variables = {}
    for name in variables_of(terms):
        in_c = [name in wrapped_in_c(terms)]
        variables[name] = Variable.of(scope.columns[name], rows, everyone, in_c)
        scope.cautions += variables[name].cautions
    # A frame of nothing but the terms' own variables says nothing of the user's table.
    all_text = scope.frame.shape[1] > len(variables) and is_all_text(
        each for _, each in scope.frame.items()
    )
    for name in bare_variables(terms):
        check_text_codes(scope.columns[name], rows, all_text)
    design = expand({"X0": terms}, variables, everyone)
    return design.observed("X0"), [column.name for column in design.blocks["X0"]]


def evaluate(factor: Factor, variables: Mapping[str, Variable], rows: IntArray) -> Any:
    """Return a factor's value on rows that have all of its variables."""
    columns = [variables[name].at(rows) for name in factor.variables]
    n_undefined = len(rows) - len(factor.learnable(columns))
    if n_undefined:
        raise _not_finite(factor, "infinite or undefined (NaN)", n_undefined)
    result = factor.evaluate(
        [
            each.cat.remove_unused_categories() if each.dtype == "category" else each
            for each in columns
        ]
    )
    if np.shape(unboxed(result))[:1] != (len(rows),):
        raise ValueError(
            f"The term {factor.label!r} does not give one value for each row. Correct it."
        )
    return result


class _Block:
    """The terms of one block, with each factor evaluated on its observed rows."""

    def __init__(
        self, terms: Sequence[patsy.Term], variables: Mapping[str, Variable], needed: BoolArray
    ) -> None:
        self._terms = terms
        self._results: dict[Factor, Any] = {}
        self._factors: dict[Factor, Evaluated] = {}
        for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
            observed = [variables[name].observed for name in factor.variables]
            rows = np.flatnonzero(np.logical_and.reduce([needed, *observed]))
            if not len(rows):
                raise ValueError(
                    f"No row that needs the term {factor.label!r} has all of"
                    f" {listing(factor.variables)}. Remove it from the model."
                )
            self._results[factor] = evaluate(factor, variables, rows)
            levels = self._levels(factor)
            values = spread(self._values(factor, levels), rows, len(needed))
            is_joint = len(factor.variables) > 1 and len(rows) < needed.sum()
            self._factors[factor] = Evaluated(factor.variables, values, levels, factor, is_joint)

    def _describe(self, terms: Sequence[patsy.Term]) -> patsy.DesignInfo:
        try:
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([self._results]), patsy.EvalEnvironment([]), _KEEP_NAN
            )
        except patsy.PatsyError as error:
            raise ValueError(f"The formula could not be evaluated: {error.message}.") from error
        return info

    def _levels(self, factor: Factor) -> tuple[Any, ...] | None:
        """Return a categorical factor's levels in patsy's order, or None for numbers."""
        result = self._results[factor]
        values = unboxed(result)
        if values is result and getattr(values, "dtype", np.dtype(object)).kind in "if":
            return None
        # patsy builds a square matrix of the declared levels, whether or not any row has them.
        _, declared = declared_coding(result)
        if declared is None:
            declared = getattr(getattr(values, "dtype", None), "categories", None)
        if isinstance(declared, Sized):
            check_size({factor.label: len(declared) - 1}, len(values))
        if np.ndim(values) == 1 and not factor.is_column:
            series = pd.Series(values)
            if values is not result or not pd.api.types.is_numeric_dtype(series):
                check_levels(series.nunique(), len(series), factor.label)
                _check_covered(factor, series.isna().to_numpy())
        levels = self._describe([patsy.Term([factor])]).factor_infos[factor].categories
        return None if levels is None else tuple(levels)

    def _values(self, factor: Factor, levels: tuple[Any, ...] | None) -> RawArray:
        if levels is not None:
            codes = level_codes(self._results[factor], levels)
            _check_covered(factor, codes < 0)
            return codes
        values = numeric_columns(self._results[factor])
        count = int(np.count_nonzero(~np.isfinite(values).all(axis=0)))
        if count:
            kind = "infinite" if np.isinf(values).any() else "undefined (NaN)"
            raise _not_finite(factor, kind, count)
        return values

    def widths(self) -> dict[str, int]:
        """Return how many columns each term adds, or at least would, without asking patsy.

        A term adds a contrast for each subset of its categories that no earlier term has.
        """
        covered: set[frozenset[Factor]] = {frozenset()}
        widths = {}
        for term in self._terms:
            levels = {f: len(own) for f in term.factors if (own := self._factors[f].levels)}
            numeric = [factor for factor in term.factors if factor not in levels]
            per_cell = prod(len(self._factors[factor].values) for factor in numeric)
            widths[term.name()] = per_cell * prod(max(count, 2) for count in levels.values()) - 1
            if widths[term.name()] > MAX_COLUMNS:
                continue
            subsets = (each for k in range(len(levels) + 1) for each in combinations(levels, k))
            new = [each for each in subsets if frozenset([*each, *numeric]) not in covered]
            covered.update(frozenset([*each, *numeric]) for each in new)
            widths[term.name()] = per_cell * sum(prod(levels[f] - 1 for f in each) for each in new)
        return widths

    def columns(self) -> tuple[DesignColumn, ...]:
        """Return the terms' columns, coded against an intercept that is left out."""
        if not self._terms:
            return ()
        info = self._describe([patsy.INTERCEPT, *self._terms])
        names = iter(info.column_names[1:])
        columns = []
        for term, subterms in list(info.term_codings.items())[1:]:
            first, *others = term.factors
            plain = not others and len(first.variables) == 1
            plain &= first.is_column or bool(first.categorical)
            for subterm in subterms:
                choices = [self._parts(factor, subterm) for factor in subterm.factors]
                # In patsy's order of columns, the first factor varies fastest.
                for parts in product(*reversed(choices)):
                    columns.append(DesignColumn(next(names), term.name(), parts[::-1], plain))
        return tuple(columns)

    def _parts(self, factor: Factor, subterm: patsy.SubtermInfo) -> list[Part]:
        evaluated = self._factors[factor]
        if evaluated.levels is None:
            return [Part(evaluated, column) for column in range(len(evaluated.values))]
        contrasts = subterm.contrast_matrices[factor].matrix.T
        return [Part(evaluated, column, contrast) for column, contrast in enumerate(contrasts)]

    def outcome(self) -> tuple[DesignColumn]:
        """Return the one column of an outcome, which is coded by value and not by contrast."""
        name = self._terms[0].name()
        (factor,) = self._factors.values()
        if factor.levels is not None and not all(level in (0, 1) for level in factor.levels):
            raise ValueError(
                f"The outcome {name!r} holds the categories {listing(factor.levels)}. It must be "
                f"numeric or Boolean: recode it, for example as I({name} == {factor.levels[-1]!r})."
                " If they are value labels, read the file with convert_categoricals=False."
            )
        if factor.levels is None and len(factor.values) != 1:
            raise ValueError(
                f"The outcome {name!r} has {len(factor.values)} columns. Fit one outcome at a time."
            )
        by_value = None if factor.levels is None else np.array(factor.levels, dtype=float)
        return (DesignColumn(name, name, (Part(factor, contrast=by_value),), plain=False),)


def _not_finite(factor: Factor, kind: str, n_rows: int) -> ValueError:
    return ValueError(
        f"The term {factor.label!r} is {kind} in {n_rows:,} row(s), as with the log of zero or of"
        f" a negative number. Correct {listing(factor.variables)}, or change the transform."
    )


def _check_covered(factor: Factor, uncovered: BoolArray) -> None:
    if uncovered.any():
        raise ValueError(
            f"The term {factor.label!r} gives no category for {uncovered.sum():,} row(s). Make it"
            " cover every value."
        )

"""The formula's columns, as recipes that can be followed again for imputed values.

A column is a product of coded factors. An imputed value is its donor's, so a factor of
one variable is looked up in the donor's row, and keeps the knots and levels that it
learnt from the observed values. Only a factor of several variables is evaluated anew.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray, RawArray
from ...core.factors import CodedFactor
from ..variables import Variable
from .categorical_box import unboxed
from .formula_terms import Factor

# Gives, for a variable's name, the analysed row from which each wanted row takes its value.
Sources = Callable[[str], IntArray]

SURVIVORS_ONLY = ("Y", "XT")


def level_codes(result: Any, levels: Sequence[Any]) -> IntArray:
    """Return the position of each of a factor's values among its levels, or -1."""
    codes, found = pd.factorize(pd.Series(unboxed(result)))
    position = {level: code for code, level in enumerate(levels)}
    return np.array([*(position.get(level, -1) for level in found), -1])[codes]


def numeric_columns(result: Any) -> FloatArray:
    """Return a numeric factor's values as (column, row)."""
    return np.atleast_2d(np.asarray(result, dtype=float).T)


def spread(values: RawArray, rows: IntArray, n_rows: int) -> RawArray:
    """Return numbers or codes on all rows, unknown where they were not evaluated."""
    if len(rows) == n_rows:
        return values
    everywhere = np.full((*values.shape[:-1], n_rows), np.nan if values.dtype == float else -1)
    everywhere[..., rows] = values
    return everywhere


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A factor on the analysed rows: numbers as (column, row), or codes into ``levels``.

    An unknown value is NaN or the code -1. The ``factor`` is evaluated anew if it
    ``is_joint``: it combines variables of which some have gaps.
    """

    variables: tuple[str, ...]
    values: RawArray
    levels: tuple[Any, ...] | None
    factor: Factor
    is_joint: bool

    def at(self, sources: Sources, variables: Mapping[str, Variable]) -> RawArray:
        """Return the values for the rows that ``sources`` describes."""
        if self.is_joint:
            # Imputed values can break a transform, as ties break qcut. It is then imputed whole.
            with suppress(ValueError):
                return self.anew([variables[name].at(sources(name)) for name in self.variables])
        return self.values.take(sources(self.variables[0]), axis=-1)

    def anew(self, columns: Sequence[pd.Series]) -> RawArray:
        """Return the values for these values of its variables."""
        rows = self.factor.learnable(columns)
        if len(rows) == len(columns[0]):
            return self._coded(self.factor.evaluate(columns))
        result = self.factor.evaluate([each.take(rows).reset_index(drop=True) for each in columns])
        return spread(self._coded(result), rows, len(columns[0]))

    def _coded(self, result: Any) -> RawArray:
        if self.levels is None:
            return numeric_columns(result)
        values = pd.Series(unboxed(result))
        if isinstance(self.levels[0], pd.Interval) and values.dtype == "category":
            # Quantile bins move with the data, and keep only their order.
            return level_codes(values, values.cat.categories[: len(self.levels)])
        return level_codes(values, self.levels)


@dataclass(frozen=True, eq=False)
class Part:
    """One column of a numeric factor, or the contrast that codes a categorical one."""

    factor: Evaluated
    column: int = 0
    contrast: FloatArray | None = None

    @property
    def whole(self) -> CodedFactor:
        """Its factor, with all of that factor's columns."""
        return self.factor.factor.whole

    @property
    def described(self) -> CodedFactor:
        """The part as results describe it."""
        whole, levels = self.whole, self.factor.levels
        if self.contrast is None or levels is None:
            return replace(whole, number=self.column + 1) if len(self.factor.values) > 1 else whole
        if np.count_nonzero(self.contrast) == 1 and self.contrast.max() == 1:
            return replace(whole, level=str(levels[self.contrast.argmax()]))
        return replace(whole, number=self.column + 1, is_contrast=True)

    def code(self, values: RawArray) -> FloatArray:
        """Return this part, given its factor's values."""
        if self.contrast is None:
            return np.asarray(values[self.column])
        return np.asarray(np.append(self.contrast, np.nan)[values])


@dataclass(frozen=True, eq=False)
class DesignColumn:
    """A column of a block. A ``plain`` one is a variable itself, or codes its levels."""

    name: str
    term: str
    parts: tuple[Part, ...]
    plain: bool

    @property
    def variables(self) -> frozenset[str]:
        """The variables that it reads."""
        return frozenset(name for part in self.parts for name in part.factor.variables)

    @property
    def factors(self) -> tuple[CodedFactor, ...]:
        """Its parts, as results describe them."""
        return tuple(part.described for part in self.parts)

    @property
    def joint_variables(self) -> frozenset[str]:
        """The variables of its factors that are evaluated anew, such as ``I(a / b)``."""
        joint = (part.factor for part in self.parts if part.factor.is_joint)
        return frozenset(name for factor in joint for name in factor.variables)


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of each block, and the variables behind them."""

    blocks: Mapping[str, tuple[DesignColumn, ...]]
    variables: Mapping[str, Variable]
    alive: BoolArray

    def values(self, columns: Sequence[DesignColumn], sources: Sources) -> FloatArray:
        """Return columns as (column, row), with NaN where a term is undefined."""
        factors = dict.fromkeys(part.factor for column in columns for part in column.parts)
        return _products(columns, {each: each.at(sources, self.variables) for each in factors})

    def of_survivors(
        self, block: str, values: Mapping[str, pd.Series], alive: BoolArray
    ) -> FloatArray:
        """Return Y or XT for other survivors, whose variables have these values."""
        columns = self.blocks[block]
        matrix = np.zeros((len(alive), len(columns)), order="F")
        if columns:
            factors = dict.fromkeys(part.factor for column in columns for part in column.parts)
            found = {each: each.anew([values[name] for name in each.variables]) for each in factors}
            matrix[alive] = _products(columns, found).T
        return matrix

    def observed(self, block: str) -> FloatArray:
        """Return a block's matrix: zero where it is not needed, and NaN in the gaps."""
        columns = self.blocks[block]
        matrix = np.empty((len(self.alive), len(columns)), order="F")
        for column, values in zip(columns, matrix.T, strict=True):
            values[:] = _product(column, {part.factor: part.factor.values for part in column.parts})
        if block in SURVIVORS_ONLY:
            matrix[~self.alive] = 0.0
        return matrix

    def completed(
        self, block: str, observed: FloatArray, donors: Mapping[str, IntArray]
    ) -> FloatArray:
        """Return a block with its gaps rebuilt. ``donors`` has a row for every row."""
        columns = self.blocks[block]
        affected = [j for j, column in enumerate(columns) if column.variables & donors.keys()]
        if not affected:
            return observed
        rows = np.flatnonzero(self.alive) if block in SURVIVORS_ONLY else np.arange(len(observed))
        rebuilt = self.values(
            [columns[j] for j in affected],
            lambda name: donors[name][rows] if name in donors else rows,
        )
        matrix = observed.copy(order="F")
        for j, values in zip(affected, rebuilt, strict=True):
            matrix[rows, j] = values
        return matrix


def _products(columns: Sequence[DesignColumn], factors: Mapping[Evaluated, RawArray]) -> FloatArray:
    with np.errstate(invalid="ignore"):
        values = np.array([_product(column, factors) for column in columns])
    values[np.isinf(values)] = np.nan
    return values


def _product(column: DesignColumn, factors: Mapping[Evaluated, RawArray]) -> FloatArray:
    first, *others = (part.code(factors[part.factor]) for part in column.parts)
    for other in others:
        first = first * other
    return first

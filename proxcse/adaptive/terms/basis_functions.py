"""The terms of a trend: functions of one, two or three columns, with their names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import FloatArray
from .names import Name
from .scales import ScaledColumns


@dataclass(frozen=True)
class _OfOneColumn:
    column: int

    @property
    def columns(self) -> tuple[int, ...]:
        """The working columns that the term reads."""
        return (self.column,)


@dataclass(frozen=True)
class Power(_OfOneColumn):
    """A power of a column's line or, if ``scored``, of its normal scores."""

    exponent: int = 1
    scored: bool = False

    def values(self, data: ScaledColumns) -> FloatArray:
        """Return the term on these rows."""
        base = data.score(self.column) if self.scored else data.line(self.column)
        result = base if self.exponent else np.ones(len(base))
        for _ in range(self.exponent - 1):
            result = result * base
        return result

    def name(self, names: Mapping[int, Name]) -> Name:
        """Return the term in the user's words."""
        base = names[self.column]
        if self.scored:
            base = base.within("score({})", "normal scores of {}")
        if self.exponent < 2:
            return base if self.exponent else Name("constant", "constant")
        words = {2: "{} squared", 3: "{} cubed"}[self.exponent]
        return base.within(f"{{}}^{self.exponent}", words)


@dataclass(frozen=True)
class Step(_OfOneColumn):
    """One where a column exceeds ``cut``, and zero elsewhere."""

    cut: float

    def values(self, data: ScaledColumns) -> FloatArray:
        """Return the term on these rows."""
        return (data.raw(self.column) > self.cut).astype(float)

    def name(self, names: Mapping[int, Name]) -> Name:
        """Return the term in the user's words."""
        cut = f"{self.cut:.4g}"
        return names[self.column].within(f"step({{}} > {cut})", f"step in {{}} at {cut}")


@dataclass(frozen=True)
class Hinge(_OfOneColumn):
    """A slope on one side of ``knot`` only. ``knot_score`` is the knot as a score."""

    knot: float
    knot_score: float
    above: bool

    def values(self, data: ScaledColumns) -> FloatArray:
        """Return the term on these rows."""
        side = np.maximum if self.above else np.minimum
        return np.asarray(side(data.score(self.column) - self.knot_score, 0.0))

    def name(self, names: Mapping[int, Name]) -> Name:
        """Return the term in the user's words."""
        sign, side = (">", "above") if self.above else ("<", "below")
        knot = f"{self.knot:.4g}"
        return names[self.column].within(
            f"slope({{}} {sign} {knot})", f"slope in {{}} {side} {knot}"
        )


@dataclass(frozen=True)
class Product:
    """The product of two terms, each less its mean."""

    left: Term
    right: Term
    left_mean: float
    right_mean: float

    @property
    def columns(self) -> tuple[int, ...]:
        """The working columns that the term reads."""
        return self.left.columns + self.right.columns

    def values(self, data: ScaledColumns) -> FloatArray:
        """Return the term on these rows."""
        left = self.left.values(data) - self.left_mean
        return left * (self.right.values(data) - self.right_mean)

    def name(self, names: Mapping[int, Name]) -> Name:
        """Return the term in the user's words."""
        return self.left.name(names).times(self.right.name(names))


Term = Power | Step | Hinge | Product


def values_of(terms: Sequence[Term], data: ScaledColumns, n_rows: int, kind: type) -> FloatArray:
    """Return the terms' values as (term, row), in single or double precision."""
    values: FloatArray = np.empty((len(terms), n_rows), dtype=kind)
    for term, row in zip(terms, values, strict=True):
        row[:] = term.values(data)
    return values


def is_line(term: Term) -> bool:
    """Say whether a term is a column's line, or the constant, which is its power zero."""
    return isinstance(term, Power) and term.exponent <= 1 and not term.scored


def smooth(column: int, data: ScaledColumns, exponent: int = 1) -> Power:
    """Return a power of a column's normal scores if it is skewed, else of its line."""
    return Power(column, exponent, scored=data.scales[column].skewed)

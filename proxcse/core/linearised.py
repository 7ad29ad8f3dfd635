"""Estimates to first order: each value, with every row's contribution to its error.

Arithmetic on them is the delta method, so a contrast or a ratio is written as its formula.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .arrays import FloatArray


@dataclass(frozen=True)
class Label:
    """What an entry estimates: its ``kind``, and the variable or arm that it is ``of``, if any."""

    kind: str
    of: str = ""


def _as_label(label: Label | str) -> Label:
    return Label(label) if isinstance(label, str) else label


@dataclass(frozen=True, eq=False)
class Linearised:
    """Labelled ``values``, and ``contributions`` as (row, entry). NaN stands for no solution.

    A contribution is the derivative of the value in the logarithm of the row's weight. It takes
    no account of clusters or of a trial's balance: ``estimator.variance`` adds those.
    """

    labels: tuple[Label, ...]
    values: FloatArray
    contributions: FloatArray

    @classmethod
    def one(cls, label: Label | str, value: float, contributions: FloatArray) -> Linearised:
        """Return a single entry."""
        return cls((_as_label(label),), np.array([value], dtype=float), contributions[:, None])

    @classmethod
    def unknown(cls, label: Label | str, n_rows: int) -> Linearised:
        """Return an entry that has no solution."""
        return cls.one(label, np.nan, np.full(n_rows, np.nan))

    @classmethod
    def empty(cls, n_rows: int) -> Linearised:
        """Return no entries."""
        return cls((), np.empty(0), np.empty((n_rows, 0)))

    def stack(self, *others: Linearised) -> Linearised:
        """Return these entries, followed by others on the same rows."""
        parts = (self, *others)
        return Linearised(
            tuple(label for part in parts for label in part.labels),
            np.concatenate([part.values for part in parts]),
            np.vstack([part.contributions.T for part in parts]).T,
        )

    def select(self, labels: Iterable[Label | str]) -> Linearised:
        """Return some of the entries."""
        wanted = tuple(map(_as_label, labels))
        positions = [self.labels.index(label) for label in wanted]
        return Linearised(wanted, self.values[positions], self.contributions[:, positions])

    def __getitem__(self, label: Label | str) -> Linearised:
        return self.select([label])

    def named(self, label: Label | str) -> Linearised:
        """Return a single entry under another label."""
        return replace(self, labels=(_as_label(label),))

    @property
    def value(self) -> float:
        """The value of a single entry."""
        (value,) = self.values
        return float(value)

    # A result keeps the labels of the left operand.

    def __add__(self, other: Linearised | float) -> Linearised:
        if not isinstance(other, Linearised):
            return replace(self, values=self.values + other)
        contributions = self.contributions + other.contributions
        return Linearised(self.labels, self.values + other.values, contributions)

    def __mul__(self, other: Linearised | float) -> Linearised:
        if not isinstance(other, Linearised):
            return Linearised(self.labels, self.values * other, self.contributions * other)
        contributions = self.contributions * other.values + other.contributions * self.values
        return Linearised(self.labels, self.values * other.values, contributions)

    def __neg__(self) -> Linearised:
        return self * -1.0

    def __sub__(self, other: Linearised | float) -> Linearised:
        return self + -other

    def __truediv__(self, other: Linearised) -> Linearised:
        ratio = self.values / other.values
        contributions = (self.contributions - ratio * other.contributions) / other.values
        return Linearised(self.labels, ratio, contributions)

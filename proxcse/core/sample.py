"""The numeric data that estimation works on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .arrays import BoolArray, FloatArray, IntArray, Positions
from .factors import CodedFactor
from .operations import Operation, weighted_sum

BLOCKS = ("W", "Z", "X0", "XT")


@dataclass(frozen=True, eq=False)
class Ingredient:
    """One thing that a block is made of, as a linear function of the sample's columns.

    A ``"variable"`` is a recorded number, or the indicator of a level, and a ``"redundant"``
    one is a sum of others. A ``"derived"`` column, such as a square, is a curve in them.
    So is a mean that stands in for the small levels of the factors named in ``sites``.
    ``slopes`` are by position among the columns of all the blocks. Rounding to ``decimals``
    restores the ties that the sum would break. ``recorded`` is the data's own name for it,
    which a transform such as a logarithm lacks. It is the product of its ``factors``.
    """

    name: str
    block: str
    slopes: Mapping[int, float]
    kind: Literal["variable", "redundant", "derived"] = "variable"
    constant: float = 0.0
    decimals: int | None = None
    recorded: str | None = None
    factors: tuple[CodedFactor, ...] = ()
    sites: tuple[str, ...] = ()

    def values(self, columns: Mapping[int, FloatArray]) -> FloatArray:
        """Return its values, given the columns by position."""
        if self.decimals is None:
            (position,) = self.slopes
            return columns[position]
        total = sum(slope * columns[position] for position, slope in self.slopes.items())
        return np.asarray(np.round(self.constant + total, self.decimals))

    def operation(self, columns: Mapping[int, Operation]) -> Operation:
        """Return the same as an operation."""
        own = [columns[position] for position in self.slopes]
        if self.decimals is None:
            return own[0]
        return weighted_sum(self.slopes.values(), own, self.constant).then("round", self.decimals)


@dataclass(frozen=True, eq=False)
class Sample:
    """Coded columns, one row per analysed unit.

    ``blocks`` holds the matrices ``W``, ``Z``, ``X0`` and ``XT``. The outcome and
    ``XT`` are zero for the dead. ``reference`` marks the arm ``a_d``, so that
    nothing downstream depends on which arm is called treated. ``weights`` have
    mean one, and ``groups`` are cluster codes counted from zero. ``ingredients``
    describe the blocks in a way that does not depend on how the formula was written.
    ``proxy_variables`` names, for each column of W and of Z, the proxy variables that it reads.
    ``residual_growth`` restores what the means of small sites take out of the residuals.
    """

    outcome: FloatArray
    reference: BoolArray
    alive: BoolArray
    blocks: Mapping[str, FloatArray]
    names: Mapping[str, tuple[str, ...]]
    weights: FloatArray
    groups: IntArray | None
    randomized: bool
    ingredients: tuple[Ingredient, ...] = ()
    proxy_variables: Mapping[str, tuple[tuple[str, ...], ...]] = field(default_factory=dict)
    residual_growth: float = 1.0

    def __len__(self) -> int:
        return len(self.outcome)

    def __sizeof__(self) -> int:
        # joblib ships an argument to a Dask cluster once only if it looks large.
        return self.outcome.nbytes + sum(b.nbytes for b in self.blocks.values())

    def columns(self, blocks: Sequence[str], rows: Positions) -> FloatArray:
        """Return the named blocks side by side, on the rows at these positions."""
        sources = [column for block in blocks for column in self.blocks[block].T]
        # Column-major, since NumPy is several times slower along a short last axis.
        if isinstance(rows, slice):
            return np.vstack([self.blocks[block][rows].T for block in blocks]).T
        gathered = np.empty((len(sources), len(rows)))
        for source, destination in zip(sources, gathered, strict=True):
            source.take(rows, out=destination, mode="clip")
        return gathered.T

    def column_names(self, blocks: Sequence[str]) -> tuple[str, ...]:
        """Return the names that go with :meth:`columns`."""
        return tuple(name for block in blocks for name in self.names[block])

    def positions(self, blocks: Sequence[str]) -> list[int]:
        """Return where the columns of these blocks stand among those of all the blocks."""
        owners = [block for block in BLOCKS for _ in self.names[block]]
        return [j for block in blocks for j, owner in enumerate(owners) if owner == block]

    def by_position(self, rows: Positions = slice(None)) -> dict[int, FloatArray]:
        """Return every column on these rows."""
        return dict(enumerate(column[rows] for block in BLOCKS for column in self.blocks[block].T))

    def survivor_counts(self) -> tuple[int, int]:
        """Return the number of survivors in the other arm and in the reference arm."""
        in_reference = int(np.count_nonzero(self.alive & self.reference))
        return int(np.count_nonzero(self.alive)) - in_reference, in_reference

    def survivors_mean(self, values: FloatArray) -> float:
        """Return the weighted mean of these values among the survivors of both arms."""
        return float(np.average(values, weights=self.weights * self.alive))

    def reweighted(self, factors: FloatArray) -> Sample:
        """Return the sample with its weights multiplied by these factors."""
        weights = self.weights * factors
        return self if (factors == 1).all() else replace(self, weights=weights / weights.mean())

    def take(self, rows: IntArray, groups: IntArray | None) -> Sample:
        """Return the rows at these positions, with new cluster codes."""
        return replace(
            self,
            outcome=self.outcome[rows],
            reference=self.reference[rows],
            alive=self.alive[rows],
            blocks={name: block[rows] for name, block in self.blocks.items()},
            weights=self.weights[rows] / self.weights[rows].mean(),
            groups=groups,
        )

"""The numeric data that estimation works on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import BoolArray, FloatArray, IntArray, Positions


@dataclass(frozen=True, eq=False)
class Sample:
    """Coded columns, one row per analysed unit.

    ``blocks`` holds the matrices ``W``, ``Z``, ``X0`` and ``XT``. The outcome and
    ``XT`` are zero for the dead. ``reference`` marks the arm ``a_d``, so that
    nothing downstream depends on which arm is called treated. ``weights`` have
    mean one, and ``groups`` are cluster codes counted from zero.
    """

    outcome: FloatArray
    reference: BoolArray
    alive: BoolArray
    blocks: Mapping[str, FloatArray]
    names: Mapping[str, tuple[str, ...]]
    weights: FloatArray
    groups: IntArray | None
    randomized: bool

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

    def survivor_counts(self) -> tuple[int, int]:
        """Return the number of survivors in the other arm and in the reference arm."""
        in_reference = int(np.count_nonzero(self.alive & self.reference))
        return int(np.count_nonzero(self.alive)) - in_reference, in_reference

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

"""The numeric data that estimation works on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._typing import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Coded columns, one row per analysed unit.

    ``blocks`` holds the matrices ``W``, ``Z``, ``X0`` and ``XT``. The outcome and
    ``XT`` are zero for the dead. ``reference`` marks the arm ``a_d``, so that
    nothing downstream depends on which arm is called treated. ``weights`` have
    mean one, and ``groups`` are cluster codes counted from zero.
    """

    outcome: Array
    reference: Array
    alive: Array
    blocks: Mapping[str, Array]
    names: Mapping[str, tuple[str, ...]]
    weights: Array
    groups: Array | None
    randomized: bool

    def __len__(self) -> int:
        return len(self.outcome)

    def __sizeof__(self) -> int:
        # joblib ships an argument to a Dask cluster once only if it looks large.
        return self.outcome.nbytes + sum(b.nbytes for b in self.blocks.values())

    def columns(self, blocks: Sequence[str], rows: Array) -> Array:
        """Return the named blocks side by side, on the rows at these positions."""
        return np.hstack([self.blocks[block].take(rows, axis=0) for block in blocks])

    def column_names(self, blocks: Sequence[str]) -> tuple[str, ...]:
        """Return the names that go with :meth:`columns`."""
        return tuple(name for block in blocks for name in self.names[block])

    def take(self, rows: Array, groups: Array) -> Sample:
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

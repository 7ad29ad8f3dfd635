"""Random streams addressed by purpose, so that no result depends on work order."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

RandomSource = int | np.random.Generator | np.random.SeedSequence | None


class Purpose(IntEnum):
    """What a stream is for. Results depend on these numbers, so only add new ones."""

    FOLDS = 0
    SOLVING = 1
    IMPUTATION = 2
    RESAMPLING = 3
    MULTIPLIERS = 4
    SURVIVAL = 5


@dataclass(frozen=True)
class Seed:
    """A node in a tree of independent random streams."""

    entropy: int
    path: tuple[int, ...] = ()

    @classmethod
    def of(cls, rng: RandomSource) -> Seed:
        """Return the root for a user's ``rng`` argument."""
        try:
            return cls(int(np.random.default_rng(rng).integers(2**63)))
        except (TypeError, ValueError):
            raise ValueError(
                f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}."
            ) from None

    def child(self, *steps: int) -> Seed:
        """Return the node reached by these further steps."""
        return Seed(self.entropy, self.path + tuple(map(int, steps)))

    def generator(self) -> np.random.Generator:
        """Return a new generator at the start of this node's stream."""
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=self.path))

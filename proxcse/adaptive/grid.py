"""The candidate penalties and bandwidths of a kernel backend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from .nystrom import KernelFeatures

# So heavy a penalty switches the kernel part off. It is the last of the default grid.
NO_KERNEL_PENALTY = 1000.0


@dataclass(frozen=True)
class Choice:
    """One candidate, as positions in a :class:`Grid`."""

    adversary: int
    bandwidth: int
    penalty: int


@dataclass(frozen=True)
class Grid:
    """Each of the three rises, so its last entry is the most regularised.

    PMMR is the adversary whose penalty is infinite.
    """

    adversaries: tuple[float, ...]
    bandwidths: tuple[float, ...]
    penalties: tuple[float, ...]
    rank: int | None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The axes of a table of risks: (adversary, bandwidth, penalty)."""
        return len(self.adversaries), len(self.bandwidths), len(self.penalties)

    def last_among(self, risks: FloatArray, limit: float) -> Choice:
        """Return the most regularised candidate whose risk is within a limit."""
        return Choice(*(int(axis[-1]) for axis in (~(risks > limit)).nonzero()))

    def details(
        self, choice: Choice, bridge: KernelFeatures, test: KernelFeatures
    ) -> dict[str, float]:
        """Return the hyperparameters that diagnostics show."""
        adversary = self.adversaries[choice.adversary]
        return {
            "rank": len(bridge.centres),
            "bandwidth": bridge.bandwidths[choice.bandwidth],
            "test_bandwidth": test.bandwidths[0],
            "penalty": self.penalties[choice.penalty],
            **({"adversary_penalty": adversary} if np.isfinite(adversary) else {}),
            "at_edge": choice.penalty == 0 and len(self.penalties) > 1,
        }

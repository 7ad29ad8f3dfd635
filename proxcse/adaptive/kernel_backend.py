"""What PMMR and Minimax share: their options, and the way from those to a solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backends.family import Family, Solutions
from ..backends.protocol import Backend
from ..backends.solver import FamilyBackend, Solver
from ..core.caveats import Caveat
from ..core.options import as_grid, check_choice, settle_count
from .grid import NO_KERNEL_PENALTY, Grid
from .solve import solve_adaptive

_UNUSED_OPTIONS = Caveat(
    "unused options",
    "cv_folds and cv_repeats have no effect, since the kernel is tuned in closed form.",
    "",
)
# A narrow kernel and a wide one, in mean squared distances between rows. At a ratio of 16, the
# first is the second squared four times, which is far cheaper than another exponential.
_BANDWIDTHS = (2.0, 32.0)
# Half powers of ten lead from an almost free kernel part to a stiff one. The last switches it off.
_PENALTIES = (*(10 ** np.arange(-6.5, 0, 0.5)).tolist(), 1.0, NO_KERNEL_PENALTY)


@dataclass(frozen=True, kw_only=True)
class KernelBackend(FamilyBackend):
    """A penalised kernel estimator; :class:`PMMR` describes the options."""

    bandwidths: float | Sequence[float] = _BANDWIDTHS
    penalties: float | Sequence[float] = _PENALTIES
    rank: int | None = None
    cv_folds: int | None = None
    cv_repeats: int = 1
    adaptive: bool = True

    def __post_init__(self) -> None:
        as_grid("bandwidths", self.bandwidths)
        as_grid("penalties", self.penalties)
        settle_count(self, "cv_repeats", 1)
        check_choice("adaptive", self.adaptive, (True, False))
        if self.rank is not None:
            settle_count(self, "rank", 1)
        if self.cv_folds is not None:
            settle_count(self, "cv_folds", 2)

    def _candidate_grid(self) -> Grid:
        """Return the candidates. PMMR is the adversary whose penalty is infinite."""
        bandwidths = as_grid("bandwidths", self.bandwidths)
        return Grid((np.inf,), bandwidths, as_grid("penalties", self.penalties), self.rank)

    def _describe_kernel_method(self, name: str) -> Solver:
        # A subclass that sets its own splitting has asked for it.
        usual = (Backend.default_folds, Backend.default_repeats)
        return Solver(
            backend=self,
            name=name,
            splits_unasked=(self.default_folds, self.default_repeats) != usual,
            needs_splitting=False,
            uses_balance=self.adaptive,
            threadsafe=True,
            adds_terms=self.adaptive,
        )

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        found = solve_adaptive(
            family, self._candidate_grid(), self.adaptive, with_link=self.adaptive
        )
        has_unused_options = self.cv_folds or self.cv_repeats > 1
        return replace(found, notes=(_UNUSED_OPTIONS,)) if has_unused_options else found

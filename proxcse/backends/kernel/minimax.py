"""The adversarial kernel estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.arrays import BoolArray
from ...core.linalg import inverse_root
from ...core.options import as_grid
from ..solver import Solver, solver_for
from .estimator import KernelBackend, Weighting, kernel_solver
from .moments import Moments, sum_over


@dataclass(frozen=True, kw_only=True)
class Minimax(KernelBackend):
    """Kernel bridges that minimise the moment found by a penalised adversary.

    It shares the features, trend and tuning of :class:`PMMR`, which is its limit as
    the adversary's penalty grows. Both penalties are cross-validated.

    Parameters
    ----------
    bandwidths, penalties, rank, cv_folds, cv_repeats
        As in :class:`PMMR`.
    adversary_penalties : float or sequence of float
        Candidate penalties on the test function. Small ones use more instruments,
        which lowers variance and adds bias.
    """

    adversary_penalties: float | Sequence[float] = (0.1, 1.0)

    _needs_gram: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        as_grid("adversary_penalties", self.adversary_penalties)

    def _weightings(self, moments: Moments, sets: BoolArray) -> list[Weighting]:
        # The adversary's best reply weights the moments by (gram + penalty)^-1. It is
        # scaled to tend to the identity, so one grid of bridge penalties suits all.
        grams = sum_over(sets, moments.gram) / (sets @ moments.weight)[:, None, None]
        identity = np.eye(grams.shape[1])
        return [
            Weighting(
                np.array([inverse_root(gram / penalty + identity) for gram in grams]),
                {"adversary_penalty": penalty},
            )
            for penalty in as_grid("adversary_penalties", self.adversary_penalties)
        ]


@solver_for.register(Minimax)
def _solver(backend: Minimax) -> Solver:
    return kernel_solver(backend, "minimax")

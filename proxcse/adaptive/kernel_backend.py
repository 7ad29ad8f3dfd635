"""The options that PMMR and minimax share, and the solver that they lead to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backends.protocol import Backend
from ..backends.solver import FamilyBackend, Solver, plain_solver
from ..core.options import as_grid, check_choice, check_count
from .grid import Settings
from .plain.fit import solve_plain
from .solve import solve_adaptive


@dataclass(frozen=True, kw_only=True)
class KernelBackend(FamilyBackend):
    """A penalised kernel estimator; :class:`PMMR` describes the options."""

    bandwidths: float | Sequence[float] = (2.0, 32.0)
    penalties: float | Sequence[float] = (*(10 ** np.arange(-6.5, 0, 0.5)).tolist(), 1.0, 1000.0)
    rank: int | None = None
    cv_folds: int | None = None
    cv_repeats: int = 1
    adaptive: bool = True

    def __post_init__(self) -> None:
        as_grid("bandwidths", self.bandwidths)
        as_grid("penalties", self.penalties)
        check_count("cv_repeats", self.cv_repeats, 1)
        check_choice("adaptive", self.adaptive, (True, False))
        if self.rank is not None:
            check_count("rank", self.rank, 1)
        if self.cv_folds is not None:
            check_count("cv_folds", self.cv_folds, 2)


def kernel_solver(backend: KernelBackend, name: str, adversaries: tuple[float, ...]) -> Solver:
    """Return a kernel backend's solver, given the candidate penalties on its adversary."""
    settings = Settings(
        adversaries=adversaries,
        bandwidths=as_grid("bandwidths", backend.bandwidths),
        penalties=as_grid("penalties", backend.penalties),
        rank=backend.rank,
        cv_folds=backend.cv_folds,
        cv_repeats=backend.cv_repeats,
    )
    solver = replace(plain_solver(backend), name=name)
    if not backend.adaptive:
        return replace(solver, solve_family=partial(solve_plain, settings), threadsafe=True)
    return replace(
        solver,
        solve_family=partial(solve_adaptive, settings),
        uses_selection=True,
        needs_splitting=False,
        threadsafe=True,
        # A subclass that sets its own splitting has asked for it.
        splits_unasked=(backend.default_folds, backend.default_repeats)
        != (Backend.default_folds, Backend.default_repeats),
    )

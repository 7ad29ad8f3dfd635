"""All that fitting needs from a backend, as one internal interface.

A :class:`Solver` is kept apart from the public :class:`Backend`, so that none of its
members can collide with an attribute of a user's subclass. A built-in backend
registers a function with :func:`solver_for`, which then serves its subclasses too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, singledispatch

import numpy as np

from .family import Family, MemberError, Solution, Solutions
from .protocol import Backend, Equation


def _accept_any(n_rows: int, proximal: bool) -> None:
    """Refuse nothing."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solver:
    """One backend instance, as the plan and the engine see it.

    Attributes
    ----------
    name : str
        What summaries and errors call it.
    solve_family : callable
        Takes a family and a generator, and returns the family's solutions.
    default_folds, default_repeats, default_aggregate
        What ``fit`` uses for ``n_folds``, ``n_repeats`` and ``aggregate`` if not given.
    splits_unasked : bool
        If False, the default is one fold, and ``default_folds`` serves only when
        several repeats are asked for.
    uses_selection : bool
        Whether its families need the expansions of chosen terms.
    threadsafe : bool
        Whether its work is in NumPy, so that threads can share a large fit.
    linear : bool
        Whether its bridges are parametric, and so cannot use a non-linear relation
        between the proxies.
    positive_weights : bool
        Whether its weights are kept positive by a link, and so are not sums of terms.
    nests_weights : bool
        Whether its q1 is q0 times the function that it solves for.
    needs_splitting : bool
        Whether its standard errors ignore the fitting, and so hold only under cross-fitting.
    widens_interval : bool
        Whether the interval of cse allows for weak proxies. The published method's does not.
    uses_site_means : bool
        Whether a cohort's small sites enter by their means. The published method has indicators.
    stand_in : Solver, optional
        What fits another outcome for a sensitivity curve, if its solutions have no ``refit``.
    centres_outcome : bool
        Whether the survivors' mean is taken off the outcome before solving.
    check : callable
        Takes the number of rows and whether the estimator is proximal, and raises
        ValueError, before any work, if the backend cannot handle that.
    """

    name: str
    solve_family: Callable[[Family, np.random.Generator], Solutions]
    default_folds: int
    default_repeats: int
    default_aggregate: str = "mean"
    splits_unasked: bool = True
    uses_selection: bool = False
    threadsafe: bool = False
    linear: bool = False
    positive_weights: bool = False
    nests_weights: bool = False
    needs_splitting: bool = True
    widens_interval: bool = True
    uses_site_means: bool = True
    stand_in: Solver | None = None
    centres_outcome: bool = True
    check: Callable[[int, bool], None] = _accept_any


def _solve_each_member(backend: Backend, family: Family, rng: np.random.Generator) -> Solutions:
    members: list[list[Solution]] = [[] for _ in range(family.n_folds)]
    for fold, bridge in np.ndindex(family.n_folds, family.n_bridges):
        try:
            fitted = backend.solve(family.member(fold, bridge), rng)
        except ValueError as error:
            raise MemberError(str(error), fold, bridge) from error
        members[fold].append(fitted if isinstance(fitted, Solution) else Solution(fitted))
    return Solutions(members)


def plain_solver(backend: Backend) -> Solver:
    """Adapt the public protocol: call ``solve`` on each member of a family in turn."""
    return Solver(
        name=type(backend).__name__,
        solve_family=partial(_solve_each_member, backend),
        default_folds=backend.default_folds,
        default_repeats=backend.default_repeats,
    )


@singledispatch
def solver_for(backend: Backend) -> Solver:
    """Return the solver that a backend's class registered, or else the plain one."""
    return plain_solver(backend)


class FamilyBackend(Backend):
    """A backend that registers its own ``solve_family``, from which ``solve`` follows."""

    def solve(self, equation: Equation, rng: np.random.Generator) -> Solution:
        """Estimate the function that solves an equation; see :class:`Backend`."""
        return solver_for(self).solve_family(Family.of(equation), rng).members[0][0]


def chosen_solver(backend: Backend) -> Solver:
    """Return a backend's solver, or the plain one if a subclass has its own ``solve``."""
    solver = solver_for(backend)
    if isinstance(backend, FamilyBackend) and type(backend).solve is not FamilyBackend.solve:
        return replace(plain_solver(backend), check=solver.check)
    return solver

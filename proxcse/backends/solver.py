"""How a fit talks to a backend.

Every equation goes through the public ``Backend.solve``. A built-in backend solves a whole family
when it is asked for the first member, and can say more of its solutions than a predictor does, such
as their derivative. The fit uses that if it gets all the predictors back unchanged.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ..core.arrays import FloatArray
from ..exceptions import ChangedSolutionError
from .family import Family, MemberError, Solution, Solutions
from .protocol import Backend, Equation, Predictor


def _accept_any(n_rows: int, proximal: bool) -> None:
    """Refuse nothing."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solver:
    """A ``backend``, with what a fit must know of its method. The defaults suit a user's own.

    Attributes
    ----------
    name : str
        What summaries and errors call it.
    default_aggregate : str
        What ``fit`` uses for ``aggregate`` if that is not given.
    splits_unasked : bool
        If False, the default is one fold, and the backend's ``default_folds`` serves only when
        several repeats are asked for.
    needs_splitting : bool
        Whether its standard errors ignore the fitting, and so hold only under cross-fitting.
    uses_balance : bool
        Whether a trial's balance is used unasked.
    threadsafe : bool
        Whether its work is in NumPy, so that threads can share a large fit.
    linear : bool
        Whether its bridges are parametric, and so cannot use a non-linear relation
        between the proxies.
    shrinks : bool
        Whether such bridges are shrunk, as by a penalty, and so leave some moments unmet.
    adds_terms : bool
        Whether its bridges hold the chosen terms, so that their checks must hold them too.
    positive_weights : bool
        Whether its weights are kept positive by a link, and so are not sums of terms.
    widens_interval : bool
        Whether the interval of cse allows for weak proxies. The published method's does not.
    uses_site_means : bool
        Whether a cohort's small sites enter by their means. The published method has indicators.
    centres_outcome : bool
        Whether the survivors' mean is taken off the outcome before solving.
    check : callable
        Takes the number of rows and whether the estimator is proximal, and raises
        ValueError, before any work, if the backend cannot handle that.
    on_trust : bool
        Whether all this holds only if a subclass's ``solve`` leaves its parent's fit unchanged.
    """

    backend: Backend
    name: str
    default_aggregate: str = "mean"
    splits_unasked: bool = True
    needs_splitting: bool = True
    uses_balance: bool = False
    threadsafe: bool = False
    linear: bool = False
    shrinks: bool = False
    adds_terms: bool = False
    positive_weights: bool = False
    widens_interval: bool = True
    uses_site_means: bool = True
    centres_outcome: bool = True
    check: Callable[[int, bool], None] = _accept_any
    on_trust: bool = False


class BuiltInBackend(Backend):
    """A backend that can describe its method."""

    @abstractmethod
    def _describe_method(self) -> Solver:
        """Return what a fit must know of it."""


class FamilyBackend(BuiltInBackend):
    """A backend that solves a family at once, from which ``solve`` follows."""

    @abstractmethod
    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        """Solve the equations of a family."""

    def solve(self, equation: Equation, rng: np.random.Generator) -> Solution:
        """Estimate the function that solves an equation; see :class:`Backend`."""
        batch, position = _PLACES.get(equation) or (_Batch(Family.alone(equation)), 0)
        if batch.backend is not self:
            batch.keep(self, self._solve_family(batch.family, rng))
        return batch.predictors[position]


class _Batch:
    """A family, and what the last ``backend`` to solve it found."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.backend: Backend | None = None

    def keep(self, backend: Backend, solutions: Solutions) -> None:
        self.backend, self.solutions = backend, solutions
        self.predictors = [
            Solution(partial(_column, solutions.predict, j), details, solutions.notes)
            for j, details in enumerate(solutions.details)
        ]


def _column(predict: Predictor, position: int, inputs: FloatArray) -> FloatArray:
    return predict(inputs)[:, position]


# An equation's place in its family is kept apart from it, so that any copy stands alone.
_PLACES: WeakKeyDictionary[Equation, tuple[_Batch, int]] = WeakKeyDictionary()


def _member(batch: _Batch, position: int) -> Equation:
    equation = replace(batch.family.equation, target=batch.family.targets[:, position])
    _PLACES[equation] = batch, position
    return equation


def solver_for(backend: Backend, distrusted: Collection[str] = ()) -> Solver:
    """Describe a backend. A subclass with its own ``solve`` is like its parent until distrusted."""
    plain = Solver(backend=backend, name=type(backend).__name__)
    if not isinstance(backend, BuiltInBackend):
        return plain
    solver = backend._describe_method()
    if not isinstance(backend, FamilyBackend) or type(backend).solve is FamilyBackend.solve:
        return solver
    if plain.name not in distrusted:
        return replace(solver, name=plain.name, threadsafe=False, on_trust=True)
    return replace(plain, check=solver.check)


def solve_family(solver: Solver, family: Family, rng: np.random.Generator) -> Solutions:
    """Have a backend solve each equation of a family."""
    batch, predictors = _Batch(family), []
    for position in range(family.targets.shape[1]):
        try:
            predictors.append(solver.backend.solve(_member(batch, position), rng))
        except MemberError as error:
            # A whole family is solved at its first member, and a changed equation by itself.
            raise MemberError(str(error), position or error.bridge) from error
        except ValueError as error:
            raise MemberError(str(error), position) from error
    if batch.backend is solver.backend and predictors == batch.predictors:
        solutions = batch.solutions
    elif solver.on_trust:
        raise ChangedSolutionError(solver.name)
    else:
        solutions = _from_predictors(predictors, family)
    for position, values in enumerate(solutions.values.T):
        if count := np.count_nonzero(~np.isfinite(values)):
            raise MemberError(
                f"its predictor returned NaN or infinity for {count} of {len(values)} rows; "
                "it must return a finite number for every row",
                position,
            )
    return solutions


def _from_predictors(predictors: Sequence[Predictor], family: Family) -> Solutions:
    def predict(inputs: FloatArray) -> FloatArray:
        return np.array([_checked(each, j, inputs) for j, each in enumerate(predictors)]).T

    described = [each if isinstance(each, Solution) else Solution(each) for each in predictors]
    return Solutions(
        values=predict(family.domain),
        predict=predict,
        details=[each.details for each in described],
        notes=tuple(dict.fromkeys(note for each in described for note in each.notes)),
    )


def _checked(predictor: Predictor, position: int, inputs: FloatArray) -> FloatArray:
    try:
        values = np.asarray(predictor(inputs), dtype=float)
    except (TypeError, ValueError) as error:
        raise MemberError(f"its predictor failed: {error}", position) from error
    if values.shape != (len(inputs),):
        raise MemberError(
            f"its predictor returned shape {values.shape}; it must return "
            f"one number per row, shape ({len(inputs)},)",
            position,
        )
    return values

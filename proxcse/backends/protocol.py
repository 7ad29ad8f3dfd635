"""The backend protocol: one conditional moment equation in, one predictor out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..exceptions import BackendError

Predictor = Callable[[FloatArray], FloatArray]
Sensitivity = Callable[[FloatArray, list[int], FloatArray], tuple[FloatArray, FloatArray | None]]


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation ``E[target - multiplier * f(inputs) | instruments] = 0``.

    Attributes
    ----------
    inputs : ndarray, shape (n, p)
        The arguments of ``f``, unscaled and without a constant column.
    instruments : ndarray, shape (n, q)
        The conditioning variables. They equal ``inputs`` for the comparator.
    target : ndarray, shape (n,)
        S in the manual's table of bridges.
    multiplier : ndarray, shape (n,)
        T in that table: zeros and ones.
    weights : ndarray, shape (n,)
        Positive row weights; ones if the model has none.
    groups : ndarray of int, shape (n,), optional
        Rows with one code are dependent. Keep them together when cross-validating.
    input_names, instrument_names : tuple of str
        Column names, for messages.
    floor : float, optional
        A known lower bound of the solution, where there is one.
    """

    inputs: FloatArray
    instruments: FloatArray
    target: FloatArray
    multiplier: FloatArray
    weights: FloatArray
    groups: IntArray | None = None
    input_names: tuple[str, ...] = ()
    instrument_names: tuple[str, ...] = ()
    floor: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A predictor with what the built-in backends can say about it."""

    predict: Predictor
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __call__(self, inputs: FloatArray) -> FloatArray:
        return self.predict(inputs)


@dataclass(frozen=True, eq=False)
class Family:
    """Equations that differ only in their target and in the rows that they omit.

    Member ``(k, j)`` omits the rows where ``omitted == k`` and has the target
    ``targets[:, k, j]``. The target of ``shared`` is not used.
    """

    shared: Equation
    omitted: IntArray
    targets: FloatArray

    @classmethod
    def of(cls, equation: Equation) -> Family:
        """Return the family whose one member is ``equation``."""
        omitted = np.full(len(equation.target), -1)
        return cls(equation, omitted, equation.target[:, None, None])

    def member(self, k: int, j: int) -> Equation:
        """Return one equation of the family."""
        shared = self.shared
        keep = self.omitted != k
        if keep.all():
            return replace(shared, target=self.targets[:, k, j])
        return replace(
            shared,
            inputs=shared.inputs[keep],
            instruments=shared.instruments[keep],
            target=self.targets[keep, k, j],
            multiplier=shared.multiplier[keep],
            weights=shared.weights[keep],
            groups=None if shared.groups is None else shared.groups[keep],
        )


class MemberError(BackendError):
    """A failure of one member of a family, for the caller to put a name to."""

    def __init__(self, cause: str, k: int = 0, j: int = 0) -> None:
        super().__init__(cause)
        self.k = k
        self.j = j


@dataclass(frozen=True, eq=False)
class Solutions:
    """A family's solutions, ``members[k][j]``.

    ``joint`` evaluates them all at once, where that saves work.

    ``sensitivity(inputs, js, pulls)`` lets standard errors allow for the fit. For
    each ``k`` and entry ``c`` of ``js``, take the total
    ``pulls[:, k, c] @ members[k][js[c]](inputs)``. It returns two arrays with the
    axes (row, k, c): the total's derivative in the row's target, per unit of weight;
    and its derivative in the row's weight, less the first times the row's residual
    (None for zero). Entries for omitted rows are ignored.
    """

    members: Sequence[Sequence[Solution]]
    joint: Predictor | None = None
    sensitivity: Sensitivity | None = None

    def predict(self, inputs: FloatArray) -> FloatArray:
        """Return every member's values, with shape (rows, k, j)."""
        if self.joint is not None:
            return self.joint(inputs)
        values = np.empty((len(inputs), len(self.members), len(self.members[0])), order="F")
        for k, j in np.ndindex(values.shape[1:]):
            try:
                column = np.asarray(self.members[k][j](inputs), dtype=float)
            except (TypeError, ValueError) as error:
                raise MemberError(f"its predictor failed: {error}", k, j) from error
            if column.shape != (len(inputs),):
                raise MemberError(
                    f"its predictor returned shape {column.shape}; it must return "
                    f"one number per row, shape ({len(inputs)},)",
                    k,
                    j,
                )
            values[:, k, j] = column
        return values


class Backend(ABC):
    """Base class of bridge estimators. A subclass defines :meth:`solve`.

    Attributes
    ----------
    default_folds, default_repeats : int
        What ``fit`` uses when ``n_folds`` or ``n_repeats`` is not given.
    """

    default_folds: ClassVar[int] = 5
    default_repeats: ClassVar[int] = 5

    # How the built-in backends differ, so that no caller tests for a type.
    _label: ClassVar[str | None] = None
    _aggregate: ClassVar[str] = "mean"
    _linear: ClassVar[bool] = False

    @abstractmethod
    def solve(self, equation: Equation, rng: np.random.Generator) -> Predictor:
        """Estimate the function that solves an equation.

        Parameters
        ----------
        equation : Equation
            The training rows. Its arrays must not be changed.
        rng : numpy.random.Generator
            The only source of randomness that keeps a fit reproducible.

        Returns
        -------
        callable
            Maps an array with the columns of ``equation.inputs`` to one value
            per row.
        """

    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions:
        """Solve each member in turn. Backends that can share work override this."""
        _, n_sets, n_targets = family.targets.shape
        members: list[list[Solution]] = [[] for _ in range(n_sets)]
        for k, j in np.ndindex(n_sets, n_targets):
            try:
                fitted = self.solve(family.member(k, j), rng)
            except ValueError as error:
                raise MemberError(str(error), k, j) from error
            members[k].append(fitted if isinstance(fitted, Solution) else Solution(fitted))
        return Solutions(members)

    def _check(self, n_rows: int, proximal: bool) -> None:  # noqa: B027
        """Refuse a problem that the backend cannot handle, before any work."""

    def _centres_outcome(self) -> bool:
        return True

    def _name(self) -> str:
        return self._label or type(self).__name__


class FamilyBackend(Backend):
    """A backend whose natural unit of work is a whole family."""

    def solve(self, equation: Equation, rng: np.random.Generator) -> Solution:
        """Estimate the function that solves an equation; see :class:`Backend`."""
        return self._solve_family(Family.of(equation), rng).members[0][0]

    @abstractmethod
    def _solve_family(self, family: Family, rng: np.random.Generator) -> Solutions: ...

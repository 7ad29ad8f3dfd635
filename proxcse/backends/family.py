"""Equations that are solved together, and their solutions.

A family has one member for each fold and each bridge that shares an operator.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..adaptive.trend import Expansion
from ..core.arrays import FloatArray, IntArray
from ..core.caveats import Caveat
from ..exceptions import BackendError
from .protocol import Equation, Predictor

# (inputs, bridges, by_value) -> (by_target, remainder), as Solutions describes.
Derivative = Callable[[FloatArray, list[int], FloatArray], tuple[FloatArray, FloatArray | None]]


@dataclass(frozen=True, eq=False)
class Family:
    """Equations that differ only in their target and in the rows that they omit.

    Member ``(fold, bridge)`` omits the rows where ``omitted == fold`` and has the
    target ``targets[:, fold, bridge]``. The target of ``shared`` is not used.
    For a solver that uses a selection, ``expansions[fold]`` are those of the inputs
    and of the instruments, chosen without that fold. For one that nests its weights, q1's
    family has q0 as its ``factor``, and the solutions are of the bridge divided by that.
    ``domain`` has the inputs at which the solutions will be read. The first ``n_proxies`` of those
    are proxies.
    """

    shared: Equation
    omitted: IntArray
    targets: FloatArray  # (row, fold, bridge)
    expansions: Sequence[tuple[Expansion, Expansion]] = ()
    factor: FloatArray | None = None  # (row, fold)
    domain: FloatArray | None = None
    n_proxies: int = 0

    @classmethod
    def of(cls, equation: Equation) -> Family:
        """Return the family whose one member is ``equation``."""
        omitted = np.full(len(equation.target), -1)
        return cls(equation, omitted, equation.target[:, None, None])

    @property
    def n_folds(self) -> int:
        """The number of training sets."""
        return int(self.targets.shape[1])

    @property
    def n_bridges(self) -> int:
        """The number of targets on each training set."""
        return int(self.targets.shape[2])

    def member(self, fold: int, bridge: int) -> Equation:
        """Return one equation of the family."""
        shared = self.shared
        keep = self.omitted != fold
        if keep.all():
            return replace(shared, target=self.targets[:, fold, bridge])
        return replace(
            shared,
            inputs=shared.inputs[keep],
            instruments=shared.instruments[keep],
            target=self.targets[keep, fold, bridge],
            multiplier=shared.multiplier[keep],
            weights=shared.weights[keep],
            groups=None if shared.groups is None else shared.groups[keep],
        )


class MemberError(BackendError):
    """A failure of one member of a family, for the caller to put a name to."""

    def __init__(self, cause: str, fold: int = 0, bridge: int = 0) -> None:
        super().__init__(cause)
        self.fold = fold
        self.bridge = bridge


@dataclass(frozen=True, eq=False)
class Solution:
    """A predictor with what the built-in backends can say about it."""

    predict: Predictor
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Caveat, ...] = ()

    def __call__(self, inputs: FloatArray) -> FloatArray:
        return self.predict(inputs)


@dataclass(frozen=True, eq=False)
class Solutions:
    """A family's solutions, ``members[fold][bridge]``.

    ``joint`` evaluates them all at once, where that saves work.

    ``derivative(inputs, bridges, by_value)`` lets standard errors allow for the fit.
    Each entry ``c`` of ``bridges`` defines, in each fold, the total
    ``by_value[:, fold, c] @ members[fold][bridges[c]](inputs)``. The result is two
    arrays with the axes (row, fold, total). ``by_target`` is the total's derivative in
    the row's target, per unit of weight. ``remainder`` is its derivative in the row's
    weight, less ``by_target`` times the row's residual, or None for zero. Entries for
    omitted rows are ignored.

    The identification formulas always use the derivative, and the robust estimate does
    if ``corrects_scores``. ``leverage`` is each row's, in outcome bridges that were
    fitted on all their rows. Standard errors allow for it under clustering, and
    otherwise if ``adjusts_rows``.

    ``refit`` solves the same family for other targets, with the tuning that these got.
    """

    members: Sequence[Sequence[Solution]]
    joint: Predictor | None = None
    derivative: Derivative | None = None
    corrects_scores: bool = True
    leverage: FloatArray | None = None
    adjusts_rows: bool = False
    refit: Callable[[Family], Solutions] | None = None

    def predict(self, inputs: FloatArray) -> FloatArray:
        """Return every member's values, with the axes (row, fold, bridge)."""
        if self.joint is not None:
            return self.joint(inputs)
        values = np.empty((len(inputs), len(self.members), len(self.members[0])), order="F")
        for fold, bridge in np.ndindex(values.shape[1:]):
            try:
                column = np.asarray(self.members[fold][bridge](inputs), dtype=float)
            except (TypeError, ValueError) as error:
                raise MemberError(f"its predictor failed: {error}", fold, bridge) from error
            if column.shape != (len(inputs),):
                raise MemberError(
                    f"its predictor returned shape {column.shape}; it must return "
                    f"one number per row, shape ({len(inputs)},)",
                    fold,
                    bridge,
                )
            values[:, fold, bridge] = column
        return values

"""Equations that are solved together, and their solutions.

The bridges h0_cross, h0_same and h2 differ only in their target, and so form a *family*: they share
most of the work. Each of the others is a family of one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import FloatArray, Positions
from ..core.bridges import Bridge
from ..core.caveats import Caveat
from ..core.operations import Operation
from ..core.training import TrainingSet
from ..exceptions import BackendError
from .protocol import Equation, Predictor


@dataclass(frozen=True, eq=False)
class Earlier:
    """A bridge that stands in a family's target: its ``values`` on the domain, and elsewhere."""

    values: FloatArray
    predict: Predictor


@dataclass(frozen=True, eq=False)
class Family:
    """An ``equation`` with several ``targets``, as (row, bridge), in place of its own.

    ``domain`` has the inputs at which the solutions will be read, and ``own_rows`` locates the
    equation's among them. Inside a fit, a family also knows its first ``bridge`` and its
    ``training`` set, and that of q1 has the fitted ``q0``.
    """

    equation: Equation
    targets: FloatArray
    domain: FloatArray
    own_rows: Positions
    bridge: Bridge | None = None
    training: TrainingSet | None = None
    q0: Earlier | None = None

    @classmethod
    def alone(cls, equation: Equation) -> Family:
        """Return the family of an equation that does not come from a fit."""
        return cls(equation, equation.target[:, None], equation.inputs, slice(None))

    def residuals(self, values: FloatArray) -> FloatArray:
        """Return S - T f as (row, bridge), given the bridges' values on the domain."""
        return np.asarray(self.targets - self.equation.multiplier[:, None] * values[self.own_rows])

    def less(self, values: FloatArray) -> Family:
        """Return the equations of what these values leave of the bridges."""
        return replace(self, targets=self.residuals(values))


@dataclass(frozen=True, eq=False)
class Derivative:
    """How some totals c'f follow the rows of an equation, as (row, total).

    ``by_target`` is the derivative in the row's target, per unit of weight. ``remainder`` is that
    in the row's weight, less ``by_target`` times the row's residual. If f itself is a multiple of
    q0, then ``by_q0`` is the whole derivative in the values of q0 on the domain.
    """

    by_target: FloatArray
    remainder: FloatArray
    by_q0: FloatArray | None = None


class Form(ABC):
    """A family's solutions without any of its rows, from which results open the bridges.

    If ``times_q0``, the bridges are q0 times the functions that it describes.
    """

    times_q0: bool = False

    @abstractmethod
    def functions(self, inputs: Sequence[Operation]) -> list[Operation]:
        """Return each bridge as operations on the equation's inputs."""

    def terms(self, inputs: Sequence[Operation]) -> dict[str, Operation]:
        """Return the terms that the backend added to these inputs, by name."""
        return {}

    @abstractmethod
    def by_target(
        self,
        bridge: int,
        at: FloatArray,
        by_value: FloatArray,
        inputs: FloatArray,
        instruments: FloatArray,
    ) -> FloatArray:
        """Return that field of :class:`Derivative` for the totals ``by_value.T @ f(at)``.

        The ``inputs`` and ``instruments`` are those of the equation's rows.
        """


def _unknown() -> None:
    return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Solutions:
    """A family's solutions. Only the first three fields are needed for an estimate.

    Attributes
    ----------
    values : ndarray
        Those on the domain, as (row, bridge).
    predict : callable
        Gives the same for any inputs.
    details : sequence of mapping
        What ``diagnostics.bridge_fit`` shows of each bridge.
    notes : tuple of Caveat
        What the summary should say of them all.
    terms : tuple of str, optional
        The terms that the backend added to the formula, if it looked for any.
    derivative : callable, optional
        Lets standard errors allow for the fit. It takes a bridge's position for each total, and c
        as (row of the domain, total).
    corrects_scores : bool
        Whether the robust estimate uses the derivative. The identification formulas always do.
    leverage : callable
        Gives each row's in an outcome bridge, or None.
    adjusts_rows : bool
        Whether standard errors allow for leverage. Under clustering they always do.
    refit : callable, optional
        Solves the family for other targets, with the same tuning and so linearly in them.
    form : callable
        Gives their :class:`Form`, or None.
    """

    values: FloatArray
    predict: Predictor
    details: Sequence[Mapping[str, Any]]
    notes: tuple[Caveat, ...] = ()
    terms: tuple[str, ...] | None = None
    derivative: Callable[[list[int], FloatArray], Derivative] | None = None
    corrects_scores: bool = True
    leverage: Callable[[], FloatArray | None] = _unknown
    adjusts_rows: bool = False
    refit: Callable[[Family], Solutions] | None = None
    form: Callable[[], Form | None] = _unknown


@dataclass(frozen=True, eq=False)
class Solution:
    """One bridge's predictor, as a built-in backend's ``solve`` returns it."""

    predict: Predictor
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Caveat, ...] = ()

    def __call__(self, inputs: FloatArray) -> FloatArray:
        return self.predict(inputs)


class MemberError(BackendError):
    """A failure of one ``bridge`` of a family, for the caller to put a name to."""

    def __init__(self, cause: str, bridge: int = 0) -> None:
        super().__init__(cause)
        self.bridge = bridge

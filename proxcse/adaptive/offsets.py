"""Fitting a bridge as a parametric offset, plus a penalised fit of what the offset leaves.

With m the offset and K the penalised fit, the bridge is m + K(S - T m).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..backends.family import Derivative, Family, Solutions
from ..backends.protocol import Predictor
from ..core.arrays import FloatArray, IntArray
from .kernel_form import KernelForm, OffsetOperation


@dataclass(frozen=True, eq=False)
class Offset:
    """The offset of a family of one. Its ``values`` on the domain, and elsewhere, are a column.

    Its parameters were fitted to the equation's ``rows``, and left these ``residuals`` there.
    ``by_target`` takes a matrix c, as (row of the domain, total), to the derivative of c'm in
    the target of each of those rows, per unit of weight. Results keep it as an ``operation``.
    """

    values: FloatArray
    predict: Predictor
    rows: IntArray
    residuals: FloatArray
    by_target: Callable[[FloatArray], FloatArray]
    operation: OffsetOperation


def plus_offset(rest: Solutions, offset: Offset | None, family: Family) -> Solutions:
    """Return the solution of a family, given that of what an offset leaves of it."""
    if offset is None:
        return rest
    values = offset.values + rest.values

    def derivative(bridges: list[int], by_value: FloatArray) -> Derivative:
        """Add what a row moves through the offset.

        Let the total c'f have the derivative w a in the targets of K. A change dm in the offset
        adds to f and is taken off those targets, so it moves the total by (c - w T a)'dm.
        """
        assert rest.derivative is not None
        found, equation = rest.derivative(bridges, by_value), family.equation
        by_offset = by_value.copy()
        acting = equation.weights * equation.multiplier
        by_offset[family.own_rows] -= acting[:, None] * found.by_target
        through = offset.by_target(by_offset)
        found.by_target[offset.rows] += through
        # A weight acts through the offset's own residual, and not through the bridge's.
        gap = offset.residuals[:, None] - family.residuals(values)[offset.rows]
        found.remainder[offset.rows] += through * gap
        return found

    def form() -> KernelForm:
        of_rest = rest.form()
        assert isinstance(of_rest, KernelForm)
        return replace(of_rest, offsets=(*of_rest.offsets, offset.operation))

    return replace(
        rest,
        values=values,
        predict=lambda inputs: offset.predict(inputs) + rest.predict(inputs),
        derivative=derivative,
        form=form,
    )

"""A fitted function as plain data: a few kinds of arithmetic on named columns.

Results keep their bridges in this form, so that they pickle, and so that a file holds no code.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from .arrays import FloatArray
from .linalg import chunks

_CHUNK_ROWS = 8192


@dataclass(frozen=True, eq=False)
class Operation:
    """One of ``OPERATIONS``, on the results of some others, or else the column of a ``name``."""

    kind: str
    inputs: tuple[Operation, ...] = ()
    numbers: tuple[FloatArray, ...] = ()
    name: str = ""

    @classmethod
    def column(cls, name: str) -> Operation:
        """Return what reads a column."""
        return cls("column", name=name)

    def then(self, kind: str, *numbers: float) -> Operation:
        """Return an operation on this one alone."""
        return Operation(kind, (self,), (np.array(numbers, dtype=float),) if numbers else ())


def weighted_sum(
    slopes: Iterable[float], parts: Iterable[Operation], constant: float = 0.0
) -> Operation:
    """Return constant + slopes'parts. Sums among the parts are merged, which keeps files small."""
    merged: dict[Operation, float] = {}
    for slope, part in zip(slopes, parts, strict=True):
        inputs = part.inputs if part.kind == "sum" else (part,)
        own_constant, *own_slopes = part.numbers[0].tolist() if part.kind == "sum" else (0.0, 1.0)
        constant += slope * own_constant
        for each, own in zip(inputs, own_slopes, strict=True):
            merged[each] = merged.get(each, 0.0) + slope * own
    return Operation("sum", tuple(merged), (np.array([constant, *merged.values()]),))


def _tamed(x: FloatArray, numbers: FloatArray) -> FloatArray:
    low, high, low_unit, high_unit, centre, spread = numbers
    within = x[0].clip(low, high)
    unit = np.where(x[0] < low, low_unit, high_unit)
    return np.asarray((within + unit * np.log1p((x[0] - within) / unit) - centre) / spread)


def _kernel(
    x: FloatArray, centres: FloatArray, width: FloatArray, slopes: FloatArray
) -> FloatArray:
    distances = cdist(x.T, centres.reshape(len(slopes), len(x)), "sqeuclidean")
    return np.asarray(np.exp(-distances / width) @ slopes)


# Each takes its inputs as (input, row), and then its numbers. These names are in saved files.
OPERATIONS: Mapping[str, Callable[..., FloatArray]] = {
    "sum": lambda x, numbers: numbers[0] + numbers[1:] @ x,
    "product": lambda x: x.prod(axis=0),
    "round": lambda x, decimals: x[0].round(int(decimals[0])),
    "above": lambda x, cut: 1.0 * (x[0] > cut),
    "clip": lambda x, ends: x[0].clip(*ends),
    "interpolate": lambda x, knots, values: np.interp(x[0], knots, values),
    "exp": lambda x: np.exp(x[0]),
    "expit": lambda x: expit(x[0]),
    "shrinkage": lambda x, reach: 1 / np.maximum(np.linalg.norm(x, axis=0) / reach, 1),
    "tame": _tamed,
    "kernel": _kernel,
}


def in_order(results: Iterable[Operation]) -> list[Operation]:
    """Return all that these results need, each once and after its inputs."""
    found: dict[Operation, None] = {}

    def visit(operation: Operation) -> None:
        if operation not in found:
            for each in operation.inputs:
                visit(each)
            found[operation] = None

    for result in results:
        visit(result)
    return list(found)


def computed(
    results: Sequence[Operation], columns: Mapping[str, FloatArray], n_rows: int
) -> FloatArray:
    """Return the values of some operations as (row, operation), given the columns by name."""
    ordered, found = in_order(results), np.empty((n_rows, len(results)))
    for rows in chunks(n_rows, _CHUNK_ROWS):
        values: dict[Operation, FloatArray] = {}
        for each in ordered:
            if each.kind == "column":
                values[each] = columns[each.name][rows]
                continue
            shape = len(each.inputs), len(found[rows])
            inputs = np.reshape([values[own] for own in each.inputs], shape)
            values[each] = OPERATIONS[each.kind](inputs, *each.numbers)
        for position, each in enumerate(results):
            found[rows, position] = values[each]
    return found

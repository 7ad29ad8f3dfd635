"""Parametric solutions without their rows, and as the plain operations that results keep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from ..core.linalg import Basis
from ..core.operations import Operation, weighted_sum
from .family import Form

LARGEST_INDEX = 50.0


@dataclass(frozen=True, eq=False)
class LinearForm(Form):
    """Lines x'beta or, given a ``floor``, their exponentials above it.

    ``beta`` is (member of the basis x, bridge). For each bridge, ``to_beta`` takes a change in the
    sum of z (S - T f) to that in beta. A k-class fit also has moments of x, which move beta by
    its matrices ``from_x``.
    """

    x: Basis
    z: Basis
    beta: FloatArray
    to_beta: Sequence[FloatArray]
    floor: float | None
    from_x: Sequence[FloatArray] = ()
    times_q0: bool = False

    def functions(self, inputs: Sequence[Operation]) -> list[Operation]:
        lines = [
            weighted_sum(own[1:], inputs, own[0] - self.x.centre @ own[1:])
            for own in (self.x.rotation @ self.beta).T
        ]
        if self.floor is None:
            return lines
        curves = (line.then("clip", -np.inf, LARGEST_INDEX).then("exp") for line in lines)
        return [weighted_sum([1], [curve], self.floor) for curve in curves]

    def by_target(
        self,
        bridge: int,
        at: FloatArray,
        by_value: FloatArray,
        inputs: FloatArray,
        instruments: FloatArray,
    ) -> FloatArray:
        if self.floor is not None:
            index = self.x.values(at, self.beta[:, [bridge]])
            by_value = by_value * np.exp(np.minimum(index, LARGEST_INDEX))
        by_beta = self.x.total(at, by_value)
        found = self.z.values(instruments, self.to_beta[bridge].T @ by_beta)
        if self.from_x:
            found += self.x.values(inputs, self.from_x[bridge].T @ by_beta)
        return found

"""The effect as a function of the size of a violation, and where its verdict changes.

A direct effect of a proxy is treated as Conley, Hansen and Rossi (2012) treat that of an
instrument. A shift of the imputed outcomes is the delta adjustment (van Buuren, 2018).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ..core.arrays import FloatArray
from .wald import Estimate

# The search runs over these multiples of the value that moves the estimate by one SE.
_SEARCH = np.append(0.0, np.geomspace(1e-2, 1e6, 81))
# An interval's cost is mostly overhead, but with clusters each holds a number for every row.
_AT_ONCE = 12


@dataclass(frozen=True, eq=False)
class Curve:
    """cse - value * slope, where ``joint`` estimates cse and the slope together."""

    joint: Estimate

    @classmethod
    def of(cls, effects: Estimate, combination: FloatArray) -> Curve:
        """Return the curve whose slope is a combination of the companions in ``effects``."""
        return cls(
            without_contributions(effects).transform(
                np.array([np.eye(len(combination))[0], combination])
            )
        )

    @classmethod
    def shifting(cls, effects: Estimate) -> Curve:
        """Return the curve whose slope is exactly one."""
        joint = cls.of(effects, np.zeros(len(effects.values))).joint
        return cls(replace(joint, values=np.array([joint.values[0], 1.0])))

    def at(self, values: FloatArray) -> Estimate:
        """Return the corrected effect at each value."""
        return corrected(self.joint, -values[:, None])

    @property
    def unit(self) -> float:
        """The value that changes the estimate, or its uncertainty, by about one SE."""
        reach = np.hypot(self.joint.values[1], self.joint.se[1])
        return float(self.joint.se[0] / reach) if reach > 0 else np.inf

    def against(self, null: float) -> Curve:
        """Return the curve of the effect less a margin, whose verdicts are about that margin."""
        return Curve(self.joint.transform(np.eye(2), np.array([null, 0.0])))

    def _margins(self, values: FloatArray, alpha: float) -> FloatArray:
        """Return numbers that are positive where the interval excludes zero."""
        lower, upper = self.at(values).interval(alpha).T
        return np.asarray(np.maximum(lower, -upper))

    def _verdicts(self, values: FloatArray, alpha: float) -> Iterator[bool]:
        """Yield whether each value's interval excludes zero. A search seldom needs them all."""
        for start in range(0, len(values), _AT_ONCE):
            yield from self._margins(values[start : start + _AT_ONCE], alpha) > 0

    def tipping_point(self, alpha: float) -> float:
        """Return the value nearest zero at which the verdict changes: infinite if none does."""
        if not (np.isfinite(self.joint.values).all() and np.isfinite(self.joint.se).all()):
            return np.nan
        if not 0 < self.unit < np.inf:
            return np.inf
        cse, slope = self.joint.values
        # The interval always holds zero where the estimate crosses it, however briefly.
        distances = np.union1d(self.unit * _SEARCH, [abs(cse / slope)] if slope else [])

        def margin(value: float) -> float:
            return float(self._margins(np.array([value]), alpha)[0])

        excluded = margin(0.0) > 0
        by_side = (self._verdicts(side * distances[1:], alpha) for side in (1, -1))
        for (near, far), *verdicts in zip(pairwise(distances), *by_side, strict=True):
            crossings = [
                brentq(margin, side * near, side * far, xtol=1e-12 * far)
                for side, verdict in zip((1, -1), verdicts, strict=True)
                if verdict != excluded
            ]
            if crossings:
                return float(min(crossings, key=abs))
        return np.inf


def corrected(effects: Estimate, multiples: FloatArray) -> Estimate:
    """Return cse, which comes first, plus each row of multiples of the other effects.

    The weak-proxy set moves with the estimate, which is exact only for a known correction.
    """
    moved = effects.transform(np.column_stack([np.ones(len(multiples)), multiples]))
    if 0 not in effects.widenings:
        return moved
    shifts = moved.values - effects.values[0]
    widenings = {row: effects.widenings[0].moved(1.0, shift) for row, shift in enumerate(shifts)}
    return replace(moved, widenings=widenings)


def without_contributions(estimate: Estimate) -> Estimate:
    """Drop the rows' contributions, unless clusters need them for degrees of freedom."""
    if estimate.clusters is not None:
        return estimate
    return replace(estimate, contributions=estimate.contributions[:0])

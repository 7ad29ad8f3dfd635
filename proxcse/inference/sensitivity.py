"""The effect as a function of the size of a violation, and where its verdict changes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ..core.arrays import FloatArray
from .pooling import Estimate

# The search runs over these multiples of the value that moves the estimate by one SE.
_SEARCH = np.append(0.0, np.geomspace(1e-2, 1e6, 81))


@dataclass(frozen=True, eq=False)
class Curve:
    """cse - value * slope, where ``joint`` estimates cse and the slope together."""

    joint: Estimate

    @classmethod
    def of(cls, effects: Estimate, combination: FloatArray) -> Curve:
        """Return the curve whose slope is a combination of the companions in ``effects``."""
        return cls(lighter(effects).transform(np.array([np.eye(len(combination))[0], combination])))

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

    def _margin(self, value: float, alpha: float) -> float:
        """Return a number that is positive where the interval excludes zero."""
        lower, upper = self.at(np.array([value])).interval(alpha)[0]
        return float(max(lower, -upper))

    def tipping_point(self, alpha: float) -> float:
        """Return the value nearest zero at which the verdict changes: infinite if none does."""
        if not (np.isfinite(self.joint.values).all() and np.isfinite(self.joint.se).all()):
            return np.nan
        if not 0 < self.unit < np.inf:
            return np.inf
        cse, slope = self.joint.values
        # The interval always holds zero where the estimate crosses it, however briefly.
        distances = np.union1d(self.unit * _SEARCH, [abs(cse / slope)] if slope else [])
        excluded = self._margin(0.0, alpha) > 0
        for near, far in pairwise(distances):
            crossings = [
                brentq(self._margin, side * near, side * far, (alpha,), xtol=1e-12 * far)
                for side in (1, -1)
                if (self._margin(side * far, alpha) > 0) != excluded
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


def lighter(estimate: Estimate) -> Estimate:
    """Drop the rows' contributions, unless clusters need them for degrees of freedom."""
    if estimate.clusters is not None:
        return estimate
    return replace(estimate, contributions=estimate.contributions[:0])

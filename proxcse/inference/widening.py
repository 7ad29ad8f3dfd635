"""How the usual interval and p-value of cse widen as the proxies weaken.

The interval is the smallest that holds both the usual one and the weak-proxy set. The set is
cautious, so stronger proxies cut it off at ``stretch`` times the usual distance from the estimate.
This rule is the package's own. The set is that of ``anderson_rubin``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import FloatArray

if TYPE_CHECKING:
    from .anderson_rubin import WeakProxySet

# The usual rule of thumb for instruments (Staiger and Stock, 1997).
WEAK_F = 10.0
# From here on, the usual interval covers by itself.
STRONG_F = 50.0


def stretch_at(f: FloatArray | float) -> FloatArray:
    """Return 1 + (50 - F) / (3 (F - 10)^2): infinite up to F = 10, 1.1 at 20, and 1 from 50."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 + np.maximum(STRONG_F - f, 0) / (3 * np.fmax(f - WEAK_F, 0) ** 2))


@dataclass(frozen=True, eq=False)
class Widening:
    """What widens the interval of ``scale * effect + shift``, given the set for the effect.

    Where no set can be computed, no value is ruled out.
    """

    weak_set: WeakProxySet | None
    stretch: float
    scale: float = 1.0
    shift: float = 0.0

    def moved(self, scale: float, shift: float) -> Widening:
        """Return the widening of ``scale`` times this quantity, plus ``shift``."""
        return replace(self, scale=scale * self.scale, shift=scale * self.shift + shift)

    def limits(self, value: float, usual: FloatArray, alpha: float) -> FloatArray:
        """Widen the usual limits of an estimate, which have the level 1 - alpha."""
        of_effect = (-np.inf, np.inf) if self.weak_set is None else self.weak_set.limits(alpha)
        if np.isnan([*of_effect, *usual]).any():
            return usual
        of_set = np.sort(self.scale * np.array(of_effect) + self.shift)
        if np.isfinite(self.stretch):
            of_set = np.clip(of_set, *(value + self.stretch * (usual - value)))
        return np.array([min(usual[0], of_set[0]), max(usual[1], of_set[1])])

    def pvalue(self, value: float, usual: float, stretched: float) -> float:
        """Return the largest alpha whose limits hold zero.

        The usual test has the p-value ``usual``, and ``stretched`` if its SE is stretched.
        """
        # Where the stretch leaves the p-value as it is, the set need not be searched.
        if self.weak_set is None or not stretched > usual:
            return stretched
        side = -np.sign(value * self.scale)
        of_set = self.weak_set.pvalue_beyond(-self.shift / self.scale, side)
        return max(usual, min(of_set, stretched))

"""Designs in which one feature of the covariates, the proxies or the size is the trouble.

One term drives the outcome and, outside the trial, the treatment. The formula lacks it, except in
"50 covariates", "small trial" and "four items a proxy", where it is linear. The effect is
1 + U / 2, so its true value is found by simulating who survives under control.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class HardDesign:
    """``confounder`` takes two covariates or, if ``modified``, the hidden cause and one."""

    n: int
    n_baseline: int
    confounder: Callable
    design: str = "observational"
    skewed: bool = False
    modified: bool = False
    n_items: int = 1

    @property
    def formula(self):
        w, z = (" + ".join(self._items(proxy)) for proxy in "WZ")
        return f"Y ~ A | {w} | {z} | X0 + XT"

    def _items(self, proxy):
        return [proxy] if self.n_items == 1 else [f"{proxy}{j + 1}" for j in range(self.n_items)]

    @staticmethod
    def _course(rng, arm, u, first):
        """Return the time-varying covariate, and who survives."""
        later = 0.4 * arm + 0.3 * u + rng.standard_normal(len(u))
        odds = 1 + 0.2 * first - 0.3 * later + 0.6 * u * (1 - 2 * arm)
        return later, rng.random(len(u)) < expit(odds)

    def draw(self, rng):
        """Return one data set."""
        u, x = rng.standard_normal(self.n), rng.standard_normal((self.n_baseline, self.n))
        shared = self.confounder(u, x[1]) if self.modified else self.confounder(x[2], x[3])
        chance = expit(0.4 * u + 0.8 * shared) if self.design == "observational" else 0.5
        arm = (rng.random(self.n) < chance).astype(int)
        later, alive = self._course(rng, arm, u, x[0])
        y = arm * (1 + u / 2) + 1.5 * (u + shared) + (x[0] + later) / 2
        y += rng.standard_normal(self.n)
        columns = {"Y": np.where(alive, y, np.nan), "A": arm, "D": 1 - alive, "XT_1": later}
        items = self._items("W") + self._items("Z")
        columns |= {name: u + 0.8 * rng.standard_normal(self.n) for name in items}
        if self.skewed:
            x[2:] = np.exp(1.4 * x[2:])
        return pd.DataFrame(columns | {f"X0_{j}": values for j, values in enumerate(x)})

    @cached_property
    def truth(self):
        """The true cse, for a_d = 0."""
        rng = np.random.default_rng(0)
        u, first = rng.standard_normal((2, 1_000_000))
        return 1 + u[self._course(rng, 0, u, first)[1]].mean() / 2


HARD_DESIGNS = {
    "one curve in 15": HardDesign(1500, 15, lambda a, b: (a**2 - 1) / 2),
    "one product in 15": HardDesign(1500, 15, lambda a, b: 0.7 * a * b),
    "one step in 15": HardDesign(1500, 15, lambda a, b: np.where(np.abs(a) > 1, 1.0, -0.5)),
    "skewed lab values": HardDesign(1500, 5, lambda a, b: 0.7 * a, skewed=True),
    "50 covariates": HardDesign(700, 50, lambda a, b: 0.3 * a),
    "small trial": HardDesign(150, 7, lambda a, b: 0.3 * a, design="randomized"),
    # A covariate changes how the hidden cause drives both treatment and outcome.
    "modified cause in 3": HardDesign(1500, 2, lambda u, x: 0.7 * u * x, modified=True),
    "modified cause in 10": HardDesign(1500, 9, lambda u, x: 0.7 * u * x, modified=True),
    # All four measure one cause, so three directions of each proxy are pure noise.
    "four items a proxy": HardDesign(700, 5, lambda a, b: 0.3 * a, n_items=4),
}

"""Studies with the very trouble that a rule is meant for, which random studies seldom draw.

The effect is 1 for everyone. ``AIMED`` says which rules meet which study.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Aimed:
    """``shared(u, x)`` pulls on the outcome, the arm and survival by these three amounts.

    The hidden cause u also pulls on the arm, by ``confounding``.
    """

    shared: Callable
    n: int = 1500
    n_baseline: int = 6
    pulls: tuple = (1.5, 0.8, 0.0)
    confounding: float = 0.4
    noise_multiplies: bool = False
    proxy: Callable = np.asarray
    proxy_noise: float = 0.8
    floor_of_w: float = -np.inf
    correlation: float = 0.0
    extra: str = ""
    replicates: int = 50

    @property
    def formula(self):
        return f"Y ~ A | W | Z | X0{self.extra}"

    def draw(self, rng):
        n = self.n
        u, common = rng.standard_normal((2, n))
        x = rng.standard_normal((self.n_baseline, n))
        on_outcome, on_arm, on_survival = np.multiply.outer(self.pulls, self.shared(u, x))
        arm = (rng.random(n) < expit(self.confounding * u + on_arm)).astype(int)
        if self.noise_multiplies:
            on_outcome *= rng.gamma(2, 0.5, n)
        odds = 1 + on_survival + 0.6 * u * (1 - 2 * arm)
        alive = rng.random(n) < expit(odds)
        y = arm + 1.5 * u + on_outcome + x[0] / 2 + rng.standard_normal(n)
        columns = {"Y": np.where(alive, y, np.nan), "A": arm, "D": 1 - alive}
        columns |= {p: self.proxy(u + self.proxy_noise * rng.standard_normal(n)) for p in "WZ"}
        columns["W"] = np.maximum(columns["W"], self.floor_of_w)
        x = 5 + np.sqrt(self.correlation) * common + np.sqrt(1 - self.correlation) * x
        return pd.DataFrame(columns | {f"X0_{j}": values for j, values in enumerate(x)})

    @cached_property
    def survival(self):
        """The true survival under control."""
        rng = np.random.default_rng(0)
        u, *x = rng.standard_normal((1 + self.n_baseline, 100_000))
        return expit(1 + self.pulls[2] * self.shared(u, np.array(x)) + 0.6 * u).mean()


def _square(x):
    return (x**2 - 1) / 2


def _cost(u, x):
    return np.exp(0.8 * u)


def _earlier_cost(values):
    return np.exp(0.8 * values)


# The treated are scarce among the costly, so their outcome bridge must reach beyond them.
_COSTS = {
    "pulls": (20.0, 0.0, 0.0),
    "confounding": -1.0,
    "noise_multiplies": True,
    "replicates": 100,
}
AIMED = {
    "a wave": (Aimed(lambda u, x: np.sin(2 * x[1])), ["cubes", "steps"]),
    "a step in 6,000 rows": (
        Aimed(lambda u, x: 2.0 * (x[1] > 0.33) - 1, 6000, 3, replicates=30),
        ["steps", "refining a step's cut", "finer cuts for a shortlist"],
    ),
    "a link function": (
        Aimed(lambda u, x: np.exp(x.sum(axis=0) / 5) - 1.2, n_baseline=10),
        ["the prognosis"],
    ),
    "treatment by a score": (
        Aimed(lambda u, x: np.tanh(2 * (x[1] + x[2] + x[3])), n_baseline=20, pulls=(0.6, 2.0, 0.0)),
        ["the propensity"],
    ),
    "a floor in W": (
        Aimed(lambda u, x: 0.5 * u, 3000, 2, pulls=(0.0, 1.2, 0.0), floor_of_w=-0.3),
        [
            "the weights' links",
            "weights' links only in doubt",
            "a ceiling on the weights' links",
            "a kernel's noise counts",
        ],
    ),
    "costs": (
        Aimed(_cost, 3000, 2, proxy_noise=1.0, **_COSTS),
        ["the outcome's link", "room beyond a long tail"],
    ),
    "costs, with earlier costs as proxies": (
        Aimed(_cost, 800, 2, proxy=_earlier_cost, proxy_noise=0.4, **_COSTS),
        ["no link beside a possible line", "a link yields to a better line"],
    ),
    "a curve in a subgroup": (
        Aimed(lambda u, x: 2 * _square(x[1]) * (x[2] > 0)),
        ["several rounds"],
    ),
    "a product in a subgroup": (
        Aimed(lambda u, x: 0.6 * x[1] * x[2] * (1 + np.sign(x[3])), replicates=30),
        ["products of three"],
    ),
    "a curve that is faint in the outcome": (
        Aimed(lambda u, x: _square(x[1]), pulls=(0.3, 1.0, 0.0)),
        ["the arm as evidence"],
    ),
    "a curve in survival and the arm": (
        Aimed(lambda u, x: _square(x[1]), pulls=(0.0, 0.4, -1.5)),
        ["the second search"],
    ),
    "skewed proxies": (Aimed(lambda u, x: 0.3 * x[1], proxy=np.exp), ["a proxy's scores"]),
    "a mildly modified cause": (
        Aimed(lambda u, x: 0.35 * u * x[1], 1000, 2, replicates=150),
        ["phasing the kernel in"],
    ),
    "a modified cause among curves": (
        Aimed(lambda u, x: 0.6 * u * x[1] + 0.6 * _square(x[2:]).sum(axis=0), 2000, replicates=30),
        ["modifiers alone in the kernel"],
    ),
    "six items that correlate 0.9": (
        Aimed(lambda u, x: x[1] - x[2], 300, correlation=0.9, replicates=100),
        ["uncorrelated terms"],
    ),
    "a square in the formula": (
        Aimed(lambda u, x: _square(x[1]), 600, 2, extra=" + I(X0_1**2)"),
        ["taming derived columns", "a logarithm beyond the fence"],
    ),
}

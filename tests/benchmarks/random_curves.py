"""Random studies in which the hidden cause acts strongly, and through curves.

They add to those of random_studies.py: costs, counts, binary and bounded outcomes; floors,
ceilings and coarse scales in a proxy; and treatment by a score of a few covariates. A study is
drawn again until enough of its bridges exist for the effect to be identified.
"""

from functools import cache

import numpy as np
from scipy.special import expit, logit, ndtr

from random_studies import RandomStudy, _signed

FIRST_SEALED = 20_100
OUTCOMES = ("cost", "count", "binary", "bounded", "continuous")
_GRID = np.linspace(-3.5, 3.5, 57)
# A bridge exists if it meets its equation to within this share of the target's SD, and is no
# wilder than this multiple of the target's own size.
_MISFIT, _SIZE = 0.03, 5.0


class CurvedStudy(RandomStudy):
    """A study of one hidden cause. ``sides`` says which sets of bridges exist."""

    def __init__(self, seed):
        super().__init__(seed)
        rng = np.random.default_rng([seed, 32])
        self.n_causes, self.proxies, self.n_items = 1, "continuous", 1
        self.n = max(self.n, int(np.exp(rng.uniform(np.log(400), np.log(3000)))))
        self.outcome = str(rng.choice(OUTCOMES))
        self.coarsened = str(rng.choice(["neither", "W", "Z"], p=[0.4, 0.35, 0.25]))
        self.coarsening = str(rng.choice(["floor", "ceiling", "scale"]))
        self.by_score = self.design == "observational" and rng.random() < 0.3
        count = len(self.columns.baseline)
        self.score = np.zeros(count)
        self.score[rng.permutation(count)[:3]] = rng.uniform(0.5, 1, min(count, 3))
        self.score /= np.linalg.norm(self.score)
        self.sides = []
        while not self.sides:
            self._choose_curves(rng)
            self.sides = self._sides_with_bridges()

    def _choose_curves(self, rng):
        sign = rng.choice([-1, 1])
        self.hidden = {
            "outcome": np.array([sign * rng.uniform(0.9, 1.4)]),
            "effect": rng.uniform(-0.3, 0.3, 1),
            "treatment": np.array([_signed(rng, 0.4, 1.1)]),
            "survival": rng.permutation([[rng.uniform(0.5, 1.2)], [rng.uniform(-0.2, 0.4)]]),
        }
        self.hidden_square = self.hidden_product = 0.0
        self.proxy_noise = rng.uniform(0.5, 1.0, 2)
        self.edge, self.step = rng.uniform(0.2, 1.2), rng.uniform(0.5, 0.9)
        self.steepness, self.rarity = rng.uniform(0.35, 0.6), rng.uniform(0, 1.5)
        self.score_pull, self.score_turn = rng.uniform(1.0, 2.0), _signed(rng, 0.5, 1.2)

    def _recorded(self, name, values):
        if name != self.coarsened:
            return values
        return {
            "floor": np.maximum(values, -self.edge),
            "ceiling": np.minimum(values, self.edge),
            "scale": np.clip(np.round(values / self.step), -4, 4),
        }[self.coarsening]

    def _proxy(self, rng, name, u, x):
        return self._recorded(name, super()._proxy(rng, name, u, x))

    def _chance_of_treatment(self, u, x):
        if self.design == "randomized":
            return np.full(len(x), self.treated_share)
        pull = self._index("treatment", x) + self.by_score * self.score_pull * (x @ self.score)
        return expit(
            np.clip(logit(self.treated_share) + pull, -2.5, 2.5) + u @ self.hidden["treatment"]
        )

    def _arm(self, rng, u, x):
        return (rng.random(len(x)) < self._chance_of_treatment(u, x)).astype(int)

    def _chance_of_survival(self, u, x, later, a_d):
        pull = self._index("survival", x, later) + later @ self.later_survival
        pull = np.clip(logit(self.survival) + pull + self.survival_shift * (a_d - 0.5), -2, 4)
        return expit(pull + (u * self.hidden["survival"][a_d]).sum(axis=1))

    def _course(self, rng, u, x, a_d):
        later, _ = super()._course(rng, u, x, a_d)
        return later, rng.random(len(x)) < self._chance_of_survival(u, x, later, a_d)

    def _means(self, u, x, later):
        """Return the expected outcome without and with the outcome component."""
        index = self._index("outcome", x, later) + later @ self.later_outcome
        index += self.by_score * self.score_turn * np.tanh(2 * x @ self.score)
        effect = 0.5 + np.clip(self._index("effect", x, later), -1, 1) + u @ self.hidden["effect"]
        index = np.clip(index, -3, 3) + u @ self.hidden["outcome"] + np.outer([0, 1], effect)
        return {
            "cost": np.exp(self.steepness * index),
            "count": np.exp(self.steepness * index),
            "binary": ndtr(self.steepness * index - self.rarity),
            "bounded": 100 * ndtr(self.steepness * index + self.rarity),
        }.get(self.outcome, index)

    def _outcomes(self, rng, u, x, later):
        means = self._means(u, x, later)
        if len(x) != self.n:
            # The truth needs no noise.
            return means
        if self.outcome == "continuous":
            return means + rng.standard_normal(len(x))
        if self.outcome == "cost":
            return means * rng.gamma(2, 0.5, len(x))
        if self.outcome == "count":
            return 1.0 * rng.poisson(means)
        return (
            1.0 * (rng.random(len(x)) < means)
            if self.outcome == "binary"
            else 10.0 * rng.binomial(10, means / 100)
        )

    def _has_bridge(self, name, target):
        """Say whether a function of a proxy has this mean at each value of the hidden cause."""
        edges = np.linspace(-7, 7, 141)
        noise = self.proxy_noise["WZ".index(name)]
        chances = np.diff(ndtr((edges - _GRID[:, None]) / noise))
        _, level = np.unique(
            self._recorded(name, (edges[1:] + edges[:-1]) / 2), return_inverse=True
        )
        chances = chances @ np.eye(level.max() + 1)[level]
        density = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
        mass = density @ chances + 1e-12
        normal = (chances.T * density) @ chances + 1e-5 * np.diag(mass)
        bridge = np.linalg.solve(normal, (density * target) @ chances)
        variance = max(density @ (target - density @ target) ** 2, 1e-4 * density @ target**2)
        fits = density @ (chances @ bridge - target) ** 2 <= _MISFIT**2 * variance
        return fits and mass @ bridge**2 <= _SIZE**2 * density @ target**2

    def _sides_with_bridges(self):
        """Name the identification formulas whose bridges exist, for a few typical patients."""
        patients = self.columns.draw_baseline(np.random.default_rng([self.seed, 33]), 5)[1]
        exists = dict.fromkeys(["h1", "h0", "q0", "q1"], True)
        for patient in patients:
            x, u = np.tile(patient, (len(_GRID), 1)), _GRID[:, None]
            later = np.zeros((len(x), len(self.columns.later)))
            arms = [np.full(len(x), arm) for arm in (self.a_d, 1 - self.a_d)]
            own, other = (self._chance_of_survival(u, x, later, arm) for arm in arms)
            treated = self._chance_of_treatment(u, x)
            chance, means = treated if self.a_d else 1 - treated, self._means(u, x, later)
            targets = {
                "h1": ("W", [means[1 - self.a_d]]),
                "h0": ("W", [own, *(own * means)]),
                "q0": ("Z", [1 / chance]),
                "q1": ("Z", [own / other / (1 - chance)]),
            }
            for bridge, (proxy, wanted) in targets.items():
                exists[bridge] &= all(self._has_bridge(proxy, each) for each in wanted)
        needs = {"outcome": ("h1", "h0"), "hybrid": ("h1", "q0"), "treatment": ("q0", "q1")}
        return [name for name, bridges in needs.items() if all(exists[each] for each in bridges)]

    def describe(self):
        proxy = "" if self.coarsened == "neither" else f"{self.coarsening} in {self.coarsened}"
        return super().describe() | {
            "proxies": proxy,
            "by score": self.by_score,
            "bridges": ", ".join(self.sides),
        }


@cache
def curved_study(seed):
    return CurvedStudy(seed)

"""Whole studies drawn at random, in the manner of the ACIC data challenges.

A seed fixes a study: its size, design, covariates, every coefficient, and the formula that
its analyst types. The proxies are always valid, and the true effect comes from simulation.
Seeds below ``FIRST_SEALED`` are for developing a method. The others are for reporting
on a method that is already fixed. After changing the method, move it past those reported.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from random_columns import Columns
from random_formulas import Spelling, write

FIRST_SEALED = 13_100
CURVES = {
    "square": np.square,
    "sine": lambda x: np.sin(1.5 * x),
    "vee": np.abs,
    "hinge": lambda x: np.maximum(x - 0.5, 0),
    "exponential": lambda x: np.exp(0.7 * np.minimum(x, 3)),
    "bump": lambda x: np.exp(-(x**2)),
}
_CALIBRATION_ROWS = 20_000
# Each patient's own effect is averaged, so the truth's error is a few percent of an SE.
_TRUTH_ROWS = 100_000
# Below this, no method could fit the smaller arm in every replicate.
_SURVIVORS_PER_COLUMN = 2
_FEWEST_SURVIVORS = 20


def _log_uniform(rng, low, high):
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def _signed(rng, low, high, chance=1.0):
    """Return a coefficient of either sign, which is zero except with this chance."""
    return rng.choice([-1, 1]) * rng.uniform(low, high) * (rng.random() < chance)


def _sparse(rng, count, size):
    """Return slopes of this total size, most of it in a few columns."""
    slopes = rng.standard_normal(count) * 0.75 ** rng.permutation(count)
    return size * slopes / np.linalg.norm(slopes) if count else slopes


@dataclass(frozen=True)
class Bend:
    """A curve, product or step, and its coefficient in each part of the study."""

    kind: str
    names: tuple
    cut: float
    outcome: float
    effect: float
    treatment: float
    survival: float
    proxy: float

    def __call__(self, acting):
        # Long tails are cut, or a square of one would leave the truth to a few patients.
        first, second = (np.clip(acting[name], -4, 4) for name in self.names)
        if self.kind == "product":
            return first * second
        if self.kind == "step":
            return 1.0 * (first > self.cut)
        if self.kind == "band":
            return 1.0 * (np.abs(first - self.cut) < 0.7)
        return CURVES[self.kind](first)


class RandomStudy:
    """The study of one seed. ``draw`` gives a data set, and ``truth`` the effect.

    A ``tidy`` study has no related columns, and a formula that only lists its covariates.
    """

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 1])
        self.seed = seed
        self.design = str(rng.choice(["observational", "randomized"], p=[0.6, 0.4]))
        self.a_d = int(rng.integers(2))
        self.n_causes = int(rng.choice([1, 2], p=[0.75, 0.25]))
        self.proxies = str(rng.choice(["continuous", "skewed", "discrete"], p=[0.5, 0.25, 0.25]))
        self.outcome = str(rng.choice(["continuous", "bounded", "binary"], p=[0.6, 0.2, 0.2]))
        self.mistyped = bool(rng.random() < 0.2)
        self.treated_share = rng.choice([1 / 2, 1 / 3, 2 / 3, 1 / 4, 1 / 8], p=[0.4, *[0.15] * 4])
        self.survival = rng.uniform(0.6, 0.85)
        self.tidy = bool(rng.random() < 0.25)
        several = self.n_causes == 1 and not self.tidy and rng.random() < 0.25
        self.n_items = int(rng.choice([2, 3, 4], p=[0.25, 0.25, 0.5])) if several else 1
        self._choose_model(rng)
        self._choose_coefficients(rng)
        self._make_confounders(rng)

    def _choose_model(self, rng):
        """Choose the size, columns, bends and formula, until the formula suits the size."""
        while True:
            self.n = _log_uniform(rng, 150, 3000)
            self.columns = Columns(rng, _log_uniform(rng, 2, 50), self.tidy)
            self.bends = self._choose_bends(rng)
            self.spelling = Spelling(rng, self.columns, self.bends, self.tidy)
            width = self.spelling.n_columns + self.n_causes * self.n_items + 4
            survivors = self.n * self.survival * min(self.treated_share, 1 - self.treated_share)
            if survivors >= max(_FEWEST_SURVIVORS, _SURVIVORS_PER_COLUMN * width):
                return

    def _choose_coefficients(self, rng):
        count, n_later, causes = len(self.columns.baseline), len(self.columns.later), self.n_causes
        prognosis = _sparse(rng, count, rng.uniform(0.5, 1.2))
        # Prognostic covariates tend to drive treatment and survival too.
        self.slopes = {
            "outcome": prognosis,
            "treatment": _signed(rng, 0.2, 0.5) * prognosis + _sparse(rng, count, 0.3),
            "survival": _signed(rng, 0.1, 0.4) * prognosis + _sparse(rng, count, 0.2),
            **{part: _sparse(rng, count, 0.3) for part in ("effect", "hidden", "W", "Z", "later")},
        }
        self.hidden = {
            "outcome": rng.uniform(0.7, 1.4, causes) / np.sqrt(causes),
            "effect": rng.uniform(-0.4, 0.4, causes),
            "treatment": rng.uniform(-0.5, 0.5, causes),
            "survival": rng.uniform(-0.6, 0.6, (2, causes)),
        }
        self.hidden_square = _signed(rng, 0.1, 0.3, chance=0.2)
        self.hidden_product = _signed(rng, 0.2, 0.4, chance=0.2)
        # One item of several says less than a whole proxy does.
        self.proxy_noise = rng.uniform(0.5, 0.8, 2) * self.n_items**0.25
        self.proxy_variant = int(rng.integers(2))
        self.later_shift = rng.uniform(-0.5, 0.5, n_later)
        self.later_outcome = _sparse(rng, n_later, 0.5)
        self.later_survival = _sparse(rng, n_later, 0.3)
        self.survival_shift = rng.uniform(-0.4, 0.4)
        self.noise = str(rng.choice(["normal", "heavy", "uneven"]))

    def _make_confounders(self, rng):
        """Tie each of the columns' confounders to both the arm and the outcome."""
        for name in self.columns.confounders:
            if name in self.columns.later:
                j = self.columns.later.index(name)
                self.later_shift[j] = _signed(rng, 0.4, 0.8)
                self.later_outcome[j] = _signed(rng, 0.4, 0.9)
            else:
                j = self.columns.names.index(name)
                self.slopes["treatment"][j] = _signed(rng, 0.3, 0.6)
                self.slopes["outcome"][j] = _signed(rng, 0.4, 0.9)
                self.slopes["survival"][j] = _signed(rng, 0.0, 0.3)

    def _choose_bends(self, rng):
        columns = self.columns
        bends = [self._ordinary_bend(rng) for _ in range(rng.choice(4, p=[0.2, 0.3, 0.3, 0.2]))]
        for name in columns.confounders:
            if name in columns.differences and rng.random() < 0.15:
                bends.append(self._bend(rng, str(rng.choice(list(CURVES))), name, name))
            if name in columns.far and rng.random() < 0.4:
                bends.append(self._bend(rng, "square", name, name))
        return bends

    def _ordinary_bend(self, rng):
        """Return a bend in recorded columns, not in their differences."""
        baseline, differences = self.columns.baseline, self.columns.differences
        acting = [name for name, each in baseline.items() if each.kind != "nothing"]
        early = [name for name in acting if name not in differences]
        later = [name for name in self.columns.later if name not in differences]
        first = str(rng.choice([name for name in early if baseline[name].continuous]))
        if later and rng.random() < 0.3:
            first = str(rng.choice(later))
        kind = str(rng.choice(["curve", "product", "step", "band"], p=[0.4, 0.3, 0.2, 0.1]))
        second = first
        if kind == "product":
            second = str(rng.choice([name for name in early + later if name != first]))
        if kind == "curve":
            kind = str(rng.choice(list(CURVES)))
        return self._bend(rng, kind, first, second)

    def _bend(self, rng, kind, *names):
        at_baseline = all(name in self.columns.baseline for name in names)
        return Bend(
            kind=kind,
            names=names,
            cut=rng.uniform(-0.4, 1.0),
            outcome=_signed(rng, 0.3, 1.0),
            effect=_signed(rng, 0.2, 0.5, chance=0.25),
            treatment=_signed(rng, 0.2, 0.6, chance=0.8 * at_baseline),
            survival=_signed(rng, 0.2, 0.5, chance=0.6),
            proxy=_signed(rng, 0.1, 0.3, chance=0.25 * at_baseline),
        )

    def _items(self, proxy):
        return [f"{proxy}{j + 1}" for j in range(self.n_causes * self.n_items)]

    @property
    def formula(self):
        return write(self._items("W"), self._items("Z"), self.spelling.terms)

    @property
    def other_formula(self):
        """A formula that is written differently, and spans the same columns."""
        return write(self._items("W")[::-1], self._items("Z")[::-1], self.spelling.other)

    @property
    def with_recoded_levels(self):
        """``formula`` with other reference levels or contrasts, or None if it has no factor."""
        terms = self.spelling.recoded
        return terms and write(self._items("W"), self._items("Z"), terms)

    def _by_name(self, x, later=None):
        values = [*x.T, *(() if later is None else later.T)]
        return dict(zip(self.columns.names, values, strict=False))

    @cached_property
    def _bend_moments(self):
        """Each bend's mean and SD, so that its coefficients have one meaning."""
        rng = np.random.default_rng([self.seed, 2])
        later = rng.standard_normal((_CALIBRATION_ROWS, len(self.columns.later)))
        acting = self._by_name(self.columns.draw_baseline(rng, _CALIBRATION_ROWS)[1], later)
        return [(bend(acting).mean(), max(bend(acting).std(), 0.25)) for bend in self.bends]

    def _index(self, part, x, later=None):
        """Return the covariates' total pull on one part of the study."""
        acting = self._by_name(x, later)
        total = x @ self.slopes[part] if part in self.slopes else np.zeros(len(x))
        for bend, (mean, sd) in zip(self.bends, self._bend_moments, strict=True):
            if getattr(bend, part, 0):
                total = total + getattr(bend, part) * (bend(acting) - mean) / sd
        return total

    def _hidden_causes(self, rng, x):
        u = self._index("hidden", x)[:, None] + rng.standard_normal((len(x), self.n_causes))
        # A discrete proxy can stand in only for a cause with no more levels.
        return np.sign(u) if self.proxies == "discrete" else u

    def _proxy(self, rng, name, u, x):
        u = np.tile(u, self.n_items)
        spread = self.proxy_noise["WZ".index(name)]
        shift = (self._index(name, x) + self._index("proxy", x))[:, None]
        if self.proxies == "continuous":
            return u + shift + spread * rng.standard_normal(u.shape)
        if self.proxies == "discrete":
            cuts = [0.0] if self.proxy_variant else [-1.0, 0.0, 1.0]
            return np.digitize(u + shift + 1.2 * spread * rng.standard_normal(u.shape), cuts)
        if self.proxy_variant:
            return u + shift + spread * rng.standard_exponential(u.shape)
        return np.exp(0.6 * (u + np.clip(shift, -2, 2) + spread * rng.standard_normal(u.shape)))

    def _arm(self, rng, u, x):
        chance = np.full(len(x), self.treated_share)
        if self.design == "observational":
            pull = self._index("treatment", x) + u @ self.hidden["treatment"]
            chance = np.clip(expit(logit(self.treated_share) + pull), 0.02, 0.98)
        return (rng.random(len(x)) < chance).astype(int)

    def _course(self, rng, u, x, a_d):
        """Return the time-varying covariates and who survives: the survival component's work."""
        later = (0.3 * u[:, 0] + self._index("later", x))[:, None] + np.outer(a_d, self.later_shift)
        later += 0.9 * rng.standard_normal(later.shape)
        pull = self._index("survival", x, later) + later @ self.later_survival
        pull += (u * self.hidden["survival"][a_d]).sum(axis=1) + self.survival_shift * (a_d - 0.5)
        return later, rng.random(len(x)) < np.maximum(expit(logit(self.survival) + pull), 0.05)

    def _outcomes(self, rng, u, x, later):
        """Return the outcome without and with the outcome component."""
        mean = self._index("outcome", x, later) + later @ self.later_outcome
        mean += u @ self.hidden["outcome"] + self.hidden_square * (u[:, 0] ** 2 - 1)
        mean += self.hidden_product * u[:, 0] * x[:, 0]
        effect = 0.7 + self._index("effect", x, later) + u @ self.hidden["effect"]
        means = np.array([mean, mean + effect])
        noise = rng.standard_normal(len(x))
        if self.outcome == "binary":
            return 1.0 * (means + 1.5 * noise > 0.3)
        if self.noise == "heavy":
            noise = 0.8 * rng.standard_t(5, len(x))
        if self.noise == "uneven":
            noise *= np.exp(0.3 * x[:, 0])
        if self.outcome == "bounded":
            return np.clip(np.round(65 + 14 * (means + noise)), 0, 100)
        return means + noise

    def _simulate(self, rng):
        values, x = self.columns.draw_baseline(rng, self.n)
        u = self._hidden_causes(rng, x)
        arm = self._arm(rng, u, x)
        later, alive = self._course(rng, u, x, arm)
        outcome = np.choose(arm, self._outcomes(rng, u, x, later))
        table = {"Y": np.where(alive, outcome, np.nan), "A": arm, "D": 1 - alive}
        for name in "WZ":
            table |= zip(self._items(name), self._proxy(rng, name, u, x).T, strict=True)
        return table | self.columns.record(values, later)

    def draw(self, rng):
        """Return one data set."""
        table = self._simulate(rng)
        # An analyst names only levels that are in the data. Asking for one such row moves
        # the covariates' distribution by a fraction of a patient.
        while not all(level in table[name] for name, level in self.spelling.named_levels):
            table = self._simulate(rng)
        if self.mistyped:
            slipped = [name for name, each in self.columns.baseline.items() if each.continuous]
            slipped += ["W1", "Z1"] * (self.proxies != "discrete")
            table[rng.choice(slipped)][rng.integers(self.n)] *= rng.choice([10, 100])
        return pd.DataFrame(table)

    @cached_property
    def truth(self):
        """The true cse: the mean effect among those who survive under ``a_d``."""
        rng = np.random.default_rng([self.seed, 3])
        x = self.columns.draw_baseline(rng, _TRUTH_ROWS)[1]
        u = self._hidden_causes(rng, x)
        later, alive = self._course(rng, u, x, np.full(_TRUTH_ROWS, self.a_d))
        control, treated = self._outcomes(rng, u, x, later)
        return float((treated - control)[alive].mean())

    def describe(self):
        """Return what kind of study this is."""
        return {
            "seed": self.seed,
            "N": self.n,
            "covariates": len(self.columns.names),
            "columns": self.spelling.n_columns,
            "design": self.design,
            "a_d": self.a_d,
            "treated": round(float(self.treated_share), 2),
            "causes": self.n_causes,
            "items": self.n_items,
            "proxies": self.proxies,
            "outcome": self.outcome,
            "bends": " ".join(bend.kind for bend in self.bends),
            "mistyped": self.mistyped,
            "tidy": self.tidy,
            "features": ", ".join(self.columns.features),
        }


@cache
def study(seed):
    """Return a seed's study, whose truth is then simulated only once."""
    return RandomStudy(seed)

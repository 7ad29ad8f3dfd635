"""Whole studies drawn at random, in the manner of the ACIC data challenges.

A seed fixes a study: its size, design, covariates, and every coefficient. The proxies
are always valid, and the true effect comes from simulating the four arms.
Seeds below ``FIRST_SEALED`` are for developing a method. The others are for reporting
on a method that is already fixed. After changing the method, move it past those reported.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from proxcse import datasets

FIRST_SEALED = 11_000
PBC_COLUMNS = ("age", "bili_0", "sex", "ast", "albumin", "edema")
CURVES = {
    "square": np.square,
    "sine": lambda x: np.sin(1.5 * x),
    "vee": np.abs,
    "hinge": lambda x: np.maximum(x - 0.5, 0),
    "exponential": lambda x: np.exp(0.7 * np.minimum(x, 3)),
    "bump": lambda x: np.exp(-(x**2)),
}
_CALIBRATION_ROWS = 20_000
_TRUTH_ROWS = 400_000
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


@cache
def _pbc_patients():
    patients = datasets.load_pbc()[list(PBC_COLUMNS)].dropna()
    return patients.assign(sex=patients["sex"] == "f").to_numpy(dtype=float)


@dataclass(frozen=True)
class Covariate:
    """One baseline covariate. ``shape`` is its skew, its prevalence or its level shares."""

    kind: str
    shape: object = None
    acts_as_log: bool = False

    @classmethod
    def random(cls, rng, kind):
        if kind == "skewed":
            return cls(kind, rng.uniform(0.5, 1.3), rng.random() < 0.65)
        if kind == "indicator":
            return cls(kind, rng.choice([0.01, 0.03, 0.1, 0.3, 0.5]))
        if kind == "factor":
            return cls(kind, 0.02 + rng.dirichlet(np.ones(rng.integers(3, 7))))
        return cls(kind)

    @property
    def n_columns(self):
        return len(self.shape) - 1 if self.kind == "factor" else 1

    @property
    def continuous(self):
        if self.kind == "pbc":
            return PBC_COLUMNS[self.shape] not in ("sex", "edema")
        return self.kind in ("normal", "skewed")

    def realise(self, normal, patients):
        """Return the recorded values, and those through which the covariate acts."""
        if self.kind == "normal":
            return 50 + 10 * normal, normal
        if self.kind == "skewed":
            value, variance = np.exp(self.shape * normal), np.exp(self.shape**2)
            as_is = (value - variance**0.5) / np.sqrt(variance * (variance - 1))
            return value, normal if self.acts_as_log else as_is
        if self.kind == "indicator":
            value = normal < ndtri(self.shape)
            return value.astype(int), 2 * (value - self.shape)
        if self.kind == "factor":
            shares = self.shape / self.shape.sum()
            level = np.searchsorted(ndtri(np.cumsum(shares)[:-1]), normal)
            effects = 1.4 * np.cos(2.4 * np.arange(len(shares)))
            return np.array(list("abcdef"))[level], (effects - shares @ effects)[level]
        everyone = _pbc_patients()[:, self.shape]
        acting = np.log(everyone) if self.acts_as_log else everyone
        return everyone[patients], ((acting - acting.mean()) / acting.std())[patients]


@dataclass(frozen=True)
class Bend:
    """A curve, product or step, and its coefficient in each part of the study."""

    kind: str
    columns: tuple
    cut: float
    outcome: float
    effect: float
    treatment: float
    survival: float
    proxy: float

    def __call__(self, acting):
        # Long tails are cut, or a square of one would leave the truth to a few patients.
        first, second = (np.clip(acting[:, j], -4, 4) for j in self.columns)
        if self.kind == "product":
            return first * second
        if self.kind == "step":
            return 1.0 * (first > self.cut)
        if self.kind == "band":
            return 1.0 * (np.abs(first - self.cut) < 0.7)
        return CURVES[self.kind](first)


class RandomStudy:
    """The study of one seed. ``draw`` gives a data set, and ``truth`` the effect."""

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
        self._choose_size(rng)
        self._choose_coefficients(rng)
        self.bends = [self._choose_bend(rng) for _ in range(rng.choice(4, p=[0.2, 0.3, 0.3, 0.2]))]

    def _choose_size(self, rng):
        while True:
            self.n, count = _log_uniform(rng, 150, 3000), _log_uniform(rng, 2, 50)
            self.n_later = min(int(rng.integers(4)), count - 1)
            self.covariates = self._choose_covariates(rng, count - self.n_later)
            columns = sum(each.n_columns for each in self.covariates) + self.n_later
            survivors = self.n * self.survival * min(self.treated_share, 1 - self.treated_share)
            if survivors >= max(_FEWEST_SURVIVORS, _SURVIVORS_PER_COLUMN * (columns + 5)):
                return

    @staticmethod
    def _choose_covariates(rng, count):
        chosen = [Covariate("normal")]
        if rng.random() < 0.2:
            chosen = [
                Covariate("pbc", j, name in ("bili_0", "ast")) for j, name in enumerate(PBC_COLUMNS)
            ]
        kinds = rng.choice(
            ["normal", "skewed", "indicator", "factor"], count, p=rng.dirichlet([4, 2, 2, 1])
        )
        return [*chosen, *(Covariate.random(rng, kind) for kind in kinds)][:count]

    def _choose_coefficients(self, rng):
        count, causes = len(self.covariates), self.n_causes
        self.correlation = rng.choice([0.0, 0.3, 0.6])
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
        self.proxy_noise = rng.uniform(0.5, 0.8, 2)
        self.proxy_variant = int(rng.integers(2))
        self.later_shift = rng.uniform(-0.5, 0.5, self.n_later)
        self.later_outcome = _sparse(rng, self.n_later, 0.5)
        self.later_survival = _sparse(rng, self.n_later, 0.3)
        self.survival_shift = rng.uniform(-0.4, 0.4)
        self.noise = str(rng.choice(["normal", "heavy", "uneven"]))

    def _choose_bend(self, rng):
        count = len(self.covariates)
        later = list(range(count, count + self.n_later))
        first = rng.choice([j for j, each in enumerate(self.covariates) if each.continuous])
        if later and rng.random() < 0.3:
            first = rng.choice(later)
        kind = str(rng.choice(["curve", "product", "step", "band"], p=[0.4, 0.3, 0.2, 0.1]))
        second = first
        if kind == "product":
            second = rng.choice([j for j in range(count + self.n_later) if j != first])
        at_baseline = max(first, second) < count
        return Bend(
            kind=str(rng.choice(list(CURVES))) if kind == "curve" else kind,
            columns=(int(first), int(second)),
            cut=rng.uniform(-0.4, 1.0),
            outcome=_signed(rng, 0.3, 1.0),
            effect=_signed(rng, 0.2, 0.5, chance=0.25),
            treatment=_signed(rng, 0.2, 0.6, chance=0.8 * at_baseline),
            survival=_signed(rng, 0.2, 0.5, chance=0.6),
            proxy=_signed(rng, 0.1, 0.3, chance=0.25 * at_baseline),
        )

    @property
    def formula(self):
        w, z = (" + ".join(f"{p}{j + 1}" for j in range(self.n_causes)) for p in "WZ")
        return f"Y ~ A | {w} | {z} | X0" + " + XT" * bool(self.n_later)

    def _baseline(self, rng, n):
        normal = rng.standard_normal((len(self.covariates), n))
        for j in range(1, len(normal)):
            fresh = np.sqrt(1 - self.correlation**2) * normal[j]
            normal[j] = self.correlation * normal[j - 1] + fresh
        patients = rng.integers(len(_pbc_patients()), size=n)
        recorded, acting = zip(
            *(each.realise(x, patients) for each, x in zip(self.covariates, normal, strict=True)),
            strict=True,
        )
        return recorded, np.column_stack(acting)

    @cached_property
    def _bend_moments(self):
        """Each bend's mean and SD, so that its coefficients have one meaning."""
        rng = np.random.default_rng([self.seed, 2])
        later = rng.standard_normal((_CALIBRATION_ROWS, self.n_later))
        acting = np.hstack([self._baseline(rng, _CALIBRATION_ROWS)[1], later])
        return [(bend(acting).mean(), max(bend(acting).std(), 0.25)) for bend in self.bends]

    def _index(self, part, x, later=None):
        """Return the covariates' total pull on one part of the study."""
        acting = x if later is None else np.hstack([x, later])
        total = x @ self.slopes[part] if part in self.slopes else np.zeros(len(x))
        for bend, (mean, sd) in zip(self.bends, self._bend_moments, strict=True):
            if getattr(bend, part, 0):
                total = total + getattr(bend, part) * (bend(acting) - mean) / sd
        return total

    def _proxy(self, rng, name, u, x):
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

    def _simulate(self, rng, n, a_y=None, a_d=None):
        """Return the columns of the study or, given both components, of one of four arms."""
        recorded, x = self._baseline(rng, n)
        u = self._index("hidden", x)[:, None] + rng.standard_normal((n, self.n_causes))
        if self.proxies == "discrete":
            # A discrete proxy can stand in only for a cause with no more levels.
            u = np.sign(u)
        chance = np.full(n, self.treated_share)
        if self.design == "observational":
            pull = self._index("treatment", x) + u @ self.hidden["treatment"]
            chance = np.clip(expit(logit(self.treated_share) + pull), 0.02, 0.98)
        arm = (rng.random(n) < chance).astype(int)
        a_y, a_d = (arm if fixed is None else np.full(n, fixed) for fixed in (a_y, a_d))

        later = (0.3 * u[:, 0] + self._index("later", x))[:, None] + np.outer(a_d, self.later_shift)
        later += 0.9 * rng.standard_normal(later.shape)
        pull = self._index("survival", x, later) + later @ self.later_survival
        pull += (u * self.hidden["survival"][a_d]).sum(axis=1) + self.survival_shift * (a_d - 0.5)
        alive = rng.random(n) < np.maximum(expit(logit(self.survival) + pull), 0.05)

        mean = self._index("outcome", x, later) + later @ self.later_outcome
        mean += u @ self.hidden["outcome"] + self.hidden_square * (u[:, 0] ** 2 - 1)
        mean += self.hidden_product * u[:, 0] * x[:, 0]
        mean += a_y * (0.7 + self._index("effect", x, later) + u @ self.hidden["effect"])
        columns = {"Y": np.where(alive, self._outcome(rng, mean, x), np.nan), "A": arm}
        columns["D"] = 1 - alive
        for name in "WZ":
            columns |= {f"{name}{j + 1}": v for j, v in enumerate(self._proxy(rng, name, u, x).T)}
        columns |= {f"X0_{j + 1}": values for j, values in enumerate(recorded)}
        return columns | {f"XT_{j + 1}": values for j, values in enumerate(later.T)}

    def _outcome(self, rng, mean, x):
        noise = rng.standard_normal(len(mean))
        if self.outcome == "binary":
            return 1.0 * (mean + 1.5 * noise > 0.3)
        if self.noise == "heavy":
            noise = 0.8 * rng.standard_t(5, len(mean))
        if self.noise == "uneven":
            noise *= np.exp(0.3 * x[:, 0])
        if self.outcome == "bounded":
            return np.clip(np.round(65 + 14 * (mean + noise)), 0, 100)
        return mean + noise

    def draw(self, rng):
        """Return one data set."""
        columns = self._simulate(rng, self.n)
        if self.mistyped:
            slipped = [f"X0_{j + 1}" for j, each in enumerate(self.covariates) if each.continuous]
            slipped += ["W1", "Z1"] * (self.proxies != "discrete")
            columns[rng.choice(slipped)][rng.integers(self.n)] *= rng.choice([10, 100])
        return pd.DataFrame(columns)

    @cached_property
    def truth(self):
        """The true cse. The two arms share their random numbers, and so their survivors."""
        treated, control = (
            self._simulate(np.random.default_rng([self.seed, 3]), _TRUTH_ROWS, a_y, self.a_d)["Y"]
            for a_y in (1, 0)
        )
        return float(np.nanmean(treated - control))

    def describe(self):
        """Return what kind of study this is."""
        return {
            "seed": self.seed,
            "N": self.n,
            "covariates": len(self.covariates) + self.n_later,
            "design": self.design,
            "a_d": self.a_d,
            "treated": round(float(self.treated_share), 2),
            "causes": self.n_causes,
            "proxies": self.proxies,
            "outcome": self.outcome,
            "bends": " ".join(bend.kind for bend in self.bends),
            "mistyped": self.mistyped,
        }


@cache
def study(seed):
    """Return a seed's study, whose truth is then simulated only once."""
    return RandomStudy(seed)

"""The covariates of a random study, and how their recorded columns relate.

A covariate *acts* through a value of about mean 0 and SD 1, and is *recorded* in its own
units. A relation records several acting values as linear mixtures of each other, so a
linear model stays right however closely the recorded columns are correlated.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from proxcse import datasets

PBC_COLUMNS = ("age", "bili_0", "sex", "ast", "albumin", "edema")
# The means and SDs of serum sodium, body temperature and arterial pH.
_FAR_FROM_ZERO = ((140, 3), (37, 0.5), (7.4, 0.06))


@cache
def pbc_patients():
    patients = datasets.load_pbc()[list(PBC_COLUMNS)].dropna()
    return patients.assign(sex=patients["sex"] == "f").to_numpy(dtype=float)


@dataclass(frozen=True)
class Covariate:
    """One baseline covariate.

    ``shape`` is its mean and SD, its skew, its prevalence, its levels' shares, its first year
    and number of years, or its place in the PBC data. A relation records the kinds "related"
    and "nothing", which is the rest of an exact sum.
    """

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
        return cls(kind, (50, 10))

    @classmethod
    def far_from_zero(cls, rng):
        if rng.random() < 0.6:
            return cls("year", (int(rng.integers(1985, 2005)), int(rng.integers(8, 21))))
        return cls("normal", _FAR_FROM_ZERO[rng.integers(len(_FAR_FROM_ZERO))])

    @classmethod
    def sites(cls, rng):
        count = rng.integers(10, 41)
        return cls("factor", 0.5 / count + rng.dirichlet(np.ones(count)))

    @property
    def levels(self):
        return [f"L{k:02}" for k in range(len(self.shape))] if self.kind == "factor" else []

    @property
    def continuous(self):
        if self.kind == "pbc":
            return PBC_COLUMNS[self.shape] not in ("sex", "edema")
        return self.kind in ("normal", "skewed", "year", "related")

    @property
    def typical(self):
        """A value at which an analyst might centre it."""
        if self.kind == "normal":
            return self.shape[0]
        if self.kind == "year":
            return self.shape[0] + self.shape[1] // 2
        if self.kind == "pbc" and self.continuous:
            return round(np.median(pbc_patients()[:, self.shape]))
        return 1

    def realise(self, normal, patients):
        """Return the recorded values, or a factor's codes, and those through which it acts."""
        if self.kind == "related":
            return normal, normal
        if self.kind == "nothing":
            return 0 * normal, 0 * normal
        if self.kind == "normal":
            return self.shape[0] + self.shape[1] * normal, normal
        if self.kind == "year":
            first, count = self.shape
            elapsed = np.floor(count * ndtr(normal))
            return first + elapsed, (elapsed - (count - 1) / 2) / np.sqrt((count**2 - 1) / 12)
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
            return level, (effects - shares @ effects)[level]
        everyone = pbc_patients()[:, self.shape]
        acting = np.log(everyone) if self.acts_as_log else everyone
        return everyone[patients], ((acting - acting.mean()) / acting.std())[patients]


@dataclass(frozen=True)
class Series:
    """Measurements of one variable, which acts through its first value and each change."""

    kind: str
    names: tuple
    correlation: float
    typical = 80

    @property
    def differences(self):
        """For each column that acts through a difference, that difference as Python code."""
        return {b: f"{b} - {a}" for a, b in zip(self.names, self.names[1:], strict=False)}

    def record(self, acting):
        step = np.sqrt(1 / self.correlation**2 - 1)
        first, *changes = (acting[name] for name in self.names)
        values = self.typical + 15 * np.cumsum([first, *(step * each for each in changes)], axis=0)
        return dict(zip(self.names, values, strict=True))


@dataclass(frozen=True)
class Sum:
    """Parts and, last, their total. ``rest`` is the SD of what only the total holds, in parts."""

    kind: str
    names: tuple
    rest: float
    typical = 20

    @property
    def differences(self):
        return {self.names[-1]: " - ".join(reversed(self.names))} if self.rest else {}

    def record(self, acting):
        parts = [self.typical + 5 * acting[name] for name in self.names[:-1]]
        total = sum(parts) + 5 * self.rest * (3 + acting[self.names[-1]])
        return dict(zip(self.names, [*parts, total], strict=True))


class Columns:
    """All the covariates of a study: ``baseline`` by name, and the names of the ``later`` ones.

    ``confounders`` names those that must matter, since an awkward column that nothing
    depends on would test nothing.
    """

    def __init__(self, rng, count, tidy):
        self.baseline, self.later = {}, []
        self.relations, self.confounders, self.far, self.features = [], [], [], []
        self.correlation = rng.choice([0.0, 0.3, 0.6])
        self._add_later(min(int(rng.integers(4)), count - 1))
        self._add_ordinary(rng, count - len(self.later))
        if not tidy:
            self._add_awkward(rng)

    @property
    def names(self):
        return [*self.baseline, *self.later]

    @property
    def differences(self):
        return {name: code for each in self.relations for name, code in each.differences.items()}

    def _add(self, *covariates):
        names = [f"X0_{len(self.baseline) + j + 1}" for j in range(len(covariates))]
        self.baseline.update(zip(names, covariates, strict=True))
        return names

    def _add_later(self, count):
        names = [f"XT_{len(self.later) + j + 1}" for j in range(count)]
        self.later += names
        return names

    def _add_ordinary(self, rng, count):
        chosen = [Covariate.random(rng, "normal")]
        if rng.random() < 0.2:
            chosen = [
                Covariate("pbc", j, name in ("bili_0", "ast")) for j, name in enumerate(PBC_COLUMNS)
            ]
        kinds = rng.choice(
            ["normal", "skewed", "indicator", "factor"], count, p=rng.dirichlet([4, 2, 2, 1])
        )
        self._add(*[*chosen, *(Covariate.random(rng, kind) for kind in kinds)][:count])

    def _add_awkward(self, rng):
        if rng.random() < 0.3:
            self._add_series(rng, "pair", 2, 0)
        if rng.random() < 0.3:
            self._add_series(rng, "baseline and later", 1, 1)
        if rng.random() < 0.2:
            length = int(rng.integers(3, 6))
            at_baseline = length if rng.random() < 0.4 else 1
            self._add_series(rng, "history", at_baseline, length - at_baseline)
        if rng.random() < 0.25:
            self._add_sum(rng)
        if rng.random() < 0.3:
            self.far = self._add(Covariate.far_from_zero(rng))
            self.confounders += self.far
            self.features.append("far from zero")
        if rng.random() < 0.2:
            self.confounders += self._add(Covariate.sites(rng))
            self.features.append("sites")

    def _add_series(self, rng, kind, n_baseline, n_later):
        names = self._add(*[Covariate("related")] * n_baseline) + self._add_later(n_later)
        self._relate(rng, Series(kind, tuple(names), 1 - 10 ** rng.uniform(-3, -1)))

    def _add_sum(self, rng):
        exact = rng.random() < 0.5
        parts = [Covariate("related")] * rng.integers(2, 5)
        names = tuple(self._add(*parts, Covariate("nothing" if exact else "related")))
        rest = 0.0 if exact else rng.uniform(0.05, 0.3)
        self._relate(rng, Sum("exact sum" if exact else "sum with a rest", names, rest))

    def _relate(self, rng, relation):
        self.relations.append(relation)
        self.features.append(relation.kind)
        if relation.differences:
            self.confounders.append(str(rng.choice(list(relation.differences))))

    def draw_baseline(self, rng, n):
        """Return the values for ``record``, and the matrix through which they act."""
        normal = rng.standard_normal((len(self.baseline), n))
        covariates = list(self.baseline.values())
        for j in range(1, len(normal)):
            # A relation sets its own correlation.
            if covariates[j].kind != "related":
                fresh = np.sqrt(1 - self.correlation**2) * normal[j]
                normal[j] = self.correlation * normal[j - 1] + fresh
        patients = rng.integers(len(pbc_patients()), size=n)
        values, acting = zip(
            *(each.realise(x, patients) for each, x in zip(covariates, normal, strict=True)),
            strict=True,
        )
        return values, np.array(acting).T

    def record(self, values, later):
        """Return the columns as the analyst gets them."""
        recorded = dict(zip(self.names, [*values, *later.T], strict=True))
        for relation in self.relations:
            recorded |= relation.record(recorded)
        for name, covariate in self.baseline.items():
            if covariate.levels:
                recorded[name] = np.array(covariate.levels)[recorded[name]]
        return recorded

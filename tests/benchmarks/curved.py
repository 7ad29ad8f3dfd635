"""The default when the hidden cause acts through a curve, or escapes the proxies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from random_curves import FIRST_SEALED, curved_study
from scipy.special import expit, ndtr

from proxcse import ProxCSE

from harness import Cell, accuracy, effect, main, mean_with_error
from realistic import study_frame

N_STUDIES = 64
# The warnings that name one of these causes.
OF_THE_CAUSE = ["confounding term", "further cause", "constant outcome"]


def random_curved(rng, seed):
    drawn = curved_study(seed)
    data = drawn.draw(rng)
    try:
        model = ProxCSE.from_formula(drawn.formula, data, "D", design=drawn.design, a_d=drawn.a_d)
        return effect(model.fit(comparator=False), drawn.truth)
    except ValueError:
        return {"error": np.nan, "se": np.nan, "covered": False}


def _silent(fits, codes):
    return (1 - fits["covered"]) * (1 - fits[codes].max(axis=1))


def report_studies(cells):
    fits = study_frame(cells).reset_index()
    kinds = fits["seed"].map(lambda seed: curved_study(seed).outcome)
    return [
        {
            "outcome": kind,
            "studies": own["seed"].nunique(),
            "coverage": mean_with_error(own["covered"]),
            "worst study": f"{own.groupby('seed')['covered'].mean().min():.2f}",
            "silent misses": mean_with_error(_silent(own, ["warned"])),
            "warned of a bias": f"{own[OF_THE_CAUSE].max(axis=1).mean():.3f}",
        }
        for kind, own in [("all", fits), *fits.groupby(kinds)]
    ]


@dataclass(frozen=True)
class Severe:
    """A cohort with one severe difficulty. The treatment saves the frail, and ``a_d`` is one."""

    n: int = 2500
    outcome: str = "linear"
    floor_of_w: float = -np.inf
    second_cause: float = 0.0
    second_loading: float | None = None
    binary_proxies: bool = False

    def _means(self, frailty, arm):
        if self.outcome == "cost":
            return np.exp(0.75 * frailty - 0.3 * arm)
        return ndtr(0.75 * frailty - 0.3 * arm - 1.4) if self.outcome == "binary" else frailty + arm

    def _patients(self, rng, n):
        u, v, x = rng.standard_normal((3, n))
        return u, v, x, u + self.second_cause * v + x / 4

    def _survival(self, frailty, arm):
        return ndtr(0.3 + 0.5 * arm - frailty * (0.5 - 0.4 * arm))

    @cached_property
    def truth(self):
        *_, frailty = self._patients(np.random.default_rng(0), 1_000_000)
        gain = self._means(frailty, 1) - self._means(frailty, 0)
        return np.average(gain, weights=self._survival(frailty, 1))

    def draw(self, rng):
        u, v, x, frailty = self._patients(rng, self.n)
        arm = 1 * (rng.random(self.n) < expit(0.8 * frailty))
        alive = rng.random(self.n) < self._survival(frailty, arm)
        y = self._means(frailty, arm)
        if self.outcome == "binary":
            y = 1.0 * (rng.random(self.n) < y)
        elif self.outcome == "cost":
            y = y * rng.gamma(2, 0.5, self.n)
        else:
            y = y + rng.standard_normal(self.n)
        w, z = u + 0.8 * rng.standard_normal((2, self.n))
        if self.binary_proxies:
            w, z = 1.0 * (w > 0.7), 1.0 * (z > 0.7)
        columns = {"W": np.maximum(w, self.floor_of_w), "Z": z}
        if self.second_loading is not None:
            other = v if self.second_cause else u
            noise = rng.standard_normal((2, self.n))
            columns["W2"], columns["Z2"] = self.second_loading * other + noise
        return pd.DataFrame(
            {"Y": np.where(alive, y, np.nan), "A": arm, "D": ~alive, "x": x} | columns
        )


SEVERE = {
    "Costs that multiply with the hidden cause": Severe(outcome="cost"),
    "A rare binary outcome": Severe(outcome="binary"),
    "40% of W at a floor": Severe(floor_of_w=-0.3),
    "A second cause, with weak proxies": Severe(1000, second_cause=0.8, second_loading=0.25),
    "One cause, with a weak second item": Severe(1000, second_loading=0.25),
    "Binary proxies of a continuous cause": Severe(1000, binary_proxies=True),
}


def severe(rng, design, backend):
    chosen = SEVERE[design]
    data = chosen.draw(rng)
    w, z = (" + ".join(data.filter(regex=f"^{name}")) for name in "WZ")
    model = ProxCSE.from_formula(f"Y ~ A | {w} | {z} | x", data, "D", a_d=1)
    return effect(model.fit(backend, comparator=False), chosen.truth)


def report_severe(cells):
    return [
        cell.settings
        | {key: accuracy(frame)[key] for key in ("bias", "SD", "coverage")}
        | {
            "warned of the cause": f"{frame[OF_THE_CAUSE].max(axis=1).mean():.2f}",
            "silent misses": f"{_silent(frame, OF_THE_CAUSE).mean():.3f}",
        }
        for cell in cells
        for frame in [cell.frame()]
    ]


TABLES = {
    "sealed_curved": (
        [Cell(random_curved, 40, {"seed": FIRST_SEALED + k}) for k in range(N_STUDIES)],
        report_studies,
    ),
    "severe": (
        [
            Cell(severe, 200, {"design": design, "backend": backend}, paired=("backend",))
            for design in SEVERE
            for backend in ("pmmr", "linear")
        ],
        report_severe,
    ),
}

if __name__ == "__main__":
    main(__file__)

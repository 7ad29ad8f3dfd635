"""Whether the answer depends on how the formula is written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd
import patsy
from scipy.special import expit

from proxcse import ProxCSE, datasets

from harness import BACKENDS, FORMULA, Cell, accuracy, effect, main
from random_studies import FIRST_SEALED, study

N_STUDIES = 64
N_SITES = 30


@dataclass(frozen=True)
class Design:
    """``draw(rng)`` gives data whose event is D, and ``options`` go to ``from_formula``."""

    draw: Callable
    formula: str
    options: dict = field(default_factory=dict)
    truth: float = 1.0


def _observe(rng, u, treated, prognosis, covariates):
    """Return a study with an effect of 1, valid proxies, and survival that depends on ``u``."""
    n = len(u)
    alive = rng.random(n) < expit(1.2 + np.where(treated, -0.4, 0.4) * u)
    y = treated + u + prognosis + rng.standard_normal(n)
    columns = {"Y": np.where(alive, y, np.nan), "A": treated.astype(int), "D": 1 - alive}
    columns |= {name: u + 0.7 * rng.standard_normal(n) for name in "WZ"}
    return pd.DataFrame(columns | covariates)


def weight_twice(rng, n=500):
    """A trial in which the change of weight matters, and the two weights correlate 0.99."""
    u, build, b, c = rng.standard_normal((4, n))
    treated = rng.random(n) < 0.5
    gain = rng.normal(-0.7 * treated)
    before = 80 + 15 * build
    covariates = {"kg0": before, "kg1": before + 2 * gain, "b": b, "c": c}
    return _observe(rng, u, treated, 0.8 * gain, covariates)


def _confounded_by(rng, term, n=1000):
    u, age, pressure, c, e = rng.standard_normal((5, n))
    shared = term(age, pressure)
    treated = rng.random(n) < expit(0.3 * u + 0.4 * shared)
    covariates = {"age": 65 + 8 * age, "sbp": 130 + 15 * pressure, "c": c, "e": e}
    return _observe(rng, u, treated, 0.6 * shared, covariates)


def square_of_age(rng):
    return _confounded_by(rng, lambda age, pressure: age**2 - 1)


def age_by_pressure(rng):
    return _confounded_by(rng, lambda age, pressure: 1.25 * age * pressure)


def confounding_sites(rng, n=800):
    """The sites' effects are drawn anew each time, so any reference level is like any other."""
    u, site = rng.standard_normal(n), rng.integers(N_SITES, size=n)
    practice = rng.standard_normal(N_SITES)[site]
    treated = rng.random(n) < expit(0.3 * u + 0.6 * practice)
    return _observe(rng, u, treated, 1.5 * practice, {"site": site})


def multicentre_trial(rng, n=1000):
    """A trial whose sites have no effect."""
    data = datasets.simulate(n, "randomized", "strong", rng=rng)
    return data.assign(site=rng.integers(N_SITES, size=n))


_START = "Y ~ A | W | Z | "
_TRIAL = {"design": "randomized"}
_BY_SITE = f"{FORMULA} + C(site)"
_STRONG = multicentre_trial(np.random.default_rng(0)).attrs["truth"]["cse"]
DESIGNS = {
    "later value": Design(weight_twice, _START + "kg0 + b + c | kg1", _TRIAL),
    "change score": Design(weight_twice, _START + "kg0 + b + c | I(kg1 - kg0)", _TRIAL),
    "raw square": Design(square_of_age, _START + "c + e + sbp + age + I(age**2)"),
    "centred square": Design(square_of_age, _START + "c + e + sbp + age + I((age - 65)**2)"),
    "raw product": Design(age_by_pressure, _START + "c + e + sbp + age*sbp"),
    "30 sites that confound": Design(confounding_sites, _START + "C(site)"),
    "site as covariate": Design(multicentre_trial, _BY_SITE, _TRIAL, _STRONG),
    "site as covariate and cluster": Design(
        multicentre_trial, _BY_SITE, _TRIAL | {"groups": "site"}, _STRONG
    ),
}


def spelled(rng, data, design, backend):
    """``data`` only names the draw, so that designs with the same one are paired."""
    chosen = DESIGNS[design]
    model = ProxCSE.from_formula(chosen.formula, chosen.draw(rng), "D", **chosen.options)
    return effect(model.fit(BACKENDS[backend], comparator=False, rng=rng), chosen.truth)


def report_spellings(cells):
    return [
        {key: each.settings[key] for key in ("design", "backend")} | accuracy(each.frame())
        for each in cells
    ]


def precomputed(formula, data):
    """Return a formula of plain columns with the same span, and the data with those columns."""
    blocks = formula.split(" | ")
    # A time-varying term exists only for survivors, and a spline's knots come from them.
    sources = {"before": data, "after": data[data["D"] == 0]}
    matrices = []
    for (prefix, rows), block in zip(sources.items(), blocks[3:], strict=False):
        matrix = patsy.dmatrix(block, rows, return_type="dataframe").drop(columns="Intercept")
        matrices.append(matrix.set_axis([f"{prefix}_{j}" for j in range(matrix.shape[1])], axis=1))
    plain = " | ".join([*blocks[:3], *(" + ".join(matrix.columns) for matrix in matrices)])
    return plain, pd.concat([data, *matrices], axis=1)


CHANGES = ("other formula", "recoded levels", "precomputed columns")


def shifts(rng, seed, backend):
    """Return how far each change moves cse, in SEs of the study's own formula.

    A shift is NaN if the study has no such change, and infinite if only one fit is refused.
    """
    drawn = study(seed)
    data, fit_seed = drawn.draw(rng), int(rng.integers(2**32))

    def fit(formula, frame):
        try:
            model = ProxCSE.from_formula(formula, frame, "D", design=drawn.design, a_d=drawn.a_d)
            return model.fit(BACKENDS[backend], comparator=False, rng=fit_seed)
        except ValueError:
            return None

    own = fit(drawn.formula, data)

    def shift(formula, frame):
        if formula is None:
            return np.nan
        other = fit(formula, frame)
        if own is None or other is None:
            return np.nan if own is other else np.inf
        return abs(other.params["cse"] - own.params["cse"]) / own.bse["cse"]

    changed = (
        (drawn.other_formula, data),
        (drawn.with_recoded_levels, data),
        precomputed(drawn.other_formula, data),
    )
    return {name: shift(*change) for name, change in zip(CHANGES, changed, strict=True)}


def equivalent_cells(first, count=N_STUDIES):
    return [
        Cell(shifts, replicates, {"seed": seed, "backend": backend}, paired=("backend",))
        for backend, replicates in (("pmmr", 3), ("minimax", 1))
        for seed in range(first, first + count)
    ]


def report_equivalent(cells):
    fits = pd.concat(each.frame().assign(**each.settings) for each in cells)
    rows = []
    for (backend, own), change in product(fits.groupby("backend", sort=False), CHANGES):
        found = own[change].dropna()
        rows.append(
            {
                "backend": backend,
                "change": change,
                "data sets": len(found),
                "median shift, in SEs": f"{found.median():.3f}",
                "95th percentile": f"{found.quantile(0.95, interpolation='higher'):.3f}",
                "largest": f"{found.max():.3f}",
            }
        )
    return rows


SPELLINGS = [
    Cell(
        spelled,
        100 if backend == "minimax" else 300,
        {"data": DESIGNS[design].draw.__name__, "design": design, "backend": backend},
        paired=("design", "backend"),
    )
    for design, backend in product(DESIGNS, ("pmmr", "minimax"))
]
TABLES = {
    "spellings": (SPELLINGS, report_spellings),
    "equivalent": (equivalent_cells(FIRST_SEALED), report_equivalent),
}

if __name__ == "__main__":
    main(__file__)

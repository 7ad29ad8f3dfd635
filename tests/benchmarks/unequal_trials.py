"""Trials whose allocation follows the baseline, and that name no strata."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE
from proxcse.data.allocation import weighted_by
from proxcse.results import record_of

from harness import Cell, effect, main, mean_with_error

# Each kind gives the chance of treatment, the prognosis that goes with it, and the covariates.
KINDS = {
    "1:2 then 3:1": lambda d: (np.where(d.late, 0.75, 0.33), 2 * d.late - 1, "late + age"),
    "1:1 then 2:1": lambda d: (np.where(d.late, 0.67, 0.5), 2 * d.late - 1, "late + age"),
    "rising with age": lambda d: (expit(0.8 * d.age), 0.7 * d.age + 0.2 * d.age**2, "age"),
    "three covariates": lambda d: (
        expit(0.5 * d.age - 0.4 * d.bmi + 0.9 * d.late - 0.3),
        0.4 * d.age - 0.4 * d.bmi + d.late * (0.7 + 0.3 * d.age),
        "late + age + bmi",
    ),
}


def _patients(rng, n):
    columns = {"late": rng.integers(2, size=n), "region": rng.integers(4, size=n)}
    columns |= dict(zip(("age", "bmi", "u"), rng.standard_normal((3, n)), strict=True))
    return pd.DataFrame(columns | {"site": rng.integers(20, size=n)})


def _survival(data, prognosis, arm):
    return expit(1.2 + 0.5 * prognosis + 0.7 * data["u"] + 0.5 * arm)


def _followed(rng, data, chance, prognosis):
    """The prognosis moves survival, the outcome and the effect, which is 0.4 + 0.6 of it."""
    n, u = len(data), data["u"]
    arm = 1 * (rng.random(n) < chance)
    dead = rng.random(n) > _survival(data, prognosis, arm)
    y, w, z = rng.standard_normal((3, n))
    y = y + u + 0.5 * prognosis + arm * (0.4 + 0.6 * prognosis)
    return data.assign(A=arm, D=dead, Y=y.mask(dead), W=u + 0.7 * w, Z=u + 0.7 * z)


def _truths(data, prognosis):
    alive = _survival(data, prognosis, 0)
    return np.average(0.4 + 0.6 * prognosis, weights=alive), alive.mean()


@cache
def _truths_of(kind):
    everyone = _patients(np.random.default_rng(0), 1_000_000)
    return _truths(everyone, KINDS[kind](everyone)[1])


def _row(results, truths):
    lower, upper = results.conf_int().loc["survival"]
    return effect(results, truths[0]) | {
        "survival error": results.params["survival"] - truths[1],
        "survival covered": lower <= truths[1] <= upper,
        "noted": bool(weighted_by(record_of(results).analysis.study.allocation)),
    }


def _fit(data, covariates, backend, design="randomized", **options):
    model = ProxCSE.from_formula(
        f"Y ~ A | W | Z | {covariates}", data, "D", design=design, **options
    )
    return model.fit(backend, comparator=False, n_imputations=5)


def unequal(rng, kind, n, backend="pmmr", design="randomized", gaps=0.0):
    data = _patients(rng, n)
    chance, prognosis, covariates = KINDS[kind](data)
    data = _followed(rng, data, chance, prognosis)
    for name in ("Y", "late", "age") if gaps else ():
        data[name] = data[name].mask(rng.random(n) < gaps)
    return _row(_fit(data, covariates, backend, design, missing="impute"), _truths_of(kind))


def table(cells):
    return [
        {
            **cell.settings,
            "bias over SD": f"{frame['error'].mean() / frame['error'].std():+.2f}",
            "SD": f"{frame['error'].std():.3f}",
            "SE/SD": f"{frame['se'].mean() / frame['error'].std():.2f}",
            "coverage": mean_with_error(frame["covered"]),
            "survival's bias over SD": f"{survival.mean() / survival.std():+.2f}",
            "survival's coverage": f"{frame['survival covered'].mean():.3f}",
            "allocation noted": f"{frame['noted'].mean():.2f}",
        }
        for cell in cells
        for frame in [cell.frame()]
        for survival in [frame["survival error"]]
    ]


SETTINGS = ("kind", "n", "backend", "design", "gaps")
TRIALS = [
    ("1:1 then 2:1", 300, "pmmr", "randomized", 0.0),
    ("1:1 then 2:1", 300, "linear", "randomized", 0.0),
    ("1:2 then 3:1", 150, "pmmr", "randomized", 0.0),
    ("1:2 then 3:1", 600, "linear", "randomized", 0.2),
    ("rising with age", 500, "pmmr", "randomized", 0.0),
    ("rising with age", 500, "pmmr", "observational", 0.0),
    ("three covariates", 200, "pmmr", "randomized", 0.0),
    ("three covariates", 200, "linear", "randomized", 0.0),
]
CELLS = [
    Cell(unequal, 150, dict(zip(SETTINGS, row, strict=True)), paired=("backend", "design"))
    for row in TRIALS
]
TABLES = {"unequal_allocation": (CELLS, table)}

if __name__ == "__main__":
    main(__file__)

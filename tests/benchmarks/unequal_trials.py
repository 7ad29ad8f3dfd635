"""Trials whose allocation follows the baseline, that have weights, or whose strata are small."""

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
    "equal": lambda d: (np.full(len(d), 0.5), d.late - 0.5, "late + age + bmi"),
    "1:2 then 3:1": lambda d: (np.where(d.late, 0.75, 0.33), 2 * d.late - 1, "late + age"),
    "1:1 then 2:1": lambda d: (np.where(d.late, 0.67, 0.5), 2 * d.late - 1, "late + age"),
    "four regions": lambda d: (0.25 + d.region / 6, d.region.isin([0, 1]) * -1.5 + 0.75, "region"),
    "twenty sites": lambda d: (0.3 + d.site % 2 * 0.4, d.site % 2 * 2 - 1, "C(site)"),
    "rising with age": lambda d: (expit(0.8 * d.age), 0.7 * d.age + 0.2 * d.age**2, "age"),
    "barely with age": lambda d: (expit(0.3 * d.age), 0.7 * d.age, "age + bmi"),
    "middle-aged": lambda d: (np.where(d.age.abs() < 0.7, 0.7, 0.35), 1 - d.age.abs(), "age"),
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


def weighted(rng, weights, lost, n=600, backend="pmmr"):
    """The strata have their own allocations. The censored have a weight of zero."""
    data = _patients(rng, 2 * n if "sampling" in weights else n)
    chance, prognosis, covariates = KINDS["1:2 then 3:1"](data)
    data = _followed(rng, data, chance, prognosis).assign(weight=1.0)
    if "allocation" in weights:
        data["weight"] /= np.where(data["A"], chance, 1 - chance)
    if "sampling" in weights:
        sampled = expit(1.2 * data["late"] - 0.6 + 0.4 * data["u"])
        data = data.assign(weight=data["weight"] / sampled)[rng.random(2 * n) < sampled]
    if lost == "censored":
        stays = expit(2 + (2 * data["A"] - 1) * (0.5 * data["W"] + data["late"] - 0.5))
        gone = rng.random(len(data)) > stays
        data = data.assign(weight=~gone * data["weight"] / stays, D=(1 * data["D"]).mask(gone))
    else:
        data = data.assign(Y=data["Y"].mask(rng.random(len(data)) < lost))
    results = _fit(data, covariates, backend, weights="weight", strata="late", missing="drop")
    return _row(results, _truths_of("1:2 then 3:1"))


def small_strata(rng, allocation, size, n=400, backend="pmmr"):
    """Sites of about ``size`` patients in each period. One site in twenty is blank."""
    data = _patients(rng, n).assign(site=rng.integers(n // size // 2, size=n))
    kind = "twenty sites" if allocation == "by site" else "1:2 then 3:1"
    chance, prognosis, _ = KINDS[kind](data)
    data = _followed(rng, data, {"1:1": 0.5, "3:1": 0.75}.get(allocation, chance), prognosis)
    data["site"] = data["site"].mask(rng.random(n) < 0.05)
    return _row(_fit(data, "age", backend, strata=["site", "late"]), _truths_of(kind))


def table(cells):
    keys = dict.fromkeys(key for cell in cells for key in cell.settings)
    return [
        {
            **{key: cell.settings.get(key, "") for key in keys},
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


def _cells(function, keys, rows, paired=()):
    return [Cell(function, 150, dict(zip(keys, row, strict=True)), paired) for row in rows]


TABLES = {
    "unequal_allocation": (
        _cells(
            unequal,
            ("kind", "n", "backend", "design", "gaps"),
            [
                ("1:1 then 2:1", 300, "pmmr", "randomized", 0.0),
                ("1:1 then 2:1", 300, "linear", "randomized", 0.0),
                ("1:2 then 3:1", 150, "pmmr", "randomized", 0.0),
                ("1:2 then 3:1", 600, "linear", "randomized", 0.2),
                ("rising with age", 500, "pmmr", "randomized", 0.0),
                ("rising with age", 500, "pmmr", "observational", 0.0),
                ("three covariates", 200, "pmmr", "randomized", 0.0),
                ("three covariates", 200, "linear", "randomized", 0.0),
            ],
            paired=("backend", "design"),
        ),
        table,
    ),
    "weights_and_strata": (
        _cells(
            weighted,
            ("weights", "lost"),
            [("allocation", 0.15), ("allocation and sampling", "censored")],
        ),
        table,
    ),
    "small_strata": (
        _cells(
            small_strata, ("allocation", "size"), [("3:1", 3), ("by period", 3), ("by site", 3)]
        ),
        table,
    ),
}

if __name__ == "__main__":
    main(__file__)

"""Studies with a known fault, each of which one rule should warn of.

Each function fits a model to fresh data. The harness records the warnings.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import PMMR, ProxCSE, datasets

from harness import FORMULA


def _fit(data, formula=FORMULA, backend="pmmr", design="observational", **options):
    model = ProxCSE.from_formula(formula, data, "D", design=design, missing="impute")
    return model.fit(backend, comparator=False, **options)


def _strong(rng, n=1000, design="observational"):
    return datasets.simulate(n, design, "strong", rng)


def _treated_survivors(data):
    return (data["A"] == 1) & (data["D"] == 0)


def unrelated_proxies(rng, n, n_levels):
    """Return a trial whose proxies share two covariates and nothing else."""
    first, second, u = rng.standard_normal((3, n))
    arm = rng.permutation(n) % 2
    latent = (first + second) / 2 + rng.logistic(size=(2, n))
    w, z = np.digitize(latent, np.linspace(-2, 2, n_levels + 1)[1:-1]) if n_levels else latent
    dead = rng.random(n) < expit(-1 - (2 * arm - 1) * u)
    y = arm + 2 * u + rng.standard_normal(n)
    return pd.DataFrame(
        {"Y": y, "A": arm, "D": dead, "W": w, "Z": z, "X0_1": first, "X0_2": second}
    )


def weak_z(rng):
    _fit(datasets.simulate(500, scenario="weak", rng=rng))


def unrelated_binary_proxies(rng):
    _fit(unrelated_proxies(rng, 2000, 2), "Y ~ A | W | Z | X0", design="randomized")


def unrelated_ordinal_proxies(rng):
    _fit(unrelated_proxies(rng, 2000, 4), "Y ~ A | W | Z | X0", design="randomized")


def noise_in_27_survivors(rng):
    _fit(unrelated_proxies(rng, 78, 0), "Y ~ A | W | Z | X0", design="randomized")


def noise_with_a_level_of_one_row(rng):
    data = _strong(rng, design="randomized").assign(Z=rng.choice(["a", "b"], 1000))
    data.loc[_treated_survivors(data).idxmax(), "Z"] = "c"
    _fit(data, design="randomized")


def level_of_5_percent_without_survivors(rng):
    data = _strong(rng).assign(X0_3=rng.choice(["a", "b", "c"], 1000, p=[0.05, 0.45, 0.5]))
    _fit(data.assign(D=data["D"] | ((data["X0_3"] == "a") & (data["A"] == 1))))


def top_tenth_never_treated(rng):
    data = _strong(rng)
    _fit(data[(data["A"] == 0) | (data["X0_2"] < 1.28)])


def arms_3_sds_apart(rng):
    data = _strong(rng)
    _fit(data.assign(X0_2=data["X0_2"] + 3 * data["A"]))


def outcome_mistyped_by_30_sds(rng):
    data = _strong(rng)
    data.loc[(data["D"] == 0).idxmax(), "Y"] += 30 * data["Y"].std()
    _fit(data)


def covariate_mistyped_in_a_linear_fit(rng):
    data = _strong(rng)
    data.loc[((data["A"] == 0) & (data["D"] == 0)).idxmax(), "X0_1"] = 300
    _fit(data, backend="linear")


def three_splits_of_150_rows(rng):
    _fit(datasets.simulate(150, rng=rng), backend=PMMR(adaptive=False), n_repeats=3, rng=rng)


def three_imputations_of_half_the_outcomes(rng):
    data = _strong(rng, 500)
    _fit(data.assign(Y=data["Y"].mask(rng.random(500) < 0.5)), n_imputations=3, rng=rng)


def binary_outcome_extrapolated(rng):
    data = _strong(rng, 500)
    shifted = data["X0_1"] - 6 * data["A"]
    _fit(data.assign(X0_1=shifted, Y=1.0 * (data["X0_1"] + rng.standard_normal(500) > 0)))


def survival_extrapolated(rng):
    data = _strong(rng, 500)
    dead = data["X0_1"] + rng.standard_normal(500) > 1.5
    outcome = data["W"] + rng.standard_normal(500)
    shifted = data["X0_1"] - 6 * data["A"]
    _fit(data.assign(X0_1=shifted, D=dead, Y=outcome.mask(dead)), "Y ~ A | W | Z | X0")


def full_kernel_on_one_fold(rng):
    _fit(
        datasets.simulate(150, "randomized", rng=rng),
        backend="pmmr-paper",
        n_folds=1,
        n_repeats=1,
        design="randomized",
        rng=rng,
    )


BY_RULE = {
    "weak proxies": [
        weak_z,
        unrelated_binary_proxies,
        unrelated_ordinal_proxies,
        noise_in_27_survivors,
        noise_with_a_level_of_one_row,
    ],
    "unsupported region": [level_of_5_percent_without_survivors, top_tenth_never_treated],
    "extreme weights": [arms_3_sds_apart],
    "improper survival": [survival_extrapolated],
    "few rows": [outcome_mistyped_by_30_sds, covariate_mistyped_in_a_linear_fit],
    "seed": [three_splits_of_150_rows, three_imputations_of_half_the_outcomes],
    "outside the range": [binary_outcome_extrapolated],
    "not split": [full_kernel_on_one_fold],
}

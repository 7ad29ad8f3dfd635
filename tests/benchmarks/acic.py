"""Studies built on the 2016 ACIC data challenge, with deaths and a hidden cause added.

The covariates and the surfaces are those of Dorie, Hill, Shalit, Scott and Cervone (2019),
Statistical Science 34, 43-68, from their R package aciccomp2016. It is under the GPL, so the
data are not part of this project. Name a folder in PROXCSE_ACIC_DIR that holds:

    covariates.csv.gz   the 4,802 rows of 58 covariates
    surfaces.npz        an array for each of 45 settings, named by its number, with a row for
                        each row above: the means under control and treatment, and the propensity
"""

import os
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from proxcse import ProxCSE

from harness import BACKENDS, Cell, effect, main

# The linear fit of this formula is the mark to approach.
KNOWING = "told the truth"
KNOWING_FORMULA = "Y ~ A | W | Z | mean_0 + mean_1 + log_odds"
REPLICATES = {800: 4, 4000: 8}
MINIMAX_REPLICATES = {800: 2, 4000: 1}


def _file(name):
    folder = os.environ.get("PROXCSE_ACIC_DIR")
    if folder and (Path(folder) / name).is_file():
        return Path(folder) / name
    problem = f"{folder} has no {name}" if folder else "PROXCSE_ACIC_DIR is not set"
    raise FileNotFoundError(
        f"The ACIC data are not part of this project, and {problem}. Set PROXCSE_ACIC_DIR to a"
        " folder with covariates.csv.gz and surfaces.npz, as the top of acic.py describes."
    )


@cache
def covariates():
    return pd.read_csv(_file("covariates.csv.gz"))


@cache
def _surfaces():
    """Return a frame for each setting, of mean_0, mean_1 and log_odds."""
    frames = {}
    with np.load(_file("surfaces.npz")) as arrays:
        for name, array in arrays.items():
            control, treated, propensity = array.astype(float).T
            # Some patients have no chance of one arm in these settings; give each a little.
            log_odds = logit(propensity.clip(0.05, 0.95))
            frames[int(name)] = pd.DataFrame(
                {"mean_0": control, "mean_1": treated, "log_odds": log_odds}
            )
    return frames


def settings():
    """Return the settings' numbers."""
    return sorted(_surfaces())


def formula():
    """Return the formula that lists every covariate."""
    return f"Y ~ A | W | Z | {' + '.join(covariates().columns)}"


def truth(setting):
    """Return cse. Survivors have everyone's covariates, so it is the average effect."""
    surface = _surfaces()[setting]
    return float(surface["mean_1"].mean() - surface["mean_0"].mean())


def draw(setting, n, rng):
    """Return an observational study of ``n`` resampled patients, whose event is D."""
    everyone = covariates().join(_surfaces()[setting])
    data = everyone.take(rng.integers(len(everyone), size=n)).reset_index(drop=True)
    u = rng.standard_normal(n)
    treated = rng.random(n) < expit(data["log_odds"].to_numpy() + u / 2)
    proxies = {name: u + 0.8 * rng.standard_normal(n) for name in "WZ"}
    alive = rng.random(n) <= expit(1.3 + np.where(treated, -0.6, 0.6) * u)
    y = data["mean_1"].where(treated, data["mean_0"]) + 1.3 * u + rng.standard_normal(n)
    return data.assign(Y=y.where(alive), A=treated.astype(int), D=1 - alive, **proxies)


def acic_round(rng, n, backend):
    """Fit one data set from every setting. A refused fit counts as a miss."""
    text, method = (KNOWING_FORMULA, "linear") if backend == KNOWING else (formula(), backend)
    row = {}
    # A seed each, so that a fit's use of random numbers cannot change the next data set.
    for setting, seed in zip(settings(), rng.integers(2**63, size=len(settings())), strict=True):
        own = np.random.default_rng(seed)
        try:
            model = ProxCSE.from_formula(text, draw(setting, n, own), "D")
            found = effect(model.fit(BACKENDS[method], comparator=False, rng=own), truth(setting))
        except ValueError:
            found = {"error": np.nan, "se": np.nan, "covered": False}
        row |= {f"{key} {setting}": value for key, value in found.items()}
    return row


def by_setting(cell, key):
    """Return "error", "se" or "covered", with a row per replicate and a column per setting."""
    return cell.frame().filter(regex=rf"^{key} \d+$")


def report(cells):
    knowing = {c.settings["n"]: c for c in cells if c.settings["backend"] == KNOWING}
    rows = []
    for cell in cells:
        error = by_setting(cell, "error")
        # Only the data sets that this backend also fitted.
        mark = by_setting(knowing[cell.settings["n"]], "error").where(error.notna())
        ratios = np.sqrt((error**2).mean() / (mark**2).mean())
        rows.append(
            cell.settings
            | {
                "fits": error.size,
                "refused": int(error.isna().to_numpy().sum()),
                "coverage": f"{by_setting(cell, 'covered').to_numpy().mean():.3f}",
                "RMSE": f"{np.sqrt(np.nanmean(error**2)):.3f}",
                "median absolute error": f"{np.nanmedian(error.abs()):.3f}",
                "RMSE over that of the fit told the truth": f"{np.exp(np.log(ratios).mean()):.2f}",
            }
        )
    return rows


ACIC = [
    Cell(
        acic_round,
        (MINIMAX_REPLICATES if backend == "minimax" else REPLICATES)[n],
        {"n": n, "backend": backend},
        paired=("backend",),
    )
    for n, backend in product(REPLICATES, ("pmmr", "minimax", "linear", KNOWING))
]
TABLES = {"acic": (ACIC, report)}

if __name__ == "__main__":
    main(__file__)

"""Write the made-up studies in inputs/, which the tests and the R scripts both read."""

from pathlib import Path

import numpy as np
import pandas as pd

from proxcse import ProxCSE

INPUTS = Path(__file__).parent / "inputs"
N_IMPUTATIONS = 5


def patients(rng, arm, shift=0.0):
    """Return a trial's columns and its hidden cause. ``shift`` is added to the outcome."""
    hidden, x, w, z, noise = rng.standard_normal((5, len(arm)))
    y = 1 + 0.5 * arm + hidden + 0.5 * x + shift + noise
    columns = {"A": arm, "X": x, "W": hidden + 0.6 * w, "Z": hidden + 0.6 * z, "Y": y}
    return pd.DataFrame(columns).round(3).rename_axis("id"), hidden


def follow_up(rng, n=240):
    """Return follow-up in whole months, so that deaths and censorings tie throughout."""
    table, hidden = patients(rng, np.arange(n) % 2)
    table["stage"] = rng.choice(["I", "II", "III"], n)
    death = np.ceil(rng.exponential(25 * np.exp(0.3 * table["A"] - 0.4 * hidden)))
    risk = 0.5 * table["A"] + 0.4 * table["X"] + 0.5 * (table["stage"] == "III")
    leaving = np.ceil(rng.exponential(40 * np.exp(-risk))).clip(max=18)
    table["month"] = np.minimum(death, leaving).astype(int)
    table["died"] = (death <= leaving).astype(int)
    table["Y"] = table["Y"].where((death > 12) & (leaving >= 12))
    return table


def clustered(rng):
    """Return a trial of 24 unequal clinics, and of 12 regions that each hold both arms."""
    clinic = np.repeat(np.arange(24), np.repeat([6, 6, 7, 8, 9, 10, 12, 14, 16, 20, 27, 45], 2))
    table, hidden = patients(rng, clinic % 2, 0.5 * rng.standard_normal(24)[clinic])
    table["clinic"] = clinic
    table["region"] = rng.integers(12, size=len(table))
    table["D"] = (0.5 * hidden + rng.standard_normal(len(table)) > 1).astype(int)
    table["Y"] = table["Y"].where(table["D"] == 0)
    return table


def balanced(rng):
    """Return a trial of 16 equal clinics, in which exactly half of each arm dies."""
    clinic = np.arange(160) // 10
    table, hidden = patients(rng, clinic % 2)
    table["clinic"] = clinic
    frailty = pd.Series(hidden + rng.standard_normal(160) + rng.standard_normal(16)[clinic])
    table["D"] = (frailty.groupby(table["A"]).rank() > 40).astype(int)
    table["Y"] = table["Y"].where(table["D"] == 0)
    return table


def imputations(rng, table):
    """Return draws for a third of the survivors' outcomes, as if those were missing."""
    alive = table[table["D"] == 0]
    gaps = rng.random(len(alive)) < 1 / 3
    design = alive[["A", "X", "W", "Z"]].assign(constant=1.0).to_numpy()
    draws = {}
    for number in range(1, N_IMPUTATIONS + 1):
        rows = rng.choice(np.flatnonzero(~gaps), np.count_nonzero(~gaps))
        slopes, squares, *_ = np.linalg.lstsq(design[rows], alive["Y"].iloc[rows], rcond=None)
        noise = rng.normal(0, np.sqrt(squares[0] / len(rows)), gaps.sum())
        draws[f"Y{number}"] = design[gaps] @ slopes + noise
    return pd.DataFrame(draws, alive.index[gaps]).round(3)


def clustered_fits(table, draws):
    """Return what mice needs to pool the package's own fits with clusters.

    The package takes the complete-data degrees of freedom from the mean influence values.
    These are linear in the outcome, so they are those of a fit to the mean imputation.
    """

    def fit(imputed):
        completed = table.assign(Y=imputed.combine_first(table["Y"]))
        model = ProxCSE.from_formula(
            "Y ~ A | W | Z | X", completed, event="D", design="randomized", groups="clinic"
        )
        results = model.fit("linear", comparator=False)
        return results.summary_frame().drop("survival").rename_axis("term")

    dfcom = fit(draws.mean(axis=1))["df"]
    fits = {name: fit(draws[name])[["estimate", "se"]].assign(dfcom=dfcom) for name in draws}
    return pd.concat(fits, names=["imputation"])


if __name__ == "__main__":
    follow_up(np.random.default_rng(1)).to_csv(INPUTS / "follow_up.csv")
    trial = clustered(np.random.default_rng(2))
    trial.to_csv(INPUTS / "trial.csv")
    balanced(np.random.default_rng(4)).to_csv(INPUTS / "balanced.csv")
    imputed = imputations(np.random.default_rng(3), trial)
    imputed.to_csv(INPUTS / "imputations.csv")
    clustered_fits(trial, imputed).to_csv(INPUTS / "clustered_fits.csv")

"""Do intervals cover after imputation and under censoring?"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from proxcse import ProxCSE, landmark

from harness import Cell, accuracy, effect, main, mean_with_error

FORMULA = "Y ~ A | W | Z | age + lab + stage | later"
N_ROWS = 800
N_IMPUTATIONS = 5
MISSING_SHARE = 0.3
CLUSTER_SIZE = 10
LANDMARK = 2.0

# What is missing, and whether the study has clusters.
GAPS = {
    "outcome": (["Y"], False),
    "curved covariate": (["age"], False),
    "factor": (["stage"], False),
    "proxy": (["W"], False),
    "outcome, in clusters": (["Y"], True),
}


def study(rng, n, clustered=False):
    """Return a study whose effect is 1 + U / 2.

    A U-shape in age, which the formula does not mention, and a factor drive both
    treatment and outcome. With clusters, whole sites are randomized.
    """
    u, age, lab = rng.standard_normal((3, n))
    stage = np.digitize(0.7 * lab + rng.standard_normal(n), [-0.5, 0.6])
    shared = (age**2 - 1) / 2 + np.array([0.0, 0.8, -0.4])[stage]
    site = np.arange(n) // CLUSTER_SIZE
    arm = site % 2 if clustered else 1 * (rng.random(n) < expit(0.4 * u + 0.6 * shared))
    later = 0.4 * arm + 0.3 * u + rng.standard_normal(n)
    alive = rng.random(n) < expit(1.3 + 0.2 * lab - 0.3 * later + 0.6 * u * (1 - 2 * arm))
    gain = 1 + u / 2
    y = arm * gain + u + 1.2 * shared + (lab + later) / 2 + rng.standard_normal(n)
    if clustered:
        y += rng.standard_normal(site[-1] + 1)[site]
    columns = {
        "Y": np.where(alive, y, np.nan),
        "A": arm,
        "D": 1 - alive,
        "W": u + 0.7 * rng.standard_normal(n),
        "Z": u + 0.7 * rng.standard_normal(n),
        "age": 60 + 8 * age,
        "lab": lab,
        "stage": np.array(["I", "II", "III"])[stage],
        "later": later,
        "site": site,
    }
    return pd.DataFrame(columns)


@cache
def truth():
    """Return the true cse and survival, by simulating everybody under control."""
    rng = np.random.default_rng(0)
    u, lab, noise = rng.standard_normal((3, 2_000_000))
    chance = expit(1.3 + 0.2 * lab - 0.3 * (0.3 * u + noise) + 0.6 * u)
    return 1 + np.average(u, weights=chance) / 2, chance.mean()


def with_gaps(rng, data, names):
    """Blank 30% of each column, at random given the arm, Z and any recorded outcome."""
    risk = 0.6 * data["Z"] + 0.5 * data["A"]
    if "Y" not in names:
        risk += 0.3 * data["Y"].fillna(0)
    offset = brentq(lambda shift: expit(risk + shift).mean() - MISSING_SHARE, -10, 10)
    gaps = {name: rng.random(len(data)) < expit(risk + offset) for name in names}
    return data.assign(**{name: data[name].mask(gap) for name, gap in gaps.items()})


def imputed(rng, gaps):
    names, clustered = GAPS[gaps]
    data = with_gaps(rng, study(rng, N_ROWS, clustered), names)
    options = {"design": "randomized", "groups": "site"} if clustered else {}
    model = ProxCSE.from_formula(FORMULA, data, "D", missing="impute", **options)
    return effect(model.fit(n_imputations=N_IMPUTATIONS, comparator=False, rng=rng), truth()[0])


def report_imputation(cells):
    return [{"30% missing in": each.settings["gaps"], **accuracy(each.frame())} for each in cells]


def censored_visits(rng):
    """Return a trial's visits. Those with a high lab value leave early, and gain more."""
    n = N_ROWS
    u, lab = rng.standard_normal((2, n))
    arm = rng.integers(2, size=n)
    death = rng.exponential(1 / death_rate(u, lab, arm))
    leaving = rng.exponential(1 / (0.18 * np.exp(0.6 * lab + 0.3 * arm)))
    end = np.minimum(np.minimum(death, leaving), LANDMARK + 1)
    first = pd.DataFrame(
        {
            "id": np.arange(n),
            "time": 0.0,
            "end": end,
            "dead": death == end,
            "A": arm,
            "lab": lab,
            "W": u + 0.7 * rng.standard_normal(n),
            "Z": u + 0.7 * rng.standard_normal(n),
        }
    )
    y = arm * (1 + (u + lab) / 2) + u + lab / 2 + rng.standard_normal(n)
    return pd.concat([first, first.assign(time=LANDMARK, Y=y)[end >= LANDMARK]])


def death_rate(u, lab, arm):
    return 0.15 * np.exp(0.4 * lab - 0.5 * u * (1 - 2 * arm))


@cache
def censored_truth():
    """Return the true cse and survival of the censored trial."""
    u, lab = np.random.default_rng(0).standard_normal((2, 2_000_000))
    chance = np.exp(-LANDMARK * death_rate(u, lab, 0))
    return 1 + np.average(u + lab, weights=chance) / 2, chance.mean()


def censored(rng, censoring):
    weighted = censoring != "none"
    patients = landmark(
        censored_visits(rng),
        id="id",
        time="time",
        followup="end",
        status="dead",
        at=LANDMARK,
        window=0,
        outcome="Y",
        baseline=["A", "lab", "W", "Z"],
        censoring=censoring if weighted else None,
    )
    results = ProxCSE.from_formula(
        "Y ~ A | W | Z | lab",
        patients,
        "event",
        design="randomized",
        weights="weight" if weighted else None,
    ).fit(comparator=False, rng=rng)
    cse, survival = censored_truth()
    lower, upper = results.conf_int().loc["survival"]
    return effect(results, cse) | {
        "survival_error": results.params["survival"] - survival,
        "survival_covered": lower <= survival <= upper,
    }


def report_censoring(cells):
    return [
        {
            "censoring": each.settings["censoring"],
            "cse bias": mean_with_error(frame["error"], sign="+"),
            "cse coverage": mean_with_error(frame["covered"]),
            "survival bias": mean_with_error(frame["survival_error"], sign="+"),
            "survival coverage": mean_with_error(frame["survival_covered"]),
        }
        for each in cells
        for frame in [each.frame()]
    ]


TABLES = {
    "imputation": ([Cell(imputed, 240, {"gaps": gaps}) for gaps in GAPS], report_imputation),
    "censoring": (
        [
            Cell(censored, 300, {"censoring": model}, paired=("censoring",))
            for model in ("none", "A + lab")
        ],
        report_censoring,
    ),
}

if __name__ == "__main__":
    main(__file__)

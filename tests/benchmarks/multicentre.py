"""Do estimates hold with many small sites, and are sites with one arm warned of?"""

from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE
from proxcse.data.mundlak import FEWEST_SMALL_SITES

from harness import Cell, accuracy, effect, main, mean_with_error


def patients(rng, arm, u):
    """Return a study in which the hidden cause ``u`` drives survival and the outcome."""
    x, w, z, noise = rng.standard_normal((4, len(arm)))
    alive = rng.random(len(arm)) < expit(1.2 - 0.4 * (2 * arm - 1) * u)
    y = arm + u + 0.5 * x + noise
    proxies = {"W": u + 0.7 * w, "Z": u + 0.7 * z}
    return pd.DataFrame({"Y": y, "A": 1 * arm, "D": ~alive, "x": x} | proxies)


CONFOUNDING_SIZES = {
    "250 of 2": [2] * 250,
    "100 of 6": [6] * 100,
    "40 of 15": [15] * 40,
    "20 of 40": [40] * 20,
    "80 of 2 to 30": np.geomspace(2, 30, 80).round().astype(int),
    "3 of 120, 70 of 4": [120] * 3 + [4] * 70,
}


def confounding_sites(rng, sites, twist, backend):
    """A cohort whose sites' skewed levels drive the arm, survival and the outcome. cse is 1."""
    site = np.repeat(np.arange(len(CONFOUNDING_SIZES[sites])), CONFOUNDING_SIZES[sites])
    n, n_sites = len(site), site.max() + 1
    level = (rng.gamma(4, 0.5, n_sites) - 2)[site]
    habit, laboratory = rng.standard_normal((2, n_sites))[:, site]
    u, x, w, z, noise = rng.standard_normal((5, n))
    if twist == "sites drive U, x, W and Z":
        u, x = u + 0.5 * level, x + level + habit
        w, z, noise = w + laboratory, z + laboratory - level, noise + laboratory
    n_doctors = {"and 100 doctors": 100, "and 25 doctors": 25}.get(twist, 1)
    doctor = rng.integers(n_doctors, size=n)
    skill = 0.7 * rng.standard_normal(n_doctors)[doctor] * (n_doctors > 1)
    chance = expit(level + 0.5 * habit + skill + 0.3 * x - 0.5 * u - 0.3)
    arm = rng.random(n) < (0.5 if twist == "a trial" else chance)
    survival = expit(np.add.outer([1.3, 1.8], 0.5 * u + 0.4 * level))
    gain = 1 + 0.4 * habit * (twist == "effects differ by site")
    y = gain * arm + level + skill + u + 0.5 * x + noise
    if twist == "a quarter imputed":
        y[rng.random(n) < expit(-1.2 + (arm - 0.5) * x)] = np.nan
    data = pd.DataFrame({"Y": y, "A": 1 * arm, "W": u + 0.7 * w, "Z": u + 0.7 * z, "x": x})
    data = data.assign(D=rng.random(n) > np.where(arm, *survival[::-1]), site=site, doctor=doctor)
    model = ProxCSE.from_formula(
        "Y ~ A | W | Z | x + C(site)" + " + C(doctor)" * (n_doctors > 1),
        data,
        "D",
        design="randomized" if twist == "a trial" else "observational",
        groups=None if twist == "no groups" else "site",
        weights=rng.lognormal(0, 0.5, n) if twist == "weights" else None,
    )
    fewest = np.inf if twist == "indicators" else FEWEST_SMALL_SITES
    with mock.patch("proxcse.data.mundlak.FEWEST_SMALL_SITES", fewest):
        results = model.fit(backend, comparator=False, n_imputations=5, rng=rng, n_jobs=1)
    on_survival = results.other_estimands.loc["survival_effect"]
    truth = np.diff(survival.mean(axis=1)).item()
    return effect(results, 1.0) | {
        "survival error": on_survival["estimate"] - truth,
        "survival covered": on_survival["lower"] <= truth <= on_survival["upper"],
    }


# With the number of replicates. "indicators" switches the sites' means off.
CONFOUNDING = [
    ("100 of 6", "indicators", "pmmr", 40),
    ("100 of 6", "none", "pmmr", 200),
    ("100 of 6", "none", "linear", 200),
    ("100 of 6", "none", "minimax", 100),
    ("100 of 6", "no groups", "pmmr", 200),
    ("100 of 6", "weights", "pmmr", 150),
    ("100 of 6", "effects differ by site", "pmmr", 150),
    ("100 of 6", "and 100 doctors", "pmmr", 150),
    ("100 of 6", "and 25 doctors", "pmmr", 150),
    ("100 of 6", "a quarter imputed", "pmmr", 100),
    ("100 of 6", "a trial", "pmmr", 100),
    ("250 of 2", "no groups", "pmmr", 150),
    ("40 of 15", "none", "pmmr", 150),
    ("20 of 40", "no groups", "pmmr", 150),
    ("80 of 2 to 30", "sites drive U, x, W and Z", "pmmr", 200),
    ("3 of 120, 70 of 4", "no groups", "pmmr", 150),
]


def report_confounding(cells):
    return [
        each.settings
        | {"replicates": each.replicates}
        | accuracy(frame := each.frame())
        | {
            "bias on survival": mean_with_error(frame["survival error"], sign="+"),
            "its coverage": mean_with_error(frame["survival covered"]),
        }
        for each in cells
    ]


def with_lonely_sites(rng, n, n_sites, lonely, design):
    """A share of the patients are at a quarter as many further sites, which have controls only."""
    apart = rng.random(n) < lonely
    site = np.where(
        apart, n_sites + rng.integers(n_sites // 4, size=n), rng.integers(n_sites, size=n)
    )
    arm = (rng.random(n) < 0.5) & ~apart
    data = patients(rng, arm, rng.standard_normal(n)).assign(site=site)
    model = ProxCSE.from_formula(
        "Y ~ A | W | Z | x + C(site)", data, "D", design=design, groups="site"
    )
    model.fit("linear", comparator=False)
    return {}


def report_lonely(cells):
    return [
        each.settings
        | {
            "warned of no overlap": mean_with_error(each.frame()["unsupported region"]),
        }
        for each in cells
    ]


TABLES = {
    "small_sites": (
        [
            Cell(confounding_sites, count, {"sites": sites, "twist": twist, "backend": backend})
            for sites, twist, backend, count in CONFOUNDING
        ],
        report_confounding,
    ),
    "one_arm_sites": (
        [
            Cell(
                with_lonely_sites,
                200,
                {"n": n, "n_sites": sites, "lonely": share, "design": design},
            )
            for n, sites, share in (
                (2800, 64, 0.08),
                (800, 32, 0.08),
                (2800, 64, 0.0),
                (800, 100, 0.0),
                (300, 24, 0.0),
            )
            for design in ("randomized", "observational")
        ],
        report_lonely,
    ),
}

if __name__ == "__main__":
    main(__file__)

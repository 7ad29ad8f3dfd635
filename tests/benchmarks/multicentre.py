"""Do estimates and standard errors hold with sites, and is allocation checked?"""

from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE
from proxcse.data.allocation import weighted_by
from proxcse.data.mundlak import FEWEST_SMALL_SITES

from harness import Cell, accuracy, effect, main, mean_with_error


def patients(rng, arm, u, shift=0.0, gain=1.0):
    """Return a study in which the hidden cause ``u`` drives survival and the outcome."""
    x, w, z, noise = rng.standard_normal((4, len(arm)))
    alive = rng.random(len(arm)) < expit(1.2 - 0.4 * (2 * arm - 1) * u + 0.3 * shift)
    y = gain * arm + u + 0.5 * x + shift + noise
    proxies = {"W": u + 0.7 * w, "Z": u + 0.7 * z}
    return pd.DataFrame({"Y": y, "A": 1 * arm, "D": ~alive, "x": x} | proxies)


SIZES = {
    "10 of 60": [60] * 10,
    "30 of 20": [20] * 30,
    "30 of 8 to 52": np.geomspace(8, 52, 30).round().astype(int),
    "100 of 10": [10] * 100,
    "200 of 2 or 3": [2, 3] * 100,
}
# The SDs of the sites' shifts of the outcome, and of their effects, whose mean is 1.
DIFFERENCES = {"nothing": (0, 0), "level": (1, 0), "level and effect": (1, 0.5)}


def in_sites(rng, sites, differ, covariates, design, backend):
    """Treat patients one by one within sites, which are the clusters."""
    site = np.repeat(np.arange(len(SIZES[sites])), SIZES[sites])
    shift, gain, beds, income = rng.standard_normal((4, site.max() + 1))[:, site]
    u = rng.standard_normal(len(site))
    arm = rng.random(len(site)) < (0.5 if design == "randomized" else expit(0.4 * u))
    shift_sd, gain_sd = DIFFERENCES[differ]
    data = patients(rng, arm, u, shift_sd * shift, 1 + gain_sd * gain)
    data = data.assign(site=site, beds=beds, income=income)
    formula = f"Y ~ A | W | Z | x + {covariates}"
    model = ProxCSE.from_formula(formula, data, "D", design=design, groups="site")
    return effect(model.fit(backend, comparator=False), 1.0)


SITE_SETTINGS = ("sites", "differ", "covariates", "design", "backend")
SITES = [
    ("10 of 60", "level and effect", "C(site)", "randomized", "pmmr"),
    ("10 of 60", "level", "C(site)", "observational", "linear"),
    ("10 of 60", "level", "beds + income", "randomized", "linear"),
    ("30 of 20", "nothing", "C(site)", "randomized", "pmmr"),
    ("30 of 8 to 52", "level and effect", "C(site)", "observational", "pmmr"),
    ("30 of 8 to 52", "level and effect", "C(site)", "randomized", "linear"),
    ("100 of 10", "level", "C(site)", "randomized", "pmmr"),
    ("200 of 2 or 3", "level", "beds + income", "observational", "linear"),
]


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


def by_stratum(rng, n, shares):
    stratum = rng.integers(2, size=n)
    return rng.random(n) < np.take(shares, stratum), {"stratum": stratum}, {}


def by_site(rng, shares):
    site = rng.integers(20, size=600)
    arm = rng.random(600) < np.take(shares, site % 2)
    return arm, {"site": pd.Categorical(site)}, {"groups": site}


def rare_levels(rng):
    columns = {f"rare{j}": rng.random(600) < 0.03 for j in range(10)}
    return rng.random(600) < 1 / 8, columns | {"stage": rng.geometric(0.6, 600)}, {}


def weighted(rng):
    arm, columns, _ = by_stratum(rng, 400, (0.5, 0.5))
    return arm, columns, {"weights": rng.lognormal(size=400)}


def whole_clusters(rng, n_clusters, paired):
    """Randomize clusters of unequal size, with a covariate of the cluster and one of the pair."""
    cluster = np.repeat(np.arange(n_clusters), rng.integers(10, 50, n_clusters))
    if paired:
        arms = np.concatenate([rng.permutation(2) for _ in range(n_clusters // 2)])
    else:
        arms = rng.permutation(n_clusters) % 2
    columns = {
        "beds": rng.standard_normal(n_clusters)[cluster],
        "urban": cluster // 2 % 2,
    }
    return arms[cluster] == 1, columns, {"groups": cluster // 2 if paired else cluster}


# Each gives the arms, further covariates and options of the model.
UNEQUAL = {
    "1:3 and 3:1 by stratum, 200 rows": lambda rng: by_stratum(rng, 200, (1 / 4, 3 / 4)),
    "1:1 and 2:1 by stratum, 1,000 rows": lambda rng: by_stratum(rng, 1000, (1 / 2, 2 / 3)),
    "1:3 and 3:1 by site, 20 sites as groups": lambda rng: by_site(rng, (1 / 4, 3 / 4)),
}
SOUND = {
    "1:1, 300 rows": lambda rng: by_stratum(rng, 300, (0.5, 0.5)),
    "1:1, 20 sites as groups": lambda rng: by_site(rng, (0.5, 0.5)),
    "1:7, 11 covariates with rare levels": rare_levels,
    "1:1, log-normal weights": weighted,
    "12 whole clusters": lambda rng: whole_clusters(rng, 12, paired=False),
    "10 pairs of whole clusters": lambda rng: whole_clusters(rng, 20, paired=True),
}


def allocated(rng, trial):
    arm, columns, options = (UNEQUAL | SOUND)[trial](rng)
    data = patients(rng, arm, rng.standard_normal(len(arm))).assign(**columns)
    formula = f"Y ~ A | W | Z | x + {' + '.join(columns)}"
    model = ProxCSE.from_formula(formula, data, "D", design="randomized", **options)
    return {"weighted": bool(weighted_by(model._data.study.allocation))}


def report_allocation(cells):
    return [
        {
            "trial": each.settings["trial"],
            "allocation": "unequal" if each.settings["trial"] in UNEQUAL else "sound",
            "rule fires": mean_with_error(each.frame()["weighted"]),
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
    "sites": (
        [Cell(in_sites, 250, dict(zip(SITE_SETTINGS, row, strict=True))) for row in SITES],
        lambda cells: [each.settings | accuracy(each.frame()) for each in cells],
    ),
    "allocation": (
        [
            Cell(allocated, replicates, {"trial": trial})
            for replicates, trials in ((100, UNEQUAL), (300, SOUND))
            for trial in trials
        ],
        report_allocation,
    ),
}

if __name__ == "__main__":
    main(__file__)

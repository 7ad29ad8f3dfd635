"""Do the warnings, tests and robust intervals do what they claim?"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from proxcse import ProxCSE, datasets

from accuracy import DESIGNS, PAPER, cell, draw, label
from harness import FORMULA, RULES, Cell, accuracy, effect, main, mean_with_error

SOUND = {
    "pmmr": PAPER + [cell(400, "strong", *where) for where in product(DESIGNS, (500, 2000))],
    "linear": [
        cell(150, *where, backend="linear")
        for where in product(("paper", "strong"), DESIGNS, (500, 2000))
    ],
}


def report_false_alarms(cells):
    # These studies have one Z. routes.py measures the rule for several.
    rules = [*(rule for rule in RULES if rule != "Z disagree"), "warned"]
    rates = {
        backend: pd.DataFrame([each.frame()[rules].mean() for each in listed])
        for backend, listed in SOUND.items()
    }
    return [
        {"rule": rule.replace("warned", "any warning")}
        | {
            f"{backend}, {name}": f"{table[rule].agg(how):.3f}"
            for backend, table in rates.items()
            for name, how in (("mean", "mean"), ("worst cell", "max"))
        }
        for rule in rules
    ]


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


def correlations(rng, proxies):
    """Fit quickly: the partial correlations do not depend on the backend."""
    data = unrelated_proxies(rng, 1000, {"continuous": 0, "binary": 2, "ordinal": 4}[proxies])
    model = ProxCSE.from_formula("Y ~ A | W | Z | X0", data, "D", design="randomized")
    row = model.fit("linear", comparator=False).diagnostics.partial_correlations.iloc[0]
    return {
        f"{name.title()}, {proxies} proxies": row[f"{name}_p"] < 0.05
        for name in ("pearson", "kendall", "spearman")
    }


def specification(rng, backend):
    """The paper's h1 is linear, and so are its other bridges, very nearly."""
    results = draw(rng, "paper", "observational", 500)[0].fit(backend, comparator=False)
    pvalues = results.diagnostics.specification["pvalue"]
    return {
        f"specification of {name}, {backend}": pvalues[name] < 0.05 for name in ("h1", "q0", "q1")
    }


def hansen(rng, proxies):
    """Add a valid proxy column. The paper's bridges are linear, or very nearly."""
    data = datasets.simulate(500, rng=rng)
    model = ProxCSE.from_formula(f"Y ~ A | {proxies} | X0 + XT", data, "D")
    pvalues = model.fit("linear", comparator=False).diagnostics.bridge_fit["hansen_pvalue"]
    return (pvalues.filter(regex="h1|q1").dropna() < 0.05).add_prefix("Hansen's J, ").to_dict()


def plain_trial(rng, arm):
    """Return a trial without covariates, whose effect is 1."""
    u, w, z, noise = rng.standard_normal((4, len(arm)))
    columns = {"Y": arm + u + noise, "A": arm, "W": u + 0.8 * w, "Z": u + 0.8 * z}
    return pd.DataFrame(columns | {"D": rng.random(len(arm)) < 0.25})


def subgroups_in_clusters(rng, backend):
    # Each cluster has four patients of each level in each arm.
    data = plain_trial(rng, np.arange(1024) % 2).assign(X0=np.arange(1024) // 2 % 8)
    model = ProxCSE.from_formula(
        "Y ~ A | W | Z | X0", data, "D", design="randomized", groups=np.arange(1024) // 64
    )
    test = model.fit(backend, comparator=False).effect_by("X0").heterogeneity
    return {f"effect_by, 8 levels in 16 clusters, {backend}": test.pvalue < 0.05}


def report_sizes(cells):
    rates = {}
    for each in cells:
        frame = each.frame()
        rates |= {name: frame[name] for name in frame if "," in name}
        if "heterogeneity_rejected" in frame:
            rates[f"effect_by, paper, {each.settings['design']}"] = frame["heterogeneity_rejected"]
    return [{"test": name, "rejects at 5%": mean_with_error(rate)} for name, rate in rates.items()]


def weak_set(rng, scenario, design, n, a_d):
    model, truth = draw(rng, scenario, design, n, a_d)
    results = model.fit(comparator=False)
    lower, upper = results.conf_int(method="weak").loc["cse"]
    usual_lower, usual_upper = results.conf_int(method="wald").loc["cse"]
    return effect(results, truth) | {
        "covered": usual_lower <= truth <= usual_upper,
        "weak_covered": lower <= truth <= upper,
        "width": upper - lower,
    }


def report_weak(cells):
    rows = []
    for each in cells:
        frame = each.frame()
        ratio = frame["width"] / (2 * 1.959964 * frame["se"])
        rows.append(
            label(each, "scenario", "design", "n", "a_d")
            | {
                "Wald coverage": f"{frame['covered'].mean():.3f}",
                "set's coverage": mean_with_error(frame["weak_covered"]),
                "unbounded": f"{np.isinf(ratio).mean():.2f}",
                "width over Wald's": f"{ratio.median():.2f}",
            }
        )
    return rows


SITES = {
    "10 equal": [80] * 10,
    "4 of 200 and 28 of 12": [200] * 4 + [12] * 28,
    "100 equal": [10] * 100,
}


def clustered(rng, sites, backend):
    """Treat whole sites, each of which shifts its patients' outcomes by about one SD."""
    site = np.repeat(np.arange(len(SITES[sites])), SITES[sites])
    data = plain_trial(rng, site % 2)
    data["Y"] += rng.standard_normal(site.max() + 1)[site]
    model = ProxCSE.from_formula("Y ~ A | W | Z", data, "D", design="randomized", groups=site)
    results = model.fit(backend, comparator=False)
    return effect(results, 1.0) | {"df": results.summary_frame().loc["cse", "df"]}


def report_clusters(cells):
    return [
        each.settings | accuracy(each.frame()) | {"median df": f"{each.frame()['df'].median():.1f}"}
        for each in cells
    ]


def sampled(rng, weights):
    """Oversample units with a high X0_1, whose effect is larger."""
    data = datasets.simulate(2000, "observational", "strong", rng)
    data["w"] = 1 / np.where(data["X0_1"] > 0, 0.8, 0.2)
    data["Y"] += data["A"] * data["X0_1"]
    kept = data[rng.random(len(data)) < 1 / data["w"]]
    results = ProxCSE.from_formula(FORMULA, kept, "D", weights=weights).fit(comparator=False)
    return effect(results, data.attrs["truth"]["cse"] + _survivors_x())


@cache
def _survivors_x():
    """Return the mean X0_1 of those who would survive under control."""
    trial = datasets.simulate(2_000_000, "randomized", "strong", 0)
    return trial.query("A == 0 and D == 0")["X0_1"].mean()


BOTH = ("pmmr", "linear")
TABLES = {
    "false_alarms": ([each for listed in SOUND.values() for each in listed], report_false_alarms),
    "sizes": (
        [
            *(Cell(correlations, 600, {"proxies": p}) for p in ("continuous", "binary", "ordinal")),
            *(Cell(specification, 400, {"backend": backend}) for backend in BOTH),
            *(
                Cell(hansen, 400, {"proxies": p})
                for p in ("W | Z + np.tanh(Z)", "W + np.tanh(W) | Z")
            ),
            *(each for each in PAPER if each.settings["n"] == 500),
            *(Cell(subgroups_in_clusters, 400, {"backend": backend}) for backend in BOTH),
        ],
        report_sizes,
    ),
    "weak_set": (
        [
            Cell(weak_set, 1000, {"scenario": scenario, "design": design, "n": n, "a_d": a_d})
            for scenario, n, a_d in [("weak", 500, 0), *product(["curved"], (500, 2000), (0, 1))]
            for design in DESIGNS
        ],
        report_weak,
    ),
    "clusters": (
        [Cell(clustered, 600, {"sites": s, "backend": b}) for s, b in product(SITES, BOTH)],
        report_clusters,
    ),
    "weights": (
        [Cell(sampled, 300, {"weights": weights}) for weights in (None, "w")],
        lambda cells: [
            {"weights": "used" if each.settings["weights"] else "ignored"} | accuracy(each.frame())
            for each in cells
        ],
    ),
}

if __name__ == "__main__":
    main(__file__)

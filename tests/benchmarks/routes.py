"""How often the routes to cse disagree, in sound studies and in faulty ones."""

import numpy as np
import pandas as pd
from scipy.special import expit
from weak_proxies import loading, patients

from proxcse import Linear, ProxCSE, datasets
from proxcse.inference.overidentification import overidentification
from proxcse.results import record_of

from harness import FORMULA, Cell, accuracy, effect, main
from random_formulas import write
from random_studies import FIRST_SEALED, study

REPLICATES, SEALED_REPLICATES, IMPUTED_REPLICATES = 200, 400, 100
BACKENDS = {"linear": "linear", 'Linear("logit")': Linear("logit"), "pmmr": "pmmr"}
CHECKS = ("outcome", "hybrid", "treatment", "logistic hybrid", "logistic treatment")
TESTS = ("logistic hybrid", "logistic treatment", "linear", "one Z", "spare Z")


def _findings(results):
    """Return what was flagged, and each test's rejection, which is NaN if it was not made."""
    table = results.agreement.table
    rejects = (table["pvalue"] < 0.05).astype(float).where(table["pvalue"].notna())
    spare = overidentification(record_of(results).analysis)
    return {
        "flagged": table["flagged"].drop("linear", errors="ignore").any(),
        "blank": table.filter(CHECKS, axis=0)[["estimate", "se"]].isna().any(axis=None),
        **{name: rejects.get(name, np.nan) for name in TESTS[:3]},
        "one Z": rejects.filter(like="Z: ").mean(),
        "spare Z": np.nan if spare is None else spare.pvalue < 0.05,
    }


def _complicated(rng, data, twist):
    """Return a simulated study made awkward in a way that leaves it sound, and its options."""
    n = len(data)
    if twist == "four Z, 12 clusters":
        noise = rng.standard_normal((3, n))
        data[["Z2", "Z3", "Z4"]] = data["Z"].to_numpy()[:, None] + noise.T
        return {"groups": rng.integers(12, size=n)}
    if twist == "two Z":
        data["Z2"] = data["Z"] + rng.standard_normal(n)
        data["Z"] += 0.5 * rng.standard_normal(n)
    if twist == "imputed":
        chance = np.where(data["A"] == 1, 0.35, 0.15)
        data["Y"] = data["Y"].mask(rng.random(n) < chance)
        data["Z"] = data["Z"].mask(rng.random(n) < 0.2)
        return {"missing": "impute"}
    if twist == "weights and clusters":
        sites = rng.integers(60, size=n)
        data["Y"] += 0.5 * rng.standard_normal(60)[sites]
        return {"groups": sites, "weights": rng.uniform(0.4, 1.6, n)}
    return {}


def sound(rng, scenario, design, twist):
    a_d = int(rng.integers(2))
    data = datasets.simulate(1000, design, scenario, rng=rng, a_d=a_d)
    options = _complicated(rng, data, twist)
    formula = FORMULA.replace("| Z", "| " + " + ".join(data.filter(regex="^Z")))
    model = ProxCSE.from_formula(formula, data, "D", design=design, a_d=a_d, **options)
    return _findings(model.fit(comparator=False, n_imputations=10, rng=rng))


def sealed(rng, first, spare_z):
    """Fit a study drawn at random: any one, or one with several items of Z and a single W."""
    each = study(first + int(rng.integers(5000)))
    while spare_z and each.n_items == 1:
        each = study(first + int(rng.integers(5000)))
    items = [f"Z{j + 1}" for j in range(each.n_items)]
    formula = write(["W1"], items, each.spelling.terms) if spare_z else each.formula
    model = ProxCSE.from_formula(formula, each.draw(rng), "D", design=each.design, a_d=each.a_d)
    return _findings(model.fit(comparator=False))


def weak(rng):
    """Fit 600 patients with one to four items in each proxy. Those of W or of Z are weak."""
    design, f = str(rng.choice(["observational", "randomized"])), rng.choice([1, 3, 10])
    data, items = patients(rng, 600, design), range(rng.integers(1, 5))
    slopes = rng.permutation([loading(f, 600, design), np.sqrt(2)])
    for proxy, slope in zip("WZ", slopes, strict=True):
        for item in items:
            data[f"{proxy}{item}"] = slope * data["u"] + rng.standard_normal(600)
    w, z = (" + ".join(f"{proxy}{item}" for item in items) for proxy in "WZ")
    model = ProxCSE.from_formula(f"y ~ arm | {w} | {z} | x", data, "died", design=design)
    return _findings(model.fit(comparator=False))


def _share(values):
    return "" if values.isna().all() else f"{values.mean():.3f}"


def _report_sound(cells):
    return [
        {"study": name, "fits": cell.replicates}
        | {key: _share(cell.frame()[key]) for key in ("flagged", "blank", *TESTS)}
        for name, cell in zip(SOUND, cells, strict=True)
    ]


def _with_survival(rng, arm, hidden, outcome, selection, **covariates):
    alive = rng.random(len(arm)) < expit(1.2 - selection * (2 * arm - 1) * hidden)
    proxies = {name: hidden + 0.7 * rng.standard_normal(len(arm)) for name in ("W", "Z", "Z2")}
    columns = {"Y": np.where(alive, outcome, np.nan), "A": 1 * arm, "D": 1 - alive}
    return pd.DataFrame(columns | proxies | covariates)


def curved_outcome(rng, backend):
    """The outcome is exponential in a risk score, and the treatment is logistic in it."""
    hidden, a, b, c, noise = rng.standard_normal((5, 2000))
    risk = (a + b + c) / np.sqrt(3)
    arm = rng.random(len(risk)) < expit(risk + 0.5 * hidden - 1.2)
    outcome = arm + hidden + 2 * np.exp(0.6 * risk) + noise
    data = _with_survival(rng, arm, hidden, outcome, 0.4, a=a, b=b, c=c)
    model = ProxCSE.from_formula("Y ~ A | W | Z | a + b + c", data, "D")
    results = model.fit(BACKENDS[backend], comparator=False)
    return effect(results, 1.0) | _findings(results)


def _report_curved(cells):
    return [
        {"backend": cell.settings["backend"]}
        | {key: accuracy(cell.frame())[key] for key in ("bias", "SD", "coverage")}
        | {key: _share(cell.frame()[key]) for key in ("flagged", "blank")}
        | {"misspecified": _share(cell.frame()["confounding term"])}
        for cell in cells
    ]


def _sound_cell(scenario, design, twist=""):
    replicates = IMPUTED_REPLICATES if twist == "imputed" else REPLICATES
    return Cell(sound, replicates, {"scenario": scenario, "design": design, "twist": twist})


# The level of the logistic checks was set in view of the first 5,000 sealed studies.
FIRST_UNSEEN = FIRST_SEALED + 5000
SOUND = {
    f"{scenario}, {design}": _sound_cell(scenario, design)
    for scenario in ("paper", "strong")
    for design in ("observational", "randomized")
}
SOUND |= {
    f"strong, {twist}": _sound_cell("strong", "observational", twist)
    for twist in ("two Z", "four Z, 12 clusters", "weights and clusters", "imputed")
}
SOUND |= {
    name: Cell(sealed, SEALED_REPLICATES, {"first": FIRST_UNSEEN, "spare_z": spare_z})
    for name, spare_z in (("sealed", False), ("sealed, several Z", True))
}
SOUND["weak proxies"] = Cell(weak, REPLICATES)
TABLES = {
    "routes_sound": (list(SOUND.values()), _report_sound),
    "routes_curved": (
        [
            Cell(curved_outcome, REPLICATES, {"backend": name}, paired=("backend",))
            for name in BACKENDS
        ],
        _report_curved,
    ),
}

if __name__ == "__main__":
    main(__file__)

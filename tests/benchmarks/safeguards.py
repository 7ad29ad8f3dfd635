"""Do the warnings, tests and robust intervals do what they claim?"""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import expit

from proxcse import ProxCSE, datasets

from accuracy import DESIGNS, PAPER, cell, draw, label
from harness import FORMULA, Cell, accuracy, effect, main, mean_with_error


def screened(rng, scenario, design):
    """Fit quickly: the proxy diagnostics do not depend on the backend."""
    results = draw(rng, scenario, design, 500)[0].fit("linear", comparator=False)
    table = results.diagnostics.partial_correlations.set_index("order")
    pvalues = table[["pearson_p", "kendall_p", "spearman_p"]].stack()
    return {
        f"{column[:-2].title()}, order {order}": p < 0.05 for (order, column), p in pvalues.items()
    }


def report_warnings(cells):
    return [
        label(each, "scenario", "design")
        | {"WeakProxyWarning": mean_with_error(each.frame()["WeakProxyWarning"])}
        for each in cells
    ]


def hansen(rng, proxies):
    """Add a valid proxy column. The paper's bridges are linear, or very nearly."""
    data = datasets.simulate(500, rng=rng)
    model = ProxCSE.from_formula(f"Y ~ A | {proxies} | X0 + XT", data, "D")
    pvalues = model.fit("linear", comparator=False).diagnostics.bridge_fit["hansen_pvalue"]
    return (pvalues.dropna() < 0.05).add_prefix("Hansen's J, ").to_dict()


def unsplit_subgroups(rng, scenario, design):
    data = datasets.simulate(500, design, scenario, rng).assign(X0_9=rng.integers(2, size=500))
    results = ProxCSE.from_formula(FORMULA, data, "D", design=design).fit(
        "linear", comparator=False
    )
    return {
        f"effect_by, linear, {scenario}, {design}": (
            results.effect_by("X0_9").heterogeneity.pvalue < 0.05
        )
    }


def report_sizes(cells):
    rates = {}
    for each in cells:
        frame = each.frame()
        rates |= {name: frame[name] for name in frame if "," in name}
        if "heterogeneity_rejected" in frame:
            rates[f"effect_by, PMMR, paper, {each.settings['design']}"] = frame[
                "heterogeneity_rejected"
            ]
    return [{"test": name, "rejects at 5%": mean_with_error(rate)} for name, rate in rates.items()]


def report_weak(cells):
    rows = []
    for each in cells:
        frame = each.frame()
        ratio = frame["weak_width"] / (2 * 1.959964 * frame["se"])
        rows.append(
            label(each, "scenario", "n")
            | {
                "Wald coverage": mean_with_error(frame["covered"]),
                "weak-set coverage": mean_with_error(frame["weak_covered"]),
                "unbounded": f"{np.isinf(ratio).mean():.2f}",
                "median width over Wald's": f"{ratio.median():.2f}",
            }
        )
    return rows


def missing_outcomes(rng, missing):
    """Lose a quarter of the survivors' outcomes, more of them where W and XT are high."""
    data = datasets.simulate(500, "observational", "strong", rng)
    lost = rng.random(len(data)) < expit(-1.28 + 0.5 * data["W"] + 0.4 * data["XT_1"])
    model = ProxCSE.from_formula(FORMULA, data.assign(Y=data["Y"].mask(lost)), "D", missing=missing)
    results = model.fit(comparator=False, n_imputations=10, rng=rng)
    return effect(results, data.attrs["truth"]["cse"]) | {"lost": lost[data["D"] == 0].mean()}


def sampled(rng, weights):
    """Oversample units with a high X0_1, whose effect is larger."""
    data = datasets.simulate(2000, "observational", "strong", rng)
    data["w"] = 1 / np.where(data["X0_1"] > 0, 0.8, 0.2)
    data["Y"] += data["A"] * data["X0_1"]
    kept = data[rng.random(len(data)) < 1 / data["w"]]
    results = ProxCSE.from_formula(FORMULA, kept, "D", weights=weights).fit(
        comparator=False, n_repeats=1, rng=rng
    )
    return effect(results, data.attrs["truth"]["cse"] + _survivors_x())


def clustered(rng, groups):
    """Put each arm's patients in sites of about ten that share a shift in Y."""
    data = datasets.simulate(1000, "randomized", "strong", rng)
    data["site"] = 2 * rng.integers(50, size=len(data)) + data["A"]
    data["Y"] += 1.5 * rng.standard_normal(100)[data["site"]]
    model = ProxCSE.from_formula(FORMULA, data, "D", design="randomized", groups=groups)
    return effect(model.fit(comparator=False, n_repeats=1, rng=rng), data.attrs["truth"]["cse"])


@cache
def _survivors_x():
    """Return the mean X0_1 of those who would survive under control."""
    trial = datasets.simulate(2_000_000, "randomized", "strong", 0)
    return trial.query("A == 0 and D == 0")["X0_1"].mean()


def report_remedies(cells):
    return [
        {
            "problem": each.function.__name__.replace("_", " "),
            "option": ", ".join(f"{k}={v!r}" for k, v in each.settings.items()),
        }
        | accuracy(each.frame())
        for each in cells
    ]


TABLES = {
    "warnings": (
        [
            Cell(screened, 300, {"scenario": s, "design": d})
            for s, d in product(("weak", "paper", "strong"), DESIGNS)
        ],
        report_warnings,
    ),
    "sizes": (
        [
            Cell(screened, 1000, {"scenario": "unconfounded", "design": "randomized"}),
            *(
                Cell(hansen, 600, {"proxies": p})
                for p in ("W | Z + np.tanh(Z)", "W + np.tanh(W) | Z")
            ),
            *(
                Cell(unsplit_subgroups, 600, {"scenario": s, "design": d})
                for s, d in (("strong", "observational"), ("paper", "randomized"))
            ),
            *(each for each in PAPER if each.settings["n"] == 500),
        ],
        report_sizes,
    ),
    "weak_set": (
        [
            cell(500, scenario, "randomized", n, backend="pmmr")
            for scenario, n in (("weak", 500), ("strong", 500), ("strong", 2000))
        ],
        report_weak,
    ),
    "remedies": (
        [
            Cell(missing_outcomes, 250, {"missing": "impute"}),
            *(Cell(sampled, 300, {"weights": weights}) for weights in (None, "w")),
            *(Cell(clustered, 300, {"groups": groups}) for groups in (None, "site")),
        ],
        report_remedies,
    ),
}

if __name__ == "__main__":
    main(__doc__, TABLES)

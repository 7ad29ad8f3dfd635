"""Bias, spread and coverage of the estimators, beside the published figures."""

from itertools import product

import pandas as pd

from proxcse import ProxCSE, datasets

from harness import BACKENDS, FORMULA, HERE, Cell, accuracy, effect, main

DESIGNS = ("observational", "randomized")
PUBLISHED = pd.read_csv(HERE.parent / "fixtures" / "published_simulation.csv").set_index(
    ["estimator", "design", "n"]
)


def draw(rng, scenario, design, n, a_d=0):
    """Return a model of fresh data, and the true effect."""
    data = datasets.simulate(n, design, scenario, rng, a_d=a_d)
    return (
        ProxCSE.from_formula(FORMULA, data, "D", design=design, a_d=a_d),
        data.attrs["truth"]["cse"],
    )


def fit(rng, scenario, design, n, backend="pmmr", a_d=0):
    model, truth = draw(rng, scenario, design, n, a_d)
    results = model.fit(BACKENDS[backend], comparator=False, rng=rng)
    row = effect(results, truth)
    if scenario == "paper" and n == 500:
        row["heterogeneity_rejected"] = results.effect_by("X0_1").heterogeneity.pvalue < 0.05
    if n == 1000:
        table = results.identification
        for name, values in table.iterrows():
            row |= {
                f"{name} {key}": values[key] for key in values.filter(regex="^(estimate|se)").index
            }
    return row


def cell(replicates, scenario, design, n, **settings):
    return Cell(fit, replicates, {"scenario": scenario, "design": design, "n": n, **settings})


def label(each, *keys):
    settings = {"backend": "pmmr", "a_d": 0, **each.settings}
    return {
        ("N" if key == "n" else key): (
            str(settings[key]).replace("observational", "observ.").replace("randomized", "random.")
        )
        for key in keys
    }


def report(*keys):
    return lambda cells: [label(each, *keys) | accuracy(each.frame()) for each in cells]


def report_paper(cells):
    rows = report("design", "n")(cells)
    for each, row in zip(cells, rows, strict=True):
        published = PUBLISHED.loc["proximal", each.settings["design"], each.settings["n"]]
        row |= {
            "paper's bias": f"{published.bias:+.3f}",
            "paper's RMSE": f"{published.rmse:.4f}",
            "paper's coverage": f"{published.coverage:.3f}",
        }
    return rows


def paper_cells(replicates, **settings):
    grid = product(DESIGNS, (500, 1000, 1500, 2000))
    return [cell(replicates, "paper", design, n, **settings) for design, n in grid]


def harder(replicates, **settings):
    grid = product(("strong", "curved"), DESIGNS, (500, 2000))
    return [
        *(cell(replicates, *where, **settings) for where in grid),
        *(cell(replicates, "curved", "observational", n, **settings, a_d=1) for n in (500, 2000)),
    ]


PAPER = paper_cells(1000)
SCENARIOS = harder(400)
TABLES = {
    "paper": (PAPER, report_paper),
    "pmmr": (SCENARIOS, report("scenario", "design", "n", "a_d")),
    "minimax": (
        paper_cells(400, backend="minimax") + harder(100, backend="minimax"),
        report("scenario", "design", "n", "a_d"),
    ),
}

if __name__ == "__main__":
    main(__file__)

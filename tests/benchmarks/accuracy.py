"""Bias, spread and coverage on the paper's design, beside the published figures."""

from itertools import product

import pandas as pd

from proxcse import ProxCSE, datasets

from harness import BACKENDS, FORMULA, Cell, accuracy, effect, main
from stored import HERE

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


def fit(rng, scenario, design, n, backend="pmmr"):
    model, truth = draw(rng, scenario, design, n)
    results = model.fit(BACKENDS[backend], comparator=False, rng=rng)
    row = effect(results, truth)
    if scenario == "paper" and n == 500:
        row["heterogeneity_rejected"] = results.effect_by("X0_1").heterogeneity.pvalue < 0.05
    return row


def cell(replicates, scenario, design, n, **settings):
    return Cell(fit, replicates, {"scenario": scenario, "design": design, "n": n, **settings})


def label(each, *keys):
    settings = each.settings
    return {
        ("N" if key == "n" else key): (
            str(settings[key]).replace("observational", "observ.").replace("randomized", "random.")
        )
        for key in keys
    }


def report_paper(cells):
    rows = [label(each, "design", "n") | accuracy(each.frame()) for each in cells]
    for each, row in zip(cells, rows, strict=True):
        published = PUBLISHED.loc["proximal", each.settings["design"], each.settings["n"]]
        row |= {
            "paper's bias": f"{published.bias:+.3f}",
            "paper's RMSE": f"{published.rmse:.4f}",
            "paper's coverage": f"{published.coverage:.3f}",
        }
    return rows


PAPER = [cell(500, "paper", design, n) for design, n in product(DESIGNS, (500, 1000, 1500, 2000))]
TABLES = {"paper": (PAPER, report_paper)}

if __name__ == "__main__":
    main(__file__)

"""Bias, spread and coverage of the estimators, beside the published figures."""

from itertools import product

import pandas as pd

from proxcse import ProxCSE, datasets

from harness import BACKENDS, FIGURES, FORMULA, HERE, Cell, accuracy, effect, main, mean_with_error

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


def fit(rng, scenario, design, n, backend="pmmr", a_d=0, comparator=False):
    model, truth = draw(rng, scenario, design, n, a_d)
    results = model.fit(BACKENDS[backend], comparator=comparator, rng=rng)
    row = effect(results, truth)
    if comparator:
        row["comparator_error"] = results.comparator.params["cse"] - truth
        row["confounding_rejected"] = results.confounding_test().pvalue < 0.05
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
    plot_paper(cells)
    rows = report("design", "n")(cells)
    for each, row in zip(cells, rows, strict=True):
        published = PUBLISHED.loc["proximal", each.settings["design"], each.settings["n"]]
        row |= {
            "paper's bias": f"{published.bias:+.3f}",
            "paper's RMSE": f"{published.rmse:.4f}",
            "paper's coverage": f"{published.coverage:.3f}",
        }
    return rows


def plot_paper(cells):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    for design, (top, bottom) in zip(
        DESIGNS, figure.subplots(2, 2, sharex=True, sharey="row").T, strict=True
    ):
        frames = {
            each.settings["n"]: each.frame() for each in cells if each.settings["design"] == design
        }
        sizes, published = list(frames), PUBLISHED.loc["proximal", design]
        squares, covered = (
            [f["error"] ** 2 for f in frames.values()],
            [f["covered"] for f in frames.values()],
        )
        ours = {"color": "black", "marker": "o", "capsize": 3, "label": "proxcse"}
        top.errorbar(
            sizes,
            [s.mean() ** 0.5 for s in squares],
            [s.sem() / s.mean() ** 0.5 for s in squares],
            **ours,
        )
        bottom.errorbar(sizes, [c.mean() for c in covered], [2 * c.sem() for c in covered], **ours)
        for ax, column in ((top, "rmse"), (bottom, "coverage")):
            ax.plot(published.index, published[column], "s--", color="0.5", label="published")
        bottom.axhline(0.95, color="0.5", linestyle=":")
        top.set(title=design, ylabel="RMSE")
        bottom.set(xlabel="N", xticks=sizes, ylabel="Coverage")
        top.legend(frameon=False)
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / "paper.png", dpi=100)


def report_unconfounded(cells):
    return [
        row
        | {
            "largest error": f"{frame['error'].abs().max():.2f}",
            "test rejects": mean_with_error(frame["confounding_rejected"]),
        }
        for row, frame in zip(
            report("design", "n")(cells), (each.frame() for each in cells), strict=True
        )
    ]


def report_comparator(cells):
    return [
        label(each, "design")
        | {
            "bias": mean_with_error(each.frame()["comparator_error"], sign="+"),
            "paper's bias": f"{PUBLISHED.bias['comparator', each.settings['design'], 1000]:+.3f}",
        }
        for each in cells
    ]


PAPER = [cell(1000, "paper", design, n) for design, n in product(DESIGNS, (500, 1000, 1500, 2000))]


def harder(replicates, **settings):
    grid = product(("strong", "curved"), DESIGNS, (500, 2000))
    return [
        *(cell(replicates, *where, **settings) for where in grid),
        *(cell(replicates, "curved", "observational", n, **settings, a_d=1) for n in (500, 2000)),
    ]


SCENARIOS = harder(400)
TABLES = {
    "paper": (PAPER, report_paper),
    "pmmr": (SCENARIOS, report("scenario", "design", "n", "a_d")),
    "minimax": (
        [
            *(cell(300, "paper", design, 500, backend="minimax") for design in DESIGNS),
            *(each for each in harder(200, backend="minimax") if each.settings["n"] == 500),
        ],
        report("scenario", "design", "n", "a_d"),
    ),
    "comparators": (
        [cell(200, "paper", design, 1000, comparator=True) for design in DESIGNS],
        report_comparator,
    ),
    "unconfounded": (
        [cell(300, "unconfounded", design, 500, comparator=True) for design in DESIGNS],
        report_unconfounded,
    ),
}

if __name__ == "__main__":
    main(__doc__, TABLES)

"""Bias, spread and coverage of the estimators, beside the published figures."""

from itertools import product

import pandas as pd

from proxcse import ProxCSE, datasets

from designs import OTHER_DESIGNS
from harness import FIGURES, FORMULA, HERE, Cell, accuracy, effect, main, mean_with_error

DESIGNS = ("observational", "randomized")
PUBLISHED = pd.read_csv(HERE.parent / "fixtures" / "published_simulation.csv").set_index(
    ["estimator", "design", "n"]
)


def draw(rng, scenario, design, n, a_d=0):
    """Return a model of fresh data, and the true effect."""
    if scenario in OTHER_DESIGNS:
        generate, formula = OTHER_DESIGNS[scenario]
        data = generate(n, rng)
    else:
        data, formula = datasets.simulate(n, design, scenario, rng, a_d=a_d), FORMULA
    return (
        ProxCSE.from_formula(formula, data, "D", design=design, a_d=a_d),
        data.attrs["truth"]["cse"],
    )


def fit(rng, scenario, design, n, backend="pmmr", a_d=0, repeats=None, comparator=False):
    model, truth = draw(rng, scenario, design, n, a_d)
    results = model.fit(backend, n_repeats=repeats, comparator=comparator, rng=rng)
    row = effect(results, truth)
    if comparator:
        row["comparator_error"] = results.comparator.params["cse"] - truth
        row["confounding_rejected"] = results.confounding_test().pvalue < 0.05
    if design == "randomized" and scenario in ("weak", "strong") and backend == "pmmr":
        lower, upper = results.conf_int(method="weak").loc["cse"]
        row |= {"weak_covered": lower <= truth <= upper, "weak_width": upper - lower}
    if scenario == "paper" and n == 500:
        row["heterogeneity_rejected"] = results.effect_by("X0_1").heterogeneity.pvalue < 0.05
    return row


def cell(replicates, scenario, design, n, **settings):
    """Return a cell with the default repeats at N = 500, and one repeat above."""
    if n > 500 and settings.get("backend") != "linear":
        settings.setdefault("repeats", 1)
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


def comparator(rng, design, backend):
    model, truth = draw(rng, "paper", design, 1000)
    # The paper's two folds for its ensemble; the proximal fit is only a vehicle there.
    options = (
        {"backend": "linear", "n_folds": 2, "comparator": backend} if backend == "ensemble" else {}
    )
    results = model.fit(rng=rng, **options)
    return {
        "proximal": results.params["cse"] - truth,
        "comparator": results.comparator.params["cse"] - truth,
    }


def report_comparators(cells):
    rows = []
    for each in cells:
        design, backend = each.settings.values()
        for estimator in ("comparator",) if backend == "ensemble" else ("proximal", "comparator"):
            rows.append(
                {
                    "estimator": f"{estimator}, {backend}",
                    "design": design,
                    "replicates": each.replicates,
                    "bias": mean_with_error(each.frame()[estimator], sign="+"),
                    "paper's bias": f"{PUBLISHED.bias[estimator, design, 1000]:+.3f}",
                }
            )
    return rows


PAPER = [cell(1000, "paper", design, n) for design, n in product(DESIGNS, (500, 1000, 1500, 2000))]


def harder(**settings):
    grid = product(("strong", "curved"), DESIGNS, (500, 2000))
    return [
        cell(500, "curved", "observational", 2000, **settings, a_d=1),
        cell(500, "strong", "randomized", 500, **settings, a_d=1),
        *(cell(500, *where, **settings) for where in grid),
    ]


TABLES = {
    "paper": (PAPER, report_paper),
    "pmmr": (harder(backend="pmmr"), report("scenario", "design", "n", "a_d")),
    "minimax": (harder(backend="minimax", repeats=1), report("scenario", "design", "n", "a_d")),
    "unconfounded": (
        [
            cell(300, "unconfounded", design, n, comparator=True)
            for design, n in product(DESIGNS, (500, 2000))
        ],
        report_unconfounded,
    ),
    "backends": (
        [
            cell(200, scenario, "observational", 1000, backend=backend)
            for scenario, backend in product(("strong", "curved"), ("pmmr", "minimax", "linear"))
        ],
        report("scenario", "backend"),
    ),
    "other_designs": (
        [
            cell(300, "skewed", "randomized", 500),
            *(cell(300, s, "observational", 1000) for s in ("binary", "two causes")),
        ],
        report("scenario", "design", "n"),
    ),
    "comparators": (
        [
            Cell(comparator, 200, {"design": "observational", "backend": "pmmr"}),
            *(
                Cell(comparator, 30, {"design": design, "backend": "ensemble"})
                for design in DESIGNS
            ),
        ],
        report_comparators,
    ),
}

if __name__ == "__main__":
    main(__doc__, TABLES)

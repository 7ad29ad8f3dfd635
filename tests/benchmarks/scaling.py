"""How the bridges' error, and the error from the low rank, behave as N grows."""

import sys

import numpy as np
import pandas as pd

from proxcse import PMMR, ProxCSE, datasets

from harness import FORMULA, HERE, Cell, accuracy, effect, main

sys.path.insert(0, str(HERE.parent))
from oracle import true_bridges


def bridge_errors(rng, n):
    data = datasets.simulate(n, rng=rng)
    fitted = (
        ProxCSE.from_formula(FORMULA, data, "D").fit(n_repeats=1, comparator=False, rng=rng).bridges
    )
    return ((fitted - true_bridges(data)) ** 2).mean().to_dict()


def report_bridges(cells):
    errors = [np.sqrt(each.frame().filter(regex="^[hq]").mean()) for each in cells]
    sizes = [each.settings["n"] for each in cells]
    slopes = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    return [
        *(
            {"N": f"{n:,}", **row.map("{:.3f}".format)}
            for n, row in zip(sizes, errors, strict=True)
        ),
        {
            "N": "log-log slope",
            **{name: f"{s:.2f}" for name, s in zip(errors[0].index, slopes, strict=True)},
        },
    ]


def large(rng, doubled):
    data = datasets.simulate(100_000, scenario="curved", rng=rng)
    model = ProxCSE.from_formula(FORMULA, data, "D")
    results = model.fit(comparator=False)
    row = effect(results, data.attrs["truth"]["cse"])
    if doubled:
        rank = 2 * int(results.diagnostics.bridge_fit["rank"].max())
        moved = model.fit(PMMR(rank=rank), comparator=False).params["cse"] - results.params["cse"]
        row["shift"] = abs(moved) / row["se"]
    return row


def report_large(cells):
    plain, doubled = (each.frame() for each in cells)
    both = accuracy(pd.concat([plain, doubled]))
    return [
        both
        | {
            "mean shift": f"{doubled['shift'].mean():.2f}",
            "largest shift": f"{doubled['shift'].max():.2f}",
        }
    ]


TABLES = {
    "bridge_errors": (
        [Cell(bridge_errors, 20, {"n": n}) for n in (500, 2000, 8000, 32_000)],
        report_bridges,
    ),
    "large": (
        [Cell(large, 24, {"doubled": False}), Cell(large, 6, {"doubled": True})],
        report_large,
    ),
}

if __name__ == "__main__":
    main(__doc__, TABLES)

"""Coverage in a large study, and the error from the kernel's low rank."""

import pandas as pd

from proxcse import PMMR, ProxCSE, datasets

from harness import FORMULA, Cell, accuracy, effect, main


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
    "large": (
        [Cell(large, 24, {"doubled": False}), Cell(large, 6, {"doubled": True})],
        report_large,
    ),
}

if __name__ == "__main__":
    main(__file__)

"""The estimators on studies as applied people have them."""

from itertools import product

import numpy as np
import pandas as pd

from proxcse import ProxCSE

from hard_designs import HARD_DESIGNS, HardDesign
from harness import BACKENDS, FORMULA, Cell, accuracy, effect, main, mean_with_error
from random_studies import FIRST_SEALED, study

N_STUDIES = 64
COMPARED = ("pmmr", "minimax", "linear")


def random_study(rng, seed, backend):
    drawn = study(seed)
    data = drawn.draw(rng)
    try:
        model = ProxCSE.from_formula(drawn.formula, data, "D", design=drawn.design, a_d=drawn.a_d)
        results = model.fit(BACKENDS[backend], comparator=False, rng=rng)
    except ValueError:
        return {"error": np.nan, "se": np.nan, "covered": False, "refused": True}
    return effect(results, drawn.truth) | {"refused": False}


def study_frame(cells):
    return pd.concat(each.frame().assign(**each.settings) for each in cells)


def report_studies(cells):
    """A fit that is refused with an error counts as a miss, though not a silent one."""
    fits = study_frame(cells)
    rmse = (
        fits.assign(square=fits["error"] ** 2).groupby(["backend", "seed"])["square"].mean() ** 0.5
    )
    rows = []
    for backend, own in fits.groupby("backend", sort=False):
        coverage = own.groupby("seed")["covered"].mean()
        relative = np.exp(np.log(rmse[backend] / rmse["linear"]).mean())
        rows.append(
            {
                "backend": backend,
                "coverage": mean_with_error(coverage),
                "studies under 0.80": f"{(coverage < 0.8).sum()} of {len(coverage)}",
                "worst study": f"{coverage.min():.2f}",
                "RMSE over linear's": f"{relative:.2f}",
                "refused": f"{own['refused'].mean():.3f}",
            }
        )
    return rows


def report_silent(cells):
    """A silent miss is an interval that misses the truth, with no warning."""
    fits = study_frame(cells).query("refused == 0")
    return [
        {
            "backend": backend,
            "silent misses": _over_studies(own, (1 - own["covered"]) * (1 - own["warned"])),
            "warned": _over_studies(own, own["warned"]),
            "coverage if not warned": f"{own.query('warned == 0')['covered'].mean():.3f}",
            "coverage if warned": f"{own.query('warned == 1')['covered'].mean():.3f}",
        }
        for backend, own in fits.groupby("backend", sort=False)
    ]


def _over_studies(fits, values):
    return mean_with_error(values.groupby(fits["seed"].to_numpy()).mean())


def hard(rng, design, backend):
    chosen = HARD_DESIGNS[design]
    model = ProxCSE.from_formula(chosen.formula, chosen.draw(rng), "D", design=chosen.design)
    return effect(model.fit(BACKENDS[backend], comparator=False, rng=rng), chosen.truth)


HARD = [
    Cell(
        hard,
        150 if backend == "minimax" else 300,
        {"design": design, "backend": backend},
        paired=("backend",),
    )
    for design, backend in product(HARD_DESIGNS, (*COMPARED, "no kernel"))
    if backend != "no kernel" or HARD_DESIGNS[design].modified
]


def report_hard(cells):
    return [each.settings | accuracy(each.frame()) for each in cells]


def coverage_by_design(rows):
    """Condense the rows of ``report_hard`` to a row for each design."""
    table = pd.DataFrame(rows).pivot(index="design", columns="backend", values="coverage")
    table = table.loc[list(HARD_DESIGNS), [*COMPARED, "no kernel"]]
    return table.fillna("").reset_index().to_dict("records")


def _mistyped_survivor(data, rng, arm):
    """Add a survivor who is ordinary but for two cells, 30 and 7 SDs out."""
    added = data[(data["A"] == arm) & (data["D"] == 0)].sample(1, random_state=rng)
    return pd.concat([data, added.assign(X0_0=30.0, X0_5=-7.0)], ignore_index=True)


def _rare_level(data, rng, arm):
    """Add a factor with a level that has one survivor in this arm, and 1% of the other rows."""
    lone = (data["A"] == arm) & (data["D"] == 0)
    rare = ~lone & (rng.random(len(data)) < 0.01)
    rare[rng.choice(data.index[lone])] = True
    return data.assign(X0_30=np.where(rare, "rare", "usual"))


DISTURBANCES = {"mistyped survivor": _mistyped_survivor, "rare level": _rare_level}


def disturbed(rng, change, design, backend):
    data = HardDesign(1500, 29, lambda a, b: 0.3 * a, design).draw(rng)
    before, after = (
        ProxCSE.from_formula(FORMULA, frame, "D", design=design).fit(backend, comparator=False)
        for frame in (data, DISTURBANCES[change](data, rng, rng.integers(2)))
    )
    return {
        "shift": abs(after.params["cse"] - before.params["cse"]) / before.bse["cse"],
        "growth": abs(after.bse["cse"] / before.bse["cse"] - 1),
    }


def report_disturbed(cells):
    return [
        each.settings
        | {
            "largest shift, in SEs": f"{each.frame()['shift'].max():.2f}",
            "largest change of the SE": f"{each.frame()['growth'].max():.1%}",
        }
        for each in cells
    ]


SEALED = [
    Cell(random_study, 40, {"seed": FIRST_SEALED + k, "backend": backend}, paired=("backend",))
    for backend, k in product(("pmmr", "linear"), range(N_STUDIES))
]
TABLES = {
    "sealed": (SEALED, report_studies),
    "silent": (SEALED, report_silent),
    "hard": (HARD, report_hard),
    "hard_coverage": (HARD, lambda cells: coverage_by_design(report_hard(cells))),
    "disturbed": (
        [
            Cell(disturbed, 100 if backend == "pmmr" else 30, settings)
            for change, design, backend in product(
                DISTURBANCES, ("observational", "randomized"), ("pmmr", "minimax")
            )
            for settings in [{"change": change, "design": design, "backend": backend}]
        ],
        report_disturbed,
    ),
}

if __name__ == "__main__":
    main(__file__)

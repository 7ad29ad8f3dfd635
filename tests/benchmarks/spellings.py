"""Whether the answer depends on how the formula is written."""

from itertools import product

import numpy as np
import pandas as pd
import patsy

from proxcse import ProxCSE

from harness import BACKENDS, Cell, main
from random_studies import FIRST_SEALED, study

N_STUDIES = 64


def precomputed(formula, data):
    """Return a formula of plain columns with the same span, and the data with those columns."""
    blocks = formula.split(" | ")
    # A time-varying term exists only for survivors, and a spline's knots come from them.
    sources = {"before": data, "after": data[data["D"] == 0]}
    matrices = []
    for (prefix, rows), block in zip(sources.items(), blocks[3:], strict=False):
        matrix = patsy.dmatrix(block, rows, return_type="dataframe").drop(columns="Intercept")
        matrices.append(matrix.set_axis([f"{prefix}_{j}" for j in range(matrix.shape[1])], axis=1))
    plain = " | ".join([*blocks[:3], *(" + ".join(matrix.columns) for matrix in matrices)])
    return plain, pd.concat([data, *matrices], axis=1)


CHANGES = ("other formula", "recoded levels", "precomputed columns")


def shifts(rng, seed, backend):
    """Return how far each change moves cse, in SEs of the study's own formula.

    A shift is NaN if the study has no such change, and infinite if only one fit is refused.
    """
    drawn = study(seed)
    data, fit_seed = drawn.draw(rng), int(rng.integers(2**32))

    def fit(formula, frame):
        try:
            model = ProxCSE.from_formula(formula, frame, "D", design=drawn.design, a_d=drawn.a_d)
            return model.fit(BACKENDS[backend], comparator=False, rng=fit_seed)
        except ValueError:
            return None

    own = fit(drawn.formula, data)

    def shift(formula, frame):
        if formula is None:
            return np.nan
        other = fit(formula, frame)
        if own is None or other is None:
            return np.nan if own is other else np.inf
        return abs(other.params["cse"] - own.params["cse"]) / own.bse["cse"]

    changed = (
        (drawn.other_formula, data),
        (drawn.with_recoded_levels, data),
        precomputed(drawn.other_formula, data),
    )
    return {name: shift(*change) for name, change in zip(CHANGES, changed, strict=True)}


def equivalent_cells(first, count=N_STUDIES):
    return [
        Cell(shifts, replicates, {"seed": seed, "backend": backend}, paired=("backend",))
        for backend, replicates in (("pmmr", 3), ("minimax", 1))
        for seed in range(first, first + count)
    ]


def report_equivalent(cells):
    fits = pd.concat(each.frame().assign(**each.settings) for each in cells)
    rows = []
    for (backend, own), change in product(fits.groupby("backend", sort=False), CHANGES):
        found = own[change].dropna()
        rows.append(
            {
                "backend": backend,
                "change": change,
                "data sets": len(found),
                "median shift, in SEs": f"{found.median():.3f}",
                "95th percentile": f"{found.quantile(0.95, interpolation='higher'):.3f}",
                "largest": f"{found.max():.3f}",
            }
        )
    return rows


TABLES = {"equivalent": (equivalent_cells(FIRST_SEALED), report_equivalent)}

if __name__ == "__main__":
    main(__file__)

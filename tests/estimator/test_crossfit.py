"""The estimator's own function, against the paper's formulas written out by hand."""

import inspect

import numpy as np
import pytest

from proxcse import PMMR, Linear
from proxcse.backends.solver import solver_for
from proxcse.core.bridges import BRIDGE_NAMES, BRIDGES
from proxcse.core.seeds import Seed
from proxcse.estimator.crossfit import estimate_effect

from helpers import model


def two_stage(data, rows, inputs, instruments, target, multiplier=1):
    """Solve one just-identified linear equation, and return its values on all the rows."""
    x, z = (np.column_stack([np.ones(len(data)), data[each]]) for each in (inputs, instruments))
    acting = (x.T * np.asarray(multiplier)).T
    return x @ np.linalg.solve(z[rows].T @ acting[rows], z[rows].T @ np.asarray(target)[rows])


def test_it_is_the_cross_fitted_estimator_of_section_5_2_3(data):
    data = data.fillna(0)
    a, alive, y = data["A"], 1 - data["D"], data["Y"]
    w0, z0, w, z = ([p, "X0_1", *later] for later in ([], ["XT_1"]) for p in "WZ")
    folds, numerator, denominator = np.arange(len(data)) % 2, 0, 0
    for fold in (0, 1):
        trained = folds != fold
        control = trained & (a == 0)
        h1 = two_stage(data, trained & (a * alive == 1), w, z, y)
        cross, same, h2 = (two_stage(data, control, w0, z0, alive * s) for s in (h1, y, 1))
        q0 = two_stage(data, trained, z0, w0, np.ones(len(data)), 1 - a)
        q1 = two_stage(data, trained & (alive == 1), z, w, (1 - a) * q0, a)
        equation_9 = a * alive * q1 * (y - h1) + cross + (1 - a) * q0 * (alive * h1 - cross)
        equation_10 = (1 - a) * q0 * (alive * y - same) + same
        numerator += ~trained * (equation_9 - equation_10)
        denominator += ~trained * ((1 - a) * q0 * (alive - h2) + h2)
    cse = numerator.mean() / denominator.mean()
    equation_8 = (numerator - cse * denominator) / denominator.mean()

    sample = model(data, "Y ~ A | W | Z | X0_1 | XT_1")._data.sample
    solvers = dict.fromkeys(BRIDGE_NAMES, solver_for(Linear()))
    fit = estimate_effect(sample, BRIDGES, solvers, folds, Seed(0), with_corrections=False)
    assert fit.estimates["cse"].value == pytest.approx(cse, rel=1e-9)
    np.testing.assert_allclose(fit.estimates["cse"].contributions[:, 0], equation_8 / len(data))


def test_a_bridge_is_solved_about_ten_frames_below_fit(data):
    class Watched(PMMR):
        def solve(self, equation, rng):
            names = [frame.function for frame in inspect.stack(0)]
            depths.append(names.index("fit"))
            return super().solve(equation, rng)

    depths = []
    model(data).fit(Watched(), comparator=False)
    assert depths[0] <= 10

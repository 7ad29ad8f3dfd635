"""The test of spare columns of Z, against a plain continuously updated GMM."""

import numpy as np
import pytest
from scipy import optimize

from proxcse import datasets
from proxcse.inference.overidentification import overidentification
from proxcse.results import record_of

from helpers import quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning", "ignore::proxcse.WeakProxyWarning"
)

TWO_Z = "Y ~ A | W | Z + Z2 | X0 + XT"


def study(design, direct=0.0):
    data = datasets.simulate(3000, design, "strong", rng=7)
    data["Z2"] = data["Z"] + np.random.default_rng(1).standard_normal(len(data))
    return data.assign(Y=data["Y"] + direct * data["Z2"])


def j_test(data, formula=TWO_Z, **options):
    return overidentification(record_of(quick(data, formula, **options)).analysis)


def test_j_is_that_of_continuously_updated_gmm():
    data = study("randomized", direct=0.15)
    rows = data.query("A == 1 and D == 0")
    x = np.column_stack([np.ones(len(rows)), rows[["X0_1", "X0_2", "XT_1"]]])
    adjusted = rows[["Y", "W", "Z", "Z2"]].to_numpy()
    y, w, *z = (adjusted - x @ np.linalg.lstsq(x, adjusted, rcond=None)[0]).T

    def statistic(slope):
        moments = np.array(z) * (y - slope * w)
        mean = moments.mean(axis=1)
        return len(y) * mean @ np.linalg.solve(np.cov(moments), mean)

    test = j_test(data, design="randomized")
    assert test.rank == 1
    assert test.statistic == pytest.approx(optimize.minimize_scalar(statistic).fun, rel=0.03)


@pytest.mark.parametrize(("design", "rank"), [("randomized", 1), ("observational", 2)])
def test_j_does_not_depend_on_how_z_is_written(design, rank):
    data = study(design)
    test = j_test(data, design=design)
    rewritten = data.assign(Z=1e4 * (data["Z"] + data["Z2"]), Y=data["Y"] / 1e3, W=50 * data["W"])
    assert test.rank == rank
    assert j_test(rewritten, design=design).statistic == pytest.approx(test.statistic, abs=1e-3)
    assert j_test(data, "Y ~ A | W | Z | X0 + XT", design=design) is None


def test_outside_a_trial_j_reads_the_reference_arm_too():
    data = study("observational")
    assert j_test(data).pvalue > 0.01
    assert j_test(data.assign(Y=data["Y"] + data["Z2"] * (data["A"] == 0))).pvalue < 0.001


def test_one_variable_or_too_few_clusters_give_no_test():
    data = study("observational").assign(site=lambda frame: frame.index % 2)
    assert j_test(data, "Y ~ A | W | Z + I(Z**2) | X0 + XT") is None
    assert j_test(data, groups="site") is None
    few = j_test(data.assign(site=data.index % 8), groups="site")
    assert few.df == pytest.approx(8 - few.rank, abs=1.5)

"""The tests of a term against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from proxcse.adaptive.terms.basis_functions import Power, Step
from proxcse.adaptive.terms.least_squares import Regression
from proxcse.adaptive.terms.scales import Scale, ScaledColumns

LINES = [Power(0), Power(1)]


def columns(x):
    return ScaledColumns(dict(enumerate(x)), {j: Scale.of(v) for j, v in enumerate(x)}, {})


def tail(evidence):
    return stats.chi2.sf(evidence, 1)


def test_the_classical_test_is_that_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    data, weights = columns(rng.standard_normal((2, 80))), rng.uniform(0.5, 2, 80)
    y = 0.3 * data.line(0) ** 2 + rng.standard_normal(80)
    regression = Regression(data, y, weights, None, LINES)
    regression.add(Step(1, 0.2))
    design = np.column_stack([t.values(data) for t in (*LINES, Step(1, 0.2), Power(0, 2))])
    expected = sm.WLS(y, sm.add_constant(design), weights).fit().pvalues[-1]
    found = regression.evidence([Power(0, 2), Step(1, 0.2)])
    assert tail(found[0]) == pytest.approx(expected, rel=0.01)
    assert found[1] == 0


@pytest.mark.parametrize("clustered", [False, True])
def test_the_robust_test_is_close_to_the_sandwich(clustered):
    rng = np.random.default_rng(1)
    groups = np.arange(6000) // 10 if clustered else np.arange(6000)
    data = columns(rng.standard_normal((2, 6000))[:, groups])
    y = 0.3 * data.line(0) ** 2 + (rng.standard_normal(6000)[groups] * data.line(0) * 2)
    regression = Regression(data, y, np.ones(6000), groups if clustered else None, LINES)
    design = sm.add_constant(np.column_stack([t.values(data) for t in (*LINES, Power(0, 2))]))
    sandwich = sm.OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": groups})
    found = regression.robust_evidence(Power(0, 2))
    assert 0.8 * sandwich.tvalues[-1] ** 2 < found < sandwich.tvalues[-1] ** 2
    assert found < regression.evidence([Power(0, 2)])[0] / 3


def test_one_wild_row_is_no_evidence():
    rng = np.random.default_rng(2)
    x, y = rng.standard_normal((2, 200)), rng.standard_normal(200)
    x[0, 0], y[0] = 9, 60
    regression = Regression(columns(x), y, np.ones(200), None, LINES)
    assert regression.evidence([Power(0, 2)])[0] > 50
    assert regression.robust_evidence(Power(0, 2)) < 6
    assert regression.robust_evidence(Step(0, 8.0)) == 0

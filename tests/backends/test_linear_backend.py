"""Linear bridges against statsmodels and numerical derivatives."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.sandbox.regression.gmm import IV2SLS

from proxcse import Linear, datasets

from helpers import flat, model, quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning", "ignore::proxcse.OverlapWarning"
)

COVARIATES = ["X0_1", "X0_2", "XT_1"]
MORE_Z, MORE_W = "Y ~ A | W | Z + I(Z**3) | X0 + XT", "Y ~ A | W + I(W**3) | Z | X0 + XT"


@pytest.mark.parametrize("instruments", [["Z"], ["Z", "Z3"]])
def test_h1_is_two_stage_least_squares(data, instruments):
    data["Z3"] = data["Z"] ** 3
    fitted = quick(data, f"Y ~ A | W | {' + '.join(instruments)} | X0 + XT").bridges["h1"]
    rows = data.query("A == 1 and D == 0")
    x, z = (sm.add_constant(rows[proxies + COVARIATES]) for proxies in (["W"], instruments))
    np.testing.assert_allclose(
        fitted[rows.index], IV2SLS(rows["Y"], x, z).fit().fittedvalues, atol=1e-9
    )


def test_hansen_j_matches_two_step_gmm(data):
    rows = data.query("A == 1 and D == 0").assign(Z3=lambda d: d["Z"] ** 3)
    y, n = rows["Y"].to_numpy(), len(rows)
    x, z = (
        sm.add_constant(rows[proxies + COVARIATES]).to_numpy() for proxies in (["W"], ["Z", "Z3"])
    )
    weight = np.linalg.inv((z * IV2SLS(y, x, z).fit().resid[:, None] ** 2).T @ z)
    moments = z.T @ (
        y - x @ np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight @ z.T @ y)
    )
    fit = quick(data, MORE_Z).diagnostics.bridge_fit
    assert fit.loc["h1", "hansen_j"] == pytest.approx(
        moments @ weight @ moments * (n - 1) / n * (1 - x.shape[1] / n)
    )
    assert np.isnan(fit.loc["q1", "hansen_j"])


@pytest.mark.parametrize("design", ["observational", "randomized"])
@pytest.mark.parametrize("a_d", [0, 1])
def test_just_identified_formulas_are_equal_and_the_summary_shows_others(data, design, a_d):
    results = quick(data, design=design, a_d=a_d)
    np.testing.assert_allclose(
        results.identification["estimate"], results.params["cse"], atol=1e-10
    )
    assert "logistic treatment" in flat(results)
    assert abs(results.agreement.table.loc["logistic treatment", "gap"]) > 1e-4


@pytest.mark.parametrize("formula", ["Y ~ A | W | Z | X0 + XT", MORE_Z, MORE_W])
@pytest.mark.parametrize(
    ("link", "design"),
    [
        ("identity", "observational"),
        ("exp", "observational"),
        ("exp", "randomized"),
        ("logit", "observational"),
    ],
)
def test_influence_is_the_derivative_in_a_rows_weight(formula, link, design):
    """This holds for misspecified bridges too, which is what stacking is for."""
    data = datasets.simulate(1500, design, "curved", rng=8)
    weights, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(data)))

    def fit(step):
        weighted = model(data, formula, design=design, weights=weights * (1 + step * direction))
        return weighted.fit(Linear(link), comparator=False)

    slope = (fit(1e-4).params - fit(-1e-4).params) / 2e-4
    np.testing.assert_allclose(direction @ fit(0).influence / len(data), slope, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "short", "trusted"),
    [(MORE_Z, "q0, q1", "outcome"), (MORE_W, "h1, h0_cross, h0_same, h2", "treatment")],
)
def test_unequal_proxy_counts(formula, short, trusted):
    data = datasets.simulate(20_000, scenario="strong", rng=9)
    results = quick(data, formula)
    assert abs(results.params["cse"] - data.attrs["truth"]["cse"]) < 3 * results.bse["cse"]
    assert f"inputs: {short}." in flat(results)
    assert f"do not use them: {trusted}." in flat(results)


def test_exp_link_gives_positive_weights_that_balance(data):
    q = model(data).fit(Linear(treatment_link="exp"), comparator=False).bridges
    assert q["q0"].min() > 1
    assert q["q1"].min() > 0
    assert ((1 - (1 - data["A"]) * q["q0"]) * data["W"]).mean() == pytest.approx(0, abs=1e-9)


def test_exp_link_reports_a_failure_to_converge(data):
    data["X0_1"] += 20 * data["A"]
    with pytest.raises(ValueError, match="bridge q0.*did not converge"):
        model(data).fit(Linear(treatment_link="exp"))


def test_a_column_aliased_on_one_bridges_rows_is_named(data):
    data["controls_only"] = (1 - data["A"]) * (data["X0_1"] > 1)
    results = quick(data, "Y ~ A | W | Z | X0 + XT + controls_only")
    assert "In h1, q1: controls_only is constant" in flat(results)

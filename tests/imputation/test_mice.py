"""Imputation keeps the data's values and relations, and says how little it knows."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy.special import expit

from proxcse import pool
from proxcse.core.seeds import Seed
from proxcse.fitting.data_sets import complete
from proxcse.imputation.bayesian_regression import PredictorTable, draw_posterior
from proxcse.imputation.local_residuals import near_neighbours

from helpers import assert_same, model, quick

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")


def trial(n, seed=0):
    """Return a trial whose effect is 1, and a generator to go on with."""
    rng = np.random.default_rng(seed)
    u, x, other = rng.standard_normal((3, n))
    columns = {name: u + 0.7 * rng.standard_normal(n) for name in "WZ"}
    arm = rng.integers(2, size=n)
    y = arm + u + rng.standard_normal(n)
    dead = rng.random(n) < 0.2
    return pd.DataFrame(columns | {"A": arm, "D": dead, "Y": y, "x": x, "other": other}), rng


def blanked(data, rng, *names, chance=0.3):
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chance) for name in names})


def completed(data, formula, count=3, **options):
    prepared = model(data, formula, missing="impute", eval_env=2, **options)._data
    return complete(prepared, count, Seed(0), False)


def slope(term, *others):
    """Return the least-squares coefficient of ``term`` for the last of ``others``."""
    *adjusted, response = others
    design = np.column_stack([term, *adjusted, np.ones(len(term))])
    return np.linalg.lstsq(design, response, rcond=None)[0][0]


def test_terms_are_rebuilt_from_exact_copies_of_observed_values():
    data, rng = trial(300)
    data["x"], data["g"] = 60 + 8 * data["x"], rng.choice(list("abc"), 300)
    data["other"] = np.exp(data["other"])
    terms = "bs(x, df=4) + g + g:x + I(x / other) + np.log(other):C(g, Sum)"
    gappy = blanked(data, rng, "x", "g", "other")
    for each in completed(gappy, f"Y ~ A | W | Z | {terms}"):
        g = each.covariates["g"]
        filled = pd.DataFrame({name: each.covariates[name].values for name in ("x", "other")})
        filled["g"] = np.array(g.levels)[g.values]
        for name, column in filled.items():
            known = gappy[name].notna()
            assert column[known].tolist() == gappy[name][known].tolist()
            assert set(column) == set(gappy[name][known])
        knots = gappy["x"].median()  # noqa: F841
        expected = patsy.dmatrix(
            terms.replace("df=4", "knots=[knots]"), filled, return_type="dataframe"
        )
        names = [name.replace("df=4", "knots=[knots]") for name in each.sample.names["X0"]]
        assert len(names) == np.linalg.matrix_rank(expected) - 1
        np.testing.assert_allclose(each.sample.blocks["X0"], expected[names], atol=1e-12)


def test_a_rare_indicator_stays_zero_or_one():
    data, rng = trial(300)
    data["flag"] = 1.0 * (data.index < 6)
    for each in completed(blanked(data, rng, "flag", chance=0.1), "Y ~ A | W | Z | flag"):
        assert set(each.sample.blocks["X0"][:, 0]) == {0.0, 1.0}


@pytest.mark.parametrize("gaps", [["Y"], ["x"], ["Y", "x", "other"]], ids="+".join)
@pytest.mark.parametrize("shape", ["square", "product"])
def test_a_relation_that_the_formula_omits_survives(shape, gaps):
    def term(x, other):
        return x**2 if shape == "square" else x * other

    data, rng = trial(2000)
    data["Y"] += term(data["x"], data["other"])
    alive = ~data["D"].to_numpy()
    slopes = []
    for each in completed(blanked(data, rng, *gaps), "Y ~ A | W | Z | x + other", 2):
        x, other = each.sample.blocks["X0"][alive].T
        slopes.append(slope(term(x, other), each.sample.outcome[alive]))
    # Matching on a line would leave about 0.7.
    assert np.mean(slopes) == pytest.approx(1, abs=0.1)


def test_a_spline_of_an_imputed_confounder_adjusts_fully():
    data, rng = trial(3000)
    arm = 1 * (rng.random(3000) < expit(data["x"]))
    data = data.assign(Y=data["Y"] - data["A"] + arm + 2 * data["x"], A=arm)
    formula = "Y ~ A | W | Z | bs(x, df=4)"
    imputing = model(blanked(data, rng, "x"), formula, missing="impute")
    imputed = imputing.fit("linear", n_imputations=5, comparator=False)
    assert imputed.params["cse"] == pytest.approx(quick(data, formula).params["cse"], abs=0.1)


def test_a_factor_keeps_its_relations():
    data, rng = trial(3000)
    codes = np.digitize(data["other"] + 0.5 * rng.standard_normal(3000), [-0.5, 0.5])
    data["g"] = np.array(["low", "a middle", "high"])[codes]
    data["Y"] += 2 * (codes == 1)
    gappy = blanked(data, rng, "g", chance=expit(data["Y"] - 3))
    rows = (gappy["g"].isna() & ~data["D"]).to_numpy()
    truth = data[rows].groupby("g")
    (each,) = completed(gappy, "Y ~ A | W | Z | g + other", 1)
    g = each.covariates["g"]
    drawn = data[rows].groupby(np.array(g.levels)[g.values[rows]])
    np.testing.assert_allclose(drawn.size() / rows.sum(), truth.size() / rows.sum(), atol=0.07)
    np.testing.assert_allclose(drawn["other"].mean(), truth["other"].mean(), atol=0.25)


@pytest.mark.parametrize("formula", ["I(final - W) ~ A | W | Z", "I(final - x) ~ A | W | Z"])
def test_a_change_score_is_built_from_its_parts(formula):
    data, rng = trial(400)
    first = "W" if "- W" in formula else "x"
    data["final"] = data["Y"] + data[first]
    gappy = blanked(data, rng, "final", first)
    alive = ~data["D"].to_numpy()
    only_first = alive & (gappy[first].isna() & gappy["final"].notna()).to_numpy()
    only_final = alive & (gappy[first].notna() & gappy["final"].isna()).to_numpy()
    (each,) = completed(gappy, formula, 1)
    change = each.sample.outcome
    assert set((data["final"] - change)[only_first].round(9)) <= set(gappy[first].round(9))
    assert set((data[first] + change)[only_final].round(9)) <= set(gappy["final"].round(9))
    own = gappy[["final"] if first == "W" else ["final", "x"]]
    np.testing.assert_array_equal(each.imputed_outcome, own.isna().any(axis=1) & alive)


def test_donors_that_leave_a_term_undefined_are_passed_over():
    data, rng = trial(400)
    data["high"] = data["x"] + np.exp(data["other"]) / 2
    data["top"] = data["W"] + np.exp(data["Y"] / 3)
    formula = "np.log(top - W) ~ A | W | Z | bs(np.log(high - x), df=4)"
    for each in completed(blanked(data, rng, "high", "x", "top", "W", chance=0.1), formula):
        assert (each.covariates["high"].values > each.covariates["x"].values).all()
        assert np.isfinite(each.sample.outcome).all()


def test_tied_donors_are_drawn_afresh_for_each_recipient():
    offered = np.repeat([0.0, 1.0, 2.0], 200)
    drawn = near_neighbours(offered, np.ones(20_000), 1, np.random.default_rng(0))
    counts = np.bincount(drawn[0], minlength=600)
    assert counts[200:400].sum() == 20_000
    # Each count is about Poisson with a mean of 100.
    assert counts[200:400].std() == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("binary", [False, True])
def test_with_discrete_predictors_imputations_average_to_the_cell_means(binary):
    data, rng = trial(3000)
    data[["W", "Z"]] = 1 * (data[["W", "Z"]] > 0)
    data["Y"] = 1.0 * (data["Y"] > 0.5) if binary else data["Y"]
    gappy, formula = blanked(data, rng, "Y"), "Y ~ A | W | Z"
    dropped = quick(gappy, formula, design="randomized")
    imputed = model(gappy, formula, design="randomized", missing="impute").fit(
        "linear", n_imputations=40, comparator=False
    )
    cell_means = gappy.groupby(["A", "D", "W", "Z"])["Y"].transform("mean")
    limit = quick(gappy.fillna({"Y": cell_means}), formula, design="randomized")
    # Forty imputations leave an error of about 0.09 SEs.
    assert abs(imputed.params["cse"] - limit.params["cse"]) < 0.3 * imputed.bse["cse"]
    assert imputed.bse["cse"] == pytest.approx(dropped.bse["cse"], rel=0.15)


def test_an_imputed_outcome_resembles_its_cluster():
    data, rng = trial(1200)
    site = data.index // 20
    effects = 2 * rng.standard_normal(60)[site]
    gappy = blanked(data.assign(Y=data["Y"] + effects, A=site % 2), rng, "Y")
    (each,) = completed(gappy, "Y ~ A | W | Z", 1, groups=site)
    rows = each.imputed_outcome
    assert slope(effects[rows], each.sample.outcome[rows]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_posterior_agrees_with_statsmodels(clustered):
    rng = np.random.default_rng(0)
    site = np.arange(400) // 10
    x = np.array([np.ones(400), rng.standard_normal(400), rng.standard_normal(40)[site]])
    y = x[1] + clustered * rng.standard_normal(40)[site] + rng.standard_normal(400)
    expected = (sm.MixedLM(y, x.T, site) if clustered else sm.OLS(y, x.T)).fit()
    # The last predictor repeats another, and must not disturb the fit.
    table = PredictorTable(np.vstack([x, x[0]]), site if clustered else None, 40)
    usable = np.ones(4, dtype=bool)
    draws = np.array([draw_posterior(table, y, usable, rng).drawn.slopes for _ in range(600)])
    np.testing.assert_allclose(draws[:, :3].mean(axis=0), expected.params[:3], atol=0.025)
    np.testing.assert_allclose(draws[:, :3].std(axis=0), expected.bse[:3], rtol=0.12)


def test_effect_by_an_imputed_covariate_pools_the_completed_data():
    data, rng = trial(400)
    gappy = blanked(data.assign(sex=np.where(data["x"] > 0, "f", "m")), rng, "sex")
    formula = "Y ~ A | W | Z | sex"
    imputing = model(gappy, formula, missing="impute")
    fits = []
    for each in complete(imputing._data, 3, Seed.of(0), False):
        sex = np.where(each.sample.blocks["X0"][:, 0] == 1, "m", "f")
        fits.append(quick(data.assign(sex=sex), formula))
        assert not each.imputed_outcome.any()
    imputed = imputing.fit("linear", n_imputations=3, comparator=False)
    pd.testing.assert_frame_equal(
        imputed.effect_by("sex").summary_frame(), pool(fits).effect_by("sex").summary_frame()
    )


def test_a_model_with_a_local_function_and_gaps_pickles():
    data, rng = trial(200)

    def ratio(a, b):
        return a / np.exp(b)

    built = model(blanked(data, rng, "x"), "Y ~ A | W | Z | ratio(x, other)", missing="impute")
    first, second = (
        each.fit("linear", n_imputations=2) for each in (built, pickle.loads(pickle.dumps(built)))
    )
    assert_same(first, second, 0)


def test_a_repeated_column_with_gaps_is_dropped():
    data, rng = trial(200)
    (each,) = completed(blanked(data, rng, "x"), "Y ~ A | W | Z | x + I(2 * x)", 1)
    assert each.sample.names["X0"] == ("x",)

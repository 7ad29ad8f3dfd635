"""res.bridge and res.first_stage: against linearmodels, and against the fit's own values."""

import enum
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from proxcse import PMMR, Linear, datasets, load_results, pool

from frozen_cases import FROZEN_0_5_2
from helpers import Constant, flat, model, trial, trial_model, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def saved(results):
    results.save(stream := io.BytesIO())
    return stream


def cohort(n=500, seed=0):
    data = trial(n, seed)
    rng = np.random.default_rng(seed + 1)
    return data.assign(
        Y=data["Y"] + 40,
        Z2=data["U"] + rng.standard_normal(n),
        W2=data["U"] + rng.standard_normal(n),
        age=60 + 9 * rng.standard_normal(n),
        lab=np.exp(rng.standard_normal(n)),
        site=rng.choice(["north", "south", "west"], n),
        smoker=rng.random(n) < 0.4,
        flag=np.arange(n) % 2,
        weight=rng.uniform(0.5, 2, n),
        family=rng.integers(60, size=n),
    )


def assert_predicts_its_own_rows(results, data):
    for name in results.diagnostics.bridge_fit.index:
        expected = results.bridges[name].dropna()
        found = results.bridge(name).predict(data)[expected.index]
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("z", "options"),
    [
        (["Z"], {}),
        (["Z", "Z2"], {}),
        (["Z", "Z2"], {"weights": "weight"}),
        (["Z", "Z2"], {"weights": "weight", "groups": "family"}),
    ],
)
def test_a_linear_bridge_and_its_first_stage_are_two_stage_least_squares(z, options):
    iv = pytest.importorskip("linearmodels.iv")
    data = cohort().assign(Intercept=1.0)
    formula = f"Y ~ A | W | {' + '.join(z)} | X + age"
    results = model(data, formula, a_d=0, **options).fit("linear", comparator=False)
    alive, control = data["D"] == 0, data["A"] == 0
    equations = {
        "h1": (alive & ~control, data["Y"]),
        "h0_cross": (control, results.bridges["h1"].fillna(0)),
        "h0_same": (control, data["Y"].fillna(0)),
        "h2": (control, 1.0 * alive),
    }
    for name, (rows, target) in equations.items():
        own, weights = data[rows], data["weight"][rows] if options else None
        errors = {"cov_type": "clustered", "clusters": own["family"]} if "groups" in options else {}
        columns = own[["Intercept", "X", "age"]], own["W"], own[z]
        expected = iv.IV2SLS(target[rows], *columns, weights=weights).fit(**errors)
        bridge, order = results.bridge(name), expected.params.index
        np.testing.assert_allclose(bridge.params[order], expected.params, rtol=1e-8)
        if name != "h0_cross":
            np.testing.assert_allclose(bridge.bse[order], expected.std_errors, rtol=1e-8)

        first, found = expected.first_stage.individual["W"], results.first_stage.loc[name].loc["W"]
        np.testing.assert_allclose(found["estimate"], first.params[z], rtol=1e-8)
        np.testing.assert_allclose(found["se"], first.std_errors[z], rtol=1e-8)
        wald = expected.first_stage.diagnostics["f.stat"]["W"]
        np.testing.assert_allclose(found["f"], wald / len(z) * first.df_resid / len(own))
        assert found["f"].iloc[0] == results.diagnostics.proxy_strength["first_stage_f"][name]
        assert list(found["n"]) == [len(own)] * len(z)


def test_fullers_coefficients_and_errors_are_those_of_ivliml():
    iv = pytest.importorskip("linearmodels.iv")
    data = cohort().assign(Intercept=1.0)
    results = model(data, "Y ~ A | W | Z + Z2 | X", a_d=0).fit("fuller")
    own, bridge = data.query("A == 1 and D == 0"), results.bridge("h1")
    columns = own[["Intercept", "X"]], own["W"], own[["Z", "Z2"]]
    expected = iv.IVLIML(own["Y"], *columns, fuller=4).fit()
    np.testing.assert_allclose(bridge.params[expected.params.index], expected.params)
    # The middle of its sandwich takes k as one.
    np.testing.assert_allclose(bridge.bse[expected.params.index], expected.std_errors, rtol=0.005)
    assert_predicts_its_own_rows(results, data)


def test_each_w_has_its_own_first_stage():
    iv = pytest.importorskip("linearmodels.iv")
    data = cohort().assign(one=1.0)
    results = model(data, "Y ~ A | W + W2 | Z + Z2 | X", a_d=0).fit("linear", comparator=False)
    own = data.query("A == 1 and D == 0")
    expected = iv.IV2SLS(own["Y"], own[["one", "X"]], own[["W", "W2"]], own[["Z", "Z2"]])
    first = expected.fit(debiased=True).first_stage
    for name in ("W", "W2"):
        found = results.first_stage.loc["h1"].loc[name]
        np.testing.assert_allclose(found["estimate"], first.individual[name].params[["Z", "Z2"]])
        np.testing.assert_allclose(found["f"], first.diagnostics["f.stat"][name] / 2)


@pytest.mark.parametrize(
    ("design", "link", "name"),
    [
        ("observational", "identity", "h0_cross"),
        ("observational", "identity", "q0"),
        ("observational", "identity", "q1"),
        ("observational", "logit", "q1"),
        ("randomized", "exp", "q1"),
    ],
)
def test_errors_allow_for_an_earlier_bridge_as_reweighting_the_clusters_shows(design, link, name):
    data = cohort(900).assign(cluster=np.arange(900) % 6)

    def bridge(moved, by):
        rows = data.assign(weight=1 + by * (data["cluster"] == moved))
        fitted = model(rows, "Y ~ A | W | Z | X", design=design, weights="weight", groups="cluster")
        return fitted.fit(Linear(link), comparator=False).bridge(name)

    whole = bridge(0, 0.0)
    slopes = np.array([(bridge(each, 1e-4).params - whole.params) / 1e-4 for each in range(6)])
    np.testing.assert_allclose(whole.bse, np.sqrt((slopes**2).sum(axis=0)), rtol=1e-3)


def test_the_comparators_bridge_is_a_regression():
    import statsmodels.formula.api as smf

    data = cohort()
    comparator = model(data, "Y ~ A | W | Z | X + site", a_d=0).fit("linear").comparator
    expected = smf.ols("Y ~ W + Z + X + site", data.query("A == 1")).fit(cov_type="HC0")
    bridge = comparator.bridge("h1")
    np.testing.assert_allclose(bridge.params[expected.params.index], expected.params)
    np.testing.assert_allclose(bridge.bse[expected.params.index], expected.bse)
    with pytest.raises(ValueError, match="no first stage"):
        _ = comparator.first_stage


def test_the_default_is_near_the_linear_fit_when_that_is_right():
    fitted = trial_model(cohort(3000), "Y ~ A | W | Z | X + age")
    default, linear = (fitted.fit(b, comparator=False).bridge("h1") for b in ("pmmr", "linear"))
    order = linear.params.index
    assert ((default.params[order] - linear.params).abs() < linear.bse).all()
    np.testing.assert_allclose(default.bse[order], linear.bse, rtol=0.15)


def curved(n=900):
    """Return data that call for a link, a kernel part, a step, a product and normal scores."""
    data = cohort(n)
    data["W"], data["later"] = np.exp(data["W"]), data["age"] + data["Z2"]
    data.loc[0, "X"] = 40.0
    index = data["U"] + (data["age"] > 62) + data["X"].clip(-3, 3) * data["smoker"] / 2
    return data.assign(Y=np.exp(index + (data["Y"] - 40) / 4))


@pytest.mark.parametrize(
    ("backend", "covariates"),
    [
        ("pmmr", "X + age + later + lab + smoker + site"),
        ("minimax", "bs(age, df=4) + C(site, Sum) * center(X) + np.log(lab) + smoker"),
        (PMMR(adaptive=False, penalties=1e-4), "X + I(age - 60) + I((age - 60) ** 2)"),
        ("linear", "cr(age, df=3) + I((site == 'west') | smoker) + C(stratum):standardize(lab)"),
        ("linear", "I(~smoker) + site.isin(['north']) + np.where(X > -1, X, np.pi) + abs(lab)"),
        ("linear", "I(smoker | flag) + X"),
    ],
)
def test_predictions_on_the_fitted_rows_are_the_bridges(backend, covariates):
    data = curved()
    results = model(data, f"Y ~ A | W | Z | {covariates}").fit(backend)
    for each in (results, load_results(saved(results)), pickle.loads(pickle.dumps(results))):
        assert_predicts_its_own_rows(each, data)
        assert_predicts_its_own_rows(each.comparator, data)
        pd.testing.assert_series_equal(each.bridge("h1").bse, results.bridge("h1").bse)
    # A transform keeps what it learnt, so a row's value does not depend on the other rows.
    bridge = results.bridge("h2")
    np.testing.assert_allclose(bridge.predict(data[5:7]), results.bridges["h2"][5:7])
    if backend == "pmmr":
        h1 = results.bridge("h1")
        assert results.diagnostics.bridge_fit["link"]["h1"] > 0
        assert any(term.startswith("step(age") for term in h1.chosen_terms)
        assert set(h1.chosen_terms) <= set(results.diagnostics.chosen_terms.index)
        assert 0.3 < h1.explained < 0.999
        assert f"account for {h1.explained:.1%}" in flat(h1)
        assert results.first_stage["transformed"].all()
        assert h1.kernel_share > 0


@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_exponential_weights_predict_too(design):
    data = cohort(1500)
    results = model(data, "Y ~ A | W | Z | X", design=design).fit(Linear("logit"))
    assert_predicts_its_own_rows(results, data)
    assert "allow for the error of q0" in flat(results.bridge("q1"))


def test_a_chosen_square_has_its_coefficient():
    data = cohort(2000)
    data["Y"] += 2 * data["X"] ** 2
    bridge = trial_model(data).fit(comparator=False).bridge("h1")
    assert bridge.chosen_terms == ["X^2"]
    assert abs(bridge.params["X^2"] - 2 * data["X"].var()) < 3 * bridge.bse["X^2"] < 0.2


def test_bad_new_rows_get_an_error_or_nan():
    data = cohort()
    formula = "Y ~ A | W | Z | site + np.log(lab) + bs(age, df=3)"
    bridge = model(data, formula).fit("linear", comparator=False).bridge("h1")
    rows = data[:4].assign(lab=[1.0, np.nan, -1.0, 2.0], site=["west"] * 3 + [None])
    assert bridge.predict(rows).isna().tolist() == [False, True, True, True]
    assert bridge.predict(rows[:0]).empty
    for bad, message in (
        (rows.drop(columns="W"), "'W', which is not a column"),
        (rows.assign(site="east"), "'east', which the fit never saw"),
        (rows.assign(age=500), "within the range"),
        (rows.assign(W="high"), "must be numeric"),
    ):
        with pytest.raises(ValueError, match=message):
            bridge.predict(bad)


def test_what_results_cannot_compute_is_asked_for_by_name():
    def halved(values):
        return values / 2

    data = cohort()
    data["grade"] = pd.Categorical(data["site"], ["west", "north", "south"], ordered=True)
    terms = {
        "halved(age)": data["age"] / 2,
        "I(X - X.mean())": data["X"] - data["X"].mean(),
        "I(grade > 'west')": data["grade"] > "west",
    }
    results = model(data, f"Y ~ A | W | Z | {' + '.join(terms)}").fit("linear", comparator=False)
    for name in terms:
        with pytest.raises(ValueError, match="as a column with exactly that name"):
            results.bridge("h1").predict(data.assign(**terms).drop(columns=name))
    assert_predicts_its_own_rows(load_results(saved(results)), data.assign(**terms))
    assert len(results.bridge("h1").plot("W").lines) == 1
    with pytest.raises(ValueError, match="as 'age' moves"):
        results.bridge("h1").plot("age")


def test_a_level_is_read_as_the_fit_read_it():
    data = cohort()
    data["code"] = data["site"].map({"north": "101", "south": "102", "west": "103"})
    data["grade"] = pd.Categorical(data["stratum"])
    formula = "Y ~ A | W | Z | I(code == '101') + I(grade == 2) + I(~flag) + smoker"
    results = model(data, formula).fit("linear", comparator=False)
    assert_predicts_its_own_rows(results, data.astype({"code": int, "grade": str, "smoker": str}))
    with pytest.raises(ValueError, match="'flag' has '2', which the fit never saw"):
        results.bridge("h1").predict(data.assign(flag=data["flag"] + 1))


@pytest.mark.parametrize("term", ["I(-smoker)", "I(stratum == second)", "family.isin(stratum)"])
def test_a_term_that_numpy_would_compute_otherwise_is_asked_for(term):
    data, names = cohort(), {"second": enum.IntEnum("Stratum", "first second").second}
    results = model(data, f"Y ~ A | W | Z | {term}", eval_env=names).fit("linear", comparator=False)
    with pytest.raises(ValueError, match="as a column with exactly that name"):
        results.bridge("h1").predict(data)


@pytest.fixture(scope="module")
def file_with_a_logarithm():
    formula = "Y ~ A | W | Z | np.log(lab)"
    return saved(model(cohort(), formula).fit("linear", comparator=False))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"log(v0)"', '"print(v0)"', "damaged .* not among what saved results may compute"),
        ('"log(v0)"', '"v0.sum()"', "damaged .* not among"),
        ('"log(v0)"', '"[v0 for _ in (1,)]"', "damaged .* not among"),
        ('"log(v0)"', '"log(v1)"', "damaged .* not among"),
        ('"log(v0)"', '"log(v0"', "damaged"),
        ('"column":0', '"column":-1', "damaged .*no column -1"),
        ('"contrast":null', '"contrast":{"mapping":{}}', "damaged .*contrasts for levels"),
        ('"kind":"sum"', '"kind":"kernel"', "damaged .*cannot compute"),
        ('"numbers":[],"name":"W"', '"numbers":[],"name":"V"', "damaged .*cannot compute"),
    ],
)
def test_an_edited_file_is_refused_and_never_run(file_with_a_logarithm, old, new, message, capsys):
    edited = io.BytesIO()
    with zipfile.ZipFile(file_with_a_logarithm) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old.encode(), new.encode()))
    with pytest.raises(ValueError, match=message):
        load_results(edited).bridge("h1").predict(cohort())
    assert capsys.readouterr().out == ""


def test_a_basis_that_moves_with_the_imputations_has_no_coefficients_or_predictions():
    data = cohort()
    data.loc[:99, "age"] = np.nan
    options = {"comparator": False, "n_imputations": 2}
    results = model(data, "Y ~ A | W | Z | cr(age * X, df=3)").fit("linear", **options)
    with pytest.raises(ValueError, match="its own knots or centre"):
        results.bridge("h1").predict(data)
    bridge = load_results(saved(results.remove_data())).bridge("h1")
    assert bridge.params.dropna().index.tolist() == bridge.bse.dropna().index.tolist() == ["W"]
    assert "its own knots" in flat(bridge)
    assert "redundant" not in flat(bridge)

    fixed = model(data, "Y ~ A | W | Z | cr(age, df=3) + I(age * X)").fit("linear", **options)
    np.testing.assert_allclose(fixed.bridge("h2").predict(data[100:]), fixed.bridges["h2"][100:])


@pytest.mark.parametrize(("leaving", "known"), [(0.0, 4), (0.3, 2)])
def test_imputed_visits_move_only_the_centre_of_a_later_term(leaving, known):
    formula = "qol ~ arm | qol_0 | z | center(age) | center(hb_1)"
    fitted = visit_model(visit_study(300, leaving=leaving), formula, at=[365])
    bridge = fitted.fit("linear", comparator=False, n_imputations=2)[365].bridge("h1")
    assert bridge.params.count() == known


def test_imputations_pool_by_rubins_rules():
    data = cohort()
    data.loc[:60, "W"] = np.nan
    fitted = model(data, "Y ~ A | W | Z | center(X)")
    results = fitted.fit("linear", comparator=False, n_imputations=3)
    tables = [rows for _, rows in fitted.completed_data(3).groupby("imputation")]
    fits = [model(t, "Y ~ A | W | Z | center(X)").fit("linear", comparator=False) for t in tables]
    params, bse = (np.array([getattr(f.bridge("h1"), k) for f in fits]) for k in ("params", "bse"))
    expected = np.sqrt((bse**2).mean(axis=0) + 4 / 3 * params.var(axis=0, ddof=1))
    for each in (results, pool(fits), load_results(saved(results))):
        np.testing.assert_allclose(each.bridge("h1").params, params.mean(axis=0))
        np.testing.assert_allclose(each.bridge("h1").bse, expected)
        np.testing.assert_allclose(each.bridge("h2").predict(data[61:]), each.bridges["h2"][61:])
        f = each.diagnostics.proxy_strength["first_stage_f"]["h1"]
        assert each.first_stage["f"].iloc[0] == pytest.approx(f)


def test_a_split_fit_has_the_mean_of_its_folds():
    data = cohort(1500)
    fitted = model(data, "Y ~ A | W | Z | X")
    whole, split = (
        fitted.fit("linear", comparator=False, **options).bridge("h0_same")
        for options in ({}, {"n_folds": 5, "n_repeats": 2})
    )
    assert ((split.params - whole.params).abs() < whole.bse / 4).all()
    np.testing.assert_allclose(split.bse, whole.bse, rtol=0.05)
    line = split.params["Intercept"] + data[["W", "X"]] @ split.params[["W", "X"]]
    np.testing.assert_allclose(split.predict(data), line)
    assert "split into 5 folds" in flat(split)


def test_a_users_backend_has_a_projection_and_no_more():
    data = cohort()
    bridge = trial_model(data, a_d=0).fit(Constant(), comparator=False).bridge("h1")
    np.testing.assert_allclose(bridge.params, [data.query("A == 1")["Y"].mean(), 0, 0], atol=1e-9)
    assert bridge.bse.isna().all()
    assert np.isnan(bridge.kernel_share)
    assert "no standard errors" in flat(bridge)
    with pytest.raises(ValueError, match="cannot give its function as numbers"):
        bridge.predict(data)


def test_small_sites_have_coefficients_and_no_predictions():
    data = cohort()
    bridge = model(data, "Y ~ A | W | Z | X + C(family)").fit(comparator=False).bridge("h1")
    assert bridge.bse["W"] > 0
    with pytest.raises(ValueError, match="small sites"):
        bridge.predict(data)


def test_each_time_has_its_bridges():
    over = visit_model(visit_study(300, leaving=0.3), at=[90, 365])
    over = load_results(saved(over.fit("linear", comparator=False, n_imputations=2)))
    early, late = (over[time].bridge("h1") for time in (90, 365))
    assert early.params["qol_0"] != late.params["qol_0"]
    found = late.predict({"qol_0": [50.0], "age": [1.0]})
    assert found[0] == pytest.approx(late.params @ [1, 50, 1])
    assert over[365].first_stage.index.tolist() == [("h1", "qol_0", "z")]


def test_the_plot_holds_the_others_at_typical_values():
    data = cohort(501)
    results = model(data, "Y ~ A | W | Z | age + site").fit("linear", comparator=False)
    bridge = results.relabel({"age": "Age in years"}).bridge("h1")
    typical = {"W": data["W"].median(), "age": data["age"].median(), "site": data["site"].mode()[0]}
    ax = bridge.plot("age")
    ages, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, bridge.predict(pd.DataFrame(typical | {"age": ages})))
    assert ax.get_xlabel() == "Age in years"
    ax = bridge.plot("site")
    sites = [each.get_text() for each in ax.get_yticklabels()]
    expected = bridge.predict(pd.DataFrame(typical | {"site": sites}))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected)
    with pytest.raises(ValueError, match="input must be"):
        bridge.plot("Z")


def test_without_the_rows_the_coefficients_remain():
    data = datasets.simulate(400, scenario="curved", rng=1)
    results = model(data).fit()
    before = results.bridge("q1").params, results.first_stage, flat(results.bridge("h1"))
    shared = load_results(saved(results.remove_data()))
    pd.testing.assert_series_equal(shared.bridge("q1").params, before[0])
    pd.testing.assert_frame_equal(shared.first_stage, before[1])
    assert flat(shared.bridge("h1")) == before[2]
    for each in (shared.bridge("h1"), shared.comparator.bridge("h1")):
        with pytest.raises(ValueError, match=r"remove_data\(\) dropped"):
            each.predict(data)
        with pytest.raises(ValueError, match=r"remove_data\(\) dropped"):
            each.plot("W")


def test_what_is_not_there_is_refused():
    results = trial_model(cohort()).fit("linear", comparator=False)
    with pytest.raises(ValueError, match="q0 is not fitted"):
        results.bridge("q0")
    with pytest.raises(ValueError, match="'h1'"):
        results.bridge("h2")
    old = load_results(FROZEN_0_5_2 / "strata.pcse")
    for ask in (lambda: old.bridge("h1"), lambda: old.first_stage):
        with pytest.raises(ValueError, match="earlier release"):
            ask()

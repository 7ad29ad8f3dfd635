"""Few or unequal clusters, and degrees of freedom."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import MissingDataWarning, datasets, load_results, pool

from frozen_cases import FROZEN
from helpers import flat, model, quick

TRIAL = {"formula": "Y ~ A | W | Z", "design": "randomized", "groups": "site"}


def sites(sizes, seed=0):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(len(sizes)), sizes)
    u, w, z, noise = rng.standard_normal((4, len(site)))
    y = site % 2 + u + noise + 2 * rng.standard_normal(len(sizes))[site]
    return pd.DataFrame({"Y": y, "A": site % 2, "D": 0, "W": u + w, "Z": u + z, "site": site})


def test_equal_clusters_give_the_error_of_a_mean_of_cluster_means():
    data = sites([30] * 12)
    means = data.query("A == 0").groupby("site")["Y"].mean()
    results = quick(data, **TRIAL)
    assert results.bse["psi_0"] == pytest.approx(means.sem())
    assert 2 < results.summary_frame().loc["psi_0", "df"] <= 5


def test_unequal_clusters_give_the_cr2_error_of_a_mean():
    data = sites([100, 100, 60, 60, *[8] * 12])
    control, variance = data.query("A == 0"), 0.0
    for _, rows in control.groupby("site"):
        sizes, axes = np.linalg.eigh(np.eye(len(rows)) - 1 / len(control))
        adjusted = axes / np.sqrt(sizes) @ axes.T @ (rows["Y"] - control["Y"].mean())
        variance += (adjusted.sum() / len(control)) ** 2
    results = quick(data, **TRIAL)
    assert results.bse["psi_0"] == pytest.approx(np.sqrt(variance))
    assert "in 3.1 effective clusters" in flat(results.diagnostics)
    assert f"has {results.summary_frame()['df']['cse']:.1f} degrees of freedom" in flat(results)


def test_every_interval_and_test_uses_the_same_t():
    results = quick(sites([30] * 10), **TRIAL)
    row = results.summary_frame().loc["cse"]
    limits = stats.t.interval(0.95, row["df"], row["estimate"], row["se"])
    np.testing.assert_allclose(results.conf_int().loc["cse"], limits)
    np.testing.assert_allclose(results.conf_int(method="bootstrap").loc["cse"], limits, atol=0.06)
    for test in (results.t_test("cse = 0"), results.wald_test("cse = 0")):
        assert test.pvalue == pytest.approx(2 * stats.t.sf(abs(row["statistic"]), row["df"]))
    assert "P>|t|" in flat(results)


def test_a_joint_test_is_hotellings():
    results = quick(sites([30] * 16), **TRIAL)
    pair, rows = results.params[["psi_1", "psi_0"]], ["psi_1", "psi_0"]
    wald = pair @ np.linalg.solve(results.cov_params().loc[rows, rows], pair)
    df = stats.hmean(results.summary_frame().loc[rows, "df"])
    expected = stats.f.sf(wald * (df - 1) / (2 * df), 2, df - 1)
    assert results.wald_test("psi_1 = 0, psi_0 = 0").pvalue == pytest.approx(expected)


@pytest.mark.parametrize("backend", ["pmmr", "linear"])
def test_covariates_of_the_clusters_raise_their_leverage(backend):
    def mean_ratio(formula):
        fits = []
        for seed in range(25):
            data = sites([20] * 24, seed)
            x = np.random.default_rng([1, seed]).standard_normal((24, 4))[data["site"]]
            data = data.join(pd.DataFrame(x).add_prefix("X0_"))
            fits.append(model(data, **TRIAL | {"formula": formula}).fit(backend, comparator=False))
        return np.mean([fit.bse["cse"] for fit in fits])

    # Four useless covariates of twelve clusters an arm must cost precision, not gain it.
    with pytest.warns(UserWarning):
        assert mean_ratio("Y ~ A | W | Z | X0") > 1.2 * mean_ratio("Y ~ A | W | Z")


@pytest.mark.parametrize("design", ["randomized", "observational"])
def test_sites_with_their_own_coefficients_get_the_jackknife_error(design):
    data = datasets.simulate(600, design, "strong", rng=1).assign(site=np.arange(600) // 40)
    options = TRIAL | {"formula": "Y ~ A | W | Z | X0 + C(site) + XT", "design": design}
    models = [model(data[data["site"] != site], **options) for site in range(15)]

    @cache
    def jackknife(adjust):
        fits = (each.fit("linear", adjust=adjust, comparator=False) for each in models)
        return np.std([fit.params["cse"] for fit in fits]) * np.sqrt(14)

    for backend, adjust in (("pmmr", design == "randomized"), ("linear", False)):
        results = model(data, **options).fit(backend, comparator=False)
        assert results.bse["cse"] == pytest.approx(jackknife(adjust), rel=0.15), backend


def test_imputation_with_clusters_follows_barnard_and_rubin():
    data, rng = sites([30] * 12), np.random.default_rng(1)
    fits = [
        quick(data.assign(Y=data["Y"] + 5 * rng.standard_normal(360)), **TRIAL) for _ in range(5)
    ]
    row = pool(fits).summary_frame().loc["cse"]
    share = 1.2 * np.var([fit.params["cse"] for fit in fits], ddof=1) / row["se"] ** 2
    observed = 1 / (1 / row["df"] - share**2 / 4) / (1 - share)
    complete = np.mean([fit.summary_frame().loc["cse", "df"] for fit in fits])
    assert observed == pytest.approx(complete * (complete + 1) / (complete + 3), rel=0.35)
    assert row["df"] < 4 / share**2


def test_a_quantity_that_imputation_leaves_alone_is_tested_on_the_normal(data):
    with pytest.warns(MissingDataWarning):
        built = model(data.assign(Y=data["Y"].mask(data.index < 40)), missing="impute")
    results = built.fit("linear", n_imputations=3)
    z = (results.params["survival"] - 0.5) / results.bse["survival"]
    assert np.isinf(results.summary_frame().loc["survival", "df"])
    for test in (results.wald_test("survival = 0.5"), results.t_test("survival = 0.5")):
        assert test.pvalue == pytest.approx(2 * stats.norm.sf(z), rel=1e-6, abs=0)
    assert np.isfinite(results.t_test("survival = 0.5, cse = 0").conf_int()).all()


def test_pooling_different_studies_warns():
    fits = [quick(datasets.simulate(300, rng=seed)) for seed in (1, 2)]
    with pytest.warns(MissingDataWarning, match=r"differ in the arm of \d+ rows and the event"):
        assert "not imputations of one data set" in flat(pool(fits))


def test_a_released_file_says_to_refit_for_what_it_lacks():
    results = load_results(FROZEN / "linear-clusters.pcse")
    assert "df" not in results.summary_frame()
    assert "from proxcse 0.1.0; refit the model" in flat(results)
    assert len(results.diagnostics.influential) == 10
    for ask in (lambda: results.diagnostics.specification, lambda: results.conf_int(method="weak")):
        with pytest.raises(ValueError, match="Refit"):
            ask()

"""Covariances, tests, intervals, repeats, weights and clusters."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import WLS

from proxcse import MissingDataWarning
from proxcse.inference.estimates import subgroup_effects
from proxcse.inference.multiplier_bootstrap import multiplier_draws
from proxcse.results import record_of

from helpers import model, quick, trial, trial_model, warns


def test_members_agree_with_each_other(results):
    assert list(results.params.index) == ["cse", "psi_1", "psi_0", "survival"]
    np.testing.assert_allclose(results.cov_params(), results.influence.cov() / results.nobs)
    np.testing.assert_allclose(
        results.pvalues, 2 * stats.norm.sf(abs(results.params / results.bse))
    )
    np.testing.assert_allclose(
        results.conf_int(0.1).T, stats.norm.interval(0.9, results.params, results.bse)
    )
    np.testing.assert_allclose(results.summary_frame()[["lower", "upper"]], results.conf_int())


def test_hypotheses(results):
    contrast = results.t_test("psi_1 - psi_0 = 1")
    z = (results.params["cse"] - 1) / results.bse["cse"]
    assert contrast.effect[0] == pytest.approx(results.params["cse"])
    assert contrast.pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    np.testing.assert_allclose(contrast.conf_int()[0], results.conf_int().loc["cse"])
    pair = results.params[["psi_1", "psi_0"]] - [2, 1]
    expected = pair @ np.linalg.solve(results.cov_params().iloc[1:3, 1:3], pair)
    for text in ("psi_1 = 2, psi_0 = 1", "psi_1 = 2, psi_0 = 1, cse = 1"):
        assert results.wald_test(text).pvalue == pytest.approx(stats.chi2.sf(expected, 2))
    assert "chi2" in str(results.wald_test("cse = 0"))
    with pytest.raises(ValueError, match="contradict"):
        results.wald_test("psi_1 = 2, psi_0 = 1, cse = 5")
    with pytest.raises(ValueError, match="in terms of cse"):
        results.t_test("effect = 0")


def test_confounding_test_pairs_influence_values(results):
    test, gap = (
        results.confounding_test(),
        (results.influence - results.comparator.influence)["cse"],
    )
    assert test.estimate == pytest.approx(results.params["cse"] - results.comparator.params["cse"])
    assert test.se == pytest.approx(gap.sem())


@pytest.mark.parametrize("a_d", [0, 1])
def test_median_adjustment(data, a_d):
    results = model(data, a_d=a_d).fit(n_repeats=4, aggregate="median", comparator="linear")
    repeats, cse = results.repeats, results.params["cse"]
    assert cse == pytest.approx(repeats["cse"].median())
    assert results.bse["cse"] ** 2 == pytest.approx(
        (repeats["se"] ** 2 + (repeats["cse"] - cse) ** 2).median()
    )
    assert cse == pytest.approx(results.params["psi_1"] - results.params["psi_0"])
    assert np.linalg.eigvalsh(results.cov_params()).min() > -1e-12
    assert results.confounding_test().estimate == pytest.approx(
        cse - results.comparator.params["cse"]
    )


def test_mean_rule_averages_the_scores(results):
    repeats = results.repeats
    assert results.params["cse"] == pytest.approx(
        np.average(repeats["cse"], weights=repeats["survival"])
    )


def test_randomized_reference_arm_is_a_plain_mean(data):
    results, control = model(data, design="randomized").fit(adjust=False), data.query("A == 0")
    assert results.params["psi_0"] == pytest.approx(control["Y"].mean())
    assert results.params["survival"] == pytest.approx(1 - control["D"].mean())
    assert results.bse["survival"] == pytest.approx(control["D"].sem(), rel=0.005)


def test_multiplier_draws_have_the_law_of_row_wise_ones():
    rng = np.random.default_rng(0)
    contributions = rng.exponential(size=(50, 2)) @ [[1, 0.5], [0, 2]]
    ours, plain = (
        multiplier_draws(contributions, 20_000, rng),
        rng.standard_normal((20_000, 50)) @ contributions,
    )
    assert stats.ks_2samp(np.abs(ours).max(axis=1), np.abs(plain).max(axis=1)).pvalue > 0.001
    np.testing.assert_allclose(np.cov(ours.T), np.cov(plain.T), rtol=0.06)


def test_bootstrap_and_simultaneous_intervals(results):
    np.testing.assert_allclose(results.conf_int(method="bootstrap"), results.conf_int(), atol=0.01)
    rows = ["cse", "survival"]
    critical = (results.conf_int(simultaneous=rows)[1] - results.params[rows]) / results.bse[rows]
    covariance = results.influence[rows].corr()
    mass = stats.multivariate_normal(cov=covariance).cdf(critical, lower_limit=-critical)
    assert mass == pytest.approx(0.95, abs=0.003)


def test_integer_weights_equal_repeated_rows_in_clusters(data):
    copies = np.random.default_rng(0).integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(copies)]
    weighted, clustered = (
        quick(data, weights=copies),
        quick(repeated, groups=repeated.index.to_numpy()),
    )
    np.testing.assert_allclose(weighted.params, clustered.params, rtol=1e-8)
    # Only the clusters' errors allow for leverage, which makes them a little larger.
    assert (clustered.bse / weighted.bse).between(1, 1.1).all()


@pytest.mark.parametrize("design", ["randomized", "observational"])
@pytest.mark.parametrize(
    ("options", "fit"),
    [({}, {}), ({"groups": np.arange(400) // 8}, {}), ({}, {"n_folds": 3, "n_repeats": 2})],
    ids=["plain", "clusters", "split"],
)
def test_one_subgroup_of_everyone_is_the_reported_estimate(design, options, fit):
    results = trial_model(trial(), design=design, **options).fit(comparator=False, **fit)
    everyone = subgroup_effects(record_of(results).analysis, [np.zeros(400, dtype=int)], [0])
    np.testing.assert_allclose(everyone.interval(0.05)[0], results.conf_int().loc["cse"])


@pytest.mark.parametrize("options", [{}, {"weights": "weight", "groups": "site"}])
def test_survival_in_a_trial_that_drops_rows_is_the_control_arms_share(data, options):
    data = data.assign(weight=0.5 + data.index % 7 / 4, site=data.index // 3)
    data["Y"] = data["Y"].mask(data.index % 11 == 0)
    with warns("dropped rows", MissingDataWarning):
        results = model(data, design="randomized", missing="drop", **options).fit("linear")
    rows = data.query("A == 0")
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rows["site"]}} if options else {}
    share = WLS(1 - rows["D"], np.ones(len(rows)), rows["weight"] if options else 1.0).fit(**errors)
    for each in (results, results.comparator):
        assert each.params["survival"] == pytest.approx(share.params.item())
        # The regression's small-sample terms are not quite ours.
        assert each.bse["survival"] == pytest.approx(share.bse.item(), rel=0.01)

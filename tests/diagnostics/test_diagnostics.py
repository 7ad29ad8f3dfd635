"""Proxy strength, overlap and bridge fit."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.multivariate.cancorr import CanCorr

from proxcse import PMMR, OverlapWarning, WeakProxyWarning, datasets

from helpers import Constant, Fixed, codes, flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.OverlapWarning",
    "ignore::proxcse.UnstableFitWarning",
)


@pytest.mark.parametrize(
    ("bridge", "rows", "covariates"),
    [("h1", "A == 1 and D == 0", "X0_1 + X0_2 + XT_1"), ("q0", "A == 0", "X0_1 + X0_2")],
)
def test_first_stage_matches_statsmodels(data, clean, bridge, rows, covariates):
    first_stage = smf.ols(f"W ~ Z + {covariates}", data.query(rows)).fit()
    t, row = first_stage.tvalues["Z"], clean.diagnostics.proxy_strength.loc[bridge]
    assert row["correlation"] == pytest.approx(t / np.sqrt(t**2 + first_stage.df_resid))
    assert row["first_stage_f"] == pytest.approx(
        first_stage.get_robustcov_results("HC1").tvalues[1] ** 2
    )


def test_canonical_correlation_matches_statsmodels(data):
    data["W2"], data["Z2"] = np.random.default_rng(0).standard_normal((2, len(data)))
    results, rows = (
        model(data, "Y ~ A | W + W2 | Z + Z2 | X0").fit(n_repeats=1),
        data.query("A == 0"),
    )
    w, z = (
        np.column_stack([smf.ols(f"{v} ~ X0_1 + X0_2", rows).fit().resid for v in pair])
        for pair in (("W", "W2"), ("Z", "Z2"))
    )
    assert results.diagnostics.proxy_strength.loc["h2", "correlation"] == pytest.approx(
        CanCorr(w, z).cancorr[0]
    )
    assert "weak direction" in codes(results)


def test_partial_correlations_match_scipy():
    data = datasets.simulate(600, scenario="unconfounded", rng=0)
    with warns("weak proxies", WeakProxyWarning):
        table = model(data).fit(n_repeats=1).diagnostics.partial_correlations.set_index("order")
    for order in (1, 2, 3):
        terms = f"(X0_1 + X0_2 + X0_3 + X0_4 + X0_5) ** {order}"
        w, z = (smf.ols(f"{name} ~ {terms}", data).fit().resid for name in "WZ")
        expected = [
            test(w, z).statistic for test in (stats.pearsonr, stats.kendalltau, stats.spearmanr)
        ]
        np.testing.assert_allclose(
            table.loc[order, ["pearson", "kendall", "spearman"]].astype(float), expected
        )
        assert table.loc[order, "pearson_p"] == pytest.approx(
            smf.ols(f"W ~ Z + {terms}", data).fit().pvalues["Z"]
        )


def test_correlation_pvalues_are_withheld_for_clusters(data):
    table = quick(data, groups=np.arange(len(data)) // 2).diagnostics.partial_correlations
    assert table.filter(like="_p").isna().all(axis=None)


def test_weak_proxies_warn_once_and_leave_a_note():
    with pytest.warns(WeakProxyWarning, match=r"F of W and Z is \d\.\d") as caught:
        results = model(datasets.simulate(500, scenario="weak", rng=0)).fit(n_repeats=1)
    assert [(w.message.code, w.filename) for w in caught] == [("weak proxies", __file__)]
    assert "weak proxies" in codes(results)


def test_good_data_raise_no_warning(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "Notes" not in flat(model(data).fit(n_repeats=2))


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_a_non_linear_relation_is_named_with_its_remedy():
    rng, data = np.random.default_rng(0), datasets.simulate(1500, scenario="unconfounded", rng=0)
    u = rng.standard_normal(len(data))
    data["W"], data["Z"] = (
        u + 0.3 * rng.standard_normal(len(u)),
        u**2 + 0.3 * rng.standard_normal(len(u)),
    )
    with warns("weak proxies", WeakProxyWarning, match="transform one of them"):
        assert "curved proxies" in codes(quick(data))


def test_overlap_table(data, results):
    q = results.bridges["q1"][(data["A"] == 1) & (data["D"] == 0)]
    expected = [len(q), q.min(), q.max(), (q < 0).mean(), q.sum() ** 2 / (q**2).sum()]
    np.testing.assert_allclose(results.diagnostics.overlap.loc["q1"], expected)


def test_separated_arms_warn(data):
    data["X0_2"] += 5 * data["A"]
    with warns("extreme weights", OverlapWarning):
        assert "extreme weights" in codes(quick(data))


@pytest.mark.parametrize(("level", "defined"), [(5.0, True), (-5.0, False)])
def test_survival_outside_the_unit_interval_is_reported(data, level, defined):
    backends = {
        "h2": Fixed(lambda x: np.full(len(x), level)),
        "q0": Fixed(lambda x: np.ones(len(x))),
    }
    with warns("improper survival", OverlapWarning):
        results = model(data).fit(backends, n_repeats=1, comparator=False)
    assert np.isfinite(results.params["cse"]) == defined
    assert np.isfinite(results.bse["survival"])
    assert "improper survival" in codes(results)


def test_violation_is_relative_to_a_constant(data, results):
    constant = model(data).fit(Constant(), n_folds=5, comparator=False)
    # h0_cross is left out, since its target differs from fold to fold.
    np.testing.assert_allclose(constant.diagnostics.bridge_fit["violation"].drop("h0_cross"), 1)
    assert results.diagnostics.bridge_fit.loc["h1", "violation"] < 0.3


def test_a_penalty_at_the_edge_is_flagged():
    results = model(datasets.simulate(1500, scenario="curved", rng=0)).fit(
        PMMR(adaptive=False, penalties=[1, 100]), n_repeats=1
    )
    assert results.diagnostics.bridge_fit.loc["h1", "at_edge"] == 1
    assert "smallest penalty" in codes(results)

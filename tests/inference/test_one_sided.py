"""One-sided tests agree with the package's own intervals, and say what they are."""

import io
import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats

from proxcse import WeakProxyWarning, load_results

from helpers import trial, trial_model, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.WeakProxyWarning", "ignore::proxcse.MissingDataWarning"
)


@cache
def fitted(z_slope=1.0, gaps=False, **options):
    data = trial(z_slope=z_slope).assign(site=np.arange(400) % 20)
    data["Y"] = data["Y"].mask(gaps & (data.index % 6 == 0))
    built = trial_model(data, missing="impute", **options)
    return built.fit("linear", comparator=False, n_imputations=3)


def pvalue(results, null, alternative):
    return float(results.t_test(([1, 0, 0, 0], null), alternative=alternative).pvalue)


@pytest.mark.parametrize("options", [{}, {"gaps": True}, {"groups": "site"}])
def test_with_strong_proxies_it_is_a_tail_of_the_normal_or_of_t(options):
    results = fitted(**options)
    law = stats.t(results.t_test("cse = 0").df_denom[0]) if options else stats.norm
    for null in (0.8, 1.2):
        statistic = (results.params["cse"] - null) / results.bse["cse"]
        assert pvalue(results, null, "greater") == pytest.approx(law.sf(statistic))
        assert pvalue(results, null, "less") == pytest.approx(law.cdf(statistic))
    lower = results.params["cse"] - law.ppf(0.95) * results.bse["cse"]
    test = results.t_test("cse = 0", alternative="greater")
    assert test.conf_int()[0] == pytest.approx([lower, np.inf])


@pytest.mark.parametrize(
    ("z_slope", "options"), [(0.25, {}), (0.4, {"gaps": True, "groups": "site", "a_d": 1})]
)
def test_with_weak_proxies_each_limit_has_the_p_value_of_its_tail(z_slope, options):
    results = fitted(z_slope, **options)
    lower, upper = results.conf_int(0.1).loc["cse"]
    assert upper - lower > 1.01 * np.ptp(results.conf_int(0.1, "wald").loc["cse"])
    assert pvalue(results, lower, "greater") == pytest.approx(0.05, abs=1e-4)
    assert pvalue(results, upper, "less") == pytest.approx(0.05, abs=1e-4)
    assert pvalue(results, upper, "greater") > 0.5
    test = results.t_test("cse = 3", alternative="less")
    assert test.conf_int(0.05)[0] == pytest.approx([-np.inf, upper])


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_an_unbounded_interval_rules_out_no_margin():
    results = fitted(0.0)
    assert np.isinf(results.conf_int().loc["cse"]).all()
    test = results.t_test("cse = -1000", alternative="greater")
    assert test.pvalue > 0.025
    assert test.conf_int(0.025).tolist() == [[-np.inf, np.inf]]
    with warns("too narrow", WeakProxyWarning):
        results.t_test("psi_1 = 0", alternative="greater")


def test_the_alternative_is_about_the_left_side_of_each_row():
    results = fitted(0.25)
    test = results.t_test("psi_1 - psi_0 = 0.5, 0.5 = cse", alternative="greater")
    expected = [pvalue(results, 0.5, "greater"), pvalue(results, 0.5, "less")]
    assert test.pvalue == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(test)).summary_frame().equals(test.summary_frame())


def test_loaded_results_give_the_same_test_with_or_without_their_rows():
    results, saved = fitted(0.25), io.BytesIO()
    expected = pvalue(results, 0.5, "greater")
    results.save(saved)
    loaded = load_results(io.BytesIO(saved.getvalue()))
    assert pvalue(loaded, 0.5, "greater") == pytest.approx(expected)
    loaded.remove_data()
    assert pvalue(loaded, 0.5, "greater") == pytest.approx(expected)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_every_table_says_that_the_test_is_one_sided_and_which_way(alternative):
    test = fitted().t_test("cse = 0.9", alternative=alternative)
    table, frame = test.summary(), test.summary_frame(alpha=0.025)
    for text in (str(test), repr(test), table.as_html(), table.as_latex_tabular(), frame.to_csv()):
        assert "one-sided p" in text
        assert f"{alternative} than 0.9" in text
        assert "P>" not in text
    assert f"{test.pvalue:.3f}" in str(test)
    assert frame["one-sided p"].item() == test.pvalue
    assert frame.iloc[0, 4:6].tolist() == test.conf_int(0.025)[0].tolist()


def test_what_is_no_alternative_or_no_one_sided_level_is_refused():
    with pytest.raises(ValueError, match=r"alternative must be one of .*'greater'"):
        fitted().t_test("cse = 0", alternative="larger")
    with pytest.raises(ValueError, match=r"must be under 0\.5"):
        fitted().t_test("cse = 0", alternative="less").conf_int(0.95)

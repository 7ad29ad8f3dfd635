"""The default interval and p-value of cse hold with weak proxies, wherever they appear."""

import warnings
from functools import cache

import numpy as np
import pytest

from proxcse import ProxCSE, WeakProxyWarning, compare, datasets, joint, load_results
from proxcse.inference.widening import stretch_at

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.WeakProxyWarning")


@cache
def fitted(seed, design="randomized", scenario="weak", a_d=0, gaps=False, backend="linear", n=500):
    data = datasets.simulate(n, design, scenario, rng=seed)
    data = data.assign(Y=data["Y"].mask(gaps & (data.index % 9 == 0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ProxCSE.from_formula(
            "Y ~ A | W | Z | X0 + XT", data, "D", design=design, a_d=a_d, missing="impute"
        )
        return model.fit(backend, n_imputations=3, comparator=False)


def least_f(results):
    return results.diagnostics.proxy_strength["first_stage_f"].min()


def limits(results, **options):
    return results.conf_int(**options).loc["cse"].to_numpy()


@pytest.mark.parametrize("a_d", [0, 1])
@pytest.mark.parametrize("design", ["randomized", "observational"])
def test_the_interval_is_the_hull_of_the_usual_one_and_the_set_within_the_stretch(design, a_d):
    n_widened = 0
    for seed in range(1, 4):
        results = fitted(seed, design, a_d=a_d)
        usual, of_set = limits(results, method="wald"), limits(results, method="weak")
        furthest = usual.mean() + stretch_at(least_f(results)) * (usual - usual.mean())
        both = [*usual, *np.clip(of_set, *furthest)]
        assert limits(results) == pytest.approx([min(both), max(both)])
        n_widened += np.ptp(both) > np.ptp(usual)
    assert n_widened


def test_the_stretch_is_a_tenth_at_most_from_20_and_nothing_from_50():
    assert [stretch_at(f) for f in (0, 10, 20, 50, 400)] == [np.inf, np.inf, 1.1, 1, 1]
    assert np.all(np.diff([stretch_at(f) for f in np.linspace(10.1, 50, 50)]) < 0)
    strong = fitted(1, scenario="strong", n=1000)
    assert least_f(strong) > 50
    assert strong.conf_int().equals(strong.conf_int(method="wald"))


@pytest.mark.parametrize(
    "options", [{}, {"a_d": 1, "n": 2500}, {"gaps": True}, {"design": "observational", "n": 2500}]
)
def test_a_limit_has_the_p_value_alpha_however_the_hypothesis_is_written(options):
    results = fitted(1, **options)
    assert np.ptp(limits(results, alpha=0.1)) > np.ptp(limits(results, alpha=0.1, method="wald"))
    for limit in limits(results, alpha=0.1):
        for text in (f"cse = {limit}", f"2 * psi_0 - 2 * psi_1 = {-2 * limit}"):
            tests = (results.t_test, results.wald_test, results.f_test)
            assert [test(text).pvalue for test in tests] == pytest.approx([0.1] * 3, abs=1e-4)
    reversed_ = results.t_test("psi_0 - psi_1 = 3")
    assert reversed_.conf_int()[0] == pytest.approx(-limits(results)[::-1])


def test_every_table_shows_the_same_limits(tmp_path):
    results, other = fitted(1), fitted(1, gaps=True)
    results.save(tmp_path / "saved")
    together = joint({"whole": results, "gaps": other})
    shown = [
        results.summary_frame().loc["cse", ["lower", "upper"]],
        limits(load_results(tmp_path / "saved")),
        together.conf_int().loc["whole"],
        results.sensitivity("proxy", [0.0]).table.iloc[0][["lower", "upper"]],
    ]
    assert np.array(shown, float) == pytest.approx(np.tile(limits(results), (4, 1)))
    assert together.conf_int(simultaneous=True).loc["whole", 1] > limits(results)[1]
    assert limits(results, simultaneous=True)[1] > limits(results)[1]
    assert limits(results, method="bootstrap")[1] == pytest.approx(limits(results)[1])
    for table in (results.summary(), compare([results], style="journal", digits=3)):
        assert f"{limits(results)[1]:.3f}" in str(table)


def test_an_unbounded_interval_is_said_in_words_and_a_trial_shows_its_bounds():
    results = next(each for each in map(fitted, range(20)) if least_f(each) < 2)
    assert limits(results).tolist() == [-np.inf, np.inf]
    assert results.pvalues["cse"] > 0.05
    text = " ".join(str(results.summary()).split())
    assert "unbounded" in text
    assert " inf " not in text
    assert f"between {results.bounds().lower:.3f} and {results.bounds().upper:.3f}" in text


def test_what_cannot_be_widened_says_so():
    results = fitted(1)
    starred = [line.split()[0] for line in str(results.summary()).splitlines() if line[-1:] == "*"]
    assert starred == ["psi_1"]
    with pytest.warns(WeakProxyWarning) as caught:
        results.t_test("psi_1 = 2"), results.wald_test("psi_1 = 2"), results.f_test("psi_1 = 2")
    assert [(each.message.code, each.filename) for each in caught] == [("too narrow", __file__)] * 3
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results.t_test("cse = 1, survival = 0.7")


def test_the_published_method_keeps_its_interval():
    results = fitted(1, backend="pmmr-paper", n=150)
    assert least_f(results) < 10
    assert results.conf_int().equals(results.conf_int(method="wald"))
